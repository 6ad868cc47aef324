"""What a reviewer can look up: an application's decisions, and the reason codes for a decline."""

import sqlalchemy as sa

from tests.support.card import DOUBTFUL, RISKY, SAFE, codes, ids, logged, publish, review
from tests.support.queue import reviewer
from tests.support.server import expect, problem

DECISIONS = "/v1/decisions"


def test_a_reviewer_finds_a_settled_application(service):
    publish(service, "loans")
    first = service.decide("cards", DOUBTFUL, application_id=7)
    review(service, first, "decline")
    loan, latest = (service.decide(model, SAFE, application_id="7") for model in ("loans", "cards"))
    service.decide("cards", SAFE, application_id="70")
    rita = reviewer(service, "Rita")

    def find(**query):
        return expect(service.get(DECISIONS, params={"application_id": "7"} | query, headers=rita), 200)

    assert find() == {"items": [logged(service, one) for one in (latest, loan, first)], "next_cursor": None}
    page = find(model="cards", limit=1)
    rest = find(model="cards", limit=1, cursor=page["next_cursor"])
    assert (ids(page["items"] + rest["items"]), rest["next_cursor"]) == (ids([latest, first]), None)
    service.create("/v1/admin/erasures", application_id="7")
    assert find()["items"] == []


def test_a_search_names_an_application_and_no_unknown_model(service):
    for query in ({}, {"model": "cards"}, {"application_id": ""}, {"application_id": "x" * 201}):
        problem(service.get(DECISIONS, params=query), 422, "invalid_request")
    problem(service.get(DECISIONS, params={"application_id": "A", "model": "crads"}), 404, "model_not_found")


def test_a_search_reads_only_the_applications_rows(service):
    statements = []

    def note(_connection, _cursor, statement, parameters, *_):
        if "decisions.application_id =" in statement:
            statements.append((statement, parameters))

    sa.event.listen(sa.Engine, "before_cursor_execute", note)
    try:
        service.read(DECISIONS, application_id="A", model="cards", cursor="dec_f")
    finally:
        sa.event.remove(sa.Engine, "before_cursor_execute", note)
    ((statement, parameters),) = statements
    explain = "EXPLAIN QUERY PLAN" if service.store.is_sqlite else "EXPLAIN"
    with service.store.read() as connection:
        plan = str([tuple(row) for row in connection.exec_driver_sql(f"{explain} {statement}", parameters)])
    assert "ix_decisions_application_id" in plan


def test_each_listed_reason_code_gives_a_decline_the_listed_text(service):
    decision = service.decide("cards", RISKY)
    response = service.get(f"{DECISIONS}/{decision['id']}/reason-codes", headers=reviewer(service, "Rita"))
    listed = expect(response, 200)["reasons"]
    assert (codes(listed), listed[0]["text"]) == (["R1", "R2"], "Large loan")
    verdict = review(service, decision, "decline", reasons=[{"code": code} for code in codes(listed)])
    assert verdict["reasons"] == [reason | {"source": "release"} for reason in listed]
    problem(service.get(f"{DECISIONS}/dec_none/reason-codes"), 404, "decision_not_found")
