"""Every part of the service gives the same reasons, old releases keep theirs, and a reason's value can be erased."""

import io
import json
import logging

import polars as pl
import pytest
import sqlalchemy as sa
from pypmml import Model as PmmlModel

from creditgate.releases.schemas import Policy
from creditgate_models import PointsTable
from tests.support.card import fixed, logged
from tests.support.data import program
from tests.support.server import expect

DECIDE = "/v1/models/loans/decisions"
FEATURES = [
    {"name": "debt", "edges": [40], "points": [40, -30], "missing_points": -40, "reason_text": "Debt is too high"},
    {"name": "arrears", "edges": [2], "points": [0, -20], "missing_points": 50, "reason_code": "RECORD"},
    {"name": "judgments", "edges": [2], "points": [15, -15], "reason_code": "RECORD"},
    {"name": "job", "categories": ["permanent", "seasonal"], "points": [5, -5]},
]
CLEAN_RECORD = {"debt": None, "arrears": 0, "judgments": 0, "job": "permanent"}
BAD_RECORD = {"debt": "73.5190284", "arrears": 3, "judgments": 2, "job": "seasonal"}


def release(service):
    model = PointsTable(base_points=520, features=FEATURES).as_model()
    service.create("/v1/admin/models/loans/versions", model=model.model_dump(mode="json"))
    return service.release("loans", review_threshold=fixed(0.1), decline_threshold=fixed(0.95))


@pytest.fixture
def service(bare):
    release(bare)
    return bare


@pytest.fixture
def old_service(bare, monkeypatch):
    """A service whose live release was stored without a reason method."""

    def old_policy(**fields):
        del fields["reason_method"]
        return Policy(**fields)

    with monkeypatch.context() as patch:
        patch.setattr("creditgate.releases.planning.Policy", old_policy)
        release(bare)
    return bare


def every_cell(service):
    """All that is stored, as one text. A row's own `repr` would cut long cells short."""
    with service.store.read() as connection:
        tables = sa.inspect(connection).get_table_names()
        return str([tuple(row) for table in tables for row in connection.exec_driver_sql(f"SELECT * FROM {table}")])


def summary(decision):
    return [(reason["code"], reason["cause"], reason["value"], reason["text"]) for reason in decision["reasons"]]


def codes(decision):
    return [reason["code"] for reason in decision["reasons"]]


def test_a_reason_states_its_cause_and_value(service):
    assert summary(service.decide("loans", CLEAN_RECORD)) == [("DEBT", "missing", None, "Debt not given")]
    assert summary(service.decide("loans", BAD_RECORD)) == [
        ("RECORD", "high", 3, "Arrears too high"),
        ("DEBT", "high", 73.5190284, "Debt is too high"),
        ("JOB", "category", "seasonal", 'Job recorded as "seasonal", which carries more risk'),
    ]


def test_an_old_release_keeps_its_reasons_and_a_new_one_of_the_same_version_does_not(old_service):
    old = old_service.decide("loans", CLEAN_RECORD)
    assert [(reason["text"], list(reason)) for reason in old["reasons"]] == [
        ("Debt is too high", ["feature", "code", "text", "impact"]),
        ("Arrears indicates more risk than for the average applicant", ["feature", "code", "text", "impact"]),
    ]
    old_service.release("loans", review_threshold=fixed(0.1))
    assert codes(old_service.decide("loans", CLEAN_RECORD)) == ["DEBT"]
    assert old_service.read(f"/v1/admin/decisions/{old['id']}/replay")["matches"]


@pytest.mark.parametrize("fixture", ["service", "old_service"])
@pytest.mark.parametrize("features", [CLEAN_RECORD, BAD_RECORD], ids=["clean", "bad"])
def test_the_log_a_retry_a_replay_the_queue_and_a_book_repeat_the_answer(request, fixture, features):
    service = request.getfixturevalue(fixture)
    sent = {"json": {"features": features}, "headers": {"Idempotency-Key": "once"}}
    answer = expect(service.post(DECIDE, **sent), 201)
    replay = service.read(f"/v1/admin/decisions/{answer['id']}/replay")
    assert replay["matches"]
    (queued,) = service.read("/v1/review-queue")["items"]
    for copy in (expect(service.post(DECIDE, **sent), 201), logged(service, answer), replay["replayed"], queued):
        assert json.dumps(copy["reasons"]) == json.dumps(answer["reasons"])

    dataset_id = service.upload(pl.DataFrame([features, BAD_RECORD]))
    scoring = service.run("/v1/admin/models/loans/scorings", dataset_id=dataset_id)
    row = pl.read_csv(io.BytesIO(service.get(scoring["file"]).content)).select("^reason_.*$").row(0)
    assert [code for code in row if code] == codes(answer)


def test_pmml_has_an_old_releases_reasons_only_if_it_is_exported_with_that_release(old_service):
    program("java")

    def exported_codes(**options):
        response = old_service.get("/v1/admin/models/loans/versions/1/export", params={"format": "pmml", **options})
        found = PmmlModel.fromString(response.text).predict(BAD_RECORD | {"debt": 73.5})
        return [found[f"reason_{rank}"] for rank in range(1, 5)]

    served = codes(old_service.decide("loans", BAD_RECORD))
    assert exported_codes(release=1) == served == ["RECORD", "DEBT", "RECORD", "JOB"]
    assert exported_codes() == ["RECORD", "DEBT", "JOB", None]


@pytest.mark.parametrize("way", ["erasure", "retention"])
def test_a_reasons_value_is_erased_and_was_never_in_the_metrics_or_the_logs(service, way, caplog, capfd):
    caplog.set_level(logging.DEBUG, logger="creditgate")
    value = BAD_RECORD["debt"]
    decision = expect(service.post(DECIDE, json={"features": BAD_RECORD}, headers={"Idempotency-Key": "once"}), 201)
    assert every_cell(service).count(value) == 2  # Among the features, and in the reason.
    if way == "erasure":
        service.create("/v1/admin/erasures", decision_id=decision["id"])
    else:
        service.clock.advance(days=2)
        expect(service.put("/v1/admin/retention", json={"days": 1}), 200)
        service.work()
    assert value not in every_cell(service)
    metrics = service.get("/metrics").text
    assert "creditgate_decisions" in metrics
    assert value not in metrics + str([vars(record) for record in caplog.records]) + str(capfd.readouterr())
