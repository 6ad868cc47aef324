"""A release that explores: its draw, its secret, its cost, and all that reads its decisions."""

import base64
import hmac
import io
import json
import traceback
from contextlib import closing

import polars as pl
import pytest
import sqlalchemy as sa
from prometheus_client import REGISTRY
from scipy.stats import beta

from creditgate.cli.policy_text import policy_text
from creditgate.cli.releases import print_release
from creditgate.cli.yaml_reader import read_yaml
from creditgate.core.actors import Actor
from creditgate.core.backup import back_up, restore
from creditgate.core.settings import Settings
from creditgate.core.store import Store
from creditgate.decisions.tables import decisions
from creditgate.records.schemas import LogFilter
from creditgate.records.service import replay_all
from creditgate.releases import service as release_service
from creditgate.releases.schemas import Release, ReleaseCheck, ReleaseRequest
from creditgate.releases.tables import releases
from creditgate.training.tables import models
from tests.support.card import (
    CARD,
    DOUBTFUL,
    RISKY,
    SAFE,
    codes,
    decide_all,
    everything_stored,
    fixed,
    ids,
    logged,
    pd_at,
    publish,
    review,
    send_outcomes,
)
from tests.support.server import expect, new_database, problem

MODEL = "/v1/admin/models/cards"
HALF = {"share": 0.5, "max_pd": 0.6}
POLICY = {"review_threshold": fixed(0.2), "decline_threshold": fixed(0.5), "exploration": HALF}
ECONOMICS = {"exposure": "amount", "loss_given_default": 0.5, "margin": 0.1}
APPLICANTS = {f"A-{number}": RISKY for number in range(60)}  # Two secrets draw these alike once in 2**60 runs.


@pytest.fixture
def exploring(bare):
    publish(bare, "cards", exploration=HALF)
    return bare


def secret_of(service, number):
    with service.store.read() as connection:
        stored = connection.scalar(sa.select(releases.c.exploration_secret).where(releases.c.release == number))
    return stored and bytes.fromhex(stored)


def drawn(answers):
    return {answer["application_id"] for answer in answers if answer["decision"] == "accept"}


def expected_draw(secret, application_ids):
    """At a share of a half, those whose HMAC starts with a 0 bit."""
    return {key for key in application_ids if hmac.digest(secret, key.encode(), "sha256")[0] < 128}


def differences(store):
    return {found for _, found in replay_all(store, LogFilter())}


def counted(verdict):
    labels = {"model": "cards", "decision": verdict}
    return REGISTRY.get_sample_value("creditgate_exploration_draws_total", labels) or 0


def test_the_largest_batch_is_drawn_by_id_counted_and_retried(exploring):
    before = counted("accept"), counted("decline")
    keys = [f"Ä-{number}" for number in range(9998)]
    batch = [{"application_id": key, "features": RISKY} for key in keys]
    batch += [{"features": RISKY}, {"application_id": "safe", "features": SAFE}]
    request = {"json": {"applications": batch}, "headers": {"Idempotency-Key": "k"}}
    first = expect(exploring.post("/v1/models/cards/decisions/batch", **request), 201)
    *in_draw, nameless, safe = first["decisions"]
    accepted = drawn(in_draw)
    assert accepted == expected_draw(secret_of(exploring, 1), keys)
    assert {answer["exploration_probability"] for answer in in_draw} == {0.5}
    assert (nameless["decision"], nameless["exploration_probability"]) == ("decline", None)
    assert (safe["decision"], safe["exploration_probability"]) == ("accept", None)
    assert drawn(exploring.decide("cards", RISKY, application_id=key) for key in keys[:1]) == accepted & {keys[0]}

    exploring.release("cards", **POLICY)
    assert exploring.post("/v1/models/cards/decisions/batch", **request).json() == first
    again = keys[0] in accepted
    assert counted("accept") - before[0] == len(accepted) + again
    assert counted("decline") - before[1] == len(keys) - len(accepted) + (not again)


