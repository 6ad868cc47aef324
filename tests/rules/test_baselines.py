"""Monitoring compares like with like, through the service. The baseline is worked out again as the manual says."""

import io

import numpy as np
import polars as pl
import pytest
from scipy.optimize import brentq
from scipy.special import expit, logit
from sklearn.metrics import roc_auc_score

from creditgate.core.errors import NotFound
from creditgate.datasets import service as datasets
from creditgate.monitoring.schemas import Monitoring
from creditgate_models import psi
from tests.support.card import DOUBTFUL, SAFE, codes, decide_all, fixed, review, send_outcomes
from tests.support.data import public_file, random_book

MODEL = "/v1/admin/models/loans"
SETTINGS = {"kind": "logistic", "special_values": [-999], "validation": {"folds": 2}, "exclude": ["noise"]}
BOOK = random_book(1, rows=2000)
NOISY = {"code": "NOISY", "when": "noise > 1", "then": "decline", "text": "Noisy"}
THRESHOLDS = {"review_threshold": fixed(0.15), "decline_threshold": fixed(0.25)}


@pytest.fixture
def api(bare):
    bare.train("loans", bare.upload(BOOK), **SETTINGS)
    return bare


def apply(api, book, prefix):
    """Decide on a book, and add each row's `key`, `id`, `pd` and `decision`."""
    rows = {f"{prefix}{at}": row for at, row in enumerate(book.drop("defaulted").to_dicts())}
    answers = decide_all(api, "loans", rows)
    logged = {name: pl.Series([answer[name] for answer in answers]) for name in ("id", "pd", "decision")}
    return book.with_columns(key=pl.Series(list(rows)), **logged)


def book_accepted(api, decided):
    accepted = decided.filter(decision="accept")
    send_outcomes(api, "loans", dict(zip(accepted["key"], accepted["defaulted"] == 1, strict=True)))
    return accepted


def monitor(api, name="loans", **request):
    return api.run(f"/v1/admin/models/{name}/monitoring-reports", **request)


def check(result, kind, subject=None):
    return next(each for each in result["checks"] if (each["kind"], each["subject"]) == (kind, subject))


def held_out(api, book=BOOK):
    predictions = pl.read_csv(io.BytesIO(api.get(f"{MODEL}/versions/1/predictions").content))
    return predictions.with_columns(noise=book["noise"].gather(predictions["row"] - 1))


def gini_within_folds(loans):
    """Of rows with a `fold`, a `pd`, `defaulted` and a `weight`."""
    ginis, pairs = [], []
    for fold in loans.partition_by("fold"):
        bads = (fold["weight"] * fold["defaulted"]).sum()
        ginis.append(2 * roc_auc_score(fold["defaulted"], fold["pd"], sample_weight=fold["weight"]) - 1)
        pairs.append(bads * (fold["weight"].sum() - bads))
    return np.average(ginis, weights=pairs)


def test_the_baseline_allows_for_rules_verdicts_releases_and_repeats(api):
    api.release("loans", **THRESHOLDS, rules=[NOISY])
    apply(api, random_book(5, 100), "A")  # These apply again, and only their last decision counts.
    first = apply(api, random_book(2, 300), "A")
    cases = first.filter(decision="review")
    for decision in cases.head(10).to_dicts():
        review(api, decision, "accept")
    first = first.with_columns(
        decision=pl.when(pl.col("id").is_in(cases["id"][:10].to_list())).then(pl.lit("accept")).otherwise("decision")
    )
    scale = [{"name": name, "obligors": 100, "defaults": count} for name, count in (("A", 3), ("B", 12), ("C", 40))]
    later = api.release(
        "loans",
        review_threshold=fixed(0.4),
        pd_floor=0.05,
        calibration={"long_run_rate": 0.25},
        rating_scale_id=api.create("/v1/admin/rating-scales", grades=scale)["id"],
    )
    shift = later["policy"]["calibration"]["log_odds_shift"]
    second = apply(api, random_book(3, 600), "B")
    booked = pl.concat([book_accepted(api, first), book_accepted(api, second)])
    result = monitor(api)

    loans = held_out(api).with_columns(own_pd="pd")
    pds = loans["pd"].to_numpy()
    chances = np.select([loans["noise"].to_numpy() > 1, pds < 0.15, pds < 0.25], [0, 1, 10 / len(cases)], 0)
    served = expit(logit(pds) + shift).clip(0.05)
    like = pl.concat(
        [loans.with_columns(weight=chances / 3), loans.with_columns(pd=served, weight=(served < 0.4) * 2 / 3)]
    )
    rate, mean_pd = (np.average(like[name], weights=like["weight"]) for name in ("defaulted", "own_pd"))
    assert result["outcomes"] == len(booked)
    assert result["baseline"]["gini"] == check(result, "gini")["baseline"] == pytest.approx(gini_within_folds(like))
    assert result["baseline"]["booked_share"] == pytest.approx(like["weight"].sum() / 2000)
    # The calibration replaces the held-out loans' error of level.
    level_error = brentq(lambda error: expit(logit(pds) + error).mean() - loans["defaulted"].mean(), -1, 1)
    is_calibrated = booked["key"].str.starts_with("B").to_numpy()
    booked_pds = expit(logit(booked["pd"].to_numpy()) - level_error * is_calibrated)
    # The floor is left out of what is expected. It raised a few PDs, each by less than 0.05.
    floored_rate = expit(logit(rate) + logit(booked_pds.mean()) - logit(mean_pd))
    slack = 0.05 * (booked["pd"] == 0.05).mean()
    assert floored_rate - slack < result["baseline"]["default_rate"] < floored_rate
    assert check(result, "level")["baseline"] == result["baseline"]["default_rate"]
    assert result["initial_gini"] == pytest.approx(gini_within_folds(loans))
    assert [each["subject"] for each in result["checks"] if each["kind"] == "grade"] == ["A", "B", "C"]
    assert (result["light"], all(each["text"] for each in result["checks"])) == ("green", True)


