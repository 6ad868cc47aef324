"""A period's figures by month, each measured as the check of the whole period measures it."""

import polars as pl

from creditgate.jobs.lease import Lease
from creditgate.monitoring.attributes import PROGRESS_AFTER_ATTRIBUTES
from creditgate.monitoring.baseline import VersionBaseline
from creditgate.monitoring.series_schemas import FEWEST_DECISIONS, FEWEST_DEFAULTS, FEWEST_OUTCOMES, MonthlyFigures
from creditgate.monitoring.tally import FINAL_VERDICT
from creditgate_models.common.records import Estimate
from creditgate_models.metrics import Curve, proportion
from creditgate_models.monitoring.checks import Limits, drift_checks

_UNKNOWN = Estimate(value=None)


def monthly_series(lease: Lease, name: str, decisions: pl.DataFrame, tested: VersionBaseline) -> list[MonthlyFigures]:
    """Measure each month of each version.

    Parameters
    ----------
    lease : Lease
        The job that measures, whose progress is reported.
    name : str
        The model's name.
    decisions : polars.DataFrame
        The period's decisions, from `read_decisions`.
    tested : VersionBaseline
        The baseline of the version that the job tests. Those of other versions are loaded here, one at a time.

    Returns
    -------
    list of MonthlyFigures
        Oldest first. Versions that share a month are in the order of their first decisions in it.
    """
    months = (
        decisions.select("version", month=pl.col("created_at").dt.truncate("1mo"))
        .with_row_index("row")
        .group_by("version", "month", maintain_order=True)
        .agg("row")
        .sort("month", maintain_order=True)
        .with_row_index("position")
    )
    figures_by_position: dict[int, MonthlyFigures] = {}
    for (version,), its_months in months.group_by("version", maintain_order=True):
        share_done = len(figures_by_position) / months.height
        lease.progress(PROGRESS_AFTER_ATTRIBUTES + (1 - PROGRESS_AFTER_ATTRIBUTES) * share_done, "Measuring each month")
        baseline = tested if version == tested.version.version else VersionBaseline.load(lease.store, name, version)
        for position, start, rows in zip(its_months["position"], its_months["month"], its_months["row"], strict=True):
            figures_by_position[position] = _measure_month(f"{start:%Y-%m}", decisions[rows], baseline)
    return [figures_by_position[position] for position in range(months.height)]


def _measure_month(month: str, decisions: pl.DataFrame, baseline: VersionBaseline) -> MonthlyFigures:
    """Measure the decisions that one version made in one month."""
    is_approved = decisions.select(FINAL_VERDICT).to_series() == "accept"
    not_erased = decisions.filter(~pl.col("erased"))
    score_psi, feature_psis = _measure_psis(not_erased, baseline)
    most_shifted_feature = max(feature_psis, key=lambda feature: feature_psis[feature], default=None)

    loans = not_erased.select("pd", "outcome").drop_nulls()
    default_count = int(loans["outcome"].sum())
    has_enough_outcomes = loans.height >= FEWEST_OUTCOMES
    has_enough_of_each = min(default_count, loans.height - default_count) >= FEWEST_DEFAULTS
    expected_rate, baseline_gini = _expectations(not_erased, baseline) if has_enough_outcomes else (None, None)
    return MonthlyFigures(
        month=month,
        version=baseline.version.version,
        decisions=decisions.height,
        approval_rate=is_approved.sum() / decisions.height,
        mean_pd=decisions["pd"].mean(),
        score_psi=score_psi,
        largest_feature_psi=max(feature_psis.values(), default=None),
        most_shifted_feature=most_shifted_feature,
        outcomes=loans.height,
        defaults=default_count,
        default_rate=proportion(default_count, loans.height) if has_enough_outcomes else _UNKNOWN,
        expected_default_rate=expected_rate,
        gini=_measure_gini(loans) if has_enough_outcomes and has_enough_of_each else _UNKNOWN,
        baseline_gini=baseline_gini,
    )


def _measure_psis(decisions: pl.DataFrame, baseline: VersionBaseline) -> tuple[float | None, dict[str, float]]:
    """Give the PSI of the score, and that of each feature by its name. Too few decisions have neither."""
    if decisions.height < FEWEST_DECISIONS:
        return None, {}
    checks = drift_checks(baseline.drifts(decisions), Limits())  # The limits set only the lights, which are not kept.
    score_psi = next((check.value for check in checks if check.subject is None), None)
    return score_psi, {check.subject: check.value for check in checks if check.subject is not None}


def _expectations(decisions: pl.DataFrame, baseline: VersionBaseline) -> tuple[float, float | None]:
    """Give the default rate and the Gini to expect. Without like held-out loans, there are only the PDs to go by."""
    like_loans = baseline.compare(decisions)
    if like_loans is None:
        booked_pds = decisions["pd"].filter(decisions["outcome"].is_not_null())
        return float(booked_pds.to_numpy().mean()), None
    return like_loans.default_rate, like_loans.gini


def _measure_gini(loans: pl.DataFrame) -> Estimate:
    curve = Curve.of(loans["pd"].to_numpy(), loans["outcome"].to_numpy())
    lower, upper = curve.gini_interval() or (None, None)
    return Estimate(value=curve.gini(), lower=lower, upper=upper)