def test_a_new_release_draws_anew_and_a_rollback_repeats_the_draw(exploring):
    first = drawn(decide_all(exploring, "cards", APPLICANTS))
    assert drawn(decide_all(exploring, "cards", APPLICANTS)) == first

    repeated = exploring.create(f"{MODEL}/releases", **exploring.read(f"{MODEL}/releases/1/request"))
    assert repeated["policy"] == exploring.read(f"{MODEL}/releases/1")["policy"]
    assert codes(repeated["warnings"]).count("exploration_redrawn") == 1
    assert drawn(decide_all(exploring, "cards", APPLICANTS)) != first

    assert "exploration_redrawn" in codes(exploring.create(f"{MODEL}/rollback")["warnings"])
    assert drawn(decide_all(exploring, "cards", APPLICANTS)) == first
    assert "exploration_redrawn" not in codes(exploring.create(f"{MODEL}/rollback", release=3)["warnings"])
    assert drawn(decide_all(exploring, "cards", APPLICANTS)) == first

    dropped = exploring.release("cards", **POLICY | {"exploration": None})
    assert [notice["code"] for notice in dropped["warnings"] if "'exploration'" in notice["message"]] == [
        "settings_dropped"
    ]
    assert secret_of(exploring, 5) is None
    assert not drawn(decide_all(exploring, "cards", APPLICANTS))
    restarted = codes(exploring.create(f"{MODEL}/rollback", release=2)["warnings"])
    assert "exploration_started" in restarted
    assert "exploration_redrawn" not in restarted
    assert differences(exploring.store) == {()}


def test_a_change_of_the_settings_is_named(exploring):
    checked = exploring.post(
        f"{MODEL}/releases/check", json=POLICY | {"version": 1, "exploration": HALF | {"share": 1}}
    )
    messages = {notice["code"]: notice["message"] for notice in expect(checked, 200)["warnings"]}
    assert "accepts 100% of" in messages["exploration_redrawn"]
    assert "it was 50% of" in messages["exploration_redrawn"]
    assert "0.01" in messages["explores_all"]


def test_a_replay_notices_another_secret_and_a_lost_one_decides_nothing(exploring):
    answer = decide_all(exploring, "cards", APPLICANTS)[0]
    assert exploring.read(f"/v1/admin/decisions/{answer['id']}/replay")["matches"]
    with exploring.store.write() as connection:
        connection.execute(releases.update().values(exploration_secret="00" * 32))
    assert differences(exploring.store) == {(), ("decision", "flagged")}
    with exploring.store.write() as connection:
        connection.execute(releases.update().values(exploration_secret=None))
    assert differences(exploring.store) == {("model",)}
    problem(exploring.post(f"{MODEL}/rollback", json={"release": 1}), 404, "exploration_secret_lost")


def test_a_decision_from_before_exploration_replays_and_is_not_explored(service):
    answer = service.decide("cards", SAFE, application_id="old")
    del answer["exploration_probability"]
    with service.store.write() as connection:
        connection.execute(decisions.update().values(answer=json.dumps(answer)))
    service.release("cards", **POLICY)
    assert logged(service, answer)["exploration_probability"] is None
    assert differences(service.store) == {()}
    assert ids(service.read("/v1/admin/decisions", explored=False)["items"]) == [answer["id"]]


def test_a_restored_backup_replays_every_draw(exploring, tmp_path):
    decide_all(exploring, "cards", APPLICANTS)
    back_up(exploring.store, tmp_path / "backup")
    (tmp_path / "restored").mkdir()
    with new_database(tmp_path / "restored") as url, closing(Store(Settings(database_url=url))) as store:
        restore(store, tmp_path / "backup")
        assert [found for _, found in replay_all(store, LogFilter())] == [()] * len(APPLICANTS)


def test_the_log_the_export_and_the_queue_tell_the_explored_apart(exploring):
    spoof = '","exploration_probability":0.5,"'
    answers = decide_all(exploring, "cards", APPLICANTS | {spoof: SAFE, "doubtful": DOUBTFUL})
    explored = [answer for answer in answers[:-2] if answer["decision"] == "accept"]
    undrawn = [answer for answer in answers if answer["decision"] == "decline"]
    assert ids(exploring.read("/v1/admin/decisions", explored=True)["items"]) == ids(explored)[::-1]
    assert ids(exploring.read("/v1/admin/decisions", explored=False)["items"]) == ids(undrawn + answers[-2:])[::-1]
    exported = pl.read_csv(io.BytesIO(exploring.get("/v1/admin/decisions/file?explored=true").content))
    assert exported.select("id", "exploration_probability").rows() == [(key, 0.5) for key in ids(explored)]

    assert not any(answer["flagged"] for answer in explored)
    assert ids(exploring.read("/v1/review-queue")["items"]) == ids(answers[-1:])
    assert ids(exploring.read("/v1/review-queue", decision="decline")["items"]) == ids(undrawn)
    review(exploring, undrawn[0], "accept")
    assert len(exploring.read("/v1/admin/decisions", explored=True)["items"]) == len(explored)