def test_explored_loans_bring_their_like_into_the_baseline(api):
    api.release("loans", **THRESHOLDS, exploration={"share": 0.5, "max_pd": 0.4})
    decided = apply(api, random_book(2, 600), "A")
    book_accepted(api, decided)
    explorable = decided.filter(pl.col("pd").is_between(0.25, 0.4))
    drawn = (explorable["decision"] == "accept").mean()
    assert (len(explorable) < 200, 0 < drawn < 1) == (True, True)
    loans = held_out(api)
    pds = loans["pd"].to_numpy()
    like = loans.with_columns(weight=np.select([pds < 0.15, pds < 0.25, pds <= 0.4], [1, 0, drawn], 0))
    assert monitor(api)["baseline"]["gini"] == pytest.approx(gini_within_folds(like))


@pytest.mark.parametrize("are_counts", [True, False])
def test_with_nobody_declined_the_baseline_is_the_weighted_validation(bare, are_counts):
    weighted = BOOK.with_columns(n=1 + 2 * (1 - pl.col("defaulted")))
    version = bare.train("loans", bare.upload(weighted), **SETTINGS, weight_column="n", weights_are_counts=are_counts)
    bare.release("loans", review_threshold=fixed(1), on_unseen="score")
    book_accepted(bare, apply(bare, random_book(2, 100), "A"))
    baseline = monitor(bare)["baseline"]
    assert (baseline["gini"], baseline["booked_share"]) == pytest.approx((version["validation_gini"], 1))
    assert (baseline["loans"] == pytest.approx(weighted["n"].sum())) == are_counts


def test_a_rule_that_the_held_out_data_cannot_answer_is_named(api, monkeypatch):
    other = {"code": "OTHER", "when": "other > 0", "then": "decline", "text": "Other"}
    on_pd = {"code": "HIGH", "when": "pd > 0.1", "then": "decline", "text": "High"}
    api.release("loans", **THRESHOLDS, rules=[other, NOISY, on_pd], inputs={"other": "number"})
    book_accepted(api, apply(api, random_book(2, 300).with_columns(other=pl.col("bowl") - 1), "A"))

    def named():
        result = monitor(api)
        assert (result["light"], result["baseline"]["booked_share"] < 0.5) == ("green", True)
        (warning,) = [each for each in result["warnings"] if each["code"] == "rules_not_in_baseline"]
        return [code for code in ("OTHER", "NOISY", "HIGH") if code in warning["message"]]

    def deleted(*_):
        raise NotFound("dataset_not_found", "It has been deleted.")

    assert named() == ["OTHER"]
    monkeypatch.setattr(datasets, "get_dataset", deleted)
    assert named() == ["OTHER", "NOISY"]


