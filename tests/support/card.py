"""A scorecard small enough to work out on paper, three applicants, and steps that use them."""

import sqlalchemy as sa

CARD = {
    "base_points": 540,
    "features": [
        {"name": "ltv", "edges": [0.8, 1], "points": [20, 0, -40], "reason_code": "R1", "reason_text": "Large loan"},
        {"name": "job", "categories": ["permanent", "temporary"], "points": [20, -20], "reason_code": "R2"},
    ],
}
SAFE = {"ltv": 0.5, "job": "permanent"}  # 580 points: accepted.
DOUBTFUL = {"ltv": 0.9, "job": "temporary"}  # 520 points: sent to review.
RISKY = {"ltv": 1.2, "job": "temporary"}  # 480 points: declined.


def pd_at(score):
    """The default scaling: odds of 50 to 1 at 600 points, doubled by every 20 more."""
    return 1 / (1 + 50 * 2 ** ((score - 600) / 20))


def fixed(pd):
    return {"rule": "fixed", "value": pd}


def publish(service, name, card=CARD, **policy):
    """Import a points table as a model's next version and release it: review from 0.2, decline from 0.5."""
    version = service.create(f"/v1/admin/models/{name}/versions", points_table=card)["version"]
    thresholds = {"review_threshold": fixed(0.2), "decline_threshold": fixed(0.5)}
    return service.release(name, version, **thresholds | policy)


def decide_all(service, name, applications):
    """One batch, from the features of each application id."""
    batch = [{"application_id": key, "features": features} for key, features in applications.items()]
    return service.create(f"/v1/models/{name}/decisions/batch", applications=batch)["decisions"]


def send_outcomes(service, name, outcomes, **options):
    """Say for each application id whether it defaulted, and return the receipt."""
    listed = [{"application_id": key, "defaulted": defaulted} for key, defaulted in outcomes.items()]
    return service.create(f"/v1/admin/models/{name}/outcomes", outcomes=listed, **options)


def review(service, decision, verdict, note="Checked", **more):
    return service.create(f"/v1/decisions/{decision['id']}/reviews", decision=verdict, note=note, **more)


def appeal(service, decision, statement="Please look again"):
    return service.create(f"/v1/decisions/{decision['id']}/appeals", statement=statement)


def logged(service, decision):
    return service.read(f"/v1/decisions/{decision['id']}")


def audited(service, action):
    """Who did it, to what, and the details, for each audit event of one kind, oldest first."""
    events = service.read("/v1/admin/audit-events", action=action)["items"]
    return [(event["actor"], event["subject"], event["details"]) for event in reversed(events)]


def everything_stored(service):
    """Every row of every table, as one text."""
    with service.store.read() as connection:
        tables = sa.inspect(connection).get_table_names()
        rows = [row for table in tables for row in connection.exec_driver_sql(f"SELECT * FROM {table}")]
        return str([tuple(row) for row in rows])  # A row's own text would cut long cells short.


def ids(items):
    return [item["id"] for item in items]


def codes(notices):
    return [notice["code"] for notice in notices]