def test_an_erased_draw_keeps_its_probability_and_its_batch_is_still_a_retry(exploring):
    def send(keys):
        batch = [{"application_id": key, "features": RISKY} for key in keys]
        path = "/v1/models/cards/decisions/batch"
        return expect(exploring.post(path, json={"applications": batch}, headers={"Idempotency-Key": "k"}), 201)

    winners = expected_draw(secret_of(exploring, 1), APPLICANTS)
    winner, loser = min(winners), min(APPLICANTS.keys() - winners)
    first = send([winner, "kept"])["decisions"]
    exploring.create("/v1/admin/erasures", application_id=winner)
    assert f"'{winner}'" not in everything_stored(exploring)
    erased = exploring.read("/v1/admin/decisions", explored=True)["items"][-1]
    assert (erased["id"], erased["application_id"], erased["exploration_probability"]) == (first[0]["id"], None, 0.5)
    # The answer to a retry does not tell whether another id would have been drawn.
    assert ids(send([winner, "kept"])["decisions"]) == ids(send([loser, "kept"])["decisions"]) == ids(first)


@pytest.mark.parametrize(
    ("settings", "code", "field"),
    [
        ({"decline_threshold": None}, "nothing_to_explore", "exploration"),
        ({"exploration": HALF | {"max_pd": 0.5}}, "nothing_to_explore", "exploration.max_pd"),
        ({"decline_threshold": fixed(0.57)}, "nothing_to_explore", "exploration"),
        (
            {
                "review_threshold": fixed(0.001),
                "decline_threshold": fixed(0.001),
                "exploration": HALF | {"max_pd": 0.03},
            },
            "nothing_to_explore",
            "exploration.max_pd",
        ),
        ({"exploration": HALF | {"share": 0}}, "invalid_request", "exploration.share"),
        ({"exploration": HALF | {"share": 5}}, "invalid_request", "exploration.share"),
        ({"exploration": {"share": 0.1}}, "invalid_request", "exploration.max_pd"),
        ({"exploration": HALF | {"secret": "mine"}}, "unknown_option", "exploration.secret"),
        ({"examples": [{"name": "x", "features": RISKY, "decision": "accept"}]}, "examples_failed", "examples.0"),
    ],
)
def test_what_cannot_work_is_refused_and_stores_nothing(service, settings, code, field):
    before = everything_stored(service)
    response = service.post(f"{MODEL}/releases", json={"version": 1} | POLICY | settings)
    problem(response, 422, code)
    assert response.json()["field"] == field
    assert everything_stored(service) == before


def test_a_threshold_at_the_lowest_score_can_explore(bare):
    publish(bare, "cards", decline_threshold={"rule": "score", "value": 480}, exploration=HALF)
    assert bare.decide("cards", RISKY, application_id=1)["exploration_probability"] == 0.5


def test_a_policy_file_carries_exploration_both_ways(exploring):
    request = ReleaseRequest.model_validate(exploring.read(f"{MODEL}/releases/1/request"))
    text = policy_text(Release.model_validate(exploring.read(f"{MODEL}/releases/1")), request)
    assert text.endswith("\nexploration:\n  share: 0.5\n  max_pd: 0.6\n")
    assert ReleaseRequest.model_validate(read_yaml(text.encode(), "policy.yaml").value) == request


def measured(service, risky=100):
    """Import the card with 2,000 loans. The risky ones borrow 1,000 or 3,000, and a quarter of them default."""
    rows = [RISKY | {"amount": 1000 + 2000 * (row % 2), "defaulted": int(row % 8 < 2)} for row in range(risky)]
    rows += [SAFE | {"amount": 500, "defaulted": int(row < 50)} for row in range(2000 - risky)]
    dataset_id = service.upload(pl.DataFrame(rows))
    service.create(f"{MODEL}/versions", points_table=CARD, dataset_id=dataset_id, target="defaulted")
    return dataset_id


def check(service, **settings):
    return expect(service.post(f"{MODEL}/releases/check", json={"version": 1} | POLICY | settings), 200)


def doubts(result):
    return [notice["message"] for notice in result["warnings"] if notice["code"] == "exploration_cost_uncertain"]


