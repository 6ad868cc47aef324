"""A monitoring result's figures by month. Expected figures are worked out from a ledger of what was sent."""

import math
from datetime import UTC, datetime

import numpy as np
import polars as pl
import pytest
from scipy import stats
from typer.testing import CliRunner

from creditgate.cli.main import build
from creditgate.jobs.lease import Lease
from creditgate.jobs.tables import jobs
from creditgate.monitoring import attributes
from tests.support.card import DOUBTFUL, RISKY, SAFE, decide_all, pd_at, send_outcomes
from tests.support.history import NAME, REPORTS, History
from tests.support.in_process import InProcess
from tests.support.server import new_database

CARD_REPORTS = "/v1/admin/models/cards/monitoring-reports"
NOTHING = {"value": None, "lower": None, "upper": None}


def by_month(result):
    return {(figures["month"], figures["version"]): figures for figures in result["series"]}


def psi_of(training_values, values):
    shares = [(np.mean(training_values == value), np.mean(values == value)) for value in np.unique(training_values)]
    return sum((after - before) * math.log(after / before) for before, after in shares)


def wins_of_defaults(loans):
    """For each pair of a default and a good loan: 1 if the default has the higher PD, and a half for a tie."""
    bad_pds, good_pds = (loans.filter(outcome=outcome)["pd"].to_numpy() for outcome in (1, 0))
    return (np.sign(bad_pds[:, None] - good_pds) + 1) / 2


