"""Thresholds in a lender's terms, and the findings that a release repeats."""

import io
import itertools
import sqlite3
from contextlib import closing

import numpy as np
import polars as pl
import pytest
from typer.testing import CliRunner

from creditgate.cli.main import build
from creditgate.releases.tables import releases
from creditgate.training.tables import versions
from creditgate_models import PointsTable, Scorer
from tests.support.card import CARD, DOUBTFUL, RISKY, SAFE, codes, decide_all, fixed, pd_at, publish
from tests.support.data import random_book
from tests.support.server import problem

MODEL = "/v1/admin/models/m"
POINTS = {"a": [170, 171, 172, 173], "b": [230, 233, 237, 242], "c": [139, 146, 150, 159]}
FINE_CARD = {
    "features": [{"name": name, "edges": [1, 2, 3], "points": points} for name, points in POINTS.items()],
}
APPLICANTS = [dict(zip(POINTS, bins, strict=True)) for bins in itertools.product(range(4), repeat=3)]
SCORES = np.array([sum(POINTS[name][value] for name, value in row.items()) for row in APPLICANTS])
BLANK_IS_BEST = {
    "base_points": 540,
    "features": [{"name": "ltv", "edges": [0.8], "points": [0, -40], "missing_points": 30}],
}


def score(value):
    return {"rule": "score", "value": value}


def import_with_loans(service, card=FINE_CARD, applicants=APPLICANTS * 20):
    loans = pl.DataFrame(applicants).with_columns(bad=np.random.default_rng(0).random(len(applicants)) < 0.1)
    service.create(f"{MODEL}/versions", points_table=card, dataset_id=service.upload(loans), target="bad")
    return loans


def decided(service):
    return decide_all(service, "m", {str(at): row for at, row in enumerate(APPLICANTS)})


def rewrite(service, table, column, change):
    """Change the JSON in the only row of a table, to what an earlier release of Creditgate would have stored."""
    with service.store.write() as connection:
        stored = connection.execute(table.select().with_only_columns(table.c[column])).scalar_one()
        change(stored)
        connection.execute(table.update().values({column: stored}))


def command(service, monkeypatch, *words):
    monkeypatch.setenv("CREDITGATE_DATABASE_URL", service.database_url)
    result = CliRunner().invoke(build(words[0]), words)
    assert result.exit_code == 0, result.output
    return " ".join(result.output.split())


def test_a_score_at_or_below_a_threshold_crosses_it_without_any_loans(bare):
    release = publish(bare, "m", FINE_CARD, review_threshold=score(560), decline_threshold=score(550))
    review = release["policy"]["review_threshold"]
    assert (review["score"], review["expected"]["score"], review["pd"]) == (560, 560, pytest.approx(pd_at(560)))
    expected = np.select([SCORES <= 550, SCORES <= 560], ["decline", "review"], "accept").tolist()
    assert {550, 551, 560, 561} <= set(SCORES)
    assert [decision["decision"] for decision in decided(bare)] == expected

    scoring = bare.run(f"{MODEL}/scorings", dataset_id=bare.upload(pl.DataFrame(APPLICANTS)))
    assert pl.read_csv(io.BytesIO(bare.get(scoring["file"]).content))["decision"].to_list() == expected


@pytest.mark.parametrize("policy", [{}, {"calibration": {"long_run_rate": 0.05}}, {"pd_floor": pd_at(556)}])
def test_a_served_score_given_back_as_a_threshold_flags_that_score_and_no_higher(bare, policy):
    import_with_loans(bare)
    bare.release("m", **policy)
    served = np.array([decision["score"] for decision in decided(bare)])
    threshold = served[SCORES == 553][0]
    expected = bare.release("m", review_threshold=score(threshold), **policy)["policy"]["review_threshold"]["expected"]
    assert [decision["flagged"] for decision in decided(bare)] == (SCORES <= 553).tolist()
    assert expected["approval_rate"] == pytest.approx(np.mean(SCORES > 553))


