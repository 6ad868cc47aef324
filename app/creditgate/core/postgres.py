"""Connections to PostgreSQL that cannot wait for ever. This module needs the `postgres` extra."""

import math
import time
from typing import Any, TypeVar

import psycopg
import sqlalchemy as sa
from psycopg.abc import PQGen

Result = TypeVar("Result")

# libpq's options, unless the URL gives them. They find a server that has gone without closing its connections.
_NETWORK = {"keepalives_idle": 10, "keepalives_interval": 5, "keepalives_count": 3, "application_name": "creditgate"}
_SESSION = """
SELECT set_config('statement_timeout', %s, false),
       set_config('idle_in_transaction_session_timeout', %s, false),  -- A frozen replica must not keep its locks.
       CASE current_setting('synchronous_commit') WHEN 'off' THEN set_config('synchronous_commit', 'on', false) END
"""
_GONE = (psycopg.errors.ReadOnlySqlTransaction, psycopg.errors.IdleInTransactionSessionTimeout)
_MOST_IDLE_SECONDS = 60
_GRACE_SECONDS = 0.5  # Lets a server that is merely slow end the statement itself.


class _Connection(psycopg.Connection[Any]):
    """A frozen server enforces no timeout, and its kernel keeps the connection alive. So the client keeps time."""

    patience = math.inf

    def wait(self, gen: PQGen[Result], *arguments: Any, **options: Any) -> Result:
        return super().wait(self._bounded(gen), *arguments, **options)

    def _bounded(self, steps: PQGen[Result]) -> PQGen[Result]:
        deadline = time.monotonic() + self.patience
        try:
            state = next(steps)
            while (is_ready := (yield state)) or time.monotonic() < deadline:
                state = steps.send(is_ready)
        except StopIteration as end:
            result: Result = end.value
            return result
        self.pgconn.finish()
        raise psycopg.OperationalError(f"the server did not answer within {self.patience:g} seconds")


def prepare(engine: sa.Engine, connect_seconds: float, statement_seconds: float) -> None:
    """A `statement_seconds` of 0 sets no limit."""

    @sa.event.listens_for(engine, "do_connect")
    def connect(_dialect: Any, _record: Any, arguments: Any, options: dict[str, Any]) -> _Connection:
        defaults: dict[str, Any] = {**_NETWORK, "connect_timeout": math.ceil(connect_seconds)}
        connection = _Connection.connect(*arguments, **defaults | options, autocommit=True)
        connection.patience = connect_seconds
        idle_seconds = min(2 * statement_seconds or math.inf, _MOST_IDLE_SECONDS)
        connection.execute(_SESSION, [str(round(seconds * 1000)) for seconds in (statement_seconds, idle_seconds)])
        connection.autocommit, connection.patience = False, (statement_seconds or math.inf) + _GRACE_SECONDS
        return connection

    @sa.event.listens_for(engine, "handle_error")
    def treat_as_outage(context: sa.engine.ExceptionContext) -> Exception | None:
        """After a failover, a connection can lead to a standby. A new one may find the primary."""
        if not isinstance(context.original_exception, _GONE):
            return None
        context.is_disconnect = True
        return sa.exc.OperationalError(None, None, context.original_exception, connection_invalidated=True)
