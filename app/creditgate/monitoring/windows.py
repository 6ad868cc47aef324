"""The parts of a period that the checks cover. Drift shows at once, but outcomes come a year or more later.

Each function takes rows of `logged.read_decisions`. A month is a calendar month, in UTC.
"""

from datetime import datetime, timedelta

import polars as pl

from creditgate.core.clock import now
from creditgate.monitoring.schemas import MonitoringRequest

_MONTH = pl.col("created_at").dt.truncate("1mo")
_MONTHS_WITH_OUTCOMES = _MONTH.filter(pl.col("outcome").is_not_null()).unique().sort()


def drift_start(request: MonitoringRequest) -> datetime | None:
    """Find when the last `drift_days` of the period begin. None if the PSIs cover all of it."""
    if request.drift_days is None:
        return None
    end = now() if request.until is None else min(request.until, now())
    start = end - timedelta(days=request.drift_days)
    return start if request.since is None or request.since < start else None


def outcomes_start(decisions: pl.DataFrame, request: MonitoringRequest) -> datetime | None:
    """Find when the latest `outcome_months` with a mature outcome begin. None if that leaves out no outcome."""
    if request.outcome_months is None:
        return None
    months = decisions.select(_MONTHS_WITH_OUTCOMES).to_series()
    if len(months) <= request.outcome_months:
        return None
    start: datetime = months[-request.outcome_months]
    return start


def since(decisions: pl.DataFrame, start: datetime | None) -> pl.DataFrame:
    """Keep the decisions that were made at or after a time, or all of them if there is none."""
    return decisions if start is None else decisions.filter(pl.col("created_at") >= start)


def months_with_outcomes(decisions: pl.DataFrame) -> pl.DataFrame:
    """Keep the decisions of the months in which some decision has a mature outcome."""
    return decisions.filter(_MONTH.is_in(_MONTHS_WITH_OUTCOMES.implode()))
