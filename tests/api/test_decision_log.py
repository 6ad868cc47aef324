"""The decision log's transaction, without a server: what an error leaves behind, and who gets a key."""

import asyncio
from contextlib import closing
from datetime import UTC, datetime
from uuid import uuid4

import pytest
import sqlalchemy as sa

from creditgate.core.migrate import migrate
from creditgate.core.settings import Settings
from creditgate.core.store import Store
from creditgate.decisions.idempotency import Claim
from creditgate.decisions.log import DecisionLog
from creditgate.decisions.writer import Entry, Writer
from tests.support.server import wait_for

TABLES = ("decisions", "review_queue", "idempotency_keys")


@pytest.fixture
def store(database_url):
    with closing(Store(Settings(database_url=database_url, store_timeout_seconds=60), prompt=True)) as opened:
        migrate(opened)
        yield opened


@pytest.fixture
def writer(store):
    with closing(Writer(store)) as opened:
        yield opened


def entry(size=1, key=None, **last_row):
    row = {
        "created_at": datetime(2030, 1, 1, tzinfo=UTC),
        "created_by": "a test",
        "model": "m",
        "release": 1,
        "application_id": None,
        "pd": 0.1,
        "decision": "review",
        "features": "{}",
        "answer": "{}",
    }
    rows = [row | {"id": uuid4().hex} for _ in range(size)]
    rows[-1] |= last_row
    return Entry(rows, key and Claim(key, is_batch=size > 1))


def committed(store):
    """Rows by table, as another process would see them."""
    with sa.create_engine(store.engine.url, poolclass=sa.NullPool).connect() as connection:
        return [connection.scalar(sa.text(f"SELECT count(*) FROM {table}")) for table in TABLES]


def test_a_key_goes_to_the_first_entry_that_uses_it(store, writer):
    group = [entry(2, "b"), entry(3, "b"), entry(), entry(5, "a")]
    assert writer.write(group) == {group[0], group[2], group[3]}
    later = [entry(7, "a"), entry(1, "c")]
    assert writer.write(later) == {later[1]}
    assert committed(store) == [9, 9, 3]


@pytest.mark.parametrize("size", [1, 201, 30_000])
def test_an_error_at_the_last_row_leaves_nothing_and_the_next_group_is_committed(store, writer, size):
    with pytest.raises(sa.exc.IntegrityError):
        writer.write([entry(size, "key", pd=None)])
    assert committed(store) == [0, 0, 0]
    writer.write([entry(1, "key")])
    assert committed(store) == [1, 1, 1]


def test_a_long_group_reports_progress_before_anything_is_committed(store, writer):
    seen = []
    writer.write([entry(300, "key"), entry(201)], lambda: seen.append(committed(store)))
    assert seen == [[0, 0, 0]] * 2
    assert committed(store) == [501, 501, 1]


def test_a_commit_that_the_database_refuses_leaves_no_transaction_open(store, writer):
    """SQLite keeps a transaction open when its COMMIT fails. A deferred constraint makes it fail."""
    with store.write() as connection:
        connection.exec_driver_sql(
            "CREATE TABLE notes (decision_id TEXT REFERENCES decisions (id) DEFERRABLE INITIALLY DEFERRED)"
        )

    def break_constraint(connection):
        connection.connection.cursor().execute("INSERT INTO notes VALUES ('no such decision')")

    sa.event.listen(store.engine, "commit", break_constraint, once=True)
    with pytest.raises(sa.exc.IntegrityError):
        writer.write([entry(3, "key")])
    writer.write([entry(1, "key")])
    assert committed(store) == [1, 1, 1]


def test_a_row_that_the_store_rejects_does_not_fail_its_neighbours(store):
    async def write_together():
        log = DecisionLog(store)
        entries = [entry(pd=None if number == 25 else 0.1) for number in range(50)]
        outcomes = await asyncio.gather(*map(log.append, entries), return_exceptions=True)
        await log.close()
        return outcomes

    assert [number for number, outcome in enumerate(asyncio.run(write_together())) if outcome is not True] == [25]
    assert committed(store) == [49, 49, 0]


def test_an_idle_log_holds_no_connection(store):
    """It would not notice a restart of the database, and would refuse the next decision."""

    async def append_and_idle():
        log = DecisionLog(store)
        await log.append(entry())
        await asyncio.to_thread(wait_for, lambda: store.engine.pool.checkedout() == 0)
        assert await log.append(entry())
        await log.close()

    asyncio.run(append_and_idle())
    assert committed(store) == [2, 2, 0]


def test_closing_the_log_commits_what_is_waiting(store):
    async def append_and_close():
        log = DecisionLog(store)
        futures = [log.append(entry(700)) for _ in range(10)]
        await log.close()
        return [future.result() for future in futures]

    assert asyncio.run(append_and_close()) == [True] * 10
    assert committed(store) == [7000, 7000, 0]


def test_sqlite_flushes_each_commit_to_the_disk(tmp_path):
    with closing(Store(Settings(database_url=f"sqlite:///{tmp_path}/store.db"))) as store, store.read() as connection:
        settings = [connection.exec_driver_sql(f"PRAGMA {name}").scalar() for name in ("synchronous", "fullfsync")]
    assert settings == [2, 1]  # FULL and ON, in SQLite's manual.
