"""Verdicts that were stored before they had ids and reasons get them in the migration."""

from contextlib import closing

from alembic import command

from creditgate.core.migrate import alembic_config, migrate
from creditgate.core.settings import Settings
from creditgate.core.store import Store
from creditgate.decisions.cases import verdicts_on
from creditgate.reviews.reasons import FALLBACK
from tests.support.server import new_database

MOMENT = "'2025-01-01 00:00:00'"
OLD_VERDICTS = {"dec_1": "'accept', 'Verified'", "dec_2": "'decline', 'No proof'", "dec_3": "'decline', NULL"}


def test_each_old_verdict_starts_a_chain_and_a_kept_decline_gets_the_fallback(tmp_path):
    with new_database(tmp_path) as url, closing(Store(Settings(database_url=url))) as store:
        with store.write() as connection:
            command.upgrade(alembic_config(connection), "0003")
            for decision_id, verdict in OLD_VERDICTS.items():
                connection.exec_driver_sql(
                    "INSERT INTO decisions (id, created_at, created_by, model, release, pd, decision, features, answer)"
                    f" VALUES ('{decision_id}', {MOMENT}, 'Branch', 'm', 1, 0.3, 'review', '{{}}', '{{}}')"
                )
                connection.exec_driver_sql(
                    "INSERT INTO reviews (decision_id, decision, note, created_at, created_by)"
                    f" VALUES ('{decision_id}', {verdict}, {MOMENT}, 'Ann')"
                )
        migrate(store)
        with store.read() as connection:
            found = verdicts_on(connection, OLD_VERDICTS.keys())
    assert [(one.id, one.decision, one.note, one.reasons, one.corrects) for (one,) in found.values()] == [
        ("rev_1", "accept", "Verified", [], None),
        ("rev_2", "decline", "No proof", [FALLBACK], None),
        ("rev_3", "decline", None, [], None),
    ]
