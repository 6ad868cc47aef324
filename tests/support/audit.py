"""Holds a store to what its callers were answered. It reads the tables itself, past the service."""

import json
from collections import Counter

import orjson
import sqlalchemy as sa

_DECISIONS = sa.text(
    """
    SELECT d.id, d.application_id, d.features, d.answer, d.pd, d.decision, d.release,
           r.decision AS verdict, r.note, q.decision_id IS NOT NULL AS is_queued
    FROM decisions d
    LEFT JOIN reviews r ON r.decision_id = d.id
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
    engine = sa.create_engine(database_url, poolclass=sa.NullPool)
    with engine.connect() as connection:
        thresholds = {
            number: (json.loads(policy) if isinstance(policy, str) else policy)["review_threshold"]["pd"]
            for number, policy in connection.execute(sa.text("SELECT release, policy FROM releases"))
        }
        keys = connection.scalars(sa.text("SELECT decision_ids FROM idempotency_keys")).all()
        assert not connection.scalars(_ORPHAN_KEYS).all()
        unanswered = 0
        for caller in callers:
            rows = {row.id: row for row in connection.execute(_DECISIONS, {"name": caller.name})}
            lost = caller.decisions.keys() - rows.keys()
            assert not lost, f"{len(lost)} of {len(caller.decisions)} answered decisions are not in the store"
            for decision_id, expected in caller.decisions.items():
                _check_decision(rows[decision_id], expected, thresholds)
            unanswered += _check_unanswered([row for row in rows.values() if row.id not in caller.decisions], caller)

            own_keys = [ids.split() for ids in keys if ids.partition(" ")[0] in rows]
            assert sorted(own_keys) == sorted(request.decision_ids for request in caller.requests.values())
            outcomes = {name: bool(value) for name, value in connection.execute(_OUTCOMES, {"name": caller.name})}
            assert outcomes == {name: value for name, value in caller.outcomes.items() if value is not None}
            assert caller.releases.items() <= thresholds.items()
    return unanswered


def _check_decision(row, expected, thresholds):
    assert (row.pd, row.decision, row.verdict) == (expected.pd, expected.decision, expected.verdict), row.id
    assert row.decision == ("review" if row.pd >= thresholds[row.release] else "accept"), row.id
    answer = orjson.loads(row.answer)
    if expected.application is None:
        left = [row.application_id, orjson.loads(row.features), row.note, row.is_queued]
        left += [answer[field] for field in ("application_id", "reasons", "points", "warnings")]
        assert not any(left), row.id
    else:
        assert {"application_id": row.application_id, "features": orjson.loads(row.features)} == expected.application
        assert answer == orjson.loads(expected.answer), row.id
        assert row.is_queued == (expected.decision != "accept" and expected.verdict is None), row.id


def _check_unanswered(rows, caller):
    """A row that was never answered must come from a request that got no answer, and that is there whole, once."""
    assert all(row.is_queued == (row.decision != "accept") for row in rows)
    logged = Counter(row.application_id for row in rows)
    for application_ids in caller.unanswered:
        times = {logged.pop(application_id, 0) for application_id in application_ids}
        assert times in ({0}, {1}), f"the request of {application_ids[0]} is logged in part, or twice"
    assert not logged, f"{logged.total()} decisions are doubled, or were refused and yet logged"
    return len(rows)
