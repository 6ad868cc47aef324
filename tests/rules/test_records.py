"""Searching, exporting and replaying the log."""

import io
import json
from datetime import datetime

import polars as pl
import pytest
import sqlalchemy as sa

from creditgate.decisions import service as log
from creditgate.decisions.schemas import Period
from creditgate.decisions.tables import decisions as decisions_table
from creditgate.records.schemas import LogFilter
from creditgate.records.service import replay_all
from tests.support.card import CARD, DOUBTFUL, RISKY, SAFE, decide_all, fixed, ids, publish, review
from tests.support.server import problem

LOG = "/v1/admin/decisions"


@pytest.fixture
def short_reads(monkeypatch):
    """Three decisions then need more than one read."""
    monkeypatch.setattr(log, "ROWS_PER_READ", 2)


def exported(service, **query):
    return pl.read_parquet(io.BytesIO(service.get(f"{LOG}/file", params=query | {"format": "parquet"}).content))


def test_each_filter_narrows_the_search_and_the_newest_comes_first(service):
    publish(service, "loans")
    safe, doubtful = decide_all(service, "cards", {"A": SAFE, "B": DOUBTFUL})
    other = service.decide("loans", SAFE, application_id="A")
    publish(service, "cards")
    risky = service.decide("cards", RISKY)
    for query, expected in [
        ({}, [risky, other, doubtful, safe]),
        ({"model": "cards"}, [risky, doubtful, safe]),
        ({"model": "cards", "release": 1}, [doubtful, safe]),
        ({"application_id": "A"}, [other, safe]),
        ({"decision": "review"}, [doubtful]),
        ({"min_pd": doubtful["pd"]}, [risky, doubtful]),
        ({"max_pd": doubtful["pd"]}, [other, doubtful, safe]),
        ({"max_pd": 0}, []),
        ({"since": other["created_at"]}, [risky, other]),
        ({"until": other["created_at"]}, [doubtful, safe]),
        ({"since": other["created_at"], "until": risky["created_at"]}, [other]),
        ({"limit": 2}, [risky, other]),
        ({"cursor": service.read(LOG, limit=2)["next_cursor"]}, [doubtful, safe]),
    ]:
        assert ids(service.read(LOG, **query)["items"]) == ids(expected), query
    backwards = {"since": risky["created_at"], "until": safe["created_at"]}
    problem(service.get(LOG, params=backwards), 422, "invalid_request")


def test_a_search_shows_each_decision_with_its_verdict(service):
    _, doubtful = decide_all(service, "cards", {"A": SAFE, "B": DOUBTFUL})
    review(service, doubtful, "accept")
    verdicts = [[given["decision"] for given in item["reviews"]] for item in service.read(LOG)["items"]]
    assert verdicts == [["accept"], []]


def test_an_export_has_a_full_row_for_each_match_oldest_first(service, short_reads):
    publish(service, "loans")
    service.decide("loans", SAFE)
    service.release("cards", review_threshold=fixed(0.2), decline_threshold=fixed(0.5))
    decisions = decide_all(service, "cards", {"A": SAFE, "B": DOUBTFUL, "C": RISKY})
    review(service, decisions[2], "accept")
    table = exported(service, model="cards")
    assert table["id"].to_list() == ids(decisions)
    assert table["review"].to_list() == [None, None, "accept"]
    last = table.row(2, named=True)
    assert json.loads(last.pop("features")) == RISKY
    assert datetime.fromisoformat(last.pop("created_at")) == datetime.fromisoformat(decisions[2]["created_at"])
    assert last == {
        "id": decisions[2]["id"],
        "created_by": "env:admin",
        "application_id": "C",
        "pd": decisions[2]["pd"],
        "score": pytest.approx(480),
        "decision": "decline",
        "grade": None,
        "model": "cards",
        "version": 1,
        "release": 2,
        "reasons": "R1; R2",
        "review": "accept",
        "reviewed_by": "env:admin",
        "rules": "",
        "expected_loss": None,
        "risk_weight": None,
        "exploration_probability": None,
    }
    assert exported(service, model="none").schema == table.schema
    assert pl.read_csv(io.BytesIO(service.get(f"{LOG}/file").content)).shape == (4, table.width)


