"""Storing outcomes, and joining them to the decisions that they belong to."""

from collections.abc import Iterable
from datetime import datetime, timedelta
from typing import Any

import sqlalchemy as sa

from creditgate.audit import service as audit
from creditgate.core.actors import Actor
from creditgate.core.clock import now
from creditgate.core.errors import InputError
from creditgate.core.store import Lock, Store
from creditgate.decisions.cases import of_standing_verdict
from creditgate.decisions.service import during
from creditgate.decisions.tables import decisions, reviews
from creditgate.jobs import service as jobs
from creditgate.jobs.schemas import Job
from creditgate.outcomes.schemas import LogDatasetRequest, MaturePeriod, OutcomesReceipt
from creditgate.outcomes.tables import outcomes
from creditgate.training import service as training
from creditgate_models.common.messages import count_of, quoted_names
from creditgate_models.common.records import Notice

_IDS_PER_COMMIT = 2000  # Short transactions let decisions commit in between.
_DAYS_PER_MONTH = 365 / 12
_TIME_ZONE_GRACE = timedelta(days=1)  # A local time that is sent without its zone can lie ahead of UTC.
_UNMATCHED_IDS_LISTED = 20
_UNMATCHED_IDS_IN_WARNING = 3


def record_outcomes(
    store: Store, actor: Actor, name: str, given: Iterable[tuple[str, bool | None]], observed_at: datetime | None
) -> OutcomesReceipt:
    """Store or correct outcomes. Sending them again changes nothing, so an interrupted call can be repeated.

    Parameters
    ----------
    store : Store
        The store.
    actor : Actor
        Who sends them.
    name : str
        The model that decided the applications.
    given : iterable of (str, bool or None)
        Each application's id, and whether it defaulted. None withdraws its outcome.
    observed_at : datetime or None
        When the outcomes were true. None means now.

    Raises
    ------
    NotFound
        If there is no such model.
    InputError
        If `observed_at` lies in the future, or an application has two different outcomes. Nothing is stored then.
    """
    training.get_model(store, name)
    if observed_at is not None and observed_at > now() + _TIME_ZONE_GRACE:
        raise InputError("invalid_time", "observed_at lies in the future.", "observed_at")
    defaulted_by_id = _one_outcome_each(given)
    application_ids = list(defaulted_by_id)
    observed_at = observed_at or now()
    unmatched_ids: list[str] = []
    corrected_count = 0
    for start in range(0, len(application_ids), _IDS_PER_COMMIT):
        chunk_ids = application_ids[start : start + _IDS_PER_COMMIT]
        chunk = {application_id: defaulted_by_id[application_id] for application_id in chunk_ids}
        matched_ids, corrections = _commit_outcomes(store, actor, name, chunk, observed_at)
        unmatched_ids += [application_id for application_id in chunk_ids if application_id not in matched_ids]
        corrected_count += corrections
    return OutcomesReceipt(
        matched=len(application_ids) - len(unmatched_ids),
        unmatched=len(unmatched_ids),
        corrected=corrected_count,
        unmatched_ids=tuple(unmatched_ids[:_UNMATCHED_IDS_LISTED]),
        warnings=(_unmatched_warning(name, unmatched_ids),) if unmatched_ids else (),
    )


def request_dataset(store: Store, actor: Actor, name: str, request: LogDatasetRequest) -> Job:
    """Queue a job that makes a dataset from a model's log. Raise `NotFound` if there is no such model."""
    model = training.get_model(store, name)
    return jobs.submit(store, actor, "outcome_dataset", name, {"model": model.name, **request.model_dump(mode="json")})


def with_outcomes(name: str, period: MaturePeriod) -> sa.Select[*tuple[Any, ...]]:
    """Select a model's decisions in a period, each with its standing `verdict` and its outcome, if it has them.

    An outcome goes with its application's last decision under that model, even if that one lies outside the period.
    The column `defaulted` is 1, 0 or null. Pass each row to `mature_outcome` to learn whether it counts.
    """
    defaulted = sa.case(
        (outcomes.c.defaulted.is_(None), None),
        (is_last_decision(name), sa.cast(outcomes.c.defaulted, sa.Integer)),
    )
    is_its_outcome = (outcomes.c.model == name) & (outcomes.c.application_id == decisions.c.application_id)
    return (
        sa.select(
            *decisions.c["id", "created_at", "release", "application_id", "pd", "decision", "features"],
            of_standing_verdict(reviews.c.decision).label("verdict"),
            defaulted.label("defaulted"),
            outcomes.c.observed_at,
        )
        .select_from(decisions.outerjoin(outcomes, is_its_outcome))
        .where(decisions.c.model == name, *during(period))
    )


