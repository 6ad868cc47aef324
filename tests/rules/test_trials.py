"""A trial is checked as a release is, compares on the same rows, and leaves nothing but its result."""

import io

import polars as pl
import pytest

from creditgate.decisions import service as decisions
from creditgate.jobs.lease import LeaseLost
from creditgate.monitoring import changes
from creditgate.trials import dataset_rows
from creditgate_models.common.errors import InputError
from creditgate_models.monitoring.trials.trial import TrialRun
from tests.support.card import CARD, SAFE, codes, decide_all, everything_stored, fixed, publish, send_outcomes
from tests.support.server import problem
from tests.support.trials import (
    ECONOMICS,
    INPUTS,
    PROPOSED,
    RULES,
    assert_trial_of,
    draw_loans,
    fired_on,
    live_verdict,
    proposed_verdict,
)

MODEL = "/v1/admin/models/cards"
TRIALS = f"{MODEL}/trials"
LOANS = draw_loans(120, seed=1)
POLICY = {
    "version": 1,
    "review_threshold": fixed(PROPOSED[0]),
    "decline_threshold": fixed(PROPOSED[1]),
    "rules": RULES,
    "economics": ECONOMICS,
    "inputs": INPUTS,
}


@pytest.fixture(autouse=True)
def small_parts(monkeypatch):
    monkeypatch.setattr(dataset_rows, "ROWS_PER_PART", 50)
    monkeypatch.setattr(decisions, "ROWS_PER_READ", 50)


def upload(service, loans=LOANS):
    return service.upload(pl.DataFrame(loans, infer_schema_length=None))


def log(service, loans=LOANS):
    """Decide the loans and send their outcomes. Their application ids are A0, A1 and so on."""
    named = {f"A{number}": loan for number, loan in enumerate(loans)}
    answers = decide_all(service, "cards", named)
    send_outcomes(service, "cards", {key: bool(loan["bad"]) for key, loan in named.items() if loan["bad"] is not None})
    return answers


def changed_rows(service, result):
    return pl.read_parquet(io.BytesIO(service.get(result["file"], params={"format": "parquet"}).content))


def left_out(result):
    return {(omission["cause"], omission["name"]): omission["rows"] for omission in result["left_out"]}


def test_a_trial_on_a_dataset_equals_a_calculation_and_changes_nothing(service):
    bad_rows = [LOANS[0] | {"weight": None}, LOANS[0] | {"weight": -1}, LOANS[0] | {"loan": 1e30}]
    dataset = upload(service, bad_rows + LOANS)
    result = service.run(TRIALS, **POLICY, dataset_id=dataset, target="BAD", weight_column="weight")
    assert_trial_of(LOANS, result, weighted=True)
    assert left_out(result) == {("invalid_weight", "weight"): 2, ("not_a_number", "loan"): 1}
    assert changed_rows(service, result).select("row", "live", "proposed", "rules").rows() == [
        (row, live_verdict(loan), proposed_verdict(loan), "; ".join(fired_on(loan)) or None)
        for row, loan in enumerate(LOANS, start=4)
        if live_verdict(loan) != proposed_verdict(loan)
    ]
    assert service.read(result["report"].removesuffix("/report")) == result
    assert (service.read(MODEL)["live_release"], service.sql("SELECT id FROM decisions")) == (1, [])


def test_a_trial_on_the_log_counts_each_application_once_and_names_what_it_leaves_out(service):
    service.decide("cards", LOANS[1], application_id="A0")
    service.decide("cards", SAFE | {"loan": 1})
    service.decide("cards", SAFE | {"loan": "a fortune", "age": 30})
    service.decide("cards", LOANS[0], application_id="gone")
    service.create("/v1/admin/erasures", application_id="gone")
    answers = log(service, [loan | {"AGE": loan["age"]} for loan in LOANS])
    result = service.run(TRIALS, **POLICY)
    assert_trial_of(LOANS, result)
    assert left_out(result) == {
        ("decided_again", None): 1,
        ("absent_feature", "age"): 1,
        ("not_a_number", "loan"): 1,
        ("erased", None): 1,
    }
    assert codes(result["warnings"])[:3] == ["rows_left_out", "partial_outcomes", "swapped_in_unknown"]
    assert changed_rows(service, result)["decision_id"].to_list() == [
        answer["id"]
        for answer, loan in zip(answers, LOANS, strict=True)
        if answer["decision"] != proposed_verdict(loan)
    ]


