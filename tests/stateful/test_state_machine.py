"""A real server against plain dictionaries: whatever happens, what was answered is what is stored.

STATE_MACHINE_SEEDS=100 is the long form.
"""

import itertools
import os
import random
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path
from uuid import uuid4

import pytest

from creditgate.core.limits import MAX_BATCH
from creditgate.core.migrate import migrate
from creditgate.core.settings import Settings
from creditgate.core.store import Store
from tests.support.audit import audit
from tests.support.caller import Caller
from tests.support.model import add_model
from tests.support.server import Server, new_database

SEEDS = range(int(os.environ.get("STATE_MACHINE_SEEDS", "3")))
ROUNDS = 12
BATCH_SIZES = {3: 40, 30: 25, 300: 25, 1500: 9, MAX_BATCH: 1}
ERRORS = ("busy", "rejected", "cut_off")


class Service:
    """One store, and a server on it that can be restarted and made to fail."""

    def __init__(self, database_url, folder):
        self.database_url = database_url
        self._folder = folder
        self._order = folder / "order"
        self._names = (f"caller-{number}" for number in itertools.count())
        self.start()

    def start(self):
        command = [sys.executable, Path(__file__).with_name("faulty_server.py"), self._order, "serve", "--no-jobs"]
        self.server = Server(self.database_url, self._folder, command=command, log_level="warning").__enter__()

    def stop(self, *, kill=False):
        if kill:
            self.server.process.kill()
        self.server.__exit__()

    def restart(self, *, kill):
        self.stop(kill=kill)
        self.start()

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

    def new_caller(self, seed=0):
        name = next(self._names)
        key = self.server.new_key("admin", name)["key"]
        caller = Caller(
            name, key, lambda: [self.server.base_url], seed=seed, batch_sizes=BATCH_SIZES, failures=(500, 503)
        )
        return closing(caller)


@pytest.fixture(scope="module")
def service(tmp_path_factory):
    folder = tmp_path_factory.mktemp("stateful")
    with new_database(folder) as url:
        with closing(Store(Settings(database_url=url))) as store:
            migrate(store)
            add_model(store)
        started = Service(url, folder)
        try:
            started.server.release("m")
            yield started
        finally:
            started.stop()


def take_steps(caller, steps):
    for _ in range(steps):
        caller.step()


@pytest.mark.parametrize("seed", SEEDS)
def test_any_mix_of_requests_errors_and_restarts(service, seed):
    chance = random.Random(seed)
    errors_injected = 0
    with ExitStack() as stack:
        callers = [stack.enter_context(service.new_caller(seed)) for _ in range(4)]
        pool = stack.enter_context(ThreadPoolExecutor(len(callers)))
        for number in range(ROUNDS):
            with service.failing(chance.choice(ERRORS), statement=chance.randint(1, 40)) as has_failed:
                active = chance.sample(callers, chance.randint(1, len(callers)))
                running = [pool.submit(take_steps, caller, 12) for caller in active]
                for run in running:
                    run.result()
                errors_injected += has_failed()
            if number % 6 == 5:
                running = [pool.submit(take_steps, caller, 12) for caller in callers]
                time.sleep(chance.uniform(0, 0.3))
                service.restart(kill=chance.random() < 0.7)
                for run in running:
                    run.result()
            audit(service.database_url, callers)
    assert errors_injected >= ROUNDS / 2


def with_a_new_decision(act):
    """A step on a decision that has a key, an outcome and, for an erasure, a review."""

    def prepare(caller):
        caller.single(keyed=True)
        decision_id = next(reversed(caller.decisions))
        caller.send_outcomes()
        if act is Caller.erase:
            caller.review(decision_id)
        return lambda: act(caller, decision_id)

    return prepare


def with_a_batch_to_retry(caller):
    caller.batch(201, keyed=True)
    return lambda: caller.retry(next(reversed(caller.requests)))


STEPS = {  # Each prepares a step, and gives it.
    "single": lambda caller: lambda: caller.single(keyed=False),
    "single with a key": lambda caller: lambda: caller.single(keyed=True),
    "batch": lambda caller: lambda: caller.batch(1001, keyed=False),
    "batch with a key": lambda caller: lambda: caller.batch(1001, keyed=True),
    "retry": with_a_batch_to_retry,
    "conflict": with_a_new_decision(lambda caller, _: caller.conflict()),
    "review": with_a_new_decision(Caller.review),
    "outcomes": with_a_new_decision(lambda caller, _: caller.send_outcomes()),
    "erasure": with_a_new_decision(Caller.erase),
    "release": lambda caller: caller.release,
}


@pytest.mark.parametrize("error", ERRORS)
@pytest.mark.parametrize("step", STEPS)
def test_an_error_at_each_statement(service, step, error):
    with service.new_caller() as caller:
        for statement in itertools.count(1):
            take_step = STEPS[step](caller)
            failures = caller.failures.total()
            with service.failing(error, statement) as has_failed:
                take_step()
                assert caller.failures.total() - failures <= has_failed(), "it failed with no error injected"
                if not has_failed():
                    break
            caller.single(keyed=True)  # A transaction that was left open would swallow this.
        assert statement > 2, "no error was injected"
        audit(service.database_url, [caller])


@pytest.mark.parametrize("keyed", [True, False])
def test_an_error_halfway_through_the_largest_batch(service, keyed):
    with service.new_caller() as caller:
        with service.failing("rejected", statement=7) as has_failed:
            caller.batch(MAX_BATCH, keyed)
            assert has_failed()
        if keyed:
            caller.retry()
        caller.single(keyed=True)
        assert audit(service.database_url, [caller]) == 0
        assert len(caller.decisions) == MAX_BATCH * keyed + 1
