"""A real server that can be restarted and made to fail, and the two ways in which the tests do so."""

import itertools
import os
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, contextmanager
from pathlib import Path
from uuid import uuid4

from creditgate.core.migrate import migrate
from creditgate.core.settings import Settings
from creditgate.core.store import Store
from creditgate.reviews.superseded import sweep
from tests.support.receiver import Receiver
from tests.support.server import Server, new_database

SEEDS = range(int(os.environ.get("STATE_MACHINE_SEEDS", "3")))
ERRORS = ("busy", "rejected", "cut_off")


class Service:
    """One store, a server on it, and a receiver on loopback for its webhooks."""

    def __init__(self, store, database_url, folder, receiver, settings):
        self.store = store
        self.database_url = database_url
        self.receiver = receiver
        self._folder = folder
        self._order = folder / "order"
        self._settings = {
            "log_level": "warning",
            "webhook_hosts": receiver.address,
            "webhook_timeout_seconds": 2,  # So that a killed server's lease on an endpoint soon ends.
            **settings,
        }
        self._names = (f"caller-{number}" for number in itertools.count())
        self.start()

    def start(self):
        command = [sys.executable, Path(__file__).with_name("faulty_server.py"), self._order, "serve", "--no-jobs"]
        self.server = Server(self.database_url, self._folder, command=command, **self._settings).__enter__()

    def stop(self, *, kill=False):
        if kill:
            self.server.process.kill()
        self.server.__exit__()

    def restart(self, *, kill):
        self.stop(kill=kill)
        self.start()

    def addresses(self):
        return [self.server.base_url]

    def tidy(self):
        """Do to the queue what a worker does each second."""
        sweep(self.store)

    @contextmanager
    def failing(self, error, statement):
        """Within the block, the statement with this number fails. Yields a function that says whether it has."""
        draft = self._order.with_suffix(".draft")
        draft.write_text(f"{error} {statement} {uuid4()}")
        draft.replace(self._order)
        try:
            yield lambda: not self._order.exists()
        finally:
            self._order.unlink(missing_ok=True)

    def new_client(self, client_class, **options):
        return closing(client_class(next(self._names), self, failures=(500, 503), **options))


@contextmanager
def started_service(folder, **settings):
    with new_database(folder) as url, closing(Store(Settings(database_url=url))) as store, Receiver() as receiver:
        migrate(store)
        service = Service(store, url, folder, receiver, settings)
        try:
            yield service
        finally:
            service.stop()


def run_rounds(service, clients, chance, *, rounds, steps):
    """Let clients take steps at once, with an error in each round and a restart in every sixth. Yields after each."""

    def take_steps(client):
        for _ in range(steps):
            client.step()

    errors_injected = 0
    with ThreadPoolExecutor(len(clients)) as pool:
        for number in range(rounds):
            with service.failing(chance.choice(ERRORS), statement=chance.randint(1, 40)) as has_failed:
                running = pool.map(take_steps, chance.sample(clients, chance.randint(1, len(clients))))
                if chance.random() < 0.5:
                    service.tidy()
                list(running)
                errors_injected += has_failed()
            if number % 6 == 5:
                running = pool.map(take_steps, clients)
                time.sleep(chance.uniform(0, 0.3))
                service.restart(kill=chance.random() < 0.7)
                list(running)
            yield
    assert errors_injected >= rounds / 2


def fail_each_statement(service, client, prepare, error):
    """Take the step that `prepare` gives with its first statement failing, then its second, and so on.

    Yields after each failure.
    """
    for statement in itertools.count(1):
        take_step = prepare(client)
        failures = client.failures.total()
        with service.failing(error, statement) as has_failed:
            take_step()
            assert client.failures.total() - failures <= has_failed(), "it failed with no error injected"
            if not has_failed():
                break
        yield
    assert statement > 2, "no error was injected"
