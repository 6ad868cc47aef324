"""Finding the stored tables that hold rows of the log, and noting which of them an erasure has yet to reach.

Such a *copy* is a dataset that was made from the log, one that was made from that, or a challenge's file. An erasure
only marks the copies that may hold its decisions, in its own transaction. `rewriting` then removes their rows.
"""

from collections import defaultdict
from collections.abc import Collection, Iterable
from datetime import datetime, timedelta
from typing import Any

import sqlalchemy as sa

from creditgate.core.clock import first_id
from creditgate.core.store import Store
from creditgate.datasets.origins import LogCopy
from creditgate.datasets.tables import datasets, log_copies
from creditgate.decisions.schemas import Period
from creditgate.jobs.service import restart_jobs, withhold_errors
from creditgate.jobs.tables import jobs
from creditgate.scorings.tables import scorings

_CLOCK_MARGIN = timedelta(hours=1)  # Far more than two replicas' clocks should differ by.

IS_PENDING = (log_copies.c.erasures > log_copies.c.erasures_applied) | log_copies.c.replaced_blobs.is_not(None)
"""The SQL condition that a copy may still hold something of an erased decision."""


def mark_copies(connection: sa.Connection, erased: Iterable[tuple[str, str]]) -> list[LogCopy]:
    """Mark the copies that may hold decisions which are being erased, and start again the jobs that are making one.

    Parameters
    ----------
    connection : sqlalchemy.Connection
        The erasure's transaction, which holds `Lock.ERASURE` alone.
    erased : iterable of (str, str)
        The model's name and the id of each decision.

    Returns
    -------
    list of LogCopy
        The copies that were marked.
    """
    ids_by_model = defaultdict[str, list[str]](list)
    for name, decision_id in erased:
        ids_by_model[name].append(decision_id)
    if not ids_by_model:
        return []

    def makes_copy(kind: str, request: dict[str, Any]) -> bool:
        return _copied_model(kind, request) in ids_by_model

    def may_copy_them(kind: str, request: dict[str, Any]) -> bool:
        return makes_copy(kind, request) and _may_cover(request, ids_by_model[str(_copied_model(kind, request))])

    restart_jobs(connection, may_copy_them)  # This waits for one that is publishing, whose copy is then found below.
    withhold_errors(connection, makes_copy)
    _record_unknown_datasets(connection)
    _record_unknown_challenges(connection)
    is_candidate = log_copies.c.model.in_(ids_by_model) & log_copies.c.first_decision_id.is_not(None)
    marked = [
        copy
        for copy in connection.execute(sa.select(log_copies).where(is_candidate).order_by(log_copies.c.id))
        if any(copy.first_decision_id <= each <= copy.last_decision_id for each in ids_by_model[copy.model])
    ]
    is_marked = log_copies.c.id.in_([copy.id for copy in marked])
    connection.execute(log_copies.update().where(is_marked).values(erasures=log_copies.c.erasures + 1))
    return marked


def pending_ids(store: Store) -> list[str]:
    """List the copies that an erasure has yet to reach, the smallest first."""
    query = sa.select(log_copies.c.id).where(IS_PENDING).order_by(log_copies.c.rows, log_copies.c.id)
    with store.read() as connection:
        return list(connection.scalars(query))


def read_copies(store: Store, copy_ids: Collection[str]) -> dict[str, LogCopy]:
    """Read some copies by their ids, each with whether it `is_pending`."""
    query = sa.select(log_copies, IS_PENDING.label("is_pending")).where(log_copies.c.id.in_(copy_ids))
    with store.read() as connection:
        return {copy.id: copy for copy in connection.execute(query)}


def made_by_jobs(connection: sa.Connection) -> dict[str, sa.Row[*tuple[Any, ...]]]:
    """Find the jobs that made a dataset from the log, by the id of that dataset, which may have been deleted since."""
    query = sa.select(*jobs.c["request", "result", "finished_at"])
    rows = connection.execute(query.where(jobs.c.kind == "outcome_dataset", jobs.c.status == "succeeded"))
    return {row.result["dataset_id"]: row for row in rows}


def _copied_model(kind: str, request: dict[str, Any]) -> str | None:
    """Name the model whose log a job makes a copy of, if it does."""
    if kind == "outcome_dataset":
        return str(request["model"])
    return str(request["champion"]) if kind == "challenge" else None


def _may_cover(request: dict[str, Any], decision_ids: Collection[str]) -> bool:
    """Tell whether a job's period may hold one of some decisions, whose ids start with about their time."""
    period = Period(since=request.get("since"), until=request.get("until"))
    are_earlier = period.since is not None and max(decision_ids) < first_id("dec", period.since - _CLOCK_MARGIN)
    are_later = period.until is not None and min(decision_ids) >= first_id("dec", period.until + _CLOCK_MARGIN)
    return not (are_earlier or are_later)


def _record_unknown_datasets(connection: sa.Connection) -> None:
    """Add the datasets that were stored without a record of their origin, as release 0.1.0 stored all."""
    model_by_id = {copy.id: copy.model for copy in connection.execute(sa.select(*log_copies.c["id", "model"]))}
    query = sa.select(*datasets.c["id", "source", "rows", "created_at"]).order_by(datasets.c.position)
    stored = {dataset.id: dataset for dataset in connection.execute(query)}
    for dataset_id, job in made_by_jobs(connection).items():
        if dataset_id not in stored and dataset_id not in model_by_id:  # What was made from it may still be there.
            model_by_id[dataset_id] = job.request["model"]
            _record(connection, dataset_id, "dataset", job.request["model"], 0, job.finished_at)
    for dataset in stored.values():  # A dataset comes after the one that it was made from.
        model = dataset.source.get("decisions_of") or model_by_id.get(dataset.source.get("dataset_id"))
        if model is not None and dataset.id not in model_by_id:
            model_by_id[dataset.id] = model
            _record(connection, dataset.id, "dataset", model, dataset.rows, dataset.created_at)


def _record_unknown_challenges(connection: sa.Connection) -> None:
    """Add the challenges' files. Their rows name their decisions, so nothing is recorded when they are stored."""
    query = (
        sa.select(*jobs.c["id", "request", "result", "finished_at"])
        .join_from(jobs, scorings)
        .where(jobs.c.kind == "challenge", jobs.c.id.not_in(sa.select(log_copies.c.id)))
    )
    for job in connection.execute(query).all():
        _record(connection, job.id, "challenge", job.request["champion"], job.result["changed"], job.finished_at)


def _record(connection: sa.Connection, copy_id: str, kind: str, model: str, rows: int, made_at: datetime) -> None:
    """Add a copy that may hold any of a model's decisions from before it was made."""
    bounds = {"first_decision_id": "", "last_decision_id": first_id("dec", made_at + _CLOCK_MARGIN)}
    connection.execute(log_copies.insert().values(id=copy_id, kind=kind, model=model, rows=rows, **bounds))
