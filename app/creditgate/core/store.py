"""The database, which is the service's only state."""

import sqlite3
import time
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from datetime import datetime, timedelta
from enum import IntEnum
from pathlib import Path
from typing import Any

import orjson
import sqlalchemy as sa
from sqlalchemy.dialects import postgresql, sqlite

from creditgate.core.clock import as_utc, now
from creditgate.core.errors import InputError, ServiceUnavailable
from creditgate.core.limits import MIB
from creditgate.core.settings import Settings

metadata = sa.MetaData(
    naming_convention={
        "pk": "pk_%(table_name)s",
        "fk": "fk_%(table_name)s_%(column_0_N_name)s",
        "ix": "ix_%(table_name)s_%(column_0_N_name)s",
        "ck": "ck_%(table_name)s_%(constraint_name)s",
    }
)
"""The register of all tables. Constraints and indexes get fixed names, so that migrations can refer to them."""

UNREACHABLE = (sa.exc.OperationalError, sa.exc.InterfaceError, sa.exc.TimeoutError)
"""What SQLAlchemy raises when the database is down, full or locked."""

Identifier = sa.Text().with_variant(sa.Text(collation="C"), "postgresql")
"""The type of an id that is ordered or compared with a bound. It compares as bytes, whatever the database's locale."""

# How long work other than decisions waits. Longer waits ride out more load, and report an outage later.
_POOL_WAIT_SECONDS = 5
_SQLITE_WAIT_SECONDS = 15

_SQLITE_RETRY_SECONDS = 0.02
_WAL_KEPT_BYTES = 64 * MIB  # The WAL grows during a long read, and is cut back to this afterwards.
_CHECKPOINT_WAIT_MILLISECONDS = 250  # Decisions wait behind a checkpoint, so it gives up soon.


class Lock(IntEnum):
    """PostgreSQL's advisory locks. Processes of different releases must agree on the numbers."""

    MIGRATION = 0x43524447
    """Held while the schema is migrated."""
    ERASURE = 0x43524448
    """Held alone by an erasure, and shared by whatever adds personal data to a logged decision."""
    EXTRACTS = 0x43524449
    """Held while an extract of the log is stored, so that two never overlap. It is taken after `ERASURE`."""
    FEED = 0x4352444A
    """Held while events get their positions in the feed. No other lock is held with it."""
    CASES = 0x4352444B
    """Held while a verdict, an appeal or a claim changes a case. It is taken after `ERASURE`."""
    WEBHOOKS = 0x4352444C
    """Held while a webhook is added, so that their number stays within its limit."""
    APPROVAL = 0x4352444D
    """Held alone while approval is switched on or off. A release shares it, once it has locked its model's row."""


def is_outage(error: BaseException) -> bool:
    """Tell whether the database is to blame, and not the statement. A commit that failed so may have taken effect."""
    is_disconnection = isinstance(error, sa.exc.DBAPIError) and error.connection_invalidated
    return is_disconnection or isinstance(error, UNREACHABLE)


def database_code(error: BaseException) -> str | None:
    """Return PostgreSQL's SQLSTATE for an error, or the name of SQLite's result code. None if there was no answer."""
    cause = getattr(error, "orig", error)
    return getattr(cause, "sqlstate", None) or getattr(cause, "sqlite_errorname", None)


def outage_fields(error: BaseException) -> dict[str, str | None]:
    """Return what a log line may say of an outage: the class of the driver's error, and the database's code for it.

    The database's own message can quote applicant data, so it is left out.
    """
    cause = getattr(error, "orig", error)
    return {"error": type(cause).__name__, "database_code": database_code(error)}


def unavailable() -> ServiceUnavailable:
    """Make the error that callers get during an outage of the store."""
    return ServiceUnavailable("store_unavailable", "The database is unreachable, busy or full. Try again.")


class Timestamp(sa.TypeDecorator[datetime]):
    """A moment, in UTC on the way in and out of either database."""

    impl = sa.DateTime(timezone=True)
    cache_ok = True

    def process_bind_param(self, value: datetime | None, dialect: sa.Dialect) -> datetime | None:
        """Convert a moment to UTC before it is stored, since SQLite keeps no zone."""
        return None if value is None else as_utc(value)

    def process_result_value(self, value: datetime | None, dialect: sa.Dialect) -> datetime | None:
        """Give a stored moment the zone UTC."""
        return None if value is None else as_utc(value)


