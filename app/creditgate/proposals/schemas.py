"""A proposal for a release, and the requests that close one."""

from datetime import datetime
from typing import Annotated, Literal

from pydantic import ConfigDict, Field

from creditgate.core.errors import Failure
from creditgate.core.paging import PageRequest
from creditgate.jobs.schemas import Status
from creditgate.releases.schemas import Note, Policy
from creditgate_models.common.records import Notice, Record

MAX_OPEN_PROPOSALS = 20
"""The most open proposals that a model may have. It is a judgment: only one can go live, and each queues a trial."""

ProposalStatus = Literal["open", "approved", "rejected", "withdrawn", "overtaken"]
"""Where a proposal stands. All but the first are final."""


class PolicyDifference(Record):
    """One way in which a proposal differs from the release that it would replace."""

    setting: str
    """What differs: `version`, or a field of the policy, such as `rules`."""
    text: str
    """The difference in words, for people to read. The wording may change."""


class ProposalTrial(Record):
    """The job that tries a proposal on the latest logged applications, beside the release that it would replace."""

    job_id: str
    """The job's id."""
    status: Status
    """The job's status."""
    error: Failure | None
    """Why it failed, if it did."""
    result: str | None
    """The path of the trial's figures, once it has succeeded."""
    report: str | None
    """The path of its printable page, once it has succeeded."""


class Proposal(Record):
    """A release that waits for a second person. What it would put live never changes."""

    id: str
    """The proposal's id."""
    model: str
    """The model's name."""
    status: ProposalStatus
    """It is `open` until it is `approved`, `rejected` or `withdrawn`, or `overtaken` by a newer release."""
    version: int
    """The number of the version that would go live."""
    replaces: int | None
    """The release that was live when it was made. Null if there was none."""
    rollback_of: int | None
    """The earlier release that it would repeat. Null if it is no rollback."""
    note: str | None
    """The proposer's remark, which the release keeps."""
    differences: tuple[PolicyDifference, ...]
    """How it differs from the release that it would replace. Without one, this describes the whole policy."""
    trial: ProposalTrial | None
    """Its trial. Null if the model had logged no applications."""
    warnings: tuple[Notice, ...]
    """The warnings that the release would get."""
    policy: Policy
    """The policy that would go live, exactly."""
    created_at: datetime
    """When it was proposed."""
    created_by: str
    """Who proposed it."""
    closed_at: datetime | None
    """When it was closed. Null while it is open."""
    closed_by: str | None
    """Who approved, rejected or withdrew it, or made the release that overtook it."""
    closing_note: str | None
    """The remark that was sent with the approval, the rejection or the withdrawal."""
    release: int | None
    """The release that it became, or that overtook it. Otherwise null."""


class ProposalQuery(PageRequest):
    """Which proposals to list, and the page that is wanted."""

    model: str | None = None
    """Only the proposals for this model."""
    status: ProposalStatus | None = None
    """Only those with this status. `open` gives the ones that wait for an approver."""


class ApprovalRequest(Record):
    """An approver's word on a proposal."""

    model_config = ConfigDict(json_schema_extra={"examples": [{"note": "Agreed at the credit committee"}]})

    note: Note | None = None
    """A remark to keep with the proposal and the release."""


class RejectionRequest(Record):
    """Why a proposal is not to go live."""

    model_config = ConfigDict(json_schema_extra={"examples": [{"note": "It sends too many cases to review"}]})

    note: Annotated[Note, Field(pattern=r"\S")]
    """The reason, for the proposer."""


class WithdrawalRequest(Record):
    """The proposer's word on taking a proposal back."""

    model_config = ConfigDict(json_schema_extra={"examples": [{"note": "The wrong version"}]})

    note: Note | None = None
    """A remark to keep with the proposal."""


class ApprovalSetting(Record):
    """Whether four eyes are switched on. Only the operator can change that, with `CREDITGATE_REQUIRE_APPROVAL`."""

    required: bool
    """Whether a release needs a second person's approval."""