def is_last_decision(name: str) -> sa.ColumnElement[bool]:
    """Give the SQL condition that a decision is its application's last under a model. It is null without an id."""
    later = decisions.alias()
    id_under_this_model = sa.case((later.c.model == name, later.c.id))
    last_id = sa.select(sa.func.max(id_under_this_model)).where(later.c.application_id == decisions.c.application_id)
    return decisions.c.id == last_id.scalar_subquery()


def mature_outcome(row: sa.Row[*tuple[Any, ...]], period: MaturePeriod) -> int | None:
    """Return the outcome in a row of `with_outcomes`: 1 for a default, 0 for a good loan, or None if it does not count.

    A loan is good only if it was observed at the end of its horizon or later. An early default waits for the end of
    its horizon too: alone, such defaults would inflate the rate.
    """
    if row.defaulted is None:
        return None
    horizon = horizon_of(period)
    if horizon is None:
        return int(row.defaulted)
    horizon_end = row.created_at + horizon
    known_until = now() if row.defaulted else row.observed_at
    return int(row.defaulted) if horizon_end <= known_until else None


def horizon_of(period: MaturePeriod) -> timedelta | None:
    """Return how long a loan must have run for its outcome to count, or None if every outcome is final."""
    return None if period.horizon_months is None else timedelta(days=period.horizon_months * _DAYS_PER_MONTH)


def _one_outcome_each(given: Iterable[tuple[str, bool | None]]) -> dict[str, bool | None]:
    """Drop repeats, and refuse an application with two different outcomes."""
    defaulted_by_id: dict[str, bool | None] = {}
    for application_id, defaulted in given:
        first_given = defaulted_by_id.setdefault(application_id, defaulted)
        if first_given != defaulted:
            message = f"The application {application_id!r} has two different outcomes."
            raise InputError("conflicting_outcomes", message, "outcomes")
    return defaulted_by_id


def _commit_outcomes(
    store: Store, actor: Actor, name: str, defaulted_by_id: dict[str, bool | None], observed_at: datetime
) -> tuple[set[str], int]:
    """Replace these applications' outcomes in one transaction.

    Return the ids that the model has decided, and how many stored outcomes changed.
    """
    application_ids = list(defaulted_by_id)
    shared_values = {"model": name, "observed_at": observed_at, "created_by": actor.name}
    with store.write() as connection:
        store.lock(connection, Lock.ERASURE, shared=True)
        matched_ids = _decided_ids(connection, name, application_ids)
        delete = outcomes.delete().where(outcomes.c.model == name, outcomes.c.application_id.in_(application_ids))
        old_rows = connection.execute(delete.returning(*outcomes.c["application_id", "defaulted"]))
        corrected_count = sum(row.defaulted != defaulted_by_id[row.application_id] for row in old_rows)
        new_rows = [
            shared_values | {"application_id": application_id, "defaulted": defaulted_by_id[application_id]}
            for application_id in matched_ids
            if defaulted_by_id[application_id] is not None
        ]
        if new_rows:
            connection.execute(store.insert_if_new(outcomes), new_rows)
        audit.record(connection, actor, "outcomes.recorded", name, matched=len(matched_ids), corrected=corrected_count)
    return matched_ids, corrected_count


def _decided_ids(connection: sa.Connection, name: str, application_ids: list[str]) -> set[str]:
    """Find which of these applications a model has decided."""
    query = sa.select(*decisions.c["application_id", "model"]).where(decisions.c.application_id.in_(application_ids))
    # The model is compared here and not in SQL, so that the database cannot prefer the index on it.
    return {row.application_id for row in connection.execute(query) if row.model == name}


def _unmatched_warning(name: str, unmatched_ids: list[str]) -> Notice:
    message = (
        f"Nothing is stored for {count_of(len(unmatched_ids), 'id')} that {name!r} never decided, or has erased: "
        f"{quoted_names(unmatched_ids, _UNMATCHED_IDS_IN_WARNING)}. Ids must match exactly, leading zeros included."
    )
    return Notice(code="unmatched_outcomes", message=message)
