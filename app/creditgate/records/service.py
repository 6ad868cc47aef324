"""Searching and replaying the log."""

from typing import Any

import sqlalchemy as sa

from creditgate.core.errors import Conflict
from creditgate.core.paging import Page
from creditgate.core.store import Store
from creditgate.decisions import service as log
from creditgate.decisions.decider import Decider
from creditgate.decisions.schemas import LoggedDecision
from creditgate.decisions.tables import decisions
from creditgate.records.schemas import LogFilter, LogQuery, Replay


def matching(wanted: LogFilter) -> sa.Select[Any]:
    equal = wanted.model_dump(include={"model", "release", "application_id", "decision"}, exclude_none=True)
    query = log.LOGGED.where(*log.during(wanted), *(decisions.c[name] == value for name, value in equal.items()))
    return query.where(decisions.c.pd.between(wanted.min_pd or 0, 1 if wanted.max_pd is None else wanted.max_pd))


def search(store: Store, query: LogQuery) -> Page[LoggedDecision]:
    return log.logged_page(store, matching(query), decisions.c.id, query)


def replay(store: Store, decision_id: str) -> Replay:
    """Decide again from the logged features, under the release that decided, and compare exactly. Nothing is logged."""
    logged = log.get_decision(store, decision_id)
    if logged.features is None:
        raise Conflict("decision_erased", "This application's data have been erased, so it cannot be replayed.")
    replayed, then = (
        Decider.load(store, logged.model.name, logged.model.release).decide(logged.features),
        logged.model_dump(),
    )
    differences = tuple(field for field, value in replayed.items() if then[field] != value)
    return Replay(matches=not differences, differences=differences, replayed=replayed)
