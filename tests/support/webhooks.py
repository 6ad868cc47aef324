"""Steps for tests of webhooks, on a service whose dispatcher works only when it is told to."""

from creditgate.core.store import Store
from creditgate.events import service as events
from creditgate.webhooks.dispatcher import Dispatcher
from tests.support.receiver import DELIVERIES, WEBHOOKS
from tests.support.server import expect


def record(service, *numbers, event_type="decision.reviewed"):
    with service.store.write() as connection:
        for number in numbers:
            events.record(connection, event_type, number=number)


def dispatch(service, **settings):
    """Send all that is due, as a process with these settings would."""
    store = Store(service.store.settings.model_copy(update=settings))
    try:
        dispatcher = Dispatcher(store)
        for webhook_id in dispatcher.find_work():
            while dispatcher.send_next(webhook_id):
                pass
    finally:
        store.close()


def pass_time(service, seconds):
    """Move the stored times back, since PostgreSQL's clock cannot be moved on."""
    if service.store.is_sqlite:
        service.clock.advance(seconds=seconds)
        return
    for table, columns in {
        "webhook_endpoints": ["paused_until", "leased_until", "previous_secret_expires_at"],
        "webhook_deliveries": ["created_at", "next_attempt_at", "delivered_at"],
        "webhook_attempts": ["started_at"],
    }.items():
        changes = ", ".join(f"{column} = {column} - interval '{seconds} seconds'" for column in columns)
        service.sql(f"UPDATE {table} SET {changes}")


def path_of(webhook):
    return f"{WEBHOOKS}/{webhook['id']}"


def change(service, webhook, **fields):
    return expect(service.patch(path_of(webhook), json=fields), 200)


def deliveries_of(service, webhook, **filters):
    """Oldest first."""
    return service.read(f"{path_of(webhook)}/deliveries", **filters)["items"][::-1]


def attempts_of(service, delivery):
    """Oldest first."""
    return service.read(f"{DELIVERIES}/{delivery['id']}/attempts")["items"][::-1]


def results_of(service, webhook):
    """The result and status of each attempt at an endpoint's only delivery."""
    (delivery,) = deliveries_of(service, webhook)
    return [(attempt["result"], attempt["status_code"]) for attempt in attempts_of(service, delivery)]
