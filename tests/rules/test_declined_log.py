"""Which declined applications a dataset from the log holds, and how it marks them."""

import io
from unittest import mock

import polars as pl
import pytest

from tests.support.card import CARD, DOUBTFUL, RISKY, SAFE, codes, decide_all, publish, review, send_outcomes
from tests.support.server import problem

DATASETS = "/v1/admin/models/cards/outcome-datasets"
MARKS = ("who", "defaulted", "declined_by", "exploration_probability")
FRAUD_RULE = {"code": "FRAUD", "when": "fraud", "then": "decline", "text": "Suspected fraud", "if_unknown": "pass"}


def decide(service, applications):
    """Decide each application under its name, which is also logged as the feature `who`."""
    named = {who: {"who": who, "fraud": False} | features for who, features in applications.items()}
    return dict(zip(named, decide_all(service, "cards", named), strict=True))


def rows_of(service, result):
    file = service.get(f"/v1/admin/datasets/{result['dataset_id']}/file", params={"format": "parquet"})
    return pl.read_parquet(io.BytesIO(file.content))


def marked(service, **request):
    result = service.run(DATASETS, include_declined=True, **request)
    return result, {who: tuple(marks) for who, *marks in rows_of(service, result).select(MARKS).rows()}


def test_each_application_says_who_declined_it(service):
    publish(service, "cards", rules=[FRAUD_RULE], inputs={"fraud": "boolean"})
    decisions = decide(
        service,
        {
            "good": SAFE,
            "not taken up": SAFE,
            "open case": DOUBTFUL,
            "accepted on review": DOUBTFUL,
            "declined on review": DOUBTFUL,
            "declined": RISKY,
            "overturned": RISKY,
            "overturned, and young": RISKY,
            "fraud": SAFE | {"fraud": True},
            "fraud, and risky": RISKY | {"fraud": True},
        },
    )
    for who in ("accepted on review", "overturned", "overturned, and young"):
        review(service, decisions[who], "accept")
    review(service, decisions["declined on review"], "decline")
    send_outcomes(service, "cards", {"good": False, "accepted on review": False, "overturned": True})

    result, rows = marked(service)
    assert rows == {
        "good": (0, "nobody", None),
        "not taken up": (None, "nobody", None),
        "open case": (None, "nobody", None),
        "accepted on review": (0, "nobody", None),
        "declined on review": (None, "reviewer", None),
        "declined": (None, "threshold", None),
        "overturned": (1, "threshold", None),
        "overturned, and young": (None, "nobody", None),
        "fraud": (None, "rule", None),
        "fraud, and risky": (None, "rule", None),
    }
    counts = [result[count] for count in ("rows", "defaults", "declined_included", "explored", "declined")]
    assert (counts, codes(result["warnings"])) == ([10, 1, 5, 0, 0], ["declined_by_rule"])
    assert service.read(f"/v1/admin/datasets/{result['dataset_id']}")["source"]["declined"] == {
        "column": "declined_by",
        "values": ["threshold", "rule", "reviewer"],
        "probability_column": "exploration_probability",
        "explored": 0,
    }


def test_only_a_loan_that_was_drawn_stands_for_others(service):
    with mock.patch("secrets.token_bytes", bytes):
        publish(service, "cards", exploration={"share": 0.4, "max_pd": 0.9})
    decisions = decide(service, {f"R{number}": RISKY for number in range(20)})
    drawn, drawn_but_not_taken_up, *_ = (who for who, answer in decisions.items() if answer["decision"] == "accept")
    undrawn, overturned, *_ = (who for who, answer in decisions.items() if answer["decision"] == "decline")
    review(service, decisions[overturned], "accept")
    send_outcomes(service, "cards", {drawn: True, overturned: False})

    result, rows = marked(service)
    assert rows[drawn] == (1, "threshold", 0.4)
    assert rows[overturned] == (0, "threshold", None)
    assert rows[undrawn] == rows[drawn_but_not_taken_up] == (None, "threshold", 0.4)
    assert (result["declined_included"], result["explored"]) == (20, 1)


