"""The route of the feed."""

from typing import Annotated

from fastapi import Query

from creditgate.core.web import Caller, StoreDep, new_router
from creditgate.events import feed
from creditgate.events.schemas import Feed, FeedQuery

router = new_router("/v1/events", "Events")


@router.get("")
def list_events(store: StoreDep, caller: Caller, query: Annotated[FeedQuery, Query()]) -> Feed:
    """List what has happened after a cursor, oldest first. Following `next` gives every event exactly once."""
    return feed.read_feed(store, caller, query)
