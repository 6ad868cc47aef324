"""Proposing a release, closing the proposal, and reading proposals."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import sqlalchemy as sa

from creditgate.audit import service as audit
from creditgate.core.actors import Actor
from creditgate.core.clock import new_id, now
from creditgate.core.errors import Conflict, Forbidden, NotFound
from creditgate.core.paging import Page, page_of, page_rows
from creditgate.core.store import Store
from creditgate.events import service as events
from creditgate.jobs.service import add_to_queue
from creditgate.jobs.tables import jobs
from creditgate.proposals import people, trial
from creditgate.proposals.differences import describe_differences
from creditgate.proposals.schemas import (
    MAX_OPEN_PROPOSALS,
    ApprovalRequest,
    Proposal,
    ProposalQuery,
    RejectionRequest,
    WithdrawalRequest,
)
from creditgate.releases import approval_setting
from creditgate.releases import service as releases
from creditgate.releases.going_live import Approval, Plan, close_proposals, go_live, lock_model
from creditgate.releases.schemas import Release, ReleaseRequest, RollbackRequest
from creditgate.releases.tables import proposals
from creditgate.training import service as training

_WITH_TRIALS = sa.select(proposals, jobs.c.status.label("trial_status"), jobs.c.error.label("trial_error")).select_from(
    proposals.outerjoin(jobs)
)


def release_or_propose(store: Store, actor: Actor, name: str, request: ReleaseRequest) -> Release | Proposal:
    """Put a version live, or propose that if releases need approval.

    Raises
    ------
    NotFound, InputError
        If the request could not be released.
    Conflict
        If the model has too many open proposals, or its live release changed while the proposal was being made.
    """
    if approval_setting.is_required(store):
        return _propose(store, actor, name, lambda: releases.plan_release(store, name, request))
    return releases.create_release(store, actor, name, request)


def propose_rollback(store: Store, actor: Actor, name: str, request: RollbackRequest) -> Proposal:
    """Propose to repeat an earlier release. It raises what `release_or_propose` and `releases.plan_rollback` raise."""
    return _propose(store, actor, name, lambda: releases.plan_rollback(store, name, request))


def approve(store: Store, actor: Actor, proposal_id: str, request: ApprovalRequest) -> Release:
    """Put a proposal live, exactly as it was proposed. A trial that has not succeeded only adds a warning.

    Raises
    ------
    NotFound
        If there is no such proposal.
    Conflict
        If it is closed, or a newer release has overtaken it.
    Forbidden
        If the actor is no second person, as `people.check_approver` has it.
    """
    with _open_proposal(store, proposal_id) as (connection, proposal, proposer):
        people.check_approver(connection, actor, proposer)
        warnings = (
            *proposal.warnings,
            *trial.untried_warnings(proposal.trial),
            *people.doubts_about(connection, actor, proposer),
        )
        plan = Plan(proposal.model, proposal.version, proposal.policy, proposal.note, warnings, proposal.rollback_of)
        return go_live(store, connection, actor, plan, Approval(proposal.id, proposer.name, request.note))


def reject(store: Store, actor: Actor, proposal_id: str, request: RejectionRequest) -> Proposal:
    """Turn down another person's proposal. It raises as `approve` does, but Forbidden only for the proposer."""
    with _open_proposal(store, proposal_id) as (connection, _, proposer):
        if people.is_one_person(actor.name, proposer.name):
            raise Forbidden("own_proposal", "You proposed this release, so withdraw it instead.")
        close_proposals(connection, actor, proposals.c.id == proposal_id, "rejected", note=request.note)
        return _as_proposal(_read(connection, proposal_id))


def withdraw(store: Store, actor: Actor, proposal_id: str, request: WithdrawalRequest) -> Proposal:
    """Take back one's own proposal. It raises as `approve` does, but Forbidden for all except the proposer."""
    with _open_proposal(store, proposal_id) as (connection, _, proposer):
        if not people.is_one_person(actor.name, proposer.name):
            raise Forbidden("not_proposer", f"Only {proposer.name!r} can withdraw this proposal. Reject it instead.")
        close_proposals(connection, actor, proposals.c.id == proposal_id, "withdrawn", note=request.note)
        return _as_proposal(_read(connection, proposal_id))