def test_the_windows_cover_the_last_days_and_the_latest_months_with_outcomes(api):
    api.release("loans", **THRESHOLDS)
    book_accepted(api, apply(api, random_book(2, 200).with_columns(defaulted=1), "January"))
    api.clock.advance(days=70)
    march = book_accepted(api, apply(api, random_book(3, 200), "March"))
    until = api.clock.advance(days=70)
    apply(api, random_book(4, 200).with_columns(pl.col("up") + 2), "May")

    whole = monitor(api, drift_days=36_500, outcome_months=2)
    assert (whole["outcomes_since"], check(whole, "level")["light"]) == (None, "red")
    recent = monitor(api, drift_days=30, outcome_months=1)
    assert (recent["decisions"], recent["outcomes"], sum(recent["drift"][0]["actual"])) == (600, len(march), 200)
    assert (recent["outcomes_since"][:10], recent["drift_since"][:10]) == ("2025-03-01", "2025-04-21")
    assert (check(recent, "level")["light"], check(recent, "feature_psi", "up")["light"]) == ("green", "red")
    # May has no outcome yet, so it does not lower the chance of being booked.
    assert recent["baseline"]["booked_share"] == pytest.approx((held_out(api)["pd"] < 0.15).mean())

    quiet = monitor(api, until=until, drift_days=30)
    assert (quiet["drift"], "no_recent_decisions" in codes(quiet["warnings"])) == ([], True)
    assert monitor(api, until="1900-01-02T00:00:00Z", drift_days=36_500)["decisions"] == 0


@pytest.mark.parametrize("window", [{"drift_days": 0}, {"drift_days": 10**6}, {"outcome_months": -1}])
def test_a_window_that_cannot_be_is_refused(service, window):
    assert service.post("/v1/admin/models/cards/monitoring-reports", json=window).status_code == 422


def test_without_held_out_loans_the_pds_are_the_measure_and_erased_decisions_are_not_tested(service):
    decide_all(service, "cards", {"A": SAFE, "B": DOUBTFUL})
    send_outcomes(service, "cards", {"A": False, "B": True})
    result = monitor(service, "cards")
    assert (result["baseline"], "no_baseline" in codes(result["warnings"])) == (None, True)
    assert check(result, "level")["text"].endswith("expected from the PDs alone.")

    older = {name: value for name, value in result.items() if name not in ("baseline", "drift_since", "outcomes_since")}
    older["checks"] = [{name: each[name] for name in each.keys() - {"text", "baseline"}} for each in result["checks"]]
    assert Monitoring.model_validate(older).checks[0].text == ""

    for key in "AB":
        service.create("/v1/admin/erasures", application_id=key)
    erased = monitor(service, "cards", drift_days=1, outcome_months=1)
    assert (erased["decisions"], erased["light"], erased["checks"], erased["baseline"]) == (2, None, [], None)
    assert codes(erased["warnings"]) == ["no_decisions", "erased"]


def test_declines_do_not_look_like_decay_on_real_loans(bare):
    cards = pl.read_csv(public_file("UCI_Credit_Card.csv"), infer_schema_length=None)
    cards = cards.select("PAY_0", "PAY_2", "LIMIT_BAL", "PAY_AMT1", defaulted="default.payment.next.month")
    bare.train("loans", bare.upload(cards.gather_every(3)), validation={"folds": 2})
    declines = {"rule": "max_flag_rate", "value": 0.3}
    bare.release("loans", review_threshold=declines, decline_threshold=declines)
    book_accepted(bare, apply(bare, cards.gather_every(6, offset=1), "A"))
    result = monitor(bare)
    assert (result["initial_gini"] - result["gini"] > 0.15, result["light"]) == (True, "green")


def test_a_real_psi_does_not_hang_on_one_narrow_bin(bare):
    loans = pl.read_csv(public_file("lending_club_sample.csv"))
    year = loans["issue_d"].str.slice(-4).cast(int)
    loans = loans.select("int_rate", "dti", "term", defaulted=(pl.col("loan_status") == "Charged Off").cast(int))
    earlier, later = loans.filter(year <= 2014), loans.filter(year >= 2016)
    bare.train("loans", bare.upload(earlier), preset="detailed", validation={"folds": 2})
    bare.release("loans")
    apply(bare, later, "A")
    edges = next(item for item in bare.read(f"{MODEL}/versions/1/export")["features"] if item["name"] == "int_rate")[
        "edges"
    ]
    by_model_bins = psi(*(np.bincount(np.digitize(part["int_rate"], edges)) for part in (earlier, later)))
    found = check(monitor(bare), "feature_psi", "int_rate")
    assert found["value"] < by_model_bins / 2
    assert (by_model_bins > 0.25, found["light"] != "red") == (True, True)
