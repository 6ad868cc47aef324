"""A store from before there were schedules is monitored like any other."""

from creditgate.core.backup import restore
from creditgate.core.clock import now
from creditgate.core.migrate import migrate
from creditgate.core.paging import PageRequest
from creditgate.health.exposition import exposition
from creditgate.jobs.lease import Lease
from creditgate.monitoring.tasks import monitor
from creditgate.releases.service import live_numbers
from creditgate.schedules.scheduler import queue_due_runs
from creditgate.schedules.service import get_schedule, list_runs
from creditgate.schedules.tables import monitoring_schedules
from tests.compatibility.test_stored import store_at, unpacked
from tests.compatibility.write import RELEASES


def test_the_live_models_of_an_earlier_release_get_their_runs(tmp_path):
    with store_at(f"sqlite:///{tmp_path}/store.db") as store:
        restore(store, unpacked(RELEASES[0] / "sqlite.backup.xz", tmp_path))
        migrate(store)
        names = list(live_numbers(store))
        queue_due_runs(store)
        assert all(get_schedule(store, name).next_run_at > now() for name in names)  # The upgrade starts no work.

        with store.write() as connection:
            connection.execute(monitoring_schedules.update().values(next_run_at=now()))
        queue_due_runs(store)
        while lease := Lease.claim(store):
            _, request, actor = lease.task()
            monitor(lease, actor, request)
        statuses = [run.status for name in names for run in list_runs(store, name, PageRequest()).items]
        metrics = exposition(store, is_ready=True).decode()
    assert len(names) > 1
    assert statuses == ["succeeded"] * len(names)
    assert metrics.count("creditgate_monitoring_last_success_timestamp_seconds{") == len(names)
