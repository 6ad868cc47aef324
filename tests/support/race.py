"""Makes two pieces of work meet at a chosen statement."""

from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from threading import Event, get_ident

import sqlalchemy as sa

from tests.support.server import wait_for

WAITING_ON_POSTGRES = "SELECT pid FROM pg_stat_activity WHERE datname = current_database() AND wait_event_type = 'Lock'"


class Race:
    """Runs `first`, and starts `second` just before the statement or commit of `first` that has the number `step`."""

    def __init__(self, service, step):
        self.has_overlapped = False
        self._service = service
        self._steps_left = step
        self._first_thread = get_ident()
        self._second_wants_to_write = Event()

    def run(self, first, second):
        engine = sa.Engine  # Every engine, since the decision log has one of its own.
        with ThreadPoolExecutor(1) as pool, ExitStack() as listeners:
            self._start_second = lambda: pool.submit(second)
            for event in ("before_cursor_execute", "commit"):
                sa.event.listen(engine, event, self._before_step)
                listeners.callback(sa.event.remove, engine, event, self._before_step)
            first()
            if self.has_overlapped:
                self._second.result()

    def _before_step(self, connection, _cursor=None, statement="COMMIT", *_):
        if get_ident() != self._first_thread:
            if statement == "BEGIN IMMEDIATE":
                self._second_wants_to_write.set()
            return
        self._steps_left -= 1
        if self._steps_left == 0:
            self.has_overlapped = True
            self._second = self._start_second()
            wait_for(lambda: self._second.done() or self._second_waits_for(connection))

    def _second_waits_for(self, connection):
        if self._service.store.is_sqlite:
            return self._second_wants_to_write.is_set() and connection.connection.driver_connection.in_transaction
        return self._service.sql(WAITING_ON_POSTGRES)
