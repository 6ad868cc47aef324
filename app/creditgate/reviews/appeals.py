"""Recording an applicant's appeal. The queue shows it while it is open, and the next verdict settles it."""

from creditgate.core.actors import Actor
from creditgate.core.clock import new_id, now
from creditgate.core.errors import Conflict
from creditgate.core.store import Lock, Store
from creditgate.decisions import service as log
from creditgate.decisions.cases import as_appeal
from creditgate.decisions.schemas import Appeal, LoggedDecision
from creditgate.decisions.tables import appeals
from creditgate.events import service as events
from creditgate.reviews.schemas import MAX_APPEALS, AppealRequest


def open_appeal(store: Store, actor: Actor, decision_id: str, request: AppealRequest) -> Appeal:
    """Record an appeal against a decision, which opens a case. Where the decision stands does not change.

    Raises
    ------
    NotFound
        If there is no decision with this id.
    Conflict
        As `check_may_appeal` does.
    """
    with store.write() as connection:
        store.lock(connection, Lock.ERASURE, shared=True)
        store.lock(connection, Lock.CASES)
        decision = log.read_decision(connection, decision_id)
        check_may_appeal(decision)
        insert = appeals.insert().values(
            id=new_id("appeal"),
            decision_id=decision.id,
            number=len(decision.appeals) + 1,
            statement=request.statement,
            status="open",
            created_at=now(),
            created_by=actor.name,
            key_id=actor.key_id,
        )
        appeal = as_appeal(connection.execute(insert.returning(appeals)).one())
        events.record(
            connection, "decision.appealed", decision_id=decision.id, model=decision.model.name, appeal_id=appeal.id
        )
    return appeal


def check_may_appeal(decision: LoggedDecision) -> None:
    """Check that a decision is open to an appeal.

    Raises
    ------
    Conflict
        If it is erased or superseded, stands as accepted, has an open appeal, or has had `MAX_APPEALS` appeals.
    """
    if decision.erased_at is not None:
        raise Conflict("decision_erased", "This application's data have been erased, so it cannot be appealed.")
    if decision.superseded_by is not None:
        message = f"The application has a newer decision, {decision.superseded_by}. Only that one can be appealed."
        raise Conflict("decision_superseded", message)
    if decision.final_decision == "accept":
        raise Conflict("decision_accepted", "The application stands as accepted, so there is nothing to appeal.")
    if decision.open_appeal is not None:
        raise Conflict("appeal_open", f"The appeal {decision.open_appeal.id} against this decision is still open.")
    if len(decision.appeals) >= MAX_APPEALS:
        raise Conflict("too_many_appeals", f"A decision can be appealed at most {MAX_APPEALS} times.")
