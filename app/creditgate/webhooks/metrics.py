"""The backlog of each endpoint, for Prometheus. It is read from the store, so every replica reports the same."""

import sqlalchemy as sa
from prometheus_client.core import GaugeMetricFamily

from creditgate.core.store import Store
from creditgate.webhooks.tables import deliveries, endpoints

_UNDELIVERED = ("pending", "failed")


def webhook_metrics(store: Store) -> list[GaugeMetricFamily]:
    """Read whether each endpoint is enabled, how many of its deliveries have not arrived, and how long they wait."""
    existing = sa.select(endpoints.c.id, endpoints.c.enabled).where(endpoints.c.deleted_at.is_(None))
    with store.read() as connection:
        is_enabled = {row.id: row.enabled for row in connection.execute(existing)}
        totals = (
            sa.select(
                deliveries.c.webhook_id,
                deliveries.c.status,
                sa.func.count().label("size"),
                sa.func.min(deliveries.c.created_at).label("oldest"),
            )
            .where(deliveries.c.webhook_id.in_(list(is_enabled)), deliveries.c.status.in_(_UNDELIVERED))
            .group_by(deliveries.c.webhook_id, deliveries.c.status)
        )
        backlogs = {(row.webhook_id, row.status): row for row in connection.execute(totals)}
        present = store.present(connection)

    enabled = GaugeMetricFamily("creditgate_webhook_enabled", "1 if the webhook is enabled.", labels=["webhook"])
    sizes = GaugeMetricFamily(
        "creditgate_webhook_deliveries", "Deliveries that have not arrived.", labels=["webhook", "status"]
    )
    waits = GaugeMetricFamily(
        "creditgate_webhook_wait_seconds", "Age of the webhook's oldest pending delivery.", labels=["webhook"]
    )
    for webhook_id in is_enabled:
        enabled.add_metric([webhook_id], int(is_enabled[webhook_id]))
        for status in _UNDELIVERED:
            backlog = backlogs.get((webhook_id, status))
            sizes.add_metric([webhook_id, status], backlog.size if backlog else 0)
        pending = backlogs.get((webhook_id, "pending"))
        waits.add_metric([webhook_id], (present - pending.oldest).total_seconds() if pending else 0)
    return [enabled, sizes, waits]