def test_a_replay_uses_the_release_that_decided_and_names_what_differs(service):
    decision = service.decide("cards", DOUBTFUL)
    publish(service, "cards", CARD | {"base_points": 700})
    path = f"{LOG}/{decision['id']}/replay"
    replay = service.read(path)
    assert (replay["matches"], replay["differences"]) == (True, [])
    assert replay["replayed"].items() <= decision.items()
    assert {"pd", "decision", "reasons"} <= replay["replayed"].keys()
    service.sql("UPDATE decisions SET answer = replace(answer, 'review', 'accept')")
    assert service.read(path) == replay | {"matches": False, "differences": ["decision"]}
    assert len(service.read(LOG)["items"]) == 1
    service.create("/v1/admin/erasures", decision_id=decision["id"])
    problem(service.get(path), 409, "decision_erased")
    problem(service.get(f"{LOG}/dec_0/replay"), 404, "decision_not_found")


def test_replaying_the_log_goes_on_past_every_kind_of_trouble(service, short_reads):
    troubles = {"erased": None, "edited": ("decision",), "no features": ("features",), "no model": ("model",), "ok": ()}
    decisions = decide_all(service, "cards", dict.fromkeys(troubles, DOUBTFUL))
    publish(service, "cards", CARD | {"base_points": 700})
    latest = service.decide("cards", DOUBTFUL)
    service.create("/v1/admin/erasures", application_id="erased")
    service.sql("UPDATE decisions SET answer = replace(answer, 'review', 'accept') WHERE application_id = 'edited'")
    service.sql("UPDATE decisions SET features = '{}' WHERE application_id = 'no features'")
    service.sql("UPDATE decisions SET answer = replace(answer, 'cards', 'gone') WHERE application_id = 'no model'")
    expected = list(zip(ids(decisions), troubles.values(), strict=True))
    assert list(replay_all(service.store, LogFilter())) == [*expected, (latest["id"], ())]
    assert list(replay_all(service.store, LogFilter(release=1))) == expected


def test_the_features_of_a_period_are_those_of_one_model_and_empty_once_erased(service, short_reads):
    publish(service, "loans")
    decisions = decide_all(service, "cards", {"too early": SAFE, "A": DOUBTFUL, "B": SAFE, "C": RISKY})
    service.decide("loans", SAFE)
    service.create("/v1/admin/erasures", application_id="B")
    found = log.logged_features(service.store, "cards", Period(since=decisions[1]["created_at"]))
    assert list(found) == list(zip(ids(decisions[1:]), [DOUBTFUL, {}, RISKY], strict=True))


def test_an_export_leaves_no_file_behind(service, work_folder):
    service.decide("cards", SAFE)
    assert (exported(service).height, list(work_folder.iterdir())) == (1, [])


def test_the_log_is_read_a_part_at_a_time_and_oldest_first_whichever_index_finds_it(service, short_reads):
    decisions = decide_all(service, "cards", dict.fromkeys("CBA", SAFE))
    query = sa.select(decisions_table.c.id).where(decisions_table.c.application_id.in_(["A", "B", "C"]))
    parts = [[row.id for row in rows] for rows in log.scan(service.store, query)]
    assert parts == [ids(decisions[:2]), ids(decisions[2:])]


def test_an_export_keeps_a_column_that_is_blank_for_its_first_hundreds_of_rows(service):
    applications = [{"features": SAFE}] * 200 + [{"features": SAFE, "application_id": "007"}]
    service.create("/v1/models/cards/decisions/batch", applications=applications)
    assert exported(service)["application_id"].to_list() == [None] * 200 + ["007"]
