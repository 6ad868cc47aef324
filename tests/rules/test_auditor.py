"""An auditor reads all that an admin can, sees no secret, and changes nothing."""

import io
import re
import zipfile

import pytest
import sqlalchemy as sa
from fastapi.routing import iter_route_contexts

from creditgate.core.settings import Settings
from creditgate.schedules.scheduler import queue_due_runs
from creditgate.server.app import create_api
from tests.support.approval import Admin, start_server
from tests.support.card import DOUBTFUL, RISKY, appeal, fixed, publish, review
from tests.support.in_process import InProcess
from tests.support.logged_book import MODEL, erase, log_loans, make_dataset
from tests.support.receiver import WEBHOOKS, Receiver
from tests.support.reviewers import Reviewer
from tests.support.schedules import set_schedule
from tests.support.server import ADMIN_KEY, bearer, expect, new_database
from tests.support.webhooks import deliveries_of, dispatch

ROUTES = sorted(
    route.path
    for route in iter_route_contexts(create_api(Settings()).routes)
    if "GET" in (getattr(route, "methods", None) or ())
)
QUERIES = {  # What a route requires, and the forms of its answer that other code builds.
    "/versions/{version}/fairness": [{"attribute": "job"}],
    "/versions/{version}/export": [{}, {"format": "sql", "release": 2}],
    "/v1/decisions": [{"application_id": "disputed"}],
    "/picture": [{"format": "svg"}],
}


def add_cases(service):
    """Give the id of a decision with a verdict, a correction and a claimed appeal."""
    decision = service.decide("cards", DOUBTFUL, application_id="disputed")
    first = review(service, decision, "accept")
    Reviewer(service, "Rita").gives(decision, "decline", corrects=first["id"])
    appeal(service, decision)
    key = service.new_key("reviewer", "Sam")["key"]
    expect(service.put(f"/v1/decisions/{decision['id']}/claim", headers=bearer(key)), 200)
    appeal(service, service.decide("cards", DOUBTFUL, application_id="again"))
    service.decide("cards", RISKY, application_id="again")  # No worker has closed the older appeal yet.
    return decision["id"]


def add_artefacts(service):
    """Make each kind from the example in the OpenAPI document. Give its id, by the path of its list."""
    document = service.read("/openapi.json")
    made = {}
    for path in (route.removesuffix("/{artefact_id}") for route in ROUTES if route.endswith("{artefact_id}")):
        content = document["paths"][path]["post"]["requestBody"]["content"]["application/json"]
        schema = document["components"]["schemas"].get(content["schema"].get("$ref", "").rpartition("/")[2])
        made[path] = service.create(path, **content.get("example") or schema["examples"][0])["id"]
    return made


def finished_job(service, path, **body):
    job = service.submit(path, **body)
    service.work()
    return job["id"]


def fill(service, receiver):
    """Store one of everything. Give the values of the routes' parameters, by a part of the route that they suit."""
    publish(service, "cards")
    log_loans(service, 300)
    dataset_id = make_dataset(service)
    service.train("cards", dataset_id, include=["ltv", "job"], validation={"folds": 2})
    policy = {"review_threshold": fixed(0.2), "decline_threshold": fixed(0.5)}
    service.release("cards", 2, **policy, exploration={"share": 0.5, "max_pd": 0.9})
    log_loans(service, 50, first=300)
    trial_id = finished_job(service, f"{MODEL}/trials", version=1, **policy)
    monitoring_id = finished_job(service, f"{MODEL}/monitoring-reports")
    scoring_id = finished_job(service, f"{MODEL}/scorings", dataset_id=dataset_id)
    set_schedule(service, "cards", every_seconds=86_400, next_run_at=service.clock.advance(days=1))
    queue_due_runs(service.store)
    service.work()
    service.release("cards", 1, **policy, exploration={"share": 0.01, "max_pd": 0.55})
    decision_id = add_cases(service)
    erase(service, "A-349")

    webhook = service.create(WEBHOOKS, url=receiver.url, types=["decision.appealed"], after="start")
    service.create(f"{WEBHOOKS}/{webhook['id']}/secrets")
    dispatch(service)
    start_server(service, require_approval=True)
    proposal = Admin(service, "Ada").propose(exploration={"share": 0.1, "max_pd": 0.6}, decline_threshold=fixed(0.5))
    inspection = service.create(f"/v1/admin/datasets/{dataset_id}/inspections", target="defaulted")
    everywhere = {
        "name": "cards",
        "version": 2,
        "release": 2,
        "dataset_id": dataset_id,
        "inspection_id": inspection["id"],
        "decision_id": decision_id,
        "proposal_id": proposal["id"],
        "webhook_id": webhook["id"],
        "delivery_id": deliveries_of(service, webhook)[0]["id"],
        "job_id": trial_id,
    }
    return {
        "/": everywhere,
        "/monitoring-reports/": {"job_id": monitoring_id},
        "/scorings/": {"job_id": scoring_id},
        **{f"{path}/": {"artefact_id": made} for path, made in add_artefacts(service).items()},
    }


