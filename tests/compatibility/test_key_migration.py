"""Schema 0004 takes over the Idempotency-Keys of release 0.1.0, and keeps nothing that finds an erased decision."""

import lzma
import os
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing

import pytest
import sqlalchemy as sa

from creditgate.core.backup import restore
from creditgate.core.errors import Conflict
from creditgate.core.migrate import migrate, revision_of
from creditgate.core.settings import Settings
from creditgate.core.store import Store
from tests.compatibility.write import FOLDER
from tests.support.postgres import postgres, programs
from tests.support.server import wait_for

ADD_KEY = sa.text("INSERT INTO idempotency_keys (digest, request_hash, decision_ids) VALUES (:digest, 'hash', :ids)")

on_postgres = pytest.mark.parametrize("old_store", ["postgresql"], indirect=True)


@pytest.fixture(params=["sqlite", "postgresql"])
def old_store(request, tmp_path, monkeypatch):
    backup = tmp_path / "backup"
    backup.write_bytes(lzma.decompress((FOLDER / "0.1.0" / f"{request.param}.backup.xz").read_bytes()))
    with ExitStack() as stack:
        url = f"sqlite:///{tmp_path}/store.db"
        if request.param == "postgresql":
            monkeypatch.setenv("PATH", str(programs()), prepend=os.pathsep)
            url = stack.enter_context(postgres()).url()
        store = stack.enter_context(closing(Store(Settings(database_url=url))))
        restore(store, backup)
        yield store


def rows(store, query):
    with store.read() as connection:
        return connection.execute(sa.text(query)).all()


def test_a_key_stays_while_any_of_its_decisions_does(old_store):
    kept = [one for (one,) in rows(old_store, "SELECT id FROM decisions WHERE features <> 'null' ORDER BY id LIMIT 6")]
    first, second, third, *erased = kept
    keys = {
        "single": [first],
        "batch": [first, second, third],
        "batch whose last is erased": [first, second, erased[0]],
        "erased single": [erased[0]],
        "erased batch": erased[1:],
    }
    with old_store.write() as connection:
        connection.execute(ADD_KEY, [{"digest": name, "ids": " ".join(ids)} for name, ids in keys.items()])
        connection.execute(
            sa.text("UPDATE decisions SET features = 'null' WHERE id = :id"), [{"id": one} for one in erased]
        )

    migrate(old_store)

    query = "SELECT digest, decision_ids, is_batch, kept_decision_id FROM idempotency_keys"
    found = {digest: (ids.split(), *rest) for digest, ids, *rest in rows(old_store, query) if digest in keys}
    assert found == {
        "single": (keys["single"], None, first),  # The old store cannot tell it from a batch of one.
        "batch": (keys["batch"], True, third),
        "batch whose last is erased": (keys["batch whose last is erased"], True, second),
    }
    assert "request_hash" not in rows(old_store, "SELECT * FROM idempotency_keys")[0]._fields


def test_an_error_halfway_leaves_the_old_keys_as_they_were(old_store):
    before = rows(old_store, "SELECT * FROM idempotency_keys ORDER BY digest")
    assert before
    with old_store.write() as connection:  # The migration needs this name after it has emptied and refilled the table.
        connection.execute(sa.text("CREATE INDEX ix_idempotency_keys_kept_decision_id ON decisions (pd)"))

    with pytest.raises(sa.exc.DBAPIError, match="already exists"):
        migrate(old_store)

    assert rows(old_store, "SELECT * FROM idempotency_keys ORDER BY digest") == before
    with old_store.read() as connection:
        assert revision_of(connection) == "0003"


@on_postgres
def test_a_key_that_an_old_server_commits_during_the_migration_is_kept(old_store):
    ((decision_id,),) = rows(old_store, "SELECT max(id) FROM decisions WHERE features <> 'null'")
    with ThreadPoolExecutor(1) as pool:
        with old_store.write() as connection:
            connection.execute(ADD_KEY, {"digest": "late", "ids": decision_id})
            migration = pool.submit(migrate, old_store)
            wait_for(lambda: rows(old_store, "SELECT 1 FROM pg_locks WHERE NOT granted"))
        migration.result()
    assert rows(old_store, "SELECT decision_ids FROM idempotency_keys WHERE digest = 'late'") == [(decision_id,)]


@on_postgres
def test_a_view_in_the_way_is_named(old_store):
    with old_store.write() as connection:
        connection.execute(sa.text("CREATE VIEW monthly_report AS SELECT id, pd FROM decisions"))
    with pytest.raises(Conflict, match=r"view monthly_report .* Drop that view"):
        migrate(old_store)
    with old_store.write() as connection:
        connection.execute(sa.text("DROP VIEW monthly_report"))
    migrate(old_store)


@on_postgres
def test_a_user_who_does_not_own_the_tables_is_told_so(old_store):
    with old_store.write() as connection:
        connection.execute(sa.text("CREATE USER clerk"))
        connection.execute(sa.text("GRANT ALL ON SCHEMA public TO clerk"))
        connection.execute(sa.text("GRANT ALL ON ALL TABLES IN SCHEMA public TO clerk"))
    url = old_store.settings.database_url.replace("creditgate@", "clerk@")
    with closing(Store(Settings(database_url=url))) as store, pytest.raises(Conflict, match="who owns the tables"):
        migrate(store)