def test_the_check_the_command_the_report_and_a_trial_show_one_cost(bare, capsys):
    dataset_id = measured(bare, risky=160)
    large = {"code": "LARGE", "when": "amount > 2000", "then": "review", "text": "A large loan"}
    settings = {"economics": ECONOMICS, "rules": [large]}
    checked = check(bare, **settings)
    # The rule leaves 80 loans of 1,000 each, and half of those are drawn, among 2,000.
    pd = pd_at(480)
    expected = {
        "explorable": 80,
        "explored_per_1000": 20,
        "expected_defaults_per_1000": 20 * pd,
        "expected_loss_per_1000": 20 * 500 * pd,
        "profit_given_up_per_1000": 20 * (500 * pd - 100 * (1 - pd)),
    }
    trial = bare.run(f"{MODEL}/trials", version=1, dataset_id=dataset_id, target="defaulted", **POLICY | settings)
    for cost in (checked["policy"]["exploration_cost"], trial["proposed"]["exploration_cost"]):
        assert {name: cost[name] for name in expected} == pytest.approx(expected)
        assert cost["default_rate"]["value"] == 0.25
    assert not doubts(checked)

    print_release(ReleaseCheck.model_validate(checked))
    bare.release("cards", **POLICY | settings)
    pages = [bare.get(path).text for path in (f"{MODEL}/releases/1/report", trial["report"])]
    for text in (capsys.readouterr().out, *pages):
        assert all(part in " ".join(text.split()) for part in ("20.0", "11.2", "5,614", "4,737", "Measured on"))


def test_a_cost_says_when_the_loans_cannot_tell(bare):
    measured(bare, risky=8)
    few = check(bare)
    assert few["policy"]["exploration_cost"]["too_few"]
    assert "only 8 could be drawn" in doubts(few)[0]
    assert "no more than 500.0 of 1,000" in doubts(few)[0]

    fraud = {"code": "FRAUD", "when": "fraud", "then": "decline", "text": "Fraud"}
    unread = check(
        bare, rules=[fraud], inputs={"fraud": "boolean", "rate": "number"}, economics=ECONOMICS | {"margin": "rate"}
    )
    assert "'FRAUD'" in doubts(unread)[1]
    assert unread["policy"]["exploration_cost"]["expected_loss_per_1000"] == pytest.approx(2 * 1000 * pd_at(480))
    assert unread["policy"]["exploration_cost"]["profit_given_up_per_1000"] is None

    without_loans = publish(bare, "cards", exploration=HALF)
    assert without_loans["policy"]["exploration_cost"] is None
    assert "imported without loans" in doubts(without_loans)[0]
    assert "imported without loans, so what exploration" in bare.get(f"{MODEL}/releases/1/report").text


def test_a_cost_from_booked_loans_is_doubted_and_uses_all_applicants_if_it_can(bare):
    # Each kind has 300 loans. Beside them, 600 applicants of the worse kind were declined.
    rows = [{"kind": "good", "declined": False, "defaulted": int(row < 15)} for row in range(300)]
    rows += [{"kind": "poor", "declined": False, "defaulted": int(row < 120)} for row in range(300)]
    rows += [{"kind": "poor", "declined": True, "defaulted": None}] * 600
    declined = {"column": "declined", "odds_factor": 1}
    bare.train("cards", bare.upload(pl.DataFrame(rows)), kind="logistic", declined=declined)
    checked = check(bare, decline_threshold=fixed(0.2))
    assert checked["policy"]["exploration_cost"]["explored_per_1000"] == pytest.approx(250)
    assert "all 1,200 applicants in the training data, and before any rule, 375.0 of 1,000" in doubts(checked)[0]

    bare.release("cards", review_threshold=fixed(0.9))
    decide_all(bare, "cards", {str(number): {"kind": row["kind"]} for number, row in enumerate(rows[:600])})
    send_outcomes(bare, "cards", {str(number): bool(row["defaulted"]) for number, row in enumerate(rows[:600])})
    from_log = bare.run(f"{MODEL}/outcome-datasets")
    bare.train("cards", from_log["dataset_id"], kind="logistic", include=["kind"])
    assert "come from the log" in doubts(check(bare, version=2, decline_threshold=fixed(0.2)))[0]


def test_a_cost_leaves_out_the_loans_that_an_unseen_value_keeps_from_the_draw(bare):
    rows = [SAFE | {"defaulted": int(row < 50)} for row in range(1700)]
    rows += [RISKY | {"job": "pilot" if row % 3 else "temporary", "defaulted": int(row < 75)} for row in range(300)]
    dataset_id = bare.upload(pl.DataFrame(rows))
    bare.create(f"{MODEL}/versions", points_table=CARD, dataset_id=dataset_id, target="defaulted")
    # A pilot scores 500 points, which is a PD of 39%.
    for on_unseen, explorable in (("review", 100), ("score", 300)):
        checked = check(bare, decline_threshold=fixed(0.3), on_unseen=on_unseen)
        assert checked["policy"]["exploration_cost"]["explorable"] == explorable


