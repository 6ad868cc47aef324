"""Steps on a model's monitoring schedule, its runs and its metrics."""

from datetime import datetime, timedelta
from itertools import pairwise

from prometheus_client.parser import text_string_to_metric_families

from tests.support.server import expect


def set_schedule(service, name, **fields):
    return expect(service.put(f"/v1/admin/models/{name}/monitoring-schedule", json=fields), 200)


def schedule_of(service, name):
    return service.read(f"/v1/admin/models/{name}/monitoring-schedule")


def runs_of(service, name):
    """Oldest first."""
    return service.read(f"/v1/admin/models/{name}/monitoring-runs", limit=1000)["items"][::-1]


def samples(service, metric):
    """The values of `creditgate_monitoring_METRIC` by their labels, which are in the order of the labels' names."""
    found = [
        (tuple(value for _, value in sorted(sample.labels.items())), sample.value)
        for family in text_string_to_metric_families(service.get("/metrics").text)
        for sample in family.samples
        if sample.name == f"creditgate_monitoring_{metric}"
    ]
    assert len(dict(found)) == len(found), "Prometheus would drop a sample"
    return dict(found)


def audit_runs(service, name, every_seconds):
    """Assert that each due time so far belongs to exactly one run, and each run to exactly one job. Gives the runs."""
    runs = runs_of(service, name)
    assert [run["run"] for run in runs] == list(range(1, len(runs) + 1))
    for earlier, later in pairwise(runs):
        gap = datetime.fromisoformat(later["due_at"]) - datetime.fromisoformat(earlier["due_at"])
        assert gap == timedelta(seconds=every_seconds * (later["missed"] + 1))
    job_ids = [run["job_id"] for run in runs]
    jobs = service.read("/v1/admin/jobs", kind="monitoring", limit=1000)["items"][::-1]
    scheduled = [job for job in jobs if (job["created_by"], job["request"]["model"]) == ("system:schedule", name)]
    assert [job["id"] for job in scheduled] == job_ids
    events = service.read("/v1/admin/audit-events", actor="system:schedule", subject=name, limit=1000)["items"]
    assert [event["details"]["job_id"] for event in events[::-1]] == job_ids
    assert all((run["figures"] is not None) == (run["status"] == "succeeded") for run in runs)
    return runs