def test_each_row_of_the_cutoffs_is_what_a_release_at_its_score_does(bare):
    loans = import_with_loans(bare)
    for row in bare.read(f"{MODEL}/versions/1/cutoffs", rows=6)["cutoffs"][1:]:
        is_approved = np.tile(SCORES, 20) > row["score"]
        assert row["approval_rate"] == pytest.approx(is_approved.mean())
        assert row["accepted_default_rate"] == pytest.approx(loans["bad"].to_numpy()[is_approved].mean())
        expected = bare.release("m", review_threshold=score(row["score"]))["policy"]["review_threshold"]["expected"]
        assert expected == row | {"threshold": pytest.approx(row["threshold"])}


def test_a_threshold_that_was_searched_for_flags_everyone_with_its_score(bare):
    # Rounding gives applicants of one score several PDs. The loans have only the highest of each.
    pds = Scorer(PointsTable(**FINE_CARD).as_model()).predict(APPLICANTS)
    assert len(set(pds)) > len(set(SCORES))
    highest_of_score = {SCORES[at]: APPLICANTS[at] for at in np.argsort(pds)}
    import_with_loans(bare, applicants=list(highest_of_score.values()) * 10)
    for rate in np.arange(1, 30) / 30:
        policy = bare.release("m", review_threshold={"rule": "max_flag_rate", "value": rate})["policy"]
        is_flagged = policy["review_threshold"]["score"] >= SCORES
        assert [decision["flagged"] for decision in decided(bare)] == is_flagged.tolist()


def test_exported_sql_flags_the_same_whole_scores_at_a_releases_pd(bare):
    model = PointsTable(**FINE_CARD).as_model().model_dump(mode="json") | {"whole_points": True}
    loans = pl.DataFrame(APPLICANTS * 5).with_columns(bad=np.resize([1, 0, 0], 5 * len(APPLICANTS)))
    bare.create(f"{MODEL}/versions", model=model, dataset_id=bare.upload(loans), target="bad")
    query = bare.get(f"{MODEL}/versions/1/export", params={"format": "sql", "table": "loans", "dialect": "sqlite"}).text
    with closing(sqlite3.connect(":memory:")) as database:
        database.execute("CREATE TABLE loans (a, b, c)")
        database.executemany("INSERT INTO loans VALUES (:a, :b, :c)", APPLICANTS)
        pds = np.array([row[-1] for row in database.execute(query)])
    for rate in np.arange(1, 10) / 10:
        policy = bare.release("m", review_threshold={"rule": "max_flag_rate", "value": rate})["policy"]
        threshold = policy["review_threshold"]
        assert (pds >= threshold["pd"]).tolist() == (threshold["score"] >= SCORES).tolist()


def test_a_given_and_a_searched_threshold_may_stand_at_the_same_score(bare):
    import_with_loans(bare)
    searched = {"rule": "max_flag_rate", "value": 0.3}
    given = score(bare.release("m", review_threshold=searched)["policy"]["review_threshold"]["score"])
    for review, decline in ((searched, given), (given, searched)):
        release = bare.release("m", review_threshold=review, decline_threshold=decline)
        assert "unused_setting" not in codes(release["warnings"])
        expected = np.where(given["value"] >= SCORES, "decline", "accept").tolist()
        assert [decision["decision"] for decision in decided(bare)] == expected


def test_a_challenger_takes_a_score_and_inherits_one(bare):
    publish(bare, "m", FINE_CARD, review_threshold=score(560), decline_threshold=None)
    decided(bare)
    assert bare.run(f"{MODEL}/challenges", version=1)["changed"] == 0
    assert bare.run(f"{MODEL}/challenges", version=1, review_threshold=score(561))["changed"] == sum(SCORES == 561)


