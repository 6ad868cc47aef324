"""Which of a model's logged decisions become rows of a dataset, and who declined them."""

from collections import Counter
from collections.abc import Iterator
from datetime import datetime, timedelta
from typing import Any, Literal, NamedTuple

import orjson
import sqlalchemy as sa

from creditgate.core.clock import now
from creditgate.core.store import Store
from creditgate.decisions.draws import was_explored
from creditgate.decisions.service import scan
from creditgate.decisions.tables import decisions
from creditgate.jobs.lease import Lease
from creditgate.outcomes import service
from creditgate.outcomes.schemas import LogDatasetRequest
from creditgate.outcomes.tables import outcomes

Decliner = Literal["threshold", "rule", "reviewer"]
"""What declined an application. If both a rule and the threshold did, it is the rule."""

_PROGRESS_WHILE_READING = 0.2
# The declined of the first and the last day of booking belong with that day's loans, whatever the hour.
_SPAN_MARGIN = timedelta(days=1)

_Row = sa.Row[*tuple[Any, ...]]


class LoggedRow(NamedTuple):
    """One application in a dataset."""

    decision_id: str
    features: dict[str, Any]
    defaulted: int | None
    """1 for a default, 0 for a good loan, and None if it has no outcome."""
    declined_by: Decliner | None = None
    exploration_probability: float | None = None
    """Its chance of being explored. None if it had none, or if it was booked without being drawn."""


class _Span(NamedTuple):
    """The time in which an application without an outcome must have been decided, to stand beside the loans."""

    start: datetime
    end: datetime


def logged_rows(lease: Lease, name: str, request: LogDatasetRequest, counts: Counter[str]) -> Iterator[LoggedRow]:
    """Yield the applications that a request asks for, oldest first.

    Parameters
    ----------
    lease : Lease
        The job's lease.
    name : str
        The model.
    request : LogDatasetRequest
        Without `include_declined`, only applications with a mature outcome are yielded, and none is marked. With it,
        so is every other application of their age. The accepted among those teach nothing, but without them the
        declined would seem a larger share of the applicants than they are.
    counts : Counter
        Receives the numbers of decisions that are left out: as "declined", or else with "no_mature_outcome".
    """
    query = service.with_outcomes(name, request)
    span = None
    if request.include_declined:
        span = _span_of_loans(lease.store, name, request)
        query = query.add_columns(decisions.c.answer, service.is_last_decision(name).label("is_last"))
    for rows in scan(lease.store, query):
        lease.progress(_PROGRESS_WHILE_READING, "Reading the log")
        for row in rows:
            defaulted = service.mature_outcome(row, request)
            is_peer = span is not None and bool(row.is_last) and span.start <= row.created_at <= span.end
            features = orjson.loads(row.features)
            if features is None or (defaulted is None and not is_peer):
                final_verdict = row.verdict or row.decision
                counts["declined" if final_verdict == "decline" else "no_mature_outcome"] += 1
            elif request.include_declined:
                yield _marked(row, features, defaulted)
            else:
                yield LoggedRow(row.id, features, defaulted)


def _span_of_loans(store: Store, name: str, request: LogDatasetRequest) -> _Span | None:
    """Find when the loans with a mature outcome were decided. None if there are none.

    The declined of any other time would have no loans beside them, and so would weigh too much.
    """
    query = service.with_outcomes(name, request).where(outcomes.c.defaulted.is_not(None))
    query = query.with_only_columns(*query.selected_columns["id", "created_at", "defaulted", "observed_at"])
    times = []
    for rows in scan(store, query):
        mature = [row.created_at for row in rows if service.mature_outcome(row, request) is not None]
        if mature:
            times += [min(mature), max(mature)]
    if not times:
        return None
    horizon = service.horizon_of(request) or timedelta(0)
    end = min(max(times) + _SPAN_MARGIN, now() - horizon)
    return _Span(min(times) - _SPAN_MARGIN, end)


def _marked(row: _Row, features: dict[str, Any], defaulted: int | None) -> LoggedRow:
    """Say who declined an application, and whether its outcome can stand for others that were declined."""
    answer = orjson.loads(row.answer)
    probability = answer.get("exploration_probability")
    if was_explored(answer):
        return LoggedRow(row.id, features, defaulted, "threshold", probability)
    if row.decision != "decline":
        return LoggedRow(row.id, features, defaulted, "reviewer" if row.verdict == "decline" else None)
    if defaulted is None and row.verdict == "accept":  # It waits for its outcome, as any accepted application does.
        return LoggedRow(row.id, features, None)
    if any(rule["then"] == "decline" for rule in answer.get("rules", ())):
        return LoggedRow(row.id, features, defaulted, "rule")
    # Whoever booked it without a draw chose it, so its outcome stands for no other application.
    return LoggedRow(row.id, features, defaulted, "threshold", probability if defaulted is None else None)