def test_an_application_counts_as_it_was_last_sent_in_the_period_under_this_model(service):
    publish(service, "loans")
    service.decide("cards", SAFE, application_id="A")
    service.decide("loans", SAFE, application_id="A")
    between = service.clock.advance(seconds=1)
    service.decide("cards", SAFE | {"ltv": 1.2}, application_id="A")
    policy = {"version": 1, "review_threshold": fixed(0.2)}
    assert service.run(TRIALS, **policy, until=between)["proposed"]["approval_rate"] == 1
    assert service.run(TRIALS, **policy, since=between)["proposed"]["approval_rate"] == 0


def test_a_young_loan_has_no_outcome_yet(service):
    log(service)
    assert "no_outcomes" in codes(service.run(TRIALS, **POLICY, horizon_months=12)["warnings"])


def test_a_trial_keeps_only_what_erasure_keeps(service):
    service.decide("cards", SAFE | {"loan": "private words", "age": 30}, application_id="private-1")
    service.decide("cards", SAFE | {"loan": 9000, "age": 30}, application_id="private-2")
    result = service.run(TRIALS, **POLICY)
    for key in ("private-1", "private-2"):
        service.create("/v1/admin/erasures", application_id=key)
    assert "private" not in everything_stored(service)
    assert changed_rows(service, result).columns == ["decision_id", "live", "proposed", "live_pd", "proposed_pd"]


def test_the_target_and_weights_are_the_versions_unless_the_request_overrules_them(bare):
    loans = [
        loan | {"status": "late" if loan["ltv"] > 1 or row % 9 == 0 else "paid", "weight": 1 + row % 3}
        for row, loan in enumerate(sorted(LOANS, key=lambda loan: loan["ltv"]))
    ]
    dataset = upload(bare, loans)
    settings = {"default_value": "late", "weight_column": "weight", "include": ["ltv"], "kind": "logistic"}
    bare.train("cards", dataset, "status", **settings, weights_are_counts=True, validation={"folds": 2})

    def run(**request):
        result = bare.run(TRIALS, **{"version": 1, "review_threshold": fixed(1), "dataset_id": dataset} | request)
        assert (result["live"], result["file"]) == (None, None)
        return result["proposed"]["accepted"], codes(result["warnings"])

    late = [loan for loan in loans if loan["status"] == "late"]
    counted, warnings = run()
    assert (counted["applications"], counted["defaults"]) == (240, sum(loan["weight"] for loan in late))
    assert warnings[0] == "in_sample"
    assert run(weights_are_counts=False)[0]["default_rate"]["upper"] > counted["default_rate"]["upper"]
    assert run(weight_column=None, default_value="paid")[0]["defaults"] == len(loans) - len(late)
    assert run(weight_column=None, target="bad")[0]["defaults"] == sum(loan["bad"] == 1 for loan in loans)
    assert run(dataset_id=upload(bare, [SAFE, SAFE]))[1][:2] == ["no_weights", "no_outcomes"]


def test_a_live_release_that_the_dataset_cannot_feed_is_not_compared(service):
    service.create(f"{MODEL}/releases", **POLICY)
    result = service.run(TRIALS, version=1, review_threshold=fixed(0.2), dataset_id=upload(service, [SAFE, SAFE]))
    assert (result["live_release"], codes(result["warnings"])[0]) == (None, "live_not_compared")


def test_the_live_release_is_the_one_at_the_time_of_asking(service):
    job = service.submit(TRIALS, **POLICY, dataset_id=upload(service), target="bad")
    service.create(f"{MODEL}/releases", **POLICY)
    service.work()
    assert_trial_of(LOANS, service.read(f"{TRIALS}/{job['id']}"))


