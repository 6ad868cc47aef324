"""The one function that puts a release live, and the conditions that it holds every caller to."""

import secrets
from typing import Literal, NamedTuple

import sqlalchemy as sa

from creditgate.audit import service as audit
from creditgate.core.actors import Actor
from creditgate.core.clock import now
from creditgate.core.errors import Conflict
from creditgate.core.store import Store
from creditgate.events import service as events
from creditgate.jobs.lease import end_job
from creditgate.jobs.tables import jobs
from creditgate.releases import approval_setting
from creditgate.releases.schemas import Policy, Release
from creditgate.releases.tables import proposals, releases
from creditgate.training.tables import models
from creditgate_models.common.records import Notice

APPROVAL_CODES = ("approved_without_trial", "approver_made_key", "keys_from_one_admin", "proposed_without_key")
"""The codes of the warnings about how a release was approved."""

Ending = Literal["approved", "rejected", "withdrawn", "overtaken"]
"""The ways in which a proposal is closed."""

_SECRET_BYTES = 32  # The length of SHA-256, as RFC 2104 advises for a key.


class Plan(NamedTuple):
    """A release that is ready to go live."""

    model: str
    """The model's name."""
    version: int
    """The number of the version."""
    policy: Policy
    """The policy, with its thresholds placed."""
    note: str | None
    """The remark to keep with it."""
    warnings: tuple[Notice, ...]
    """The warnings to keep with it."""
    rollback_of: int | None = None
    """The earlier release that it repeats, if any. It then draws with that release's secret."""


class Approval(NamedTuple):
    """The proposal that a plan comes from. Whoever puts the plan live is its approver."""

    proposal_id: str
    """The proposal's id."""
    proposed_by: str
    """Who made the proposal."""
    note: str | None
    """The approver's remark."""


def lock_model(connection: sa.Connection, name: str) -> int | None:
    """Make a model's releases and proposals wait for this transaction, and give its live release's number, if any."""
    # FOR NO KEY UPDATE, which does not hold up rows that only refer to the model.
    query = sa.select(models.c.live_release).where(models.c.name == name).with_for_update(key_share=True)
    number: int | None = connection.execute(query).scalar_one()
    return number


def go_live(
    store: Store, connection: sa.Connection, actor: Actor, plan: Plan, approval: Approval | None = None
) -> Release:
    """Store a model's next release and make it the live one, in the caller's write transaction.

    The model's other open proposals are overtaken. A caller that gives `approval` has checked, under `lock_model`, that
    the proposal is open and that the actor may approve it.

    Raises
    ------
    Conflict
        If approval is required, and the plan has none and is no rollback that may go without.
    """
    # The lock also has releases numbered and timed in the same order.
    number = (lock_model(connection, plan.model) or 0) + 1
    under_approval = approval_setting.hold(store, connection)
    if under_approval and approval is None:
        _check_needs_no_approval(connection, plan)
    release = Release(
        **plan._asdict(),
        release=number,
        created_at=now(),
        created_by=actor.name,
        proposal_id=None if approval is None else approval.proposal_id,
        proposed_by=None if approval is None else approval.proposed_by,
        approved_by=None if approval is None else actor.name,
        approval_note=None if approval is None else approval.note,
    )
    hidden = {"exploration_secret": _secret_for(connection, plan), "under_approval": under_approval}
    make_live = models.update().values(live_version=plan.version, live_release=number)
    connection.execute(make_live.where(models.c.name == plan.model))
    connection.execute(releases.insert().values(release.model_dump() | hidden))
    if approval is not None:
        is_approved = proposals.c.id == approval.proposal_id
        close_proposals(connection, actor, is_approved, "approved", note=approval.note, release=number)
    facts = {"release": number, "version": plan.version, "rollback_of": plan.rollback_of}
    audit.record(connection, actor, "release.created", plan.model, **facts)
    events.record(connection, "release.created", model=plan.model, **facts)
    close_proposals(connection, actor, proposals.c.model == plan.model, "overtaken", release=number)
    return release


def close_proposals(
    connection: sa.Connection,
    actor: Actor,
    condition: sa.ColumnElement[bool],
    status: Ending,
    *,
    note: str | None = None,
    release: int | None = None,
) -> None:
    """Close the open proposals that meet a condition, each with its events. The caller holds `lock_model`.

    Unless a proposal is approved, its trial is cancelled if it has not begun. `release` is the one that closes it.
    """
    closing = (
        proposals.update()
        .where(condition, proposals.c.status == "open")
        .values(status=status, closed_at=now(), closed_by=actor.name, closing_note=note, release=release)
        .returning(proposals.c.id, proposals.c.model, proposals.c.trial_job_id)
    )
    for proposal_id, model, trial_job_id in sorted(connection.execute(closing)):
        audit.record(connection, actor, f"proposal.{status}", model, proposal_id=proposal_id, release=release)
        events.record(connection, "release.proposal_closed", model=model, proposal_id=proposal_id, status=status)
        if status != "approved" and trial_job_id is not None:
            # A running job's row can be locked while it stores its result, and a rollback must not wait for that.
            end_job(connection, jobs.update().where(jobs.c.id == trial_job_id, jobs.c.status == "queued"), "cancelled")


def _check_needs_no_approval(connection: sa.Connection, plan: Plan) -> None:
    if plan.rollback_of is None:
        raise Conflict("approval_required", "A release needs a second person's approval now. Propose it.")
    if plan.rollback_of not in _cleared_releases(connection, plan.model):
        message = (
            f"Release {plan.rollback_of} was never approved, and was not the live one when approval was switched on. "
            f"Nothing was rolled back. Propose it with POST /v1/admin/models/{plan.model}/rollback-proposals, or with "
            "`creditgate rollback --propose`."
        )
        raise Conflict("approval_required", message)


def _cleared_releases(connection: sa.Connection, name: str) -> set[int]:
    """Find the releases that one person may roll back to while approval is required.

    They are the approved ones, the last one from a time when approval was off, and all that are the same as one of
    those, since either repeats the other or both repeat a third.
    """
    query = sa.select(releases.c.release, releases.c.rollback_of, releases.c.approved_by, releases.c.under_approval)
    history = connection.execute(query.where(releases.c.model == name).order_by(releases.c.release)).all()
    originals: dict[int, int] = {}
    for row in history:
        originals[row.release] = row.release if row.rollback_of is None else originals[row.rollback_of]
    approved = [row.release for row in history if row.approved_by is not None]
    live_at_switch = [row.release for row in history if not row.under_approval][-1:]
    cleared_originals = {originals[number] for number in approved + live_at_switch}
    return {number for number, original in originals.items() if original in cleared_originals}


def _secret_for(connection: sa.Connection, plan: Plan) -> str | None:
    """Give the key of the plan's draw, in hexadecimal, or None if it does not explore."""
    if plan.policy.exploration is None:
        return None
    if plan.rollback_of is None:
        return secrets.token_bytes(_SECRET_BYTES).hex()
    is_repeated = (releases.c.model == plan.model) & (releases.c.release == plan.rollback_of)
    secret: str = connection.execute(sa.select(releases.c.exploration_secret).where(is_repeated)).scalar_one()
    return secret
