"""Other people's clients, with their defaults, against a real server."""

import io
import json
import subprocess
from pathlib import Path
from xml.etree import ElementTree

import polars as pl
import pytest

from tests.support.data import program, public_file, random_book
from tests.support.generated import GeneratedClient, generate
from tests.support.receiver import Receiver
from tests.support.server import ADMIN_KEY, Server, new_database, wait_for

MAIN_JOB = Path(__file__).parents[1] / "support" / "MainJob.java"


@pytest.fixture(scope="module")
def receiver():
    with Receiver() as listening:
        yield listening


@pytest.fixture(scope="module")
def server(tmp_path_factory, receiver):
    """A server of their own, because these clients also set retention, and count what is stored."""
    folder = tmp_path_factory.mktemp("clients")
    settings = {"idle_seconds": 600, "store_timeout_seconds": 60, "webhook_hosts": receiver.address}
    with new_database(folder) as url, Server(url, folder, **settings) as running:
        yield running


def output_of(command, **options):
    run = subprocess.run(command, capture_output=True, text=True, timeout=600, **options)
    assert run.returncode == 0, run.stderr
    return run.stdout


@pytest.mark.parametrize("name", ["synthetic", "hmeq"])
def test_java_runs_the_main_job_and_every_answered_decision_is_stored_once(server, tmp_path, name):
    if name == "hmeq":
        file, target = public_file("hmeq.csv"), "BAD"
    else:
        file, target = tmp_path / "book.csv", "defaulted"
        random_book(2, rows=2500).write_csv(file)
    applicants = pl.read_csv(file, infer_schema_length=None).drop(target).to_dicts()
    applications = [{"application_id": f"A-{at}", "features": row} for at, row in enumerate(applicants)]
    (tmp_path / "applications").write_text("\n".join(map(json.dumps, applications)))
    program("javac")  # Running a source file takes the whole JDK.

    url = f"http://127.0.0.1:{server.base_url.port}"
    printed = output_of([program("java"), MAIN_JOB, url, ADMIN_KEY, name, file, target, tmp_path / "applications"])

    answers = [json.loads(line) for line in printed.splitlines()]
    assert sum(len(answer.get("decisions", ())) == 1000 for answer in answers) >= 2
    decisions = [decision for answer in answers for decision in answer.get("decisions", [answer])]
    assert [decision["application_id"] for decision in decisions] == [sent["application_id"] for sent in applications]
    stored = server.sql(f"SELECT id, application_id, pd, decision FROM decisions WHERE model = '{name}'")
    answered = [(each["id"], each["application_id"], each["pd"], each["decision"]) for each in decisions]
    database = server.database_url.partition(":")[0]
    print(f"{name} on {database}: {len(applications)} sent, {len(answered)} answered, {len(stored)} stored")
    assert sorted(map(tuple, stored)) == sorted(answered)
    # Release 4 repeats release 1, which flags from a PD of 0.2. Releases 2 and 3 accept up to 0.4 and 0.6.
    assert {decision["model"]["release"] for decision in decisions} == {4}
    assert {decision["decision"] for decision in decisions if 0.2 <= decision["pd"] < 0.4} == {"review"}


CHUNKED = ("--header", "Transfer-Encoding: chunked")
FRAMINGS = pytest.mark.parametrize("framing", [(), CHUNKED], ids=["with a length", "chunked"])


def curl(server, path, *options, body=None):
    """The JSON answer to a request that offers HTTP/2, which must have been served over HTTP/1.1."""
    command = [program("curl"), "--disable", "--http2", "--noproxy", "*", "--silent", "--show-error", *options]
    command += ["--oauth2-bearer", ADMIN_KEY, "--write-out", r"\n%{http_version} %{response_code}"]
    if body is not None:
        command += ["--header", "Content-Type: application/json", "--data-binary", "@-"]
    printed = output_of([*command, str(server.base_url.join(path))], input=json.dumps(body))
    answer, _, status = printed.rpartition("\n")
    assert status.startswith("1.1 20"), printed
    return json.loads(answer)


@pytest.fixture(scope="module")
def curl_model(server, book):
    server.train("curl", server.upload(book), kind="logistic")
    server.release("curl")


@FRAMINGS
@pytest.mark.usefixtures("curl_model")
def test_curl_gets_a_decision(server, safe, framing):
    decision = curl(server, "/v1/models/curl/decisions", *framing, body={"features": safe})
    assert decision["pd"] == server.decide("curl", safe)["pd"]
    assert curl(server, f"/v1/decisions/{decision['id']}")["features"] == safe


