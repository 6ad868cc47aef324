"""Events, and a page of their feed."""

from datetime import datetime
from typing import Annotated, Any, Literal

from pydantic import Field

from creditgate_models.common.records import Record

EventType = Literal[
    "decision.reviewed",
    "decision.appealed",
    "appeal.superseded",
    "release.proposed",
    "release.proposal_closed",
    "release.created",
    "job.finished",
    "monitoring.reported",
]
"""What can happen. `docs/events.md` lists the data of each."""

CASE_EVENT_TYPES: tuple[EventType, ...] = ("decision.reviewed", "decision.appealed", "appeal.superseded")
"""The types that concern one decision. Scorers and reviewers see only these."""

START = "start"
"""The cursor that stands before the first event."""


class Event(Record):
    """Something that has happened."""

    id: str
    """The event's id. It is also the cursor for the events after it."""
    type: str
    """What happened, such as `decision.reviewed`. Later releases may add types, so pass over unknown ones."""
    created_at: datetime
    """When it happened. The feed's order can differ a little from the order of these times."""
    data: dict[str, Any]
    """The ids of what it concerns, and its result. It holds nothing that was sent about an applicant."""


class FeedQuery(Record):
    """Which events to read."""

    after: str | None = None
    """The `next` of the page before, or an event's id. Leave it out to start at the first event."""
    type: list[EventType] = Field(default_factory=list)
    """Only the events of this type. Repeat it for several."""
    limit: Annotated[int, Field(ge=1, le=1000)] = 100
    """The most events on the page."""


class Feed(Record):
    """One page of the feed."""

    events: list[Event]
    """The events, oldest first."""
    next: str
    """Send it as `after` to get what follows, now or later. It is never null, so store it after every page."""
    has_more: bool
    """Whether more events are waiting already."""
