"""Reading the feed of events as a client does."""

FEED = "/v1/events"


def whole_feed(service, after=None, **filters):
    """Every event after a cursor, oldest first."""
    found = []
    while True:
        page = service.read(FEED, after=after or "start", limit=1000, **filters)
        found += page["events"]
        after = page["next"]
        if not page["has_more"]:
            return found


def happened(service, event_type):
    """The data of each event of one type, oldest first."""
    return [event["data"] for event in whole_feed(service, type=event_type)]
