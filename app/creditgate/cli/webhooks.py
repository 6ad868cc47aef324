"""The commands that manage webhooks, and show what was sent. A running server or worker does the sending."""

from typing import Annotated

import typer

from creditgate.cli.store import current_user, open_store
from creditgate.cli.terminal import print_table, stderr, stdout
from creditgate.core.paging import PageRequest
from creditgate.webhooks import deliveries, endpoints
from creditgate.webhooks.schemas import (
    DEFAULT_OVERLAP_SECONDS,
    DeliveryStatus,
    RedeliveryRequest,
    SecretRotation,
    Webhook,
    WebhookChange,
    WebhookDeliveryQuery,
    WebhookRequest,
)

app = typer.Typer(
    no_args_is_help=True, help="Send events to other systems.\n\n\b\nExample:\n  creditgate webhooks list"
)
"""The group of commands under `creditgate webhooks`."""

_WebhookId = Annotated[str, typer.Argument(help="The id that `webhooks list` shows.")]
_DeliveryId = Annotated[str, typer.Argument(help="The id that `webhooks deliveries` shows.")]
_Limit = Annotated[int, typer.Option(help="The most rows to show, up to 1,000.")]


@app.command()
def add(
    url: Annotated[str, typer.Argument(help="The URL to post to. Its host must be in CREDITGATE_WEBHOOK_HOSTS.")],
    types: Annotated[
        list[str] | None, typer.Option("--type", help="A type of event to send. Repeat it for several. Default: all.")
    ] = None,
    description: Annotated[str, typer.Option(help="What the receiver is, for people.")] = "",
    after: Annotated[
        str | None, typer.Option(help="Also send the past events after this one, or all with `start`.")
    ] = None,
    enabled: Annotated[bool, typer.Option("--enabled/--disabled", help="Whether to start sending.")] = True,
) -> None:
    """Add an endpoint, and print its signing secret alone on standard output.

    The secret cannot be shown again.

    \b
    Example:
      creditgate webhooks add https://loans.bank.example/creditgate --type decision.reviewed
    """
    fields = {"url": url, "types": types or [], "description": description, "after": after, "enabled": enabled}
    webhook = endpoints.create_webhook(open_store(), current_user(), WebhookRequest.model_validate(fields))
    stderr.print(f"Added {webhook.id}. Give the receiver this secret, which is not shown again.", soft_wrap=True)
    print(webhook.secret)


@app.command("list")
def list_webhooks() -> None:
    """List the endpoints, newest first.

    \b
    Example:
      creditgate webhooks list
    """
    for webhook in endpoints.list_webhooks(open_store(), PageRequest()).items:
        _print_webhook(webhook)


@app.command()
def change(
    webhook_id: _WebhookId,
    url: Annotated[str | None, typer.Option(help="The new URL. Pending deliveries go there too.")] = None,
    types: Annotated[
        list[str] | None, typer.Option("--type", help="A type of event to send. Repeat it for several, or give `all`.")
    ] = None,
    description: Annotated[str | None, typer.Option(help="The new description.")] = None,
    enabled: Annotated[
        bool | None,
        typer.Option("--enabled/--disabled", help="Whether to send. Events wait while an endpoint is disabled."),
    ] = None,
) -> None:
    """Change, disable or enable an endpoint. What is not given stays as it is.

    \b
    Example:
      creditgate webhooks change "$WEBHOOK_ID" --url https://loans.example.com/creditgate
    """
    fields = {"url": url, "types": [] if types == ["all"] else types, "description": description, "enabled": enabled}
    _print_webhook(
        endpoints.change_webhook(open_store(), current_user(), webhook_id, WebhookChange.model_validate(fields))
    )


@app.command()
def rotate(
    webhook_id: _WebhookId,
    overlap_seconds: Annotated[
        int, typer.Option(help="For how long messages are signed with the old secret too.")
    ] = DEFAULT_OVERLAP_SECONDS,
) -> None:
    """Replace an endpoint's secret, and print the new one alone on standard output.

    \b
    Example:
      creditgate webhooks rotate "$WEBHOOK_ID" --overlap-seconds 3600
    """
    rotation = SecretRotation(overlap_seconds=overlap_seconds)
    webhook = endpoints.rotate_secret(open_store(), current_user(), webhook_id, rotation)
    stderr.print(f"The old secret signs for {overlap_seconds:,} more seconds. This one is not shown again.")
    print(webhook.secret)


