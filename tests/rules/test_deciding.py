"""From an application to its answer and its entry in the log. Figures are worked out from the points table."""

import math
from datetime import datetime, timedelta
from threading import Event
from unittest import mock

import pytest
from prometheus_client import REGISTRY
from sqlalchemy.exc import OperationalError

from creditgate.decisions.loaded_release import LoadedRelease
from creditgate.releases.schemas import GradeBand, Level, Policy
from creditgate_models import PointsTable
from tests.support.card import CARD, DOUBTFUL, RISKY, SAFE, decide_all, fixed, ids, logged, pd_at, publish
from tests.support.in_process import InProcess
from tests.support.server import bearer, expect, problem

SINGLE = "/v1/models/cards/decisions"
BATCH = "/v1/models/cards/decisions/batch"
LOG_ODDS_PER_POINT = math.log(2) / 20


def loaded_release(service, **changes):
    """The live policy with changes that would otherwise need stored loans or a stored rating scale."""
    policy = Policy.model_validate(service.read("/v1/admin/models/cards/releases/live")["policy"] | changes)
    return LoadedRelease(policy, PointsTable(**CARD).as_model(), {"name": "cards", "version": 1, "release": 1})


def test_an_answer_adds_up_and_gives_the_worst_reason_first(service):
    service.release("cards", review_threshold=fixed(0.2), decline_threshold=fixed(0.5))
    answer = service.decide("cards", RISKY, application_id=17)
    assert answer.pop("id").startswith("dec_")
    assert abs(datetime.fromisoformat(answer.pop("created_at")) - service.clock.moment) < timedelta(seconds=1)
    ltv, job = answer.pop("reasons")
    assert answer == {
        "application_id": "17",
        "pd": pytest.approx(pd_at(480)),
        "score": pytest.approx(480),
        "grade": None,
        "grade_pd": None,
        "decision": "decline",
        "flagged": True,
        "rules": [],
        "warnings": [],
        "derived": None,
        "expected_loss": None,
        "risk_weight": None,
        "exploration_probability": None,
        "base_points": pytest.approx(540),
        "points": pytest.approx({"ltv": -40, "job": -20}),
        "model": {"name": "cards", "version": 1, "release": 2},
    }
    average_points = (20 + 0 - 40) / 3
    impact = pytest.approx((average_points + 40) * LOG_ODDS_PER_POINT)
    assert ltv == {
        "feature": "ltv",
        "code": "R1",
        "text": "Large loan",
        "impact": impact,
        "cause": "high",
        "value": 1.2,
    }
    assert (job["code"], job["impact"]) == ("R2", pytest.approx(20 * LOG_ODDS_PER_POINT))


def test_only_what_raises_the_risk_is_a_reason_up_to_the_releases_limit(service):
    def reasons(features):
        return [reason["feature"] for reason in service.decide("cards", features)["reasons"]]

    assert (reasons(SAFE), reasons(DOUBTFUL), reasons(RISKY | {"job": "juggler"})) == ([], ["job"], ["ltv"])
    steep = {"name": "job", "categories": ["permanent", "temporary"], "points": [90, -90]}
    publish(service, "cards", CARD | {"features": [CARD["features"][0], steep]}, max_reasons=1)
    assert reasons(RISKY) == ["job"]


def test_a_pd_at_a_threshold_crosses_it_and_without_a_decline_threshold_nobody_is_declined(service):
    def verdicts():
        answers = decide_all(service, "cards", {"A": SAFE, "B": DOUBTFUL, "C": RISKY})
        return [(answer["decision"], answer["flagged"]) for answer in answers]

    doubtful, risky = (service.decide("cards", features)["pd"] for features in (DOUBTFUL, RISKY))
    service.release("cards", review_threshold=fixed(doubtful), decline_threshold=fixed(risky))
    assert verdicts() == [("accept", False), ("review", True), ("decline", True)]
    service.release("cards", review_threshold=fixed(math.nextafter(doubtful, 1)), decline_threshold=None)
    assert verdicts() == [("accept", False), ("accept", False), ("review", True)]


@pytest.mark.parametrize(("on_unseen", "verdict"), [("review", "review"), ("score", "accept")])
def test_an_unseen_value_scores_as_the_average_and_warns(service, on_unseen, verdict):
    publish(service, "cards", on_unseen=on_unseen)
    answer = service.decide("cards", SAFE | {"job": "juggler"})
    (warning,) = answer["warnings"]
    assert (answer["score"], answer["decision"]) == (pytest.approx(560), verdict)
    assert (warning["code"], warning["feature"], "job" in warning["message"]) == ("unseen_value", "job", True)


def test_a_release_shifts_the_odds_and_then_applies_its_floor(service):
    halved = Level(long_run_rate=0.1, rate=0.1, log_odds_shift=-math.log(2))
    adjusted = loaded_release(service, calibration=halved, pd_floor=0.03)
    assert [adjusted.decide(features)["pd"] for features in (SAFE, RISKY)] == pytest.approx([0.03, pd_at(500)])


def test_a_pd_at_a_grades_start_has_that_grade(service):
    starts = {"A": 0, "B": service.decide("cards", DOUBTFUL)["pd"], "C": 0.5}
    graded = loaded_release(
        service, grades=[GradeBand(name=name, pd=at + 0.01, from_pd=at) for name, at in starts.items()]
    )
    answers = [graded.decide(features) for features in (SAFE, DOUBTFUL, RISKY)]
    assert [(answer["grade"], answer["grade_pd"]) for answer in answers] == [
        (name, at + 0.01) for name, at in starts.items()
    ]