class TestALongLife:
    @pytest.fixture(scope="class")
    @classmethod
    def history(cls, tmp_path_factory):
        with new_database(tmp_path_factory.mktemp("series")) as url, InProcess(url) as service:
            yield History(service)

    @pytest.fixture(scope="class")
    @classmethod
    def months(cls, history):
        return by_month(history.service.run(REPORTS))

    def test_each_month_of_each_version_has_an_entry_in_order_and_a_gap_has_none(self, months):
        firsts = [("2023-11", 1), ("2023-12", 1), ("2024-01", 1)]
        assert list(months) == [*firsts, ("2024-04", 1), ("2024-04", 2), ("2024-05", 2), ("2024-06", 1)]

    def test_the_counts_the_approval_rate_and_the_mean_pd_are_the_ledgers(self, history, months):
        for key, rows in history.ledger.group_by("month", "version"):
            figures = months[key]
            outcomes = rows["outcome"].drop_nulls()
            counts = (len(rows), len(outcomes), outcomes.sum())
            assert (figures["decisions"], figures["outcomes"], figures["defaults"]) == counts
            assert figures["approval_rate"] == pytest.approx((rows["verdict"] == "accept").mean())
            assert figures["mean_pd"] == pytest.approx(rows["pd"].mean())

    def test_each_version_is_compared_with_its_own_training_loans(self, history, months):
        def psi(month, version, *features):
            samples = (history.training_loans, history.ledger.filter(month=month, version=version))
            return psi_of(*(sample.select(pl.concat_str(features)).to_series().to_numpy() for sample in samples))

        shifted = months["2024-04", 1]
        assert (shifted["most_shifted_feature"], shifted["largest_feature_psi"]) == (
            "job",
            pytest.approx(psi("2024-04", 1, "job")),
        )
        # Version 2 has one feature, so its score has the same bins. Its release's calibration is no drift.
        for month in ("2024-04", "2024-05"):
            figures = months[month, 2]
            assert [figures["score_psi"], figures["largest_feature_psi"]] == pytest.approx([psi(month, 2, "grade")] * 2)

    @pytest.mark.parametrize("key", [("2023-11", 1), ("2023-12", 1), ("2024-04", 1), ("2024-04", 2)])
    def test_the_default_rate_has_jeffreys_interval_and_the_gini_has_delongs(self, history, months, key):
        loans = history.ledger.filter(month=key[0], version=key[1]).drop_nulls("outcome")
        wins = wins_of_defaults(loans)
        bads, goods = wins.shape
        bounds = stats.beta.ppf([0.025, 0.975], bads + 0.5, goods + 0.5)
        assert list(months[key]["default_rate"].values()) == pytest.approx([bads / len(loans), *bounds])

        auc = wins.mean()
        error = math.sqrt(wins.mean(axis=1).var(ddof=1) / bads + wins.mean(axis=0).var(ddof=1) / goods)
        logits = stats.norm.ppf([0.5, 0.025, 0.975], math.log(auc / (1 - auc)), error / (auc * (1 - auc)))
        assert list(months[key]["gini"].values()) == pytest.approx(2 / (1 + np.exp(-logits)) - 1)

    def test_the_baseline_is_the_training_loans_of_the_kinds_that_were_booked(self, history, months):
        booked = history.ledger.filter(month="2023-11").drop_nulls("outcome")
        kinds = booked.select("grade", "job", "pd").unique()
        like_loans = history.training_loans.join(kinds, on=["grade", "job"]).rename({"defaulted": "outcome"})
        figures = months["2023-11", 1]
        # The service has held-out PDs and this has the final model's, so they agree only roughly.
        assert figures["baseline_gini"] == pytest.approx(2 * wins_of_defaults(like_loans).mean() - 1, abs=0.04)
        assert figures["expected_default_rate"] == pytest.approx(like_loans["outcome"].mean(), abs=0.01)

    @pytest.mark.parametrize(
        ("key", "since", "until"), [(("2023-12", 1), "2023-12", "2024-01"), (("2024-04", 2), "2024-04", "2024-05")]
    )
    def test_a_month_has_the_figures_of_a_report_on_that_month_alone(self, history, months, key, since, until):
        alone = history.service.run(REPORTS, since=f"{since}-01T00:00:00", until=f"{until}-01T00:00:00")
        baselines = {check["kind"]: check["baseline"] for check in alone["checks"]}
        figures = months[key]
        assert by_month(alone)[key] == figures
        assert (figures["score_psi"], figures["gini"]["value"]) == pytest.approx((alone["psi"]["score"], alone["gini"]))
        assert figures["expected_default_rate"] == pytest.approx(baselines["level"])
        assert figures["baseline_gini"] == pytest.approx(baselines["gini"])

    def test_the_tested_version_and_the_lights_windows_do_not_change_the_series(self, history, months):
        assert by_month(history.service.run(REPORTS, version=2, drift_days=1, outcome_months=1)) == months

    def test_the_command_prints_each_sentence_and_each_month(self, history, months):
        settings = {"CREDITGATE_DATABASE_URL": history.service.database_url, "COLUMNS": "80"}
        done = CliRunner().invoke(build("monitor"), ["monitor", NAME], env=settings)
        assert done.exit_code == 0, done.output
        lines = [" ".join(line.split()) for line in done.stdout.splitlines()]
        for check in history.service.run(REPORTS)["checks"]:
            assert f"{check['light'].capitalize()}: {check['text']}" in lines
        small = months["2024-01", 1]
        assert f"2024-01 1 40 {small['approval_rate']:.1%} {small['mean_pd']:.2%} too few too few" in lines
        assert f"2024-01 1 20 {small['defaults']} too few too few" in lines
        assert sum(line.startswith("2024-06") for line in lines) == 1  # It has no outcomes.


def lend(service, month, *groups):
    """Decide in a month of 2025, from (features, good loans, defaults, applications without an outcome)."""
    service.clock.moment = datetime(2025, month, 15, tzinfo=UTC)
    rows = [
        (features, outcome)
        for features, goods, bads, others in groups
        for outcome in [False] * goods + [True] * bads + [None] * others
    ]
    decide_all(service, "cards", {f"{month}-{at}": features for at, (features, _) in enumerate(rows)})
    send_outcomes(service, "cards", {f"{month}-{at}": outcome for at, (_, outcome) in enumerate(rows)})