def test_absurd_scores_are_refused_and_idle_ones_get_a_warning(service):
    def release(**thresholds):
        return service.post("/v1/admin/models/cards/releases", json={"version": 1, **thresholds})

    for value in (0.05, 5600, 1e308):
        refusal = release(review_threshold=score(560), decline_threshold=score(value))
        problem(refusal, 422, "score_off_scale")
        assert refusal.json()["field"] == "decline_threshold"
    crossed = release(review_threshold=score(500), decline_threshold=score(560))
    problem(crossed, 422, "thresholds_out_of_order")
    assert "the score to decline must be the lower one" in crossed.json()["detail"]
    assert service.read("/v1/admin/models/cards")["live_release"] == 1

    for value, is_idle in [(479, True), (480, False), (579, False), (580, True)]:  # The card gives 480 to 580.
        assert ("score_out_of_range" in codes(release(review_threshold=score(value)).json()["warnings"])) == is_idle


def test_a_fraction_is_a_score_only_on_a_scale_that_has_it(bare):
    card = CARD | {"base_points": 0, "scaling": {"points": 0, "odds": 10}}
    release = publish(bare, "m", card, review_threshold=score(0.05), decline_threshold=None)
    assert "score_like_pd" in codes(release["warnings"])
    assert [bare.decide("m", row)["flagged"] for row in (SAFE, DOUBTFUL, RISKY)] == [False, True, True]


def test_a_release_and_a_rollback_repeat_the_red_findings_once_and_no_others(bare):
    book = random_book(0, rows=600)
    leak = book["defaulted"] + np.random.default_rng(0).normal(scale=0.3, size=len(book))
    settings = {"kind": "logistic", "include": ["leak"], "features": {"leak": {"keep": True}}}
    version = bare.train("m", bare.upload(book.head(300).with_columns(leak=leak[:300])), **settings)
    leaks = [warning for warning in version["warnings"] if warning["code"] == "likely_leak"]
    assert leaks
    assert "too_few_defaults" in codes(version["warnings"])
    for release in (bare.release("m"), bare.create(f"{MODEL}/rollback", release=1)):
        assert [warning for warning in release["warnings"] if warning["code"] == "likely_leak"] == leaks
        assert "too_few_defaults" not in codes(release["warnings"])


def test_a_version_that_is_older_than_a_check_is_checked_when_it_is_released_or_drawn(bare):
    bare.create(f"{MODEL}/versions", points_table=BLANK_IS_BEST)
    rewrite(bare, versions, "report", lambda report: report.update(warnings=[]))
    assert codes(bare.release("m", review_threshold=fixed(0.2))["warnings"]) == ["missing_scores_best"]
    assert "Red: resolve" in bare.get(f"{MODEL}/versions/1/report").text


def test_an_older_release_reads_and_a_rollback_to_it_says_that_it_gives_the_older_reasons(bare):
    def as_older(policy):
        threshold = policy["review_threshold"]
        del policy["reason_method"], threshold["score"]
        del threshold["expected"]["score"], threshold["expected"]["approval_rate"]

    import_with_loans(bare)
    first = bare.release("m", review_threshold=score(560))["policy"]["review_threshold"]["expected"]
    rewrite(bare, releases, "policy", as_older)
    read = bare.read(f"{MODEL}/releases/1")["policy"]["review_threshold"]["expected"]
    assert read == first | {"score": None, "approval_rate": pytest.approx(first["approval_rate"])}
    assert "older_reasons" in bare.get(f"{MODEL}/versions/1/report").text

    assert "older_reasons" not in codes(bare.release("m")["warnings"])
    assert "older_reasons" not in bare.get(f"{MODEL}/versions/1/report").text
    for number in (1, 3):  # Release 3 is the first rollback.
        assert codes(bare.create(f"{MODEL}/rollback", release=number)["warnings"]).count("older_reasons") == 1


def test_the_command_takes_a_score_and_prints_the_lenders_terms_and_red_findings(bare, monkeypatch):
    loans = import_with_loans(bare, BLANK_IS_BEST, [{"ltv": ltv} for ltv in (None, 0.5, 0.5, 0.9)] * 100)
    printed = command(bare, monkeypatch, "release", "m", "--review-threshold", "score=500")
    approved_rate = loans.filter(pl.col("ltv").ne_missing(0.9))["bad"].mean()
    assert f"Review 500 {pd_at(500):.2%} 75.0% {approved_rate:.2%}" in printed
    assert "not from held-out loans" in printed
    assert "Red finding (missing_scores_best):" in printed