def test_a_mistake_is_refused_before_a_job_is_queued(service):
    dataset = upload(service)
    service.create("/v1/admin/models/unreleased/versions", points_table=CARD)
    mistakes = [
        ({"rules": [RULES[0] | {"when": "lone > 1"}]}, 422, "invalid_expression"),
        ({"dataset_id": "ds_none"}, 404, "dataset_not_found"),
        ({"dataset_id": upload(service, [SAFE, SAFE])}, 422, "unknown_column"),
        ({"dataset_id": dataset, "target": "none"}, 422, "unknown_column"),
        ({"dataset_id": dataset, "target": "job"}, 422, "ambiguous_target"),
        ({"dataset_id": dataset, "target": "bad", "weight_column": "bad"}, 422, "conflicting_columns"),
        ({"dataset_id": dataset, "default_value": 1}, 422, "invalid_request"),
        ({"dataset_id": dataset, "weights_are_counts": True}, 422, "invalid_request"),
        ({"dataset_id": dataset, "horizon_months": 12}, 422, "invalid_request"),
        ({"target": "bad"}, 422, "invalid_request"),
    ]
    for mistake, status, code in mistakes:
        problem(service.post(TRIALS, json=POLICY | mistake), status, code)
    problem(service.post("/v1/admin/models/unreleased/trials", json=POLICY), 404, "release_not_found")
    problem(service.get(f"{TRIALS}/job_none"), 404, "job_not_found")
    assert service.sql("SELECT id FROM jobs") == []


def test_a_failed_example_refuses_a_trial_as_it_does_a_release(service):
    body = POLICY | {"examples": [{"name": "Young", "features": SAFE | {"loan": 1, "age": 20}, "decision": "accept"}]}
    trial = service.post(TRIALS, json=body)
    release = service.post(f"{MODEL}/releases", json=body)
    assert "example" in trial.json()["code"]
    assert (trial.status_code, trial.json()["detail"]) == (422, release.json()["detail"])


def test_a_log_without_a_usable_application_says_why(service):
    service.decide("cards", SAFE)
    with pytest.raises(InputError, match="Left out: 1 without 'loan'"):
        service.run(TRIALS, **POLICY)


@pytest.mark.parametrize(
    ("owner", "step", "is_cancelled"),
    [
        (TrialRun, "add_table", True),
        (TrialRun, "result", True),
        (TrialRun, "add_table", False),
        (changes.scorings, "insert", False),
    ],
)
def test_a_trial_that_is_cancelled_or_fails_halfway_leaves_nothing(
    service, work_folder, monkeypatch, owner, step, is_cancelled
):
    job = service.submit(TRIALS, **POLICY, dataset_id=upload(service))
    blobs_before = service.sql("SELECT id FROM blobs")
    original = getattr(owner, step)

    def interrupted(*arguments):
        if not is_cancelled:
            raise OSError("The disk is full")
        assert service.post(f"/v1/admin/jobs/{job['id']}/cancel").is_success
        return original(*arguments)

    monkeypatch.setattr(owner, step, interrupted)
    with pytest.raises(LeaseLost if is_cancelled else OSError):
        service.work()
    problem(service.get(f"{TRIALS}/{job['id']}"), 404, "trial_not_found")
    assert (service.sql("SELECT id FROM blobs"), service.sql("SELECT id FROM scorings")) == (blobs_before, [])
    assert list(work_folder.iterdir()) == []


def test_the_page_shows_the_figures_and_keeps_text_as_text(service):
    service.create(f"{MODEL}/releases", **POLICY | {"rules": RULES[:1]})
    rules = [*RULES, RULES[0] | {"code": "TAG", "when": "job = '<script>'"}]
    dataset = upload(service)
    result = service.run(TRIALS, **POLICY | {"rules": rules}, dataset_id=dataset, target="bad", note="<script>")
    assert service.delete(f"/v1/admin/datasets/{dataset}").is_success
    page = service.get(result["report"]).text
    accepted = sum(proposed_verdict(loan) == "accept" for loan in LOANS)
    assert f"accepts {accepted / len(LOANS):.1%}" in page
    assert "The live rules" in page
    assert "has been deleted" in page
    assert "<script>" not in page
    assert "&lt;script&gt;" in page