def test_a_figure_is_null_until_its_month_has_just_enough_for_it(service):
    lend(service, 2, (SAFE, 19, 0, 220), (RISKY, 0, 10, 0))
    lend(service, 3, (SAFE, 21, 0, 220), (RISKY, 0, 9, 0))
    lend(service, 4, (SAFE, 20, 0, 0), (RISKY, 0, 10, 0))
    lend(service, 5, (SAFE, 9, 0, 0), (RISKY, 0, 21, 0))
    lend(service, 6, (SAFE, 30, 0, 0))
    series = service.run(CARD_REPORTS)["series"]
    assert [figures["largest_feature_psi"] is not None for figures in series] == [False, True, False, False, False]
    assert [figures["default_rate"]["value"] for figures in series] == [None, 9 / 30, 10 / 30, 21 / 30, 0]
    assert [figures["gini"]["value"] for figures in series] == [None, None, 1, None, None]
    assert (series[0]["outcomes"], series[0]["defaults"], series[0]["default_rate"]) == (29, 10, NOTHING)


def test_a_version_without_loans_is_expected_to_do_as_its_pds_say(service):
    lend(service, 2, (SAFE, 29, 1, 300), (DOUBTFUL, 8, 2, 0), (RISKY, 0, 0, 50))
    (figures,) = service.run(CARD_REPORTS)["series"]
    assert figures["expected_default_rate"] == pytest.approx((30 * pd_at(580) + 10 * pd_at(520)) / 40)
    assert (figures["baseline_gini"], figures["score_psi"]) == (None, None)


def test_a_month_waits_for_its_horizon(service):
    lend(service, 2, (SAFE, 0, 40, 0))
    lend(service, 9, (SAFE, 0, 40, 0))
    assert [figures["outcomes"] for figures in service.run(CARD_REPORTS, horizon_months=6)["series"]] == [40, 0]


def test_an_erased_decision_counts_in_the_volume_and_not_in_the_outcomes(service):
    lend(service, 2, (RISKY, 0, 1, 0))
    lend(service, 3, (RISKY, 0, 1, 0), (SAFE, 1, 0, 0))
    for application_id in ("2-0", "3-0"):
        service.create("/v1/admin/erasures", application_id=application_id)
    series = service.run(CARD_REPORTS)["series"]
    assert [(row["decisions"], row["approval_rate"], row["outcomes"]) for row in series] == [(1, 0, 0), (2, 0.5, 1)]
    assert series[0]["mean_pd"] == pytest.approx(pd_at(480))


def test_the_page_says_why_a_large_month_that_was_erased_has_no_figures(service):
    lend(service, 2, (SAFE, 29, 1, 220))
    service.create("/v1/admin/erasures", application_id="2-0")
    result = service.run(CARD_REPORTS)
    (figures,) = result["series"]
    assert (figures["decisions"], figures["largest_feature_psi"]) == (250, None)
    assert "A PSI needs 250 decisions that have not been erased." in service.get(result["report"]).text


def test_a_runs_progress_never_falls(service, monkeypatch):
    lend(service, 2, (SAFE, 2, 1, 0))
    lend(service, 3, (SAFE, 2, 1, 0))
    shares = {}
    monkeypatch.setattr(attributes, "ROWS_PER_READ", 2)
    monkeypatch.setattr(Lease, "progress", lambda _lease, share, stage: shares.update({stage: share}))
    service.run(CARD_REPORTS, fairness=["job"])
    assert list(shares)[-2:] == ["Reading attributes", "Measuring each month"]
    assert list(shares.values()) == sorted(shares.values())


def test_a_period_without_decisions_has_no_months_and_still_has_a_page(service):
    result = service.run(CARD_REPORTS)
    assert result["series"] == []
    assert "There was nothing to check." in service.get(result["report"]).text


def test_an_older_result_without_series_or_sentences_still_prints(service):
    lend(service, 2, (SAFE, 29, 1, 0))
    result = service.run(CARD_REPORTS)
    del result["series"]
    for check in result["checks"]:
        del check["text"], check["baseline"]
    with service.store.write() as connection:
        connection.execute(jobs.update().values(result=result))
    page = service.get(result["report"]).raise_for_status().text
    assert "By month" not in page
    assert "</strong> 3.33%</td>" in page
