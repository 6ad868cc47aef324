"""Events: what has happened, in one order, for other systems to follow.

- `service`: recording an event, in the transaction that causes it.
- `feed`: putting the committed events in order, and reading them after a cursor.
- `routes`, `schemas`: the feed over HTTP.
- `tables`: the table of events.

To add a type of event, name it in `schemas.EventType`, call `service.record`, and list its data in `docs/events.md`.
"""