def get_proposal(store: Store, proposal_id: str) -> Proposal:
    """Read a proposal, with the present status of its trial. Raises NotFound if there is none."""
    with store.read() as connection:
        return _as_proposal(_read(connection, proposal_id))


def list_proposals(store: Store, query: ProposalQuery) -> Page[Proposal]:
    """List the proposals that pass the query's filters, newest first."""
    filters = query.model_dump(include={"model", "status"}, exclude_none=True)
    matching = _WITH_TRIALS.where(*(proposals.c[name] == value for name, value in filters.items()))
    return page_of(page_rows(store, matching, proposals.c.id, query), query, _as_proposal)


def _propose(store: Store, actor: Actor, name: str, make_plan: Callable[[], Plan]) -> Proposal:
    """Store a plan as a proposal, and queue its trial in the same transaction."""
    # Read before the plan is made, since its warnings compare it with the live release too.
    live_number = training.get_model(store, name).live_release
    plan = make_plan()
    live = None if live_number is None else releases.get_release(store, name, live_number)
    differences = describe_differences(store, live, plan)
    trial_request = trial.job_request(store, plan, live_number)
    proposal_id = new_id("prop")
    with store.write() as connection:
        if lock_model(connection, name) != live_number:
            raise Conflict("proposal_overtaken", "Another release went live just now. Look at it, and propose again.")
        _check_room(connection, name)
        job = None if trial_request is None else add_to_queue(connection, actor, "trial", name, trial_request)
        insert = proposals.insert().values(
            id=proposal_id,
            model=name,
            status="open",
            version=plan.version,
            policy=plan.policy.model_dump(),
            rollback_of=plan.rollback_of,
            note=plan.note,
            warnings=[warning.model_dump() for warning in plan.warnings],
            replaces=live_number,
            differences=[difference.model_dump() for difference in differences],
            trial_job_id=None if job is None else job.id,
            created_at=now(),
            created_by=actor.name,
            key_id=actor.key_id,
        )
        connection.execute(insert)
        audit.record(connection, actor, "proposal.created", name, proposal_id=proposal_id, version=plan.version)
        events.record(connection, "release.proposed", model=name, proposal_id=proposal_id, version=plan.version)
        return _as_proposal(_read(connection, proposal_id))


def _check_room(connection: sa.Connection, name: str) -> None:
    open_count = sa.select(sa.func.count()).where(proposals.c.model == name, proposals.c.status == "open")
    if connection.execute(open_count).scalar_one() >= MAX_OPEN_PROPOSALS:
        message = f"The model has {MAX_OPEN_PROPOSALS} open proposals already. Withdraw or reject some."
        raise Conflict("too_many_proposals", message)


@contextmanager
def _open_proposal(store: Store, proposal_id: str) -> Iterator[tuple[sa.Connection, Proposal, Actor]]:
    """Begin a transaction in which a proposal is open and stays so. Yield it, the proposal, and its proposer."""
    with store.write() as connection:
        lock_model(connection, _read(connection, proposal_id).model)
        row = _read(connection, proposal_id)  # Again, since it may have been closed during the wait for the lock.
        if row.status == "overtaken":
            message = f"Release {row.release} went live after this proposal was made. Propose it again."
            raise Conflict("proposal_overtaken", message)
        if row.status != "open":
            raise Conflict("proposal_closed", f"This proposal was {row.status} already, by {row.closed_by!r}.")
        yield connection, _as_proposal(row), Actor(row.created_by, "admin", row.key_id)


def _read(connection: sa.Connection, proposal_id: str) -> sa.Row[Any]:
    row = connection.execute(_WITH_TRIALS.where(proposals.c.id == proposal_id)).first()
    if row is None:
        raise NotFound("proposal_not_found", "There is no release proposal with this id.")
    return row


def _as_proposal(row: sa.Row[Any]) -> Proposal:
    fields = {name: value for name, value in row._mapping.items() if name in Proposal.model_fields}
    return Proposal(**fields, trial=trial.trial_of(row))
