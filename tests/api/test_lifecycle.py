"""From training to rollback, with everything that follows a decision."""

import io
import json
from concurrent.futures import ThreadPoolExecutor
from datetime import UTC, datetime, timedelta

import polars as pl
import pytest
from sklearn.metrics import roc_auc_score

from tests.support.data import random_book
from tests.support.server import bearer, expect, problem, wait_for

QUICK = {"kind": "logistic", "special_values": [-999], "validation": {"folds": 2}}


def decide_all(api, name, book, prefix):
    applications = [
        {"application_id": f"{prefix}{at}", "features": row} for at, row in enumerate(book.drop("defaulted").to_dicts())
    ]
    return api.create(f"/v1/models/{name}/decisions/batch", applications=applications)["decisions"]


def test_the_whole_loop(api, dataset):
    model, new = "/v1/admin/models/loop", random_book(7, 700, interaction=2.0)
    api.train("loop", dataset, exclude=["down"], **QUICK)
    api.release("loop", decline_threshold={"rule": "fixed", "value": 0.7})
    decisions = decide_all(api, "loop", new, "L")

    reviewers = [bearer(api.new_key("reviewer", name)["key"]) for name in ("Desk 1", "Desk 2")]
    queue = expect(api.get("/v1/review-queue", params={"model": "loop", "limit": 3}, headers=reviewers[0]), 200)
    cases = [decision["id"] for decision in decisions if decision["decision"] == "review"]
    assert [case["id"] for case in queue["items"]] == cases[:3]
    verdict = {"decision": "accept", "note": "Income verified"}
    with ThreadPoolExecutor(2) as pool:
        answers = list(
            pool.map(lambda key: api.post(f"/v1/decisions/{cases[0]}/reviews", json=verdict, headers=key), reviewers)
        )
    assert sorted(answer.status_code for answer in answers) == [201, 409]
    api.create(f"/v1/decisions/{cases[1]}/reviews", decision="decline", note="No proof of income")
    settled = api.read(f"/v1/decisions/{cases[0]}")
    assert (settled["decision"], settled["reviews"]) == (
        "review",
        [answer.json() for answer in answers if answer.is_success],
    )
    assert [case["id"] for case in api.read("/v1/review-queue", model="loop", limit=1000)["items"]] == cases[2:]

    granted = [
        at
        for at, decision in enumerate(decisions[:600])
        if decision["decision"] != "decline" and decision["id"] != cases[1]
    ]
    wrong = [
        {"application_id": f"L{granted[0]}", "defaulted": not new["defaulted"][granted[0]]},
        {"application_id": "nobody", "defaulted": True},
    ]
    receipt = api.create(f"{model}/outcomes", outcomes=wrong)
    assert "'nobody'" in receipt.pop("warnings")[0]["message"]
    assert receipt == {"matched": 1, "unmatched": 1, "corrected": 0, "unmatched_ids": ["nobody"]}
    known = new[granted].select("defaulted", application_id=pl.Series([f"L{at}" for at in granted]))
    assert api.create(f"{model}/outcomes", dataset_id=api.upload(known))["corrected"] == 1

    found = api.run(f"{model}/monitoring-reports", fairness=["kind"])
    flagged = pl.Series([decisions[at]["flagged"] for at in granted])
    assert (found["decisions"], found["outcomes"], found["override_rate"]) == (700, len(granted), 0.5)
    assert found["gini"] == pytest.approx(
        2 * roc_auc_score(known["defaulted"], [decisions[at]["pd"] for at in granted]) - 1
    )
    assert found["recall"]["value"] == pytest.approx(flagged.filter(known["defaulted"] == 1).mean())
    assert sum(group["applications"] for group in found["fairness"][0]["groups"]) == 700
    assert api.run(f"{model}/monitoring-reports", horizon_months=12)["gini"] is None

    made = api.run(f"{model}/outcome-datasets")
    assert (made["rows"], made["defaults"], made["warnings"][0]["code"]) == (
        len(granted),
        known["defaulted"].sum(),
        "declined_missing",
    )
    assert api.run(f"{model}/retrain", dataset_id=made["dataset_id"])["version"] == 2
    versions = [{"model": "loop", "version": number} for number in (1, 2)]
    compared = api.run(
        f"{model}/comparisons", dataset_id=api.upload(random_book(8, 800)), target="defaulted", versions=versions
    )
    assert len(compared["differences"]) == 1
    challenge = api.run(f"{model}/challenges", version=2)

    api.release("loop", 2, decline_threshold={"rule": "fixed", "value": 0.7})
    again = decide_all(api, "loop", new, "M")
    changed = [old["id"] for old, now in zip(decisions, again, strict=True) if old["decision"] != now["decision"]]
    assert pl.read_csv(io.BytesIO(api.get(challenge["file"]).content))["decision_id"].to_list() == changed != []
    assert challenge["defaults_caught"]["challenger"] == sum(
        again[at]["flagged"] * new["defaulted"][at] for at in granted
    )
    assert expect(api.post(f"{model}/rollback"), 201)["version"] == 1
    back = decide_all(api, "loop", new.head(20), "N")
    assert [decision["pd"] for decision in back] == [decision["pd"] for decision in decisions[:20]]

    exported = pl.read_csv(io.BytesIO(api.get("/v1/admin/decisions/file", params={"model": "loop"}).content))
    assert exported["id"].to_list() == [decision["id"] for decision in decisions + again + back]
    assert json.loads(exported["features"][0]) == new.drop("defaulted").row(0, named=True)
    assert all(api.read(f"/v1/admin/decisions/{decision_id}/replay")["matches"] for decision_id in exported["id"])
    api.sql(f"UPDATE decisions SET answer = replace(answer, 'review', 'accept') WHERE id = '{cases[2]}'")
    assert api.read(f"/v1/admin/decisions/{cases[2]}/replay")["differences"] == ["decision"]


