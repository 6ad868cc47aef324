"""The commands that keep running: the HTTP server, and the worker that runs jobs."""

import logging
import os
import signal
import socket
import sys
import threading
from contextlib import ExitStack
from tempfile import TemporaryDirectory
from typing import Annotated

import typer

from creditgate.cli.store import open_store
from creditgate.core import database_checks, logs
from creditgate.core.errors import Conflict
from creditgate.core.settings import Settings
from creditgate.core.store import Store
from creditgate.decisions.tables import decisions, idempotency_keys, review_queue
from creditgate.jobs.worker import background_worker, work
from creditgate.keys.service import active_keys
from creditgate.records.erasure import queue_retention
from creditgate.reviews.superseded import sweep
from creditgate.schedules.scheduler import queue_due_runs
from creditgate.server.protocol import choose_protocol
from creditgate.webhooks.dispatcher import background_webhooks

DEFAULT_HOST = "127.0.0.1"
"""Loopback, so that other machines can connect only if the user asks for it."""
DEFAULT_PORT = 8000
"""The port to listen on, as for uvicorn itself."""
HIGHEST_PORT = 65535
"""The largest number that a TCP port can have."""

Host = Annotated[str, typer.Option(help="The address to listen on. With 0.0.0.0, other machines can connect too.")]
"""`--host`."""

# How long requests in flight get to finish after a signal to stop. Longer delays a restart, and shorter cuts more off.
_SHUTDOWN_GRACE_SECONDS = 20
# How long an idle connection stays open. A proxy in front must drop its idle connections sooner.
_KEEP_ALIVE_SECONDS = 75
# After this silence uvicorn takes a serving process for hung. On a busy machine, starting outlasts its default of 5.
_SILENT_WORKER_SECONDS = 60

_log = logging.getLogger(__name__)


def serve(
    host: Host = DEFAULT_HOST,
    port: Annotated[int, typer.Option(min=1, max=HIGHEST_PORT, help="The TCP port to listen on.")] = DEFAULT_PORT,
    workers: Annotated[int, typer.Option(min=1, help="The number of processes that answer requests.")] = 1,
    jobs: Annotated[
        bool, typer.Option(help="Run jobs too, such as training. With --no-jobs, start `creditgate worker` somewhere.")
    ] = True,
) -> None:
    """Serve the HTTP API, run its jobs, and send its webhooks.

    The store's schema is brought up to date first. The API's documentation is at /docs. Ctrl-C or SIGTERM stops the
    server, after the requests in flight.

    \b
    Example:
      creditgate serve --port 8080 --workers 2
    """
    import uvicorn  # Deferred: the other commands start faster without it.

    if not is_free(host, port):
        raise Conflict("address_in_use", f"Cannot listen on {host} port {port}. Choose another with --host or --port.")
    logs.configure(Settings().log_level)
    store = open_store()
    with store.read() as connection:
        database_checks.check_may_append(connection, (decisions, idempotency_keys, review_queue))
    if store.settings.admin_key is None and not active_keys(store):
        _log.warning("There is no API key. Set CREDITGATE_ADMIN_KEY, or run: creditgate keys create NAME --role admin")
    # uvicorn finishes its requests on SIGTERM and then passes the signal on, to this handler.
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(0))
    with ExitStack() as stack:
        stack.enter_context(background_webhooks(store.settings))
        if jobs:
            stack.enter_context(background_worker(store, hourly_task=queue_retention, scheduler=_every_second))
        if workers > 1:
            metrics_folder = stack.enter_context(TemporaryDirectory(prefix="creditgate-metrics-"))
            os.environ["PROMETHEUS_MULTIPROC_DIR"] = metrics_folder  # Where the processes pool their metrics.
        uvicorn.run(
            "creditgate.server.app:create_app",
            factory=True,
            host=host,
            port=port,
            workers=workers,
            http=choose_protocol(uvicorn.__version__),
            lifespan="on",
            ws="none",
            log_config=None,
            access_log=False,
            proxy_headers=False,
            server_header=False,
            timeout_worker_healthcheck=_SILENT_WORKER_SECONDS,
            timeout_keep_alive=_KEEP_ALIVE_SECONDS,
            timeout_graceful_shutdown=_SHUTDOWN_GRACE_SECONDS,
        )


def worker() -> None:
    """Run queued jobs and scheduled monitoring, and send webhooks, without serving the API.

    Use it beside `creditgate serve --no-jobs`, on the same store. Ctrl-C or SIGTERM stops it.

    \b
    Example:
      creditgate worker
    """
    logs.configure(Settings().log_level)
    store = open_store()
    stop = threading.Event()
    for signal_number in (signal.SIGTERM, signal.SIGINT):
        signal.signal(signal_number, lambda *_: stop.set())
    with background_webhooks(store.settings):
        _log.info("Waiting for jobs")
        work(store, stop, hourly_task=queue_retention, scheduler=_every_second)


def _every_second(store: Store) -> None:
    """Queue the monitoring runs that are due, and close the cases that newer decisions have superseded."""
    queue_due_runs(store)
    sweep(store)


def is_free(host: str, port: int) -> bool:
    """Check whether a server could listen on an address."""
    family = socket.AF_INET6 if is_ipv6(host) else socket.AF_INET
    try:
        socket.create_server((host, port), family=family).close()
    except OSError:
        return False
    return True


def is_ipv6(host: str) -> bool:
    """Tell an IPv6 address from an IPv4 address or a host name."""
    return ":" in host
