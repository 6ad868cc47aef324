"""Working the review queue as a team does."""

from tests.support.server import bearer, expect

QUEUE = "/v1/review-queue"


def reviewer(service, name, role="reviewer"):
    """The headers of a new key."""
    return bearer(service.new_key(role, name)["key"])


def queued(service, limit=1000, **filters):
    """The ids of all matching cases, read a page at a time."""
    found, cursor = [], {}
    while True:
        page = service.read(QUEUE, limit=limit, **filters, **cursor)
        found += [case["id"] for case in page["items"]]
        if page["next_cursor"] is None:
            return found
        cursor = {"cursor": page["next_cursor"]}


def claim(service, decision, who, **body):
    return service.put(f"/v1/decisions/{decision['id']}/claim", json=body or None, headers=who)


def release(service, decision, who):
    return service.delete(f"/v1/decisions/{decision['id']}/claim", headers=who)


def next_case(service, who, **body):
    return expect(service.post(f"{QUEUE}/next", json=body or None, headers=who), 200)["case"]


def verdict(service, decision, who, result="decline", **more):
    body = {"decision": result, "note": "Checked"} | more
    return service.post(f"/v1/decisions/{decision['id']}/reviews", json=body, headers=who)


def appeal(service, decision):
    return service.create(f"/v1/decisions/{decision['id']}/appeals", statement="My income has risen.")


def expire_claims(service):
    """A test's clock does not move PostgreSQL's, so this moves the claims."""
    service.sql("UPDATE case_claims SET expires_at = '2020-01-01 00:00:00.000000'")