def test_an_explored_loan_is_one_loan_of_evidence_even_if_the_weights_are_counts(bare):
    # Twenty explored loans stand for 400 declined applicants.
    rows = [{"kind": "poor", "chance": 0.05, "defaulted": int(row < 10)} for row in range(20)]
    rows += [{"kind": "poor", "chance": 0.05, "defaulted": None}] * 380
    rows += [{"kind": "good", "chance": None, "defaulted": int(row < 45)} for row in range(600)]
    dataset_id = bare.upload(pl.DataFrame(rows).with_columns(loans=1))
    counted_rows = {"weight_column": "loans", "weights_are_counts": True}
    bare.train("cards", dataset_id, kind="logistic", declined={"probability_column": "chance"}, **counted_rows)
    cost = check(bare, decline_threshold=fixed(0.2), exploration=HALF | {"max_pd": 1})["policy"]["exploration_cost"]
    assert (cost["explorable"], cost["too_few"]) == (pytest.approx(400), True)
    assert cost["default_rate"]["lower"] == pytest.approx(beta.ppf(0.025, 10.5, 10.5))


def test_a_release_that_fails_halfway_keeps_no_secret_and_shows_none(exploring, monkeypatch):
    with exploring.store.write() as connection:  # The next release's row will collide with that of the first.
        connection.execute(models.update().values(live_release=0))
    before = everything_stored(exploring)
    monkeypatch.setattr("secrets.token_bytes", lambda size: b"\xab" * size)
    request = ReleaseRequest(version=1, **POLICY)
    with pytest.raises(sa.exc.IntegrityError) as caught:
        release_service.create_release(exploring.store, Actor("tester", "admin"), "cards", request)
    assert "abab" not in "".join(traceback.format_exception(caught.value))
    assert everything_stored(exploring) == before


def test_what_makes_no_draw_says_so_and_nothing_shows_the_secret(exploring):
    answers = decide_all(exploring, "cards", APPLICANTS | {f"S-{number}": SAFE for number in range(40)})
    explored = drawn(answers[:60])
    send_outcomes(exploring, "cards", dict.fromkeys(explored, True))

    challenge = exploring.run(f"{MODEL}/challenges", version=1)
    assert (challenge["changed"], challenge["flag_rate"]["logged"]) == (0, 0.6)
    assert "exploration_not_drawn" in codes(challenge["warnings"])
    assert "unused_setting" in codes(exploring.run(f"{MODEL}/challenges", version=1, exploration=HALF)["warnings"])

    trial = exploring.run(f"{MODEL}/trials", version=1, **POLICY | {"exploration": HALF | {"share": 0.1}})
    assert (trial["swapped_in"]["applications"], trial["swapped_out"]["applications"]) == (0, 0)
    costs = [trial[side]["exploration_cost"] for side in ("live", "proposed")]
    assert [(cost["explored_per_1000"], cost["outcomes"]) for cost in costs] == [
        (300, len(explored)),
        (60, len(explored)),
    ]
    assert "exploration_not_drawn" in codes(trial["warnings"])
    assert not doubts(trial)

    book = exploring.run(f"{MODEL}/scorings", dataset_id=exploring.upload(pl.DataFrame([SAFE, RISKY, RISKY])))
    assert (book["decisions"], book["rows_explorable"]) == ({"accept": 1, "decline": 2}, 2)
    assert codes(book["warnings"]) == ["exploration_not_drawn"]

    exploring.create(f"{MODEL}/rollback", release=1)
    paths = [f"{MODEL}/releases{end}" for end in ("", "/live", "/1/request", "/1/report", "/1/export")]
    paths += [MODEL, trial["report"], book["file"], "/metrics"]
    paths += [f"/v1/admin/{end}" for end in ("jobs", "audit-events", "decisions", "decisions/file")]
    paths.append(f"/v1/admin/decisions/{answers[0]['id']}/replay")
    shown = "".join(exploring.get(path).raise_for_status().text for path in paths)
    secret = secret_of(exploring, 1)
    assert len(secret) == 32
    assert not any(form in shown for form in (secret.hex(), base64.b64encode(secret).decode(), str(secret)))
    assert everything_stored(exploring).count(secret.hex()) == 2  # The release, and its rollback.
