"""The threads that follow the feed and send its events. Any number of processes may run them on one store."""

import logging
import threading
import time
from collections.abc import Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import closing, contextmanager

from creditgate.core.background import in_thread, logging_errors
from creditgate.core.clock import now
from creditgate.core.settings import Settings
from creditgate.core.store import Store
from creditgate.webhooks import attempts, outbox
from creditgate.webhooks.hosts import AllowedHosts
from creditgate.webhooks.messages import signed_headers
from creditgate.webhooks.schemas import MAX_ENDPOINTS
from creditgate.webhooks.sender import Sender

_POLL_SECONDS = 0.5  # An event waits up to this long. Each look costs a few reads.
_TIDY_SECONDS = 60

_log = logging.getLogger(__name__)


@contextmanager
def background_webhooks(settings: Settings) -> Iterator[None]:
    """Send webhooks for as long as the block lasts. At its end, wait for the exchanges in progress.

    Raises
    ------
    InputError
        If a setting for webhooks is not valid.
    """
    # The connections are its own, so that neither requests nor jobs wait for them.
    with closing(Store(settings, prompt=True)) as store, in_thread("webhooks", Dispatcher(store).run):
        yield


class Dispatcher:
    """Queues each new event for the endpoints, and sends what is due to those whose hosts are listed.

    Raises
    ------
    InputError
        If a setting for webhooks is not valid.
    """

    def __init__(self, store: Store) -> None:
        self._store = store
        self._hosts = AllowedHosts(store.settings)
        self._sender = Sender(store.settings) if self._hosts else None  # Loading certificates takes time and memory.
        self._reported_urls: set[str] = set()

    def run(self, stop: threading.Event) -> None:
        """Work until `stop` is set, with a thread for each busy endpoint. Errors are logged, and the work goes on."""
        sending: dict[str, Future[None]] = {}
        tidying_due = time.monotonic()
        with ThreadPoolExecutor(MAX_ENDPOINTS, thread_name_prefix="webhook") as pool:
            while not stop.wait(_POLL_SECONDS):
                sending = {webhook_id: future for webhook_id, future in sending.items() if not future.done()}
                with logging_errors(stop, "Webhooks failed"):
                    for webhook_id in self.find_work() - sending.keys():
                        sending[webhook_id] = pool.submit(self._send_all, webhook_id, stop)
                    if time.monotonic() >= tidying_due:
                        has_more = outbox.tidy(self._store)
                        tidying_due = time.monotonic() + (0 if has_more else _TIDY_SECONDS)

    def find_work(self) -> set[str]:
        """Queue new events, and return the ids of the endpoints that this process could send to now."""
        outbox.queue_new_events(self._store)
        webhook_ids = set()
        for webhook_id, url in attempts.ready_endpoints(self._store).items():
            if self._hosts.allows(url):
                webhook_ids.add(webhook_id)
            elif url not in self._reported_urls:
                self._reported_urls.add(url)
                message = "This process leaves a webhook to others, since its host is not in CREDITGATE_WEBHOOK_HOSTS"
                _log.warning(message, extra={"fields": {"webhook_id": webhook_id}})
        return webhook_ids

    def send_next(self, webhook_id: str) -> bool:
        """Make one attempt at an endpoint's next delivery, and tell whether there was one to make."""
        if self._sender is None:
            return False
        attempt = attempts.begin(self._store, webhook_id, self._hosts)
        if attempt is None:
            return False
        headers = signed_headers(attempt.event_id, attempt.body, attempt.secrets, sent_at=now())
        reply = self._sender.post(attempt.url, headers, attempt.body)
        attempts.finish(self._store, attempt, reply)
        if reply.result != "delivered":
            fields = {
                "webhook_id": webhook_id,
                "delivery_id": attempt.delivery_id,
                "result": reply.result,
                "status_code": reply.status_code,
            }
            _log.warning("A webhook was not delivered", extra={"fields": fields})
        return True

    def _send_all(self, webhook_id: str, stop: threading.Event) -> None:
        with logging_errors(stop, "Webhooks failed"):
            while not stop.is_set() and self.send_next(webhook_id):
                pass
