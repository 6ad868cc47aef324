"""With replicas killed under a load of verdicts, and a receiver that is down half the time, no verdict goes untold."""

import random
import threading
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack

import httpx

from tests.support.card import DOUBTFUL, publish
from tests.support.feed import FEED, whole_feed
from tests.support.postgres import postgres
from tests.support.receiver import WEBHOOKS, Receiver, answering, hanging_up
from tests.support.server import ADMIN_KEY, Server, bearer, wait_for

REVIEWERS = 3
PHASE_SECONDS = 0.5  # The receiver is up for one phase, and down for the next.
SETTINGS = {"webhook_retry_seconds": 0.05, "webhook_timeout_seconds": 3}
# For each death, a statement that takes a lock, and the start of the statement in which a replica then waits for it.
DEATHS = (
    # A verdict is written, and its event is not.
    ("LOCK TABLE events IN SHARE MODE", "INSERT INTO events"),
    # Events are being queued, or a delivery is being leased or settled.
    ("LOCK TABLE webhook_deliveries IN SHARE MODE", ""),
    # A message was sent under a lease, and its result is not stored.
    ("SELECT id FROM webhook_attempts WHERE result = 'sending' FOR UPDATE", "UPDATE webhook_attempts"),
)


class Replicas:
    """Servers on one PostgreSQL, and a client that asks any of them until one answers."""

    def __init__(self, stack, folder, receiver, count):
        self._client = stack.enter_context(httpx.Client(headers=bearer(ADMIN_KEY), timeout=90, trust_env=False))
        self.postgres = stack.enter_context(postgres())
        self.running = {}
        for name in (f"replica-{number}" for number in range(count)):
            url = f"{self.postgres.url()}&application_name={name}"
            self.running[name] = Server(url, folder, "--no-jobs", webhook_hosts=receiver.address, **SETTINGS)
            stack.callback(self.running[name].process.kill)  # In case another never gets ready.
        for server in self.running.values():
            stack.enter_context(server)

    @property
    def any(self):
        return random.choice(list(self.running.values()))

    def kill(self, name):
        process = self.running.pop(name).process
        process.kill()
        process.wait()

    def kill_when_blocked(self, lock, blocked):
        """Take a lock, and kill a replica in the middle of the transaction whose statement waits for it."""
        waiting = """
            SELECT application_name FROM pg_stat_activity
            WHERE %s = ANY(pg_blocking_pids(pid)) AND starts_with(query, %s) AND application_name = ANY(%s)
        """
        with self.postgres.connect() as holder, holder.transaction(), self.postgres.connect() as watcher:
            wait_for(lambda: holder.execute(lock).rowcount != 0)  # Rows can be locked only once there are some.
            arguments = [holder.info.backend_pid, blocked, list(self.running)]
            (name,) = wait_for(lambda: watcher.execute(waiting, arguments).fetchone())
            self.kill(name)

    def insist(self, method, path, **options):
        def attempt():
            try:
                response = self._client.request(method, self.any.base_url.join(path), **options)
            except httpx.TransportError:
                return None
            return None if response.status_code == 503 else response

        return wait_for(attempt)


def test_each_verdict_is_in_the_feed_once_and_reaches_the_receiver(tmp_path):
    taken = []  # The id and the verified event of each message that the receiver answered with a 200.
    answered = []  # The ids of the decisions whose verdict a reviewer knows to be stored.
    followed = []  # The events that a reader saw, as they happened.
    stop_reviewing = threading.Event()
    stop_following = threading.Event()

    def be_down_half_the_time(handler):
        # It stays up once the load ends. Otherwise an unlucky delivery could wait for minutes.
        if int(time.monotonic() / PHASE_SECONDS) % 2 and not stop_following.is_set():
            random.choice([hanging_up, answering(500), answering(503)])(handler)
        else:
            # It is verified now, since a signature is too old after five minutes.
            taken.append((handler.message.headers["webhook-id"], handler.message.verified(webhook["secret"])))
            answering(200)(handler)

    def keep_reviewing():
        while not stop_reviewing.wait(0.1):
            decision = replicas.insist("POST", "/v1/models/cards/decisions", json={"features": DOUBTFUL}).json()
            verdict = {"decision": "accept", "note": "Seen"}
            response = replicas.insist("POST", f"/v1/decisions/{decision['id']}/reviews", json=verdict)
            assert response.status_code == 201 or response.json()["code"] == "already_reviewed", response.text
            answered.append(decision["id"])

    def keep_following():
        cursor = "start"
        while True:
            is_last_look = stop_following.wait(0.05)
            page = replicas.insist("GET", FEED, params={"after": cursor, "type": "decision.reviewed"}).json()
            followed.extend(page["events"])
            cursor = page["next"]
            if is_last_look and not page["has_more"]:
                return

    def review_some_more():
        goal = len(answered) + 15
        wait_for(lambda: len(answered) >= goal or any(reviewer.done() for reviewer in reviewers))

    with ExitStack() as stack:
        receiver = stack.enter_context(Receiver())
        receiver.answer = be_down_half_the_time
        replicas = Replicas(stack, tmp_path, receiver, count=len(DEATHS) + 1)
        publish(replicas.any, "cards")
        for replica in replicas.running.values():
            wait_for(lambda replica=replica: replica.get("/v1/models/cards/schema").is_success)
        webhook = replicas.any.create(WEBHOOKS, url=receiver.url, types=["decision.reviewed"])

        pool = stack.enter_context(ThreadPoolExecutor(REVIEWERS + 1))
        stack.callback(stop_following.set)
        stack.callback(stop_reviewing.set)
        follower = pool.submit(keep_following)
        reviewers = [pool.submit(keep_reviewing) for _ in range(REVIEWERS)]
        for lock, blocked in DEATHS:
            review_some_more()
            replicas.kill_when_blocked(lock, blocked)
        review_some_more()
        stop_reviewing.set()
        for reviewer in reviewers:
            reviewer.result()
        stop_following.set()
        follower.result()

        api = replicas.any
        stored = [tuple(row) for row in api.sql("SELECT decision_id, id FROM reviews")]
        assert sorted(decision_id for decision_id, _ in stored) == sorted(answered)
        assert Counter((event["data"]["decision_id"], event["data"]["review_id"]) for event in followed) == Counter(
            stored
        )
        assert followed == whole_feed(api, type="decision.reviewed")

        all_delivered = [("delivered", len(stored))]
        wait_for(
            lambda: api.sql("SELECT status, count(*) FROM webhook_deliveries GROUP BY status") == all_delivered, 180
        )
        assert not api.sql("SELECT * FROM webhook_attempts WHERE result = 'sending'")
        assert api.sql("SELECT * FROM webhook_attempts WHERE result = 'interrupted'")

    received = dict(taken)
    assert received == {event["id"]: event | {"timestamp": event["created_at"]} for event in followed}
    assert len(receiver.messages) > len(taken)
    logs = "".join(log.read_text() for log in tmp_path.glob("server-*.log"))
    assert "A webhook was not delivered" in logs
    assert not any(text in logs for text in ('"level":"error"', receiver.url, webhook["secret"]))
