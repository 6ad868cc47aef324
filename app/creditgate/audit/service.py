import sqlalchemy as sa

from creditgate.audit.schemas import AuditEvent, AuditQuery
from creditgate.audit.tables import audit_events
from creditgate.core.actors import Actor
from creditgate.core.clock import now
from creditgate.core.paging import Page, read_page
from creditgate.core.store import Store


def record(connection: sa.Connection, actor: Actor, action: str, subject: str, **details: object) -> None:
    """Record an action in the transaction that carries it out, so that neither exists without the other."""
    connection.execute(
        audit_events.insert().values(
            created_at=now(), actor=actor.name, key_id=actor.key_id, action=action, subject=subject, details=details
        )
    )


def list_events(store: Store, query: AuditQuery) -> Page[AuditEvent]:
    filters = query.model_dump(include={"actor", "action", "subject"}, exclude_none=True)
    return read_page(store, AuditEvent, sa.select(audit_events).filter_by(**filters), audit_events.c.id, query)
