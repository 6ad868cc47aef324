"""Release 0.1.0 left a case open for each time that an application was sent to review."""

from creditgate.core.backup import restore
from creditgate.core.migrate import migrate
from tests.compatibility.test_stored import store_at, unpacked
from tests.compatibility.write import RELEASES
from tests.support.queue import queued
from tests.support.server import Server, wait_for

TWO_CASES = """
SELECT decision_id FROM review_queue WHERE decision = 'review' AND model = 'scorecard' ORDER BY decision_id LIMIT 2
"""


def test_an_upgraded_store_shows_only_the_latest_case_and_its_worker_deletes_the_other(tmp_path):
    url = f"sqlite:///{tmp_path}/store.db"
    with store_at(url) as store:
        restore(store, unpacked(RELEASES[0] / "sqlite.backup.xz", tmp_path))
        with store.write() as connection:
            older, newer = connection.exec_driver_sql(TWO_CASES).scalars()
            connection.exec_driver_sql(
                "UPDATE decisions SET application_id = 'twice', answer = json_set(answer, '$.application_id', 'twice') "
                "WHERE id IN (?, ?)",
                (older, newer),
            )
        migrate(store)
    with Server(url, tmp_path) as api:
        assert queued(api, application_id="twice") == [newer]
        wait_for(lambda: (older,) not in api.sql(TWO_CASES))
        assert api.sql(TWO_CASES)[0] == (newer,)
