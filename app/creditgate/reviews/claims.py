"""Holding a case for a time, so that two people do not work on it at once.

Claims change under `Lock.CASES`, as verdicts and appeals do, and expire by the database's clock.
"""

from collections.abc import Collection
from datetime import timedelta

import sqlalchemy as sa

from creditgate.audit import service as audit
from creditgate.core.actors import Actor, is_same_person
from creditgate.core.clock import as_text
from creditgate.core.errors import Conflict, Forbidden
from creditgate.core.paging import from_row
from creditgate.core.store import Lock, Store
from creditgate.decisions import service as log
from creditgate.decisions.schemas import LoggedDecision
from creditgate.decisions.tables import review_queue
from creditgate.reviews.independence import check_may_settle_appeal
from creditgate.reviews.queue_schemas import CaseClaim
from creditgate.reviews.queue_tables import case_claims


def claim(store: Store, actor: Actor, decision_id: str, seconds: int) -> CaseClaim:
    """Hold an open case for some seconds from now. If the actor holds it already, this renews the claim.

    Raises
    ------
    NotFound
        If there is no decision with this id.
    Conflict
        If it has no open case, or another person holds it.
    Forbidden
        If the case is an appeal that the actor may not settle.
    """
    with store.write() as connection:
        _lock_open_case(store, connection, actor, decision_id)
        held = _own_claim(store, connection, actor, decision_id)
        return _store_claim(store, connection, actor, decision_id, seconds, renewed=held)


def claim_free_case(store: Store, actor: Actor, decision_id: str, seconds: int) -> tuple[LoggedDecision, CaseClaim]:
    """Do what `claim` does, and also return the decision. Here the actor's own claim is a conflict too."""
    with store.write() as connection:
        decision = _lock_open_case(store, connection, actor, decision_id)
        if _own_claim(store, connection, actor, decision_id) is not None:
            raise Conflict("case_claimed", "You hold this case already.")
        return decision, _store_claim(store, connection, actor, decision_id, seconds, renewed=None)


def release(store: Store, actor: Actor, decision_id: str) -> None:
    """Free a case, if it is held. An admin can free another person's, which the audit trail records.

    Raises
    ------
    NotFound
        If there is no decision with this id.
    Forbidden
        If another person holds it, and the actor is no admin.
    """
    with store.write() as connection:
        _lock_cases(store, connection)
        decision = log.read_decision(connection, decision_id)
        held = live_claims(store, connection, [decision_id]).get(decision_id)
        if held is not None and not is_same_person(held.claimed_by, actor.name):
            if actor.role != "admin":
                message = f"{held.claimed_by} holds this case. Only they or an admin can release it."
                raise Forbidden("not_your_claim", message)
            details = {"decision_id": decision_id, "claimed_by": held.claimed_by}
            audit.record(connection, actor, "claim.released", decision.model.name, **details)
        end_claims(connection, [decision_id])


def end_for_verdict(store: Store, connection: sa.Connection, actor: Actor, decision: LoggedDecision) -> None:
    """End the claim on a case that the actor is settling. The caller must hold `Lock.CASES`.

    Raises
    ------
    Conflict
        If another person holds the case. A claim on a superseded decision stands in nobody's way.
    """
    if decision.superseded_by is None:
        _own_claim(store, connection, actor, decision.id)
    end_claims(connection, [decision.id])


def end_claims(connection: sa.Connection, decision_ids: Collection[str]) -> None:
    """Delete any claims on these decisions, whoever holds them."""
    connection.execute(case_claims.delete().where(case_claims.c.decision_id.in_(decision_ids)))


def is_live(store: Store) -> sa.ColumnElement[bool]:
    """Make the SQL condition that a row of `case_claims` has not expired."""
    return case_claims.c.expires_at > store.moment()


def live_claims(store: Store, connection: sa.Connection, decision_ids: Collection[str]) -> dict[str, CaseClaim]:
    """Read the claims on some decisions that have not expired, by the decision's id."""
    query = case_claims.select().where(case_claims.c.decision_id.in_(decision_ids), is_live(store))
    return {row.decision_id: from_row(CaseClaim, row) for row in connection.execute(query)}


def _lock_cases(store: Store, connection: sa.Connection) -> None:
    store.lock(connection, Lock.ERASURE, shared=True)
    store.lock(connection, Lock.CASES)


def _lock_open_case(store: Store, connection: sa.Connection, actor: Actor, decision_id: str) -> LoggedDecision:
    """Take the locks, read a decision, and check that it has an open case that the actor may settle."""
    _lock_cases(store, connection)
    decision = log.read_decision(connection, decision_id)
    _check_is_open(connection, decision)
    if decision.open_appeal is not None:
        check_may_settle_appeal(connection, actor, decision.reviews)
    return decision


def _store_claim(
    store: Store, connection: sa.Connection, actor: Actor, decision_id: str, seconds: int, renewed: CaseClaim | None
) -> CaseClaim:
    present = store.present(connection)
    new_claim = CaseClaim(
        decision_id=decision_id,
        claimed_by=actor.name,
        claimed_at=present if renewed is None else renewed.claimed_at,
        expires_at=present + timedelta(seconds=seconds),
    )
    end_claims(connection, [decision_id])
    connection.execute(case_claims.insert().values(**dict(new_claim)))
    return new_claim


def _own_claim(store: Store, connection: sa.Connection, actor: Actor, decision_id: str) -> CaseClaim | None:
    """Return the actor's claim on a case, or None if the case is free. Another person's claim is a conflict."""
    held = live_claims(store, connection, [decision_id]).get(decision_id)
    if held is None or is_same_person(held.claimed_by, actor.name):
        return held
    message = (
        f"{held.claimed_by} holds this case until {as_text(held.expires_at)}. "
        "Take another, or ask them or an admin to release it."
    )
    raise Conflict("case_claimed", message)


def _check_is_open(connection: sa.Connection, decision: LoggedDecision) -> None:
    if decision.erased_at is not None:
        raise Conflict("decision_erased", "This application's data have been erased, so its case is closed.")
    if decision.superseded_by is not None:
        message = f"The newer decision {decision.superseded_by} on this application has closed this case."
        raise Conflict("decision_superseded", message)
    is_queued = connection.scalar(sa.select(sa.exists().where(review_queue.c.decision_id == decision.id)))
    if not is_queued and decision.open_appeal is None:
        raise Conflict("no_open_case", "This decision waits for no verdict, so there is nothing to claim.")