def test_an_application_counts_once_and_only_with_an_id_and_its_data(service):
    decide(service, {"twice declined": RISKY, "declined, then booked": RISKY, "booked, then declined": SAFE})
    decide(service, {"twice declined": RISKY, "declined, then booked": SAFE, "booked, then declined": RISKY})
    decide(service, {"erased": RISKY})
    service.decide("cards", RISKY | {"who": "without an id"})
    service.create("/v1/admin/erasures", application_id="erased")
    publish(service, "loans")
    decide_all(service, "loans", {"twice declined": SAFE})
    send_outcomes(service, "cards", {"declined, then booked": False})

    result, rows = marked(service)
    assert rows == {
        "twice declined": (None, "threshold", None),
        "declined, then booked": (0, "nobody", None),
        "booked, then declined": (None, "threshold", None),
    }
    assert (result["rows"], result["declined"], result["no_mature_outcome"]) == (3, 4, 1)
    copies = service.create("/v1/admin/erasures", application_id="twice declined")["copies"]
    assert [(copy["id"], copy["rows"]) for copy in copies] == [(result["dataset_id"], 1)]


def test_the_declined_are_as_old_as_the_loans(service):
    decide(service, {"before any loan": RISKY})
    service.clock.advance(days=30)
    decide(service, {"earlier that day": RISKY, "old loan": SAFE})
    service.clock.advance(days=100)
    decide(service, {"between": RISKY})
    service.clock.advance(days=100)
    decide(service, {"young loan": SAFE})
    service.clock.advance(hours=5)
    decide(service, {"later that day": RISKY})
    service.clock.advance(days=2)
    decide(service, {"after the last loan": RISKY})
    service.clock.advance(days=362, hours=20)  # The young loan is a year and an hour old.
    send_outcomes(service, "cards", {"old loan": True, "young loan": False})

    assert list(marked(service)[1]) == ["earlier that day", "old loan", "between", "young loan", "later that day"]
    assert list(marked(service, horizon_months=12)[1]) == ["earlier that day", "old loan", "between", "young loan"]
    assert list(marked(service, horizon_months=13)[1]) == ["earlier that day", "old loan"]


def test_a_logged_key_keeps_its_name_and_the_new_column_takes_another(service):
    feature = {"name": "Exploration_Probability", "edges": [1], "points": [0, 0]}
    publish(service, "cards", CARD | {"features": [*CARD["features"], feature]})
    sent = {"DECLINED_BY": "a broker", "declined_by_2": 7, "exploration_probability": 0.5}
    decide(service, {"good": SAFE | sent, "declined": RISKY | sent})
    send_outcomes(service, "cards", {"good": False})

    result = service.run(DATASETS, include_declined=True, target="declined_by_3")
    marking = service.read(f"/v1/admin/datasets/{result['dataset_id']}")["source"]["declined"]
    assert (marking["column"], marking["probability_column"]) == ("declined_by_4", "exploration_probability_2")
    rows = rows_of(service, result)
    assert rows.select("DECLINED_BY", "declined_by_2", "Exploration_Probability").rows() == [("a broker", 7, 0.5)] * 2
    assert rows.select("declined_by_4", "exploration_probability_2").rows() == [("nobody", None), ("threshold", None)]


def test_the_declined_alone_make_no_dataset(service):
    decide(service, {"declined": RISKY})
    with pytest.raises(ValueError, match="No decision in that period has a mature outcome"):
        service.run(DATASETS, include_declined=True)


@pytest.mark.parametrize(
    ("include_declined", "advice"), [(True, "has no declined applications"), (False, "with include_declined")]
)
def test_an_odds_factor_needs_declined_applications(service, include_declined, advice):
    decide(service, {"good": SAFE, "bad": SAFE})
    send_outcomes(service, "cards", {"good": False, "bad": True})
    result = service.run(DATASETS, include_declined=include_declined)
    assert codes(result["warnings"]) == ["none_declined" if include_declined else "declined_missing"]
    request = {"dataset_id": result["dataset_id"], "target": "defaulted", "declined": {"odds_factor": 2}}
    assert advice in problem(service.post("/v1/admin/models/new/train", json=request), 422, "no_declined")["detail"]


def test_a_log_in_which_nobody_was_declined_trains_without_a_warning_about_them(service):
    applications = {f"A{number}": SAFE | {"ltv": 0.1 + number % 7 / 10} for number in range(200)}
    decide_all(service, "cards", applications)
    defaults = {who: sent["ltv"] > 0.5 and int(who[1:]) % 2 == 0 for who, sent in applications.items()}
    send_outcomes(service, "cards", defaults)
    dataset_id = service.run(DATASETS, include_declined=True)["dataset_id"]
    service.train("new", dataset_id, kind="logistic", validation={"folds": 2})
    retrained = service.run("/v1/admin/models/new/retrain", dataset_id=dataset_id, declined={})
    said = codes([*retrained["warnings"], *service.release("new", 2)["warnings"]])
    assert {"declined_unused", "declined_not_carried_over", "booked_loans_only"}.isdisjoint(said)
