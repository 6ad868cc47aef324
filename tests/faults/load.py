"""Callers who keep a site busy, with the same mix of requests as the state-machine test."""

import itertools
import threading
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from functools import partial

from tests.support.audit import audit
from tests.support.caller import Caller
from tests.support.server import wait_for

SMALL_BATCHES = {10: 80, 300: 20}

_numbers = itertools.count()


class Load:
    """Each caller spreads its requests over the replicas.

    One more sends only single decisions. In an outage it gets refusals, even if the others wait on slower routes.
    """

    def __init__(self, site, callers=4, pause=0.02, seed=0, batch_sizes=SMALL_BATCHES, failures=(503,)):
        self._site = site
        self._pause = pause
        self._stop = threading.Event()
        self.callers = []
        for _ in range(callers + 1):
            name = f"caller-{next(_numbers)}"
            key = site.api.new_key("admin", name)["key"]
            caller = Caller(name, key, self._addresses, seed=seed, batch_sizes=batch_sizes, failures=failures)
            self.callers.append(caller)

    def __enter__(self):
        steady, *mixed = self.callers
        steps = [partial(steady.single, keyed=False), *(caller.step for caller in mixed)]
        self._pool = ThreadPoolExecutor(len(steps))
        self._running = [self._pool.submit(self._repeat, step) for step in steps]
        self.advance()
        return self

    def __exit__(self, *error):
        """Each caller first finishes its step, so a server must be up."""
        self._stop.set()
        self._pool.shutdown()
        for caller in self.callers:
            caller.close()
        for run in self._running:
            run.result()

    @property
    def answered(self):
        """The number of decisions that were answered."""
        return sum(len(caller.decisions) for caller in self.callers)

    @property
    def failures(self):
        return sum((Counter(dict(caller.failures)) for caller in self.callers), Counter())

    @property
    def steps(self):
        return sum((Counter(dict(caller.steps)) for caller in self.callers), Counter())

    @property
    def slowest_refusal(self):
        return max(caller.slowest_refusal for caller in self.callers)

    def advance(self, steps=20):
        """Wait until the mixed callers have finished this many more steps. A caller's failure is raised here."""
        goal = self.steps.total() + steps
        wait_for(lambda: self.steps.total() >= goal or any(run.done() for run in self._running))
        for run in self._running:
            if run.done():
                run.result()

    def audit(self):
        """Hold the store to the answers. Gives the number of decisions that were logged but not answered."""
        return audit(self._site.url, self.callers)

    def _addresses(self):
        return [replica.base_url for replica in list(self._site.replicas)]

    def _repeat(self, step):
        while not self._stop.wait(self._pause):
            step()