@FRAMINGS
@pytest.mark.usefixtures("curl_model")
def test_curl_gets_a_large_batch_decided(server, safe, framing):
    batch = {"applications": [{"application_id": at, "features": safe | {"note": "x" * 1000}} for at in range(1100)]}
    assert len(json.dumps(batch)) > 2**20  # From this size, curl asks for leave to send.
    decisions = curl(server, "/v1/models/curl/decisions/batch", *framing, body=batch)["decisions"]
    assert [decision["application_id"] for decision in decisions] == [str(at) for at in range(1100)]


@FRAMINGS
@pytest.mark.usefixtures("curl_model")
def test_curl_rolls_back_to_the_release_that_it_names(server, framing):
    server.release("curl")
    server.release("curl")
    assert curl(server, "/v1/admin/models/curl/rollback", *framing, body={"release": 1})["rollback_of"] == 1


@FRAMINGS
@pytest.mark.parametrize("rows", [20, 20_000])
@pytest.mark.parametrize(("option", "value"), [("--data-binary", "@{}"), ("--form", "file=@{}")], ids=["raw", "form"])
def test_curl_uploads_a_whole_file(server, tmp_path, framing, rows, option, value):
    book = random_book(rows, rows)
    book.write_csv(tmp_path / "book.csv")
    dataset = curl(server, "/v1/admin/datasets", *framing, option, value.format(tmp_path / "book.csv"))
    stored = pl.read_csv(server.get(f"/v1/admin/datasets/{dataset['id']}/file").content)
    assert stored.equals(book)


@pytest.fixture(scope="module")
def generated(server, tmp_path_factory):
    """The folder of a generated package, and the generator's warnings."""
    package = tmp_path_factory.mktemp("generated") / "creditgate_client"
    return package, generate(server.read("/openapi.json"), package)


def test_a_client_is_generated_with_every_route_and_schema(generated):
    """The generator sends no text bodies at all. Its upload takes the same CSV as a file or as a form."""
    _, warnings = generated
    assert warnings == ["WARNING parsing POST /v1/admin/datasets within datasets.", "Unsupported content type text/csv"]


@pytest.fixture
def call(server, generated, monkeypatch):
    package, _ = generated
    monkeypatch.syspath_prepend(package.parent)
    client = GeneratedClient(package.name, server)
    with client.http:
        yield client


MODEL = "example"


def upload_and_train(call):
    """Gives the id of the document's example dataset, which its other examples use."""
    table = call.operations["upload_dataset"]["requestBody"]["content"]["text/csv"]["example"].encode()
    dataset = call("upload_dataset", body=call.File(table))
    form = call.models.UploadDatasetFilesBody(call.File(io.BytesIO(b"x,y\n1,2\n3,4\n"), "small.csv"))
    call("delete_dataset", call("upload_dataset", body=form).id)
    assert call("get_dataset", dataset.id).rows == len(table.splitlines()) - 1
    parquet = call("download_dataset", dataset.id, format_=call.models.DownloadDatasetFormat.PARQUET)
    assert pl.read_parquet(parquet.payload).height == dataset.rows
    assert call.run("train_model", MODEL).result["version"] == 1
    assert call.run("retrain_model", MODEL).result["version"] == 2
    return dataset.id


def release_and_decide(call):
    for version in (1, 2, 2):
        call("create_release", MODEL, body=call.example("create_release", version=version))
    call("roll_back", MODEL)
    live = call("get_live_release", MODEL)
    assert (live.rollback_of, live.version, live.policy.decline_threshold.rule) == (1, 1, "fixed")
    assert call("get_release", MODEL, live.release) == live
    decision = call("create_decision", MODEL, body=call("get_input_schema", MODEL).example)
    assert call("get_decision", decision.id).pd == decision.pd
    call("replay_decision", decision.id)
    assert call("create_decisions", MODEL, idempotency_key="k") == call("create_decisions", MODEL, idempotency_key="k")
    assert call("create_decision", "unknown", refused=True).status == 404


def propose_and_approve(call):
    """The second admin proposes, since a key that the proposer made could not approve."""
    request = call.example("create_key", name="Ada", role="admin")
    with call.acting_as(call("create_key", body=request).key):
        first, second, third = (call("propose_rollback", MODEL) for _ in range(3))
        assert call("withdraw_proposal", first.id).status == "withdrawn"
    assert call("reject_proposal", second.id).status == "rejected"
    assert call("approve_proposal", third.id).proposed_by == "Ada"
    assert call("get_proposal", third.id).status == "approved"


