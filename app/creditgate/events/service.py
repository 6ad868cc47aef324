"""Recording an event."""

import sqlalchemy as sa

from creditgate.core.clock import new_id, now
from creditgate.events.schemas import EventType
from creditgate.events.tables import events


def record(connection: sa.Connection, event_type: EventType, **data: str | int | None) -> None:
    """Record an event in the transaction that causes it, so that neither exists without the other.

    It takes no lock, so it can stand anywhere in that transaction.

    Parameters
    ----------
    connection : sqlalchemy.Connection
        The connection of that transaction.
    event_type : str
        What happened.
    **data
        Ids and results. Put no applicant's data here, and no application's id: events leave the service by webhook,
        and an erasure leaves them alone.
    """
    connection.execute(events.insert().values(id=new_id("evt"), type=event_type, created_at=now(), data=data))
