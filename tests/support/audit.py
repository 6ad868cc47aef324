"""Holds a store to what its callers were answered. It reads the tables itself, past the service."""

import json
from collections import Counter, defaultdict
from contextlib import contextmanager

import orjson
import sqlalchemy as sa

_DECISIONS = sa.text(
    """
    SELECT d.id, d.application_id, d.features, d.answer, d.pd, d.decision, d.release,
           q.decision_id IS NOT NULL AS is_queued, c.claimed_by
    FROM decisions d
    LEFT JOIN case_claims c ON c.decision_id = d.id
    LEFT JOIN review_queue q ON q.decision_id = d.id
    WHERE d.created_by = :name
    """
)
_ORPHAN_KEYS = sa.text(
    """
    SELECT digest FROM idempotency_keys
    WHERE NOT EXISTS (SELECT 1 FROM decisions WHERE id = kept_decision_id AND features <> 'null')
    """
)
_OUTCOMES = sa.text("SELECT application_id, defaulted FROM outcomes WHERE created_by = :name")


def audit(database_url, callers):
    """Assert that nothing is lost, doubled, changed or half written. Gives the decisions logged but not answered."""
    with snapshot(database_url) as connection:
        policies = {row.release: _json(row.policy) for row in _rows(connection, "releases") if row.model == "m"}
        thresholds = {number: policy["review_threshold"]["pd"] for number, policy in policies.items()}
        verdicts = _by_decision(connection, "reviews")
        appeals = _by_decision(connection, "appeals")
        feed = audit_events(connection)
        keys = connection.scalars(sa.text("SELECT decision_ids FROM idempotency_keys")).all()
        assert not connection.scalars(_ORPHAN_KEYS).all()
        unanswered = 0
        for caller in callers:
            rows = {row.id: row for row in connection.execute(_DECISIONS, {"name": caller.name})}
            lost = caller.decisions.keys() - rows.keys()
            assert not lost, f"{len(lost)} of {len(caller.decisions)} answered decisions are not in the store"
            for decision_id, expected in caller.decisions.items():
                _check_decision(rows[decision_id], expected, policies)
                _check_case(rows[decision_id], verdicts.get(decision_id, []), appeals.get(decision_id, []), expected)
            unanswered += _check_unanswered([row for row in rows.values() if row.id not in caller.decisions], caller)

            own_keys = [ids.split() for ids in keys if ids.partition(" ")[0] in rows]
            assert sorted(own_keys) == sorted(request.decision_ids for request in caller.requests.values())
            outcomes = {name: bool(value) for name, value in connection.execute(_OUTCOMES, {"name": caller.name})}
            assert outcomes == {name: value for name, value in caller.outcomes.items() if value is not None}
            assert caller.releases.items() <= thresholds.items()
            assert caller.feed == feed[: len(caller.feed)], "a cursor skipped or repeated an event"
    return unanswered


@contextmanager
def snapshot(database_url):
    """A connection that sees one state of the store, while workers go on writing."""
    with sa.create_engine(database_url, poolclass=sa.NullPool).connect() as connection:
        is_sqlite = connection.dialect.name == "sqlite"
        connection.exec_driver_sql("BEGIN" if is_sqlite else "SET TRANSACTION ISOLATION LEVEL REPEATABLE READ")
        yield connection


def audit_events(connection):
    """Assert that each verdict, appeal, release and proposal has its events once, and that no event lacks its cause.

    Gives the ids of the events that have a place in the feed, in its order.
    """
    appeals = _rows(connection, "appeals")
    proposals = _rows(connection, "release_proposals")
    causes = {  # For each type, the fields of its data and the rows that must give them.
        "decision.reviewed": ("review_id decision_id decision corrects appeal_id", _rows(connection, "reviews")),
        "decision.appealed": ("appeal_id decision_id", appeals),
        "appeal.superseded": ("appeal_id decision_id", [row for row in appeals if row.status == "superseded"]),
        "release.created": ("model release version rollback_of", _rows(connection, "releases")),
        "release.proposed": ("proposal_id model version", proposals),
        "release.proposal_closed": ("proposal_id model status", [row for row in proposals if row.status != "open"]),
    }
    events = _rows(connection, "events")
    for event_type, (names, rows) in causes.items():
        fields = names.split()
        told = [_json(event.data) for event in events if event.type == event_type]
        stored = [{fields[0]: row._mapping.get("id"), **row._mapping} for row in rows]
        assert _count(told, fields) == _count(stored, fields), event_type
    verdicts = [_json(event.data) for event in events if event.type == "decision.reviewed"]
    told_superseded = {data["review_id"] for data in verdicts if data["superseded_by"] is not None}
    assert told_superseded == {row.id for row in _rows(connection, "reviews") if row.was_superseded}
    placed = sorted((event.position, event.id) for event in events if event.position is not None)
    return [event_id for _, event_id in placed]


def _count(records, fields):
    return Counter(tuple(record[field] for field in fields) for record in records)


def _rows(connection, table):
    return connection.exec_driver_sql(f"SELECT * FROM {table}").all()


def _by_decision(connection, table):
    found = defaultdict(list)
    for row in sorted(_rows(connection, table), key=lambda row: row.number):
        found[row.decision_id].append(row)
    return found


def _json(cell):
    return json.loads(cell) if isinstance(cell, str) else cell


def decision_at(pd, policy):
    """What a release with fixed thresholds decides."""
    if policy.get("decline_threshold") and pd >= policy["decline_threshold"]["pd"]:
        return "decline"
    return "review" if pd >= policy["review_threshold"]["pd"] else "accept"


def _check_decision(row, expected, policies):
    assert (row.pd, row.decision) == (expected.pd, expected.decision), row.id
    assert row.decision == decision_at(row.pd, policies[row.release]), row.id
    answer = orjson.loads(row.answer)
    if expected.application is None:
        left = [row.application_id, orjson.loads(row.features), row.is_queued, row.claimed_by]
        left += [answer[field] for field in ("application_id", "reasons", "points", "warnings")]
        assert not any(left), row.id
    else:
        assert {"application_id": row.application_id, "features": orjson.loads(row.features)} == expected.application
        assert answer == orjson.loads(expected.answer), row.id


def _check_case(row, verdicts, appeals, expected):
    for stored, verdict in zip(verdicts, expected.verdicts, strict=True):
        verdict.check_shown({**stored._mapping, "reasons": _json(stored.reasons)})
    for stored, appeal in zip(appeals, expected.appeals, strict=True):
        assert (stored.id, stored.statement, stored.created_by) == (appeal.id, appeal.statement, appeal.by), row.id
        awaits_tidying = expected.superseded_by and (stored.status, appeal.status) == ("open", "superseded")
        assert stored.status == appeal.status or awaits_tidying, row.id
    if expected.superseded_by is None:  # A superseded case keeps its rows until a worker deletes them.
        assert (row.is_queued, row.claimed_by) == (expected.awaits_verdict, expected.holder), row.id


def _check_unanswered(rows, caller):
    """A row that was never answered must come from a request that got no answer, and that is there whole, once."""
    assert all(row.is_queued == (row.decision != "accept") for row in rows)
    logged = Counter(row.application_id for row in rows)
    for application_ids in caller.unanswered:
        times = {logged.pop(application_id, 0) for application_id in application_ids}
        assert times in ({0}, {1}), f"the request of {application_ids[0]} is logged in part, or twice"
    assert not logged, f"{logged.total()} decisions are doubled, or were refused and yet logged"
    return len(rows)