def test_the_log_holds_the_answer_all_that_was_sent_and_who_sent_it(service):
    caller = bearer(service.new_key("scorer", "Branch")["key"])
    features = DOUBTFUL | {"name": "Łukasz", "cars": [1, None]}
    single = service.post(SINGLE, json={"features": features}, headers=caller)
    batch = service.post(BATCH, json={"applications": [{"features": features}]}, headers=caller)
    for response in (single, batch):
        assert response.headers["Content-Type"] == "application/json"
        assert response.headers["Content-Length"] == str(len(response.content))
    for answer in (expect(single, 201), *expect(batch, 201)["decisions"]):
        entry = logged(service, answer)
        assert datetime.fromisoformat(entry.pop("created_at")) == datetime.fromisoformat(answer.pop("created_at"))
        case = {"reviews": [], "appeals": [], "final_decision": answer["decision"], "superseded_by": None}
        assert entry == answer | {"application_id": None, "features": features, "created_by": "Branch"} | case
    problem(service.get("/v1/decisions/dec_0"), 404, "decision_not_found")


def test_flagged_decisions_wait_in_the_review_queue(service):
    _, doubtful, risky = decide_all(service, "cards", {"A": SAFE, "B": DOUBTFUL, "C": RISKY})
    later = service.decide("cards", DOUBTFUL)
    assert ids(service.read("/v1/review-queue", model="cards", min_pd=0.2)["items"]) == ids([doubtful, later])
    assert ids(service.read("/v1/review-queue", decision="decline")["items"]) == ids([risky])
    assert len(service.sql("SELECT * FROM review_queue")) == 3


def test_a_refusal_names_the_field_and_nothing_of_its_batch_is_logged(service):
    good, bad = {"features": SAFE}, {"features": SAFE | {"ltv": "high"}}
    alone = expect(service.post(SINGLE, json=bad), 422)
    in_batch = problem(service.post(BATCH, json={"applications": [good, bad]}), 422, alone["code"])
    assert (alone["field"], in_batch["field"]) == ("features.ltv", "applications.1.features.ltv")
    assert in_batch["detail"] == f"applications.1: {alone['detail']}"
    nameless = service.post(SINGLE, json=good | {"application_id": ""})
    assert problem(nameless, 422, "invalid_request")["field"].startswith("application_id")
    problem(service.post("/v1/models/other/decisions", json=good), 404, "model_not_live")
    assert service.sql("SELECT * FROM decisions") == []


def test_a_batch_may_be_as_long_as_the_limit_and_is_answered_in_order(database_url):
    applications = [{"application_id": str(at), "features": SAFE} for at in range(61)]
    with InProcess(database_url, max_batch=60) as service:
        publish(service, "cards")
        too_long = service.post(BATCH, json={"applications": applications})
        assert problem(too_long, 422, "batch_too_long")["field"] == "applications"
        answers = service.create(BATCH, applications=applications[:60])["decisions"]
        assert [answer["application_id"] for answer in answers] == [str(at) for at in range(60)]
        assert service.sql("SELECT id FROM decisions ORDER BY id") == [(answer["id"],) for answer in answers]


def test_metrics_count_each_decision_once_by_model_and_verdict(service):
    def counts():
        samples = [("creditgate_decisions_total", {"decision": verdict}) for verdict in ("accept", "review")]
        samples.append(("creditgate_unseen_decisions_total", {}))
        return [REGISTRY.get_sample_value(name, labels | {"model": "cards"}) or 0 for name, labels in samples]

    before = counts()
    batch = {"applications": [{"features": features} for features in (SAFE, SAFE, SAFE, SAFE | {"job": "juggler"})]}
    for _ in range(2):
        expect(service.post(BATCH, json=batch, headers={"Idempotency-Key": "once"}), 201)
    assert [now - then for now, then in zip(counts(), before, strict=True)] == [3, 1, 1]


@pytest.mark.parametrize(
    ("error", "code"),
    [(ValueError(), "release_unavailable"), (OperationalError("", (), OSError()), "store_unavailable")],
)
def test_a_slow_or_damaged_release_stops_only_its_own_model(service, error, code):
    load = LoadedRelease.load
    has_started, may_fail = Event(), Event()

    def load_badly(store, name, number):
        if (name, number) != ("other", 2):
            return load(store, name, number)
        has_started.set()
        assert may_fail.wait(60)
        raise error

    publish(service, "other")
    with mock.patch.object(LoadedRelease, "load", load_badly):
        publish(service, "other")
        assert has_started.wait(60)
        service.release("cards", review_threshold=fixed(0.2))
        assert service.decide("cards", SAFE)["model"]["release"] == 2
        may_fail.set()
        problem(service.post("/v1/models/other/decisions", json={"features": SAFE}), 503, code)
        assert service.decide("cards", SAFE)["decision"] == "accept"
        expect(service.get("/health/ready"), 200)
        publish(service, "other")
        assert service.decide("other", SAFE)["model"]["release"] == 3


def test_a_release_that_met_an_outage_is_loaded_again(service):
    with mock.patch.object(LoadedRelease, "load", side_effect=OperationalError("", (), OSError())):
        publish(service, "cards")
        problem(service.post(SINGLE, json={"features": SAFE}), 503, "store_unavailable")
    publish(service, "other")  # This reads the live releases again, with no wait for the next poll.
    assert service.decide("cards", SAFE)["model"]["release"] == 2
