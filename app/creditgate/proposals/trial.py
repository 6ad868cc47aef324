"""A proposal's trial on the logged applications. It is an ordinary trial job, so the proposal holds only its id."""

from typing import Any

import sqlalchemy as sa

from creditgate.core.store import Store
from creditgate.decisions.tables import decisions
from creditgate.proposals.schemas import ProposalTrial
from creditgate.releases.going_live import Plan
from creditgate.trials.service import planned_job_request
from creditgate_models.common.records import Notice

TRIAL_DECISIONS = 100_000
"""About how many of the latest decisions a trial reads. With more, an approver and the other jobs would wait longer."""

_WHY_UNTRIED = {
    "queued": "had not begun",
    "running": "had not finished",
    "failed": "had failed",
    "cancelled": "had been cancelled",
}


def job_request(store: Store, plan: Plan, live_number: int | None) -> dict[str, Any] | None:
    """Make the request of a plan's trial job, or give None if the model has logged nothing to try it on."""
    if live_number is None:
        return None
    newest_first = sa.select(decisions.c.created_at).where(decisions.c.model == plan.model)
    newest_first = newest_first.order_by(decisions.c.id.desc()).limit(1)
    with store.read() as connection:
        if connection.scalar(newest_first) is None:
            return None
        since = connection.scalar(newest_first.offset(TRIAL_DECISIONS - 1))
    return planned_job_request(plan, live_number, since)


def trial_of(row: sa.Row[Any]) -> ProposalTrial | None:
    """Describe the trial of a proposal's row, which has its job's `trial_status` and `trial_error` too."""
    if row.trial_job_id is None:
        return None
    path = f"/v1/admin/models/{row.model}/trials/{row.trial_job_id}"
    has_succeeded = row.trial_status == "succeeded"
    return ProposalTrial(
        job_id=row.trial_job_id,
        status=row.trial_status,
        error=row.trial_error,
        result=path if has_succeeded else None,
        report=f"{path}/report" if has_succeeded else None,
    )


def untried_warnings(trial: ProposalTrial | None) -> list[Notice]:
    """Put on record that an approver cannot have read a proposal's trial. There is no warning if it has none."""
    if trial is None or trial.status == "succeeded":
        return []
    message = f"When this release was approved, its trial on the logged applications {_WHY_UNTRIED[trial.status]}."
    return [Notice(code="approved_without_trial", message=message)]