class Store:
    """Connections to SQLite or PostgreSQL. Nothing connects until the first read or write.

    Parameters
    ----------
    settings : Settings
        They name the database and its timeouts.
    prompt : bool, default False
        Whether every wait ends after `store_timeout_seconds`. This is for decisions, and what they depend on.

    Raises
    ------
    InputError
        If the database's URL is not valid, or its driver is not installed.
    """

    def __init__(self, settings: Settings, *, prompt: bool = False) -> None:
        self.settings = settings
        url = _parse_url(settings.database_url)
        self.is_sqlite = url.get_backend_name() == "sqlite"
        timeout = settings.store_timeout_seconds
        if prompt:
            pool_seconds = timeout
            sqlite_lock_seconds = timeout
            statement_seconds = timeout
        else:
            pool_seconds = _POOL_WAIT_SECONDS
            sqlite_lock_seconds = max(timeout, _SQLITE_WAIT_SECONDS)
            statement_seconds = settings.statement_timeout_seconds
        try:
            self.engine = sa.create_engine(
                url,
                hide_parameters=True,
                pool_pre_ping=not self.is_sqlite and not prompt,  # A prompt store is in constant use.
                pool_timeout=pool_seconds,
                json_serializer=lambda value: orjson.dumps(value).decode(),
                json_deserializer=orjson.loads,
                connect_args={"timeout": sqlite_lock_seconds} if self.is_sqlite else {},
            )
        except ModuleNotFoundError:
            message = "PostgreSQL needs its driver. Install Creditgate with the postgres extra."
            raise InputError("missing_driver", message) from None
        if self.is_sqlite:
            sa.event.listen(self.engine, "connect", _prepare_sqlite)
        else:
            from creditgate.core import postgres  # Deferred: the driver is optional.

            postgres.prepare(self.engine, connect_seconds=timeout, statement_seconds=statement_seconds)

    @property
    def path(self) -> Path:
        """A SQLite store's file."""
        return Path(str(self.engine.url.database)).resolve()

    def unhurried(self) -> "Store":
        """Open the same database with no limit on a statement's time, for work such as building an index."""
        return Store(self.settings.model_copy(update={"statement_timeout_seconds": 0}))

    def read(self) -> sa.Connection:
        """Take a connection from the pool. Use it in a `with` block, which returns it and commits nothing."""
        return self.engine.connect()

    @contextmanager
    def write(self) -> Iterator[sa.Connection]:
        """Begin a transaction that is durable once the block ends, and is rolled back on any error."""
        with self.engine.connect() as connection, self.transaction(connection):
            yield connection

    @contextmanager
    def transaction(self, connection: sa.Connection) -> Iterator[None]:
        """Begin a transaction as `write` does, on a connection that the caller keeps."""
        with connection.begin():
            if self.is_sqlite:  # Take the write lock first: SQLite does not wait to upgrade a read lock.
                connection.exec_driver_sql("BEGIN IMMEDIATE")
            yield

    def lock(self, connection: sa.Connection, lock: Lock, *, shared: bool = False) -> None:
        """Hold a lock until the write transaction ends. On SQLite, such transactions take turns anyway."""
        if not self.is_sqlite:
            acquire = sa.func.pg_advisory_xact_lock_shared if shared else sa.func.pg_advisory_xact_lock
            connection.execute(sa.select(acquire(lock.value)))

    def empty_wal(self) -> None:
        """Rid SQLite's write-ahead log of old copies of rows, unless a long read or write is in the way."""
        if self.is_sqlite:
            with suppress(sqlite3.OperationalError), closing(sqlite3.connect(self.path)) as connection:
                _prepare_sqlite(connection, None)
                connection.execute(f"PRAGMA busy_timeout = {_CHECKPOINT_WAIT_MILLISECONDS}")
                connection.execute("PRAGMA wal_checkpoint(TRUNCATE)")

    def moment(self, seconds_ahead: float = 0) -> sa.ColumnElement[datetime]:
        """Express a time by the database's clock, on which all replicas agree. SQLite's users share one machine's."""
        ahead = timedelta(seconds=seconds_ahead)
        if self.is_sqlite:
            return sa.literal(now() + ahead, Timestamp)
        return sa.func.statement_timestamp() + ahead

    def present(self, connection: sa.Connection) -> datetime:
        """Read the time from the clock that `moment` uses."""
        moment: datetime = connection.execute(sa.select(sa.type_coerce(self.moment(), Timestamp))).scalar_one()
        return moment

    def insert_if_new(self, table: sa.Table) -> sqlite.Insert | postgresql.Insert:
        """Make an INSERT that skips rows whose key exists."""
        insert = sqlite.insert(table) if self.is_sqlite else postgresql.insert(table)
        return insert.on_conflict_do_nothing()

    def close(self) -> None:
        """Close the connections in the pool."""
        self.engine.dispose()


def _parse_url(text: str) -> sa.URL:
    advice = "CREDITGATE_DATABASE_URL must look like sqlite:///FILE or postgresql://USER:PASSWORD@HOST/DATABASE."
    try:
        url = sa.make_url(text)
    except (sa.exc.ArgumentError, ValueError):
        raise InputError("invalid_database_url", advice) from None
    if url.get_backend_name() in ("postgres", "postgresql"):
        return url.set(drivername="postgresql+psycopg")
    if url.get_backend_name() != "sqlite" or url.database in (None, "", ":memory:"):
        raise InputError("invalid_database_url", advice)
    return url


def _prepare_sqlite(connection: sqlite3.Connection, _: Any) -> None:
    connection.isolation_level = None  # Store.transaction begins transactions, not the driver.
    connection.execute("PRAGMA synchronous = FULL")
    connection.execute("PRAGMA fullfsync = ON")  # On macOS, a plain fsync leaves a commit in the drive's cache.
    connection.execute("PRAGMA foreign_keys = ON")
    connection.execute("PRAGMA secure_delete = ON")  # What is erased does not linger in free pages.
    connection.execute(f"PRAGMA journal_size_limit = {_WAL_KEPT_BYTES}")
    _switch_to_wal(connection)


def _switch_to_wal(connection: sqlite3.Connection) -> None:
    """Turn on the write-ahead log. Changing the mode of a new file does not wait for its lock, so this tries again."""
    deadline = time.monotonic() + _SQLITE_WAIT_SECONDS
    while True:
        try:
            connection.execute("PRAGMA journal_mode = WAL")
        except sqlite3.OperationalError as error:
            if error.sqlite_errorcode != sqlite3.SQLITE_BUSY or time.monotonic() > deadline:
                raise
            time.sleep(_SQLITE_RETRY_SECONDS)
        else:
            return