def test_planted_drift_is_named_and_an_unchanged_population_is_green(api, dataset):
    api.train("drift", dataset, **QUICK)
    api.release("drift", calibration={"long_run_rate": 0.05})
    decide_all(api, "drift", random_book(9, 1500), "A")
    between = datetime.now(UTC).isoformat()
    decide_all(api, "drift", random_book(10, 1500).with_columns(pl.col("up") + 1), "B")
    before, after = (
        api.run("/v1/admin/models/drift/monitoring-reports", **period)
        for period in ({"until": between}, {"since": between})
    )
    assert (before["decisions"], before["light"], before["gini"]) == (1500, "green", None)
    assert [
        (check["subject"], check["light"])
        for check in after["checks"]
        if check["kind"] == "feature_psi" and check["light"] != "green"
    ] == [("up", "red")]
    assert after["psi"]["score"] > before["psi"]["score"]


def test_erasure_and_retention(api, version, safe):
    first, old, kept = (
        api.decide("live", safe | {"kind": "new", "name": f"Person {at}"}, application_id=f"erase-{at}")
        for at in range(3)
    )
    api.create(f"/v1/decisions/{first['id']}/reviews", decision="accept", note="Person 0 called")
    api.create("/v1/admin/models/live/outcomes", outcomes=[{"application_id": "erase-0", "defaulted": True}])
    assert api.create("/v1/admin/erasures", application_id="erase-0")["decision_ids"] == [first["id"]]
    erased = api.read(f"/v1/decisions/{first['id']}")
    assert (erased["features"], erased["points"], erased["pd"]) == (None, None, first["pd"])
    everything = str(
        [api.sql(f"SELECT * FROM {table}") for table in ("decisions", "reviews", "outcomes", "audit_events")]
    )
    assert ("Person 0" in everything, "erase-0" in everything, "Person 1" in everything) == (False, False, True)
    problem(api.get(f"/v1/admin/decisions/{first['id']}/replay"), 409, "decision_erased")

    api.sql("DELETE FROM retention_periods")
    long_ago = datetime.now(UTC) - timedelta(days=400)
    aged = f"dec_{int(long_ago.timestamp() * 1e6):014x}"
    api.sql(f"UPDATE decisions SET id = '{aged}', created_at = '{long_ago:%Y-%m-%d %H:%M:%S}' WHERE id = '{old['id']}'")
    expect(api.put("/v1/admin/retention", json={"days": 365}), 200)
    wait_for(lambda: api.read(f"/v1/decisions/{aged}")["features"] is None)
    assert api.read("/v1/admin/decisions", application_id="erase-2")["items"][0]["id"] == kept["id"]
    assert api.read("/v1/admin/audit-events", action="retention.applied")["items"][0]["details"]["erased"] == 1

    wait_for(lambda: api.read("/v1/admin/retention")["erased_until"])
    assert expect(api.put("/v1/admin/retention", json={"days": 730}), 200)["days"] == 730
