"""Connections to PostgreSQL that cannot wait for ever, and that behave alike whatever the database's defaults.

This module needs the `postgres` extra.
"""

import math
import time
from typing import Any, TypeVar

import psycopg
import sqlalchemy as sa
from psycopg.abc import PQGen

from creditgate.core.errors import InputError

Result = TypeVar("Result")

# libpq's options, unless the URL gives them. They find a server that has gone without closing its connections.
_NETWORK = {"keepalives_idle": 10, "keepalives_interval": 5, "keepalives_count": 3, "application_name": "creditgate"}
_SESSION = """
SELECT set_config('statement_timeout', %s, false),
       set_config('idle_in_transaction_session_timeout', %s, false),  -- A frozen replica must not keep its locks.
       set_config('DateStyle', 'ISO', false),  -- The driver reads no other styles.
       set_config('IntervalStyle', 'postgres', false),
       set_config('TimeZone', 'UTC', false),
       set_config('extra_float_digits', '3', false),  -- With 0 or less, a PD would come back rounded.
       set_config('standard_conforming_strings', 'on', false),
       set_config('default_transaction_isolation', 'read committed', false),  -- After a lock, see what its holder did.
       CASE current_setting('synchronous_commit') WHEN 'off' THEN set_config('synchronous_commit', 'on', false) END
"""
_OUTAGES = (
    psycopg.errors.InsufficientPrivilege,  # Until the right is given back.
    psycopg.errors.InternalError_,  # PostgreSQL reports some failures to write to a full disk under this code.
)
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
        fixed: dict[str, Any] = {"client_encoding": "UTF8", "autocommit": True}
        connection = _Connection.connect(*arguments, **defaults | options | fixed)
        connection.patience = connect_seconds
        idle_seconds = min(2 * statement_seconds or math.inf, _MOST_IDLE_SECONDS)
        connection.execute(_SESSION, [str(round(seconds * 1000)) for seconds in (statement_seconds, idle_seconds)])
        connection.autocommit, connection.patience = False, (statement_seconds or math.inf) + _GRACE_SECONDS
        return connection

    @sa.event.listens_for(engine, "handle_error")
    def translate_error(context: sa.engine.ExceptionContext) -> Exception | None:
        """The error to raise in place of the driver's, where the cause is the database's set-up."""
        error = context.original_exception
        if isinstance(error, psycopg.errors.UntranslatableCharacter):
            message = "The database's encoding lacks a character of this request. Its operator must move it to UTF8."
            return InputError("unstorable_text", message)
        if isinstance(error, _OUTAGES):
            return sa.exc.OperationalError(None, None, error)
        if isinstance(error, _GONE):  # After a failover, a connection can lead to a standby. A new one may not.
            context.is_disconnect = True
            return sa.exc.OperationalError(None, None, error, connection_invalidated=True)
        return None
