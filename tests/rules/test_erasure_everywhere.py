"""After an erasure, a search of every table and every stored file finds nothing that was planted."""

import pytest

from creditgate.jobs.lease import Lease
from creditgate.run_job import _run as run_as_a_worker_does
from tests.support.card import fixed, publish, send_outcomes
from tests.support.logged_book import MODEL, erase, forget_origins, log_loans, make_dataset, rows_of, table_at
from tests.support.server import bearer, expect
from tests.support.stored import places_of

FEATURES = {"number": 1000, "ltv": 0.9, "job": "Planted's job", "line": 300, "name": "Planted Name", "pay": 7654321.25}
PLANTED = ("planted", "7654321")
CANDIDATES = [{"name": "both", "include": ["ltv", "job"]}, {"name": "one", "include": ["ltv"]}]


def decide_and_dispute(service):
    """Log the applicant, with a verdict, its correction, an appeal that is settled, and one that is open."""
    body = {"features": FEATURES, "application_id": "planted-id"}
    headers = {"Idempotency-Key": "planted-key"}
    decision = expect(service.post("/v1/models/cards/decisions", json=body, headers=headers), 201)
    path = f"/v1/decisions/{decision['id']}"

    def decline(person, **more):
        reasons = [{"code": "PLANTED-CODE", "text": "A planted reason"}]
        verdict = {"decision": "decline", "note": "A planted note", "reasons": reasons, **more}
        key = bearer(service.new_key("reviewer", person)["key"])
        return expect(service.post(f"{path}/reviews", json=verdict, headers=key), 201)

    decline("second", corrects=decline("first")["id"])
    service.create(f"{path}/appeals", statement="A planted statement")
    decline("third")
    service.create(f"{path}/appeals", statement="Another planted statement")
    send_outcomes(service, "cards", {"planted-id": True})
    return decision


def use_the_log(service):
    """Make all that can be made from the log. Return the ids of the datasets, and the path of a challenge's file."""
    dataset_id = make_dataset(service)
    datasets = f"/v1/admin/datasets/{dataset_id}"
    dataset_ids = [dataset_id, make_dataset(service, include_declined=True)]
    service.create(f"{datasets}/inspections", target="defaulted")
    service.run(f"{datasets}/feature-rankings", target="defaulted", kind="logistic")
    service.train("fresh", dataset_id, kind="logistic", exclude=["number"])
    comparison = {"dataset_id": dataset_id, "target": "defaulted", "kind": "logistic", "candidates": CANDIDATES}
    dataset_ids.append(service.run("/v1/admin/models/study/comparisons", **comparison)["test_dataset_id"])
    dataset_ids.append(service.read("/v1/admin/models/study/versions/1")["dataset_id"])
    for each in dataset_ids:
        service.run(f"{MODEL}/scorings", dataset_id=each)
    strict = {"version": 1, "review_threshold": fixed(0.05), "decline_threshold": fixed(0.1)}
    service.run(f"{MODEL}/trials", **strict)
    service.run(f"{MODEL}/trials", dataset_id=dataset_id, **strict)
    service.run(f"{MODEL}/monitoring-reports")
    service.submit("/v1/admin/models/failed/train", dataset_id=dataset_id, target="defaulted", weight_column="name")
    run_as_a_worker_does(Lease.claim(service.store))  # Its error quotes the weight that is no number.
    return dataset_ids, service.run(f"{MODEL}/challenges", **strict)["file"]


def by_age(service):
    expect(service.put("/v1/admin/retention", json={"days": 30}), 200)
    service.work()


@pytest.mark.parametrize(
    ("erasing", "is_recorded"),
    [(lambda service: erase(service, "planted-id"), True), (by_age, True), (by_age, False)],
    ids=["on request", "by age", "by age, from datasets of 0.1.0"],
)
def test_nothing_that_was_planted_is_found_anywhere(service, erasing, is_recorded):
    decision = decide_and_dispute(service)
    service.clock.advance(days=31)
    log_loans(service, 300)
    dataset_ids, changes = use_the_log(service)
    if not is_recorded:
        forget_origins(service)
    rows_before = [rows_of(service, each) for each in dataset_ids]
    changes_before = table_at(service, changes)
    hashes = [
        service.read(f"/v1/admin/datasets/{each}")["content_hash"]
        for each, rows in zip(dataset_ids, rows_before, strict=True)
        if 1000 in rows["number"]
    ]
    places = {place for place, _ in places_of(service, PLANTED)}
    assert places >= {"versions", "decisions", "reviews", "appeals", "outcomes", "datasets", "inspections", "jobs"}
    assert sum(place.startswith("blob") for place in places) == 6  # Three datasets, each with its scoring.
    assert decision["id"] in changes_before["decision_id"]

    erasing(service)

    assert places_of(service, [*PLANTED, *hashes]) == []
    for each, before in zip(dataset_ids, rows_before, strict=True):
        assert rows_of(service, each).equals(before.filter(before["number"] != 1000))
    assert table_at(service, changes).equals(changes_before.filter(changes_before["decision_id"] != decision["id"]))


def test_what_was_made_from_a_deleted_dataset_is_reached_too(service):
    for is_recorded, model in ((True, "study"), (False, "older")):
        service.decide("cards", FEATURES, application_id="planted-id")
        send_outcomes(service, "cards", {"planted-id": True})
        log_loans(service, 100, first=0 if is_recorded else 100)
        dataset_id = make_dataset(service)
        scored = service.run(f"{MODEL}/scorings", dataset_id=dataset_id)["file"]
        comparison = {"dataset_id": dataset_id, "target": "defaulted", "kind": "logistic", "candidates": CANDIDATES}
        test_id = service.run(f"/v1/admin/models/{model}/comparisons", **comparison)["test_dataset_id"]
        training_id = service.read(f"/v1/admin/models/{model}/versions/1")["dataset_id"]
        row_count = len(rows_of(service, dataset_id))
        assert service.delete(f"/v1/admin/datasets/{dataset_id}").status_code == 204
        if not is_recorded:
            forget_origins(service)
        erase(service, "planted-id")
        assert places_of(service, PLANTED) == []
        assert service.get(scored).status_code == 404
        assert len(rows_of(service, test_id)) + len(rows_of(service, training_id)) == row_count - 1


def test_another_models_datasets_and_uploads_stay_as_they_are(service):
    publish(service, "loans")
    made = {}
    for model in ("cards", "loans"):
        service.decide(model, FEATURES, application_id="A")
        send_outcomes(service, model, {"A": False})
        made[model] = service.run(f"/v1/admin/models/{model}/outcome-datasets")["dataset_id"]
    upload_id = service.upload(rows_of(service, made["cards"]))
    receipt = service.create("/v1/admin/erasures", application_id="A", model="cards")
    assert receipt["copies"] == [{"id": made["cards"], "kind": "dataset", "status": "done", "rows": 1}]
    assert [len(rows_of(service, each)) for each in (made["cards"], made["loans"], upload_id)] == [0, 1, 1]
