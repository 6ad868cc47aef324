"""After an erasure, a search of every table and every stored file finds nothing that was planted."""

import sys

import pytest

from creditgate.jobs.lease import Lease
from creditgate.run_job import _run as run_as_a_worker_does
from creditgate.training.coarse_ranges import coarse_range
from creditgate_models import TrainingRange
from tests.support.card import fixed, publish, send_outcomes
from tests.support.logged_book import MODEL, erase, forget_origins, log_loans, make_dataset, rows_of, table_at
from tests.support.server import bearer, expect
from tests.support.stored import places_of

FEATURES = {
    "number": 1000,
    "ltv": 0.9,
    "job": "Planted's job",
    "line": 987654.321,  # The largest of its column.
    "name": "Planted Name",
    "pay": 7654321.25,
}
PLANTED = ("planted", "7654321", "987654.3")
LINE_RULE = {"code": "LINE", "when": "line > 700", "then": "review", "text": "A large line"}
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
    service.train("fresh", dataset_id, kind="logistic", exclude=["number"], derived={"drawn": "line * ltv"})
    service.release("fresh")
    comparison = {"dataset_id": dataset_id, "target": "defaulted", "kind": "logistic", "candidates": CANDIDATES}
    dataset_ids.append(service.run("/v1/admin/models/study/comparisons", **comparison)["test_dataset_id"])
    dataset_ids.append(service.read("/v1/admin/models/study/versions/1")["dataset_id"])
    service.release("study", rules=[LINE_RULE])  # Its model does not read that column, so the release measures it.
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


def test_a_version_keeps_round_ends_of_the_log_and_exact_ends_of_an_upload(service):
    service.decide("cards", FEATURES | {"ltv": 1.3987654}, application_id="planted-id")
    send_outcomes(service, "cards", {"planted-id": True})
    log_loans(service, 300)
    dataset_id = make_dataset(service)
    settings = {"kind": "logistic", "include": ["ltv"], "validation": {"folds": 2}}
    service.train("fresh", dataset_id, **settings)
    comparison = {"dataset_id": dataset_id, "target": "defaulted", "kind": "logistic", "candidates": CANDIDATES}
    service.run("/v1/admin/models/study/comparisons", **comparison)
    service.train("uploaded", service.upload(rows_of(service, dataset_id)), **settings)

    def seen_by(model):
        features = service.read(f"/v1/admin/models/{model}/versions/1")["features"]
        return next(feature["training_range"] for feature in features if feature["name"] == "ltv")

    assert seen_by("uploaded")["most"] == 1.3987654
    assert seen_by("fresh")["most"] == 1.4
    for seen in (seen_by("fresh"), seen_by("study")):
        numbers = [seen["least"], seen["most"], seen["typical"], *seen["usual"], *seen["limits"]]
        assert numbers == [float(f"{number:.2g}") for number in numbers]
    service.release("fresh")
    (warning,) = service.decide("fresh", {"ltv": 50})["warnings"]
    assert "0.4 to 1.4." in warning["message"]


@pytest.mark.parametrize(
    ("exact", "rounded"),
    [
        ((1234, 987654.321), (1200, 990000)),
        ((-1234.5, -0.01234), (-1300, -0.012)),
        ((18, 79), (18, 79)),
        ((0, 0.1), (0, 0.1)),
        ((-1.79e308, 1.79e308), (-sys.float_info.max, sys.float_info.max)),
    ],
)
def test_ends_are_rounded_outward(exact, rounded):
    seen = coarse_range(TrainingRange(least=exact[0], most=exact[1], usual=exact, typical=65019, limits=exact))
    assert (seen.least, seen.most) == seen.usual == seen.limits == rounded
    assert seen.typical == 65000


def test_a_warning_about_a_percentage_quotes_round_ends_too(service):
    service.decide("cards", FEATURES | {"line": 876.54321}, application_id="planted-id")
    send_outcomes(service, "cards", {"planted-id": True})
    log_loans(service, 300)
    settings = {"include": ["ltv"], "derived": {"drawn": "line * ltv"}, "features": {"line": {"percentage": True}}}
    version = service.train("fresh", make_dataset(service), kind="logistic", validation={"folds": 2}, **settings)
    (message,) = (warning["message"] for warning in version["warnings"] if warning["code"] == "large_percentage")
    assert "10000% to 88000%." in message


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
