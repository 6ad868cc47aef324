"""Listing the open cases, and handing out the next one."""

from collections.abc import Sequence
from contextlib import suppress
from itertools import chain, islice

import sqlalchemy as sa

from creditgate.core.actors import Actor
from creditgate.core.errors import Conflict, Forbidden
from creditgate.core.paging import Page
from creditgate.core.store import Store
from creditgate.decisions import service as log
from creditgate.decisions.cases import verdicts_on
from creditgate.decisions.schemas import LoggedDecision
from creditgate.decisions.tables import decisions
from creditgate.reviews import claims
from creditgate.reviews.independence import may_settle_appeal
from creditgate.reviews.queue_schemas import CaseClaim, NextCaseRequest, OpenCase, QueueQuery
from creditgate.reviews.queue_search import Match, find_cases
from creditgate.training import service as training


def list_queue(store: Store, query: QueueQuery) -> Page[OpenCase]:
    """List the open cases that match a query. Only the latest decision of an application can have one.

    Raises
    ------
    InputError
        If the cursor is not one that a page in this order gives.
    """
    matches = list(islice(chain.from_iterable(find_cases(store, query)), query.limit + 1))
    shown = matches[: query.limit]
    has_more = len(matches) > len(shown)
    with store.read() as connection:
        items = _read_cases(store, connection, shown)
    return Page(items=items, next_cursor=shown[-1].place.as_cursor(query.order) if has_more else None)


def claim_next(store: Store, actor: Actor, request: NextCaseRequest) -> OpenCase | None:
    """Claim the first free case that matches and that the actor may settle. Return None if there is none.

    The search holds no lock. Each case is checked again as it is claimed, so two people never get the same one.

    Raises
    ------
    NotFound
        If the request names a model that does not exist.
    """
    if request.model is not None:
        training.get_model(store, request.model)
    query = QueueQuery(**request.model_dump(exclude={"seconds"}), claimed=False, limit=1)
    for batch in find_cases(store, query):
        for match in _without_barred_appeals(store, actor, batch):
            with suppress(Conflict, Forbidden):  # Somebody was quicker, or the case has changed since it was found.
                decision, claim = claims.claim_free_case(store, actor, match.decision_id, request.seconds)
                return _as_case(decision, match, claim)
    return None


def _without_barred_appeals(store: Store, actor: Actor, matches: Sequence[Match]) -> list[Match]:
    """Drop the appeals that the actor may not settle, which saves a write transaction for each."""
    with store.read() as connection:
        verdicts = verdicts_on(connection, [match.decision_id for match in matches if match.was_opened_by_appeal])
        return [
            match
            for match in matches
            if may_settle_appeal(connection, actor.name, [one.created_by for one in verdicts[match.decision_id]])
        ]


def _read_cases(store: Store, connection: sa.Connection, matches: Sequence[Match]) -> list[OpenCase]:
    """Read the cases that were found, less any that has closed since."""
    decision_ids = [match.decision_id for match in matches]
    rows = connection.execute(log.LOGGED.where(decisions.c.id.in_(decision_ids))).all()
    still_open = {decision.id: decision for decision in log.as_logged(connection, rows) if _is_still_open(decision)}
    held = claims.live_claims(store, connection, decision_ids)
    return [
        _as_case(still_open[match.decision_id], match, held.get(match.decision_id))
        for match in matches
        if match.decision_id in still_open
    ]


def _is_still_open(decision: LoggedDecision) -> bool:
    if decision.erased_at is not None or decision.superseded_by is not None:
        return False
    return not decision.reviews or decision.open_appeal is not None


def _as_case(decision: LoggedDecision, match: Match, claim: CaseClaim | None) -> OpenCase:
    appeal = decision.open_appeal
    return OpenCase(
        **dict(decision),
        opened_at=appeal.created_at if appeal is not None and match.was_opened_by_appeal else decision.created_at,
        appeal_id=None if appeal is None else appeal.id,
        claim=claim,
    )