@app.command()
def delete(webhook_id: _WebhookId) -> None:
    """Delete an endpoint, with its secrets and its deliveries. Pending ones are not sent.

    \b
    Example:
      creditgate webhooks delete "$WEBHOOK_ID"
    """
    webhook = endpoints.delete_webhook(open_store(), current_user(), webhook_id)
    stdout.print(f"Deleted the webhook to {webhook.url}.", soft_wrap=True)


@app.command("test")
def send_test(webhook_id: _WebhookId) -> None:
    """Queue a test message for an endpoint, and print its delivery's id. A running server or worker sends it.

    \b
    Example:
      creditgate webhooks test "$WEBHOOK_ID"
    """
    print(deliveries.send_test(open_store(), current_user(), webhook_id).id)


@app.command("deliveries")
def list_deliveries(
    webhook_id: _WebhookId,
    status: Annotated[DeliveryStatus | None, typer.Option(help="Only those with this status. Default: all.")] = None,
    limit: _Limit = 20,
) -> None:
    """List an endpoint's deliveries, newest first: id, time in UTC, type, status and last result.

    \b
    Example:
      creditgate webhooks deliveries "$WEBHOOK_ID" --status failed
    """
    page = deliveries.list_deliveries(open_store(), webhook_id, WebhookDeliveryQuery(status=status, limit=limit))
    for delivery in page.items:  # A table would break the ids across lines.
        cells = [delivery.id, f"{delivery.created_at:%Y-%m-%d %H:%M:%S}", delivery.event_type, delivery.status]
        if delivery.status != "delivered" and delivery.last_result is not None:
            cells.append(f"{delivery.last_result} {delivery.last_status_code or ''}".strip())
        print("  ".join(cells))
    if page.next_cursor is not None:
        stderr.print("There are older ones. See --limit.")


@app.command("attempts")
def list_attempts(delivery_id: _DeliveryId, limit: _Limit = 30) -> None:
    """List the requests that were made for a delivery, newest first.

    \b
    Example:
      creditgate webhooks attempts "$DELIVERY_ID"
    """
    page = deliveries.list_attempts(open_store(), delivery_id, PageRequest(limit=limit))
    rows = [
        (
            attempt.number,
            f"{attempt.started_at:%Y-%m-%d %H:%M:%S}",
            attempt.result,
            attempt.status_code,
            None if attempt.seconds is None else f"{attempt.seconds:.2f}",
        )
        for attempt in page.items
    ]
    print_table("Attempts", ["Attempt", "Started (UTC)", "Result", "Status", "Seconds"], rows, text_columns=3)


@app.command()
def redeliver(
    webhook_id: _WebhookId,
    since: Annotated[
        str | None, typer.Option(help="Only those first queued at or after this date or time, in UTC. Default: all.")
    ] = None,
) -> None:
    """Send again now an endpoint's deliveries that have failed, or that wait for a retry.

    \b
    Example:
      creditgate webhooks redeliver "$WEBHOOK_ID" --since 2026-01-15
    """
    request = RedeliveryRequest.model_validate({"since": since})
    result = deliveries.redeliver_all(open_store(), current_user(), webhook_id, request)
    stdout.print(f"Deliveries queued: {result.queued:,}.")
    if result.has_more:
        stdout.print("There are more. Run this again.")


@app.command()
def resend(delivery_id: _DeliveryId) -> None:
    """Send one delivery again now, even if it has arrived.

    \b
    Example:
      creditgate webhooks resend "$DELIVERY_ID"
    """
    delivery = deliveries.redeliver(open_store(), current_user(), delivery_id)
    stdout.print(f"Queued the event {delivery.event_id} again.")


def _print_webhook(webhook: Webhook) -> None:
    state = "enabled" if webhook.enabled else f"disabled by {webhook.disabled_by}"
    stdout.print(f"{webhook.id}  {webhook.url}", soft_wrap=True)
    stdout.print(f"  State: {state}")
    stdout.print(f"  Types: {', '.join(webhook.types) or 'all'}")
    if webhook.description:
        stdout.print(f"  Description: {webhook.description}")