def review_and_monitor(call):
    unseen = call.example("create_decision", features={"loan_to_value": 0.5, "employment": "unheard of"})
    doubted = call("create_decision", MODEL, body=unseen)
    assert call("explain_decision", doubted.id).decision == doubted.decision
    assert "<h1>" in call("write_notice", doubted.id)
    call("appeal_decision", doubted.id)
    call("claim_case", doubted.id)
    call("release_case", doubted.id)
    assert call("claim_next_case", body=call.example("claim_next_case", model=MODEL)).case.model.name == MODEL
    assert call("list_reason_codes", doubted.id).reasons
    call("review_decision", doubted.id)
    assert call("list_application_decisions", application_id=doubted.application_id).items[0].id == doubted.id
    call("record_outcomes", MODEL)
    call.run("build_outcome_dataset", MODEL)
    call.run("challenge_model", MODEL)
    trial = call.run("try_policy", MODEL)
    assert len(call("get_trial", MODEL, trial.id).moves) == 9
    call("get_trial_report", MODEL, trial.id)
    monitoring = call.run("monitor_model", MODEL)
    call("get_monitoring", MODEL, monitoring.id)
    call("get_monitoring_report", MODEL, monitoring.id)
    call("erase_application", body=call.example("erase_application", application_id="A-1001"))
    call("set_retention")
    call("revoke_key", call("create_key").id)


def send_webhooks(call, receiver):
    webhook_id = call("create_webhook", body=call.example("create_webhook", url=receiver.url, enabled=True)).id
    call("rotate_webhook_secret", webhook_id)
    delivery_id = call("send_webhook_test", webhook_id).id
    wait_for(lambda: call("list_webhook_attempts", delivery_id).items)
    call("get_webhook_delivery", delivery_id)
    call("redeliver_webhook_delivery", delivery_id)
    call("redeliver_to_webhook", webhook_id)
    assert delivery_id in [delivery.id for delivery in call("list_webhook_deliveries", webhook_id).items]
    call("change_webhook", webhook_id)
    assert not call("get_webhook", webhook_id).enabled
    call("delete_webhook", webhook_id)


def study_and_export(call, dataset_id):
    inspection = call("inspect_dataset", dataset_id)
    assert call("get_inspection", dataset_id, inspection.id) == inspection
    assert [item.id for item in call("list_inspections", dataset_id).items] == [inspection.id]
    call("create_acceptance_sample", dataset_id)
    call.run("rank_features", dataset_id)
    call.run("compare_models", MODEL)
    call("import_version", MODEL)
    for version in call("list_versions", MODEL).items:  # One of each kind.
        call("get_version", MODEL, version.version)
    call("get_version_fairness", MODEL, 1, attribute=["employment"])
    exports = {form: call("export_version", MODEL, 1, format_=form).payload for form in call.models.ExportVersionFormat}
    assert json.load(exports["json"])["kind"] == "scorecard"
    assert b"SELECT" in exports["sql"].read()
    assert ElementTree.parse(exports["pmml"]).getroot().tag.endswith("PMML")
    scoring = call.run("score_dataset", MODEL)
    call("download_scoring", scoring.id)
    call("delete_scoring", scoring.id)
    call("cancel_job", call("compare_models", MODEL).id)


def make_artefacts(call):
    for kind in [name.removeprefix("draw_") for name in call.operations if name.startswith("draw_")]:
        artefact = call(f"create_{kind}")
        assert call(f"get_{kind}", artefact.id) == artefact
        call(f"download_{kind}", artefact.id)
        assert b"<svg" in call(f"draw_{kind}", artefact.id).payload.read()


def read_the_rest(call):
    """Every other operation only reads, and needs at most a model's name, a version and a release."""
    known = {"name": MODEL, "version": 1, "release": 1}
    for name in sorted(call.operations.keys() - call.called):
        parameters = call.operations[name].get("parameters", [])
        call(name, *(known[parameter["name"]] for parameter in parameters if parameter["in"] == "path"))


def test_a_generated_client_calls_every_route_and_parses_every_answer(call, receiver):
    dataset_id = upload_and_train(call)
    release_and_decide(call)
    propose_and_approve(call)
    review_and_monitor(call)
    send_webhooks(call, receiver)
    study_and_export(call, dataset_id)
    make_artefacts(call)
    read_the_rest(call)
