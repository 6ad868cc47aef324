"""Searching and replaying the log."""

from collections.abc import Iterator
from functools import lru_cache, partial
from typing import Any

import orjson
import sqlalchemy as sa

from creditgate.core.errors import Conflict, InputError, NotFound
from creditgate.core.paging import Page
from creditgate.core.store import Store
from creditgate.decisions import service as log
from creditgate.decisions.draws import WAS_EXPLORED
from creditgate.decisions.loaded_release import LoadedRelease
from creditgate.decisions.schemas import Decision, LoggedDecision
from creditgate.decisions.tables import decisions
from creditgate.records.schemas import LogFilter, LogQuery, Replay

_RELEASES_IN_MEMORY = 64  # While replaying. A release that has dropped out is loaded again.


def matching(filters: LogFilter) -> sa.Select[Any]:
    """Select the logged decisions that pass the filters, in the columns that `as_logged` needs."""
    query = log.LOGGED.where(*log.during(filters))
    exact_values = filters.model_dump(include={"model", "release", "application_id", "decision"}, exclude_none=True)
    for column, value in exact_values.items():
        query = query.where(decisions.c[column] == value)
    if filters.explored is not None:
        query = query.where(WAS_EXPLORED if filters.explored else ~WAS_EXPLORED)
    min_pd = filters.min_pd or 0
    max_pd = 1 if filters.max_pd is None else filters.max_pd
    return query.where(decisions.c.pd.between(min_pd, max_pd))


def search(store: Store, query: LogQuery) -> Page[LoggedDecision]:
    """List the decisions that match a query, newest first."""
    return log.logged_page(store, matching(query), key=decisions.c.id, page=query)


def replay(store: Store, decision_id: str) -> Replay:
    """Decide again from the logged application, under the release that decided, and compare exactly. Nothing is logged.

    Raises
    ------
    NotFound
        If there is no decision with this id.
    Conflict
        If it has been erased.
    """
    logged = log.get_decision(store, decision_id)
    if logged.features is None:
        raise Conflict("decision_erased", "This application's data have been erased, so it cannot be replayed.")
    release = LoadedRelease.load(store, logged.model.name, logged.model.release)
    return _compare(logged, release.decide(logged.features, logged.application_id))


def replay_all(store: Store, filters: LogFilter) -> Iterator[tuple[str, tuple[str, ...] | None]]:
    """Replay every decision that passes the filters, oldest first.

    Yields
    ------
    decision_id : str
        The decision's id.
    differences : tuple of str or None
        The fields in which its replay differs, or None if it has been erased. A release that is missing counts as a
        difference in "model", and features that cannot be scored as one in "features".
    """
    load_release = lru_cache(maxsize=_RELEASES_IN_MEMORY)(partial(LoadedRelease.load, store))
    query = matching(filters).add_columns(decisions.c.id)
    for rows in log.scan(store, query):
        for row in rows:
            logged = log.as_answered(row)
            features = orjson.loads(row.features)
            if features is None:
                yield logged.id, None
                continue
            try:
                release = load_release(logged.model.name, logged.model.release)
                replayed = release.decide(features, logged.application_id)
            except NotFound:
                yield logged.id, ("model",)
            except InputError:
                yield logged.id, ("features",)
            else:
                yield logged.id, _compare(logged, replayed).differences


def _compare(logged: Decision, replayed: dict[str, Any]) -> Replay:
    logged_fields = logged.model_dump()
    differences = tuple(field for field, value in replayed.items() if logged_fields[field] != value)
    return Replay(matches=not differences, differences=differences, replayed=replayed)
