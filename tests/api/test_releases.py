from datetime import UTC, datetime, timedelta, timezone

from tests.support.server import bearer, expect, problem


def fixed(pd):
    return {"rule": "fixed", "value": pd}


def test_releases_thresholds_rollback_and_history(api, dataset, safe):
    model = "/v1/admin/models/history"
    api.train("history", dataset, kind="logistic")
    api.train("history", dataset, kind="logistic", exclude=["up"])
    problem(api.post("/v1/models/history/decisions", json={"features": safe}), 404, "model_not_live")
    problem(api.post(f"{model}/releases", json={"version": 3}), 404, "version_not_found")

    moments = [datetime.now(UTC)]
    first = api.release("history", 1)
    assert first["policy"]["review_threshold"]["expected"] == api.read(f"{model}/versions/1/cutoffs")["max_f1"]
    assert api.decide("history", {"up": 9, "down": -9, "bowl": 9, "noise": 0, "kind": "O'Neil"})["decision"] == "review"
    problem(api.post(f"{model}/rollback"), 409, "nothing_to_roll_back")
    before = api.decide("history", safe)
    moments.append(datetime.now(UTC))

    expect(
        api.post(f"{model}/releases", json={"version": 2}, headers=bearer(api.new_key("admin", "Risk team")["key"])),
        201,
    )
    assert api.decide("history", safe)["model"] == {"name": "history", "version": 2, "release": 2}
    moments.append(datetime.now(timezone(timedelta(hours=-7))))

    back = expect(api.post(f"{model}/rollback"), 201)
    assert (back["release"], back["version"], back["rollback_of"], back["policy"]) == (3, 1, 1, first["policy"])
    assert api.decide("history", safe)["pd"] == before["pd"]
    refusal = problem(api.post(f"{model}/rollback"), 409, "nothing_to_roll_back")  # Not back to the withdrawn release.
    assert "The live release, 3, already repeats release 1" in refusal["detail"]
    moments.append(datetime.now(UTC))

    problem(api.get(f"{model}/releases/live", params={"at": moments[0].isoformat()}), 404, "release_not_found")
    live = [api.read(f"{model}/releases/live", at=moment.isoformat()) for moment in moments[1:]]
    assert [(release["version"], release["created_by"]) for release in live] == [
        (1, "env:admin"),
        (2, "Risk team"),
        (1, "env:admin"),
    ]

    # A PD at the threshold crosses it.
    api.release("history", review_threshold=fixed(before["pd"]))
    assert api.decide("history", safe)["decision"] == "review"
    api.release("history", review_threshold=fixed(0), decline_threshold=fixed(before["pd"]), max_reasons=1)
    assert api.decide("history", safe)["decision"] == "decline"
    assert len(api.decide("history", safe | {"up": 9, "down": -9})["reasons"]) == 1

    api.release("history", on_unseen="score")
    unseen = api.decide("history", safe | {"kind": "new"})
    assert (unseen["decision"], len(unseen["warnings"])) == ("accept", 1)

    crossed = {"version": 1, "review_threshold": fixed(0.5), "decline_threshold": fixed(0.1)}
    problem(api.post(f"{model}/releases", json=crossed), 422, "thresholds_out_of_order")
    assert api.release("history", decline_threshold=fixed(0.01))["warnings"][0]["code"] == "no_review_band"


def test_a_retry_gets_its_first_answer_even_if_the_new_release_needs_more(api, dataset, safe):
    api.train("retry", dataset, kind="logistic", include=["up"])
    api.train("retry", dataset, kind="logistic")
    api.release("retry", 1)
    request = {
        "url": "/v1/models/retry/decisions",
        "json": {"features": {"up": 1}},
        "headers": {"Idempotency-Key": "k"},
    }
    first = api.post(**request)
    api.release("retry", 2)
    assert expect(api.post(**request), 201) == expect(first, 201)


def test_a_release_that_drops_the_decline_threshold_says_so(api, dataset):
    def dropped(release):
        return [warning["message"] for warning in release["warnings"] if warning["code"] == "settings_dropped"]

    api.train("forgetful", dataset, kind="logistic", include=["up"], validation={"folds": 2})
    assert not dropped(api.release("forgetful", decline_threshold=fixed(0.9)))
    assert "decline_threshold" in dropped(api.release("forgetful"))[0]
    assert not dropped(api.release("forgetful"))
    assert not dropped(api.create("/v1/admin/models/forgetful/rollback", release=2))