def tables_of(service):
    """Every row of every table, but for the events' places in the feed, which a reader may give them."""
    with service.store.read() as connection:
        return {
            table: sorted(
                repr({column: cell for column, cell in row.items() if (table, column) != ("events", "position")})
                for row in connection.exec_driver_sql(f"SELECT * FROM {table}").mappings()
            )
            for table in sa.inspect(connection).get_table_names()
        }


class Visit:
    """An auditor's walk over a full store, and then an admin's."""

    def __init__(self, service, receiver):
        keys = [ADMIN_KEY]
        service.event_hooks["response"] = [lambda response: keys.extend(_keys_in(response))]
        parameters = fill(service, receiver)
        auditor_key = service.new_key("auditor", "Audrey")["key"]
        service.event_hooks["response"] = []
        stored = service.sql("SELECT secret, previous_secret FROM webhook_endpoints")
        self.secrets = {
            "key": keys,
            "key's digest": [digest for (digest,) in service.sql("SELECT digest FROM api_keys")],
            "webhook secret": [secret.removeprefix("whsec_") for row in stored for secret in row],
            "exploration secret": [one for (one,) in service.sql("SELECT exploration_secret FROM releases") if one],
        }
        self.before = tables_of(service)
        self.auditor = {route: _read(service, route, parameters, auditor_key) for route in ROUTES}
        self.after = tables_of(service)
        self.admin = {route: _read(service, route, parameters, ADMIN_KEY) for route in ROUTES}


def _keys_in(response):
    is_new_key = (response.request.method, response.request.url.path) == ("POST", "/v1/admin/keys")
    response.read()
    return [response.json()["key"]] if is_new_key else []


def _read(service, route, parameters, key):
    values = {name: value for part, named in parameters.items() if part in route for name, value in named.items()}
    queries = next((queries for ending, queries in QUERIES.items() if route.endswith(ending)), [{}])
    path = route.format(**values)
    return [service.get(path, params=query, headers=bearer(key), follow_redirects=True) for query in queries]


def text_of(response):
    if not response.content.startswith(b"PK"):
        return response.text
    with zipfile.ZipFile(io.BytesIO(response.content)) as archive:
        return " ".join(archive.read(name).decode("latin-1") for name in archive.namelist())


def steady_text(route, response):
    """An answer without what changes from one request to the next."""
    text = text_of(response)
    if route == "/metrics":
        return [line for line in text.splitlines() if line.startswith("# TYPE")]
    return re.sub(r'"oldest_age_seconds":[^,}]+', "", text)


@pytest.fixture(scope="module")
def visit(tmp_path_factory):
    with (
        new_database(tmp_path_factory.mktemp("auditor")) as url,
        Receiver() as receiver,
        InProcess(url, webhook_hosts=receiver.address) as service,
    ):
        return Visit(service, receiver)


def test_every_route_that_reads_gives_an_auditor_what_it_gives_an_admin(visit):
    answers = [
        (route, *pair) for route in ROUTES for pair in zip(visit.auditor[route], visit.admin[route], strict=True)
    ]
    assert [(route, own.text) for route, own, _ in answers if own.status_code != 200] == []
    assert [route for route, own, admins in answers if steady_text(route, own) != steady_text(route, admins)] == []
    assert [route for route, own, _ in answers if own.text.startswith('{"items":[]')] == []


def test_no_answer_shows_a_secret(visit):
    assert all(len(secrets) >= 2 for secrets in visit.secrets.values())
    for route, responses in visit.auditor.items():
        shown = " ".join(f"{response.headers.raw} {text_of(response)}" for response in responses)
        assert [kind for kind, secrets in visit.secrets.items() if any(one in shown for one in secrets)] == [], route


def test_reading_changes_nothing_in_the_store(visit):
    assert [table for table, rows in visit.before.items() if rows != visit.after[table]] == []
