"""Inspections over HTTP and from the command line."""

import json
import re
import shlex
import subprocess
from contextlib import closing
from pathlib import Path

import numpy as np
import polars as pl
import pytest
import sqlalchemy as sa
from rich.cells import cell_len

from creditgate.cli import inspections as command
from creditgate.cli import terminal
from creditgate.cli.inspection_text import print_inspection
from creditgate.core.actors import Actor
from creditgate.core.errors import NotFound
from creditgate.core.settings import Settings
from creditgate.core.store import Store
from creditgate.inspections import service, tasks
from creditgate.inspections.schemas import InspectionRequest
from creditgate_models import TrainingSettings, inspect_book
from creditgate_models.synthetic import mortgage_panel
from tests.support.data import random_book
from tests.support.server import COMMAND, bearer, environment, expect, problem
from tests.support.traps import panel

ACTOR = Actor("a test", "admin")


def path_of(dataset_id):
    return f"/v1/admin/datasets/{dataset_id}/inspections"


def messy_book(seed):
    """A book with an identifier, percentages, codes, a word for missing, and a stray word among numbers."""
    row = pl.int_range(pl.len())
    return random_book(seed, 900).select(
        "kind",
        loan_id=row + 1,
        rate=(10 + pl.col("bowl")).round(1).cast(str) + "%",
        fee=(row % 3).cast(str) + "%",
        up=pl.col("up").round(2).cast(str).fill_null("unknown"),
        area=(pl.col("down") > 0).cast(int),
        income=pl.when(row == 7).then(pl.lit("tbc")).otherwise(pl.col("noise").round(2).cast(str)),
        status=pl.when(pl.col("defaulted") == 1).then(pl.lit("lost")).otherwise(pl.lit("paid")),
    )


def test_an_inspection_is_stored_and_training_takes_its_settings(api):
    book = messy_book(1)
    dataset_id = api.upload(book, missing_values="unknown", text_columns="area")
    given = {"target": "status", "default_value": "lost", "exclude": ["fee"], "kind": "logistic"}
    inspection = api.create(path_of(dataset_id), name="first look", **given)

    columns = {column["name"]: column for column in inspection["columns"]}
    assert (inspection["rows"], inspection["defaults"]) == (900, (book["status"] == "lost").sum())
    assert inspection["notes"] == api.read(f"/v1/admin/datasets/{dataset_id}")["notes"]
    assert [name for name, column in columns.items() if column["percentage"]] == ["rate", "fee"]
    assert (columns["area"]["type"], columns["up"]["missing"]) == ("categorical", (book["up"] == "unknown").sum())
    assert (columns["loan_id"]["use"], columns["income"]["use"]) == ("left_out", "refused")
    assert inspection["settings"] == given | {"exclude": ["fee", "loan_id", "income"]}

    version = api.train("inspected", dataset_id, **inspection["settings"])
    offered = {feature["name"] for feature in version["features"]} | {one["feature"] for one in version["left_out"]}
    assert offered == {name for name, column in columns.items() if column["use"] == "candidate"}

    second = api.create(path_of(dataset_id), **inspection["settings"])
    assert second["settings"] == inspection["settings"]
    assert api.read(f"{path_of(dataset_id)}/{inspection['id']}") == inspection
    page = api.read(path_of(dataset_id), limit=1)
    rest = api.read(path_of(dataset_id), cursor=page["next_cursor"])
    listed = [(item["id"], item["name"]) for item in page["items"] + rest["items"]]
    assert listed == [(second["id"], None), (inspection["id"], "first look")]
    assert api.sql(f"SELECT action FROM audit_events WHERE subject = '{second['id']}'") == [("inspection.created",)]


def test_an_acceptance_sample_keeps_the_roles_that_training_gives_it(api):
    panel_id = api.upload(mortgage_panel(1500))
    roles = {"id_column": "loan_id", "time_column": "month", "target": "in_default", "horizon": 12}
    sample = api.create(f"/v1/admin/datasets/{panel_id}/acceptance-samples", **roles)
    inspection = api.create(path_of(sample["id"]), target="default_within_horizon", kind="logistic")
    uses = {column["name"]: column["use"] for column in inspection["columns"]}
    assert (uses["loan_id"], uses["month"], inspection["defaults"]) == ("excluded", "excluded", sample["defaults"])
    version = api.train("inspected-sample", sample["id"], **inspection["settings"])
    offered = {feature["name"] for feature in version["features"]} | {one["feature"] for one in version["left_out"]}
    assert offered == {name for name, use in uses.items() if use == "candidate"}


def test_a_leak_that_only_the_panel_showed_is_a_finding_too(api):
    panel_id = api.upload(panel(np.random.default_rng(0), 2_000, 0.0008).rename({"payoff": "v"}))
    roles = {"id_column": "id", "time_column": "time", "target": "bad", "horizon": 12}
    sample = api.create(f"/v1/admin/datasets/{panel_id}/acceptance-samples", **roles)
    inspection = api.create(path_of(sample["id"]), target="default_within_horizon", kind="logistic")
    [leak] = next(column["findings"] for column in inspection["columns"] if column["name"] == "v")
    assert (leak["code"], leak["in_settings"], leak["settings"]) == ("likely_leak", False, {"exclude": ["v"]})
    version = api.train("inspected-leak", sample["id"], **inspection["settings"])
    assert sample["warnings"][0] in inspection["warnings"]
    assert sample["warnings"][0] in version["warnings"]
    settled = api.create(path_of(sample["id"]), **inspection["settings"] | leak["settings"])
    assert sample["warnings"][0] not in settled["warnings"]


def test_a_refused_request_says_what_to_change_and_stores_nothing(api, dataset):
    dataset_id = api.upload(messy_book(2))
    path = path_of(dataset_id)
    ambiguous = problem(api.post(path, json={"target": "status"}), 422, "ambiguous_target")
    assert (ambiguous["field"], "'lost'" in ambiguous["detail"]) == ("default_value", True)
    problem(api.post(path, json={"target": "nothing"}), 422, "unknown_column")
    known = {"target": "status", "default_value": "lost"}
    problem(api.post(path, json=known | {"weight_column": "income"}), 422, "not_a_number")
    assert api.post(path, json=known | {"exclud": []}).status_code == 422
    problem(api.post(path_of("ds_none"), json=known), 404, "dataset_not_found")
    problem(api.get(path_of("ds_none")), 404, "dataset_not_found")
    of_another = api.create(path_of(dataset), target="defaulted")["id"]
    problem(api.get(f"{path}/{of_another}"), 404, "inspection_not_found")
    scorer = bearer(api.new_key("scorer")["key"])
    problem(api.post(path, json=known, headers=scorer), 403, "forbidden")
    problem(api.get(path, headers=scorer), 403, "forbidden")
    assert api.read(path)["items"] == []


def test_inspections_are_deleted_with_their_dataset(api):
    dataset_id = api.upload(random_book(31, 200))
    api.create(path_of(dataset_id), target="defaulted")
    assert api.delete(f"/v1/admin/datasets/{dataset_id}").status_code == 204
    assert api.sql(f"SELECT id FROM inspections WHERE dataset_id = '{dataset_id}'") == []


def test_an_error_halfway_stores_nothing(api, monkeypatch):
    dataset_id = api.upload(random_book(32, 200))
    request = InspectionRequest(target="defaulted")
    with closing(Store(Settings(database_url=api.database_url))) as store:
        result = tasks.inspect_dataset(store, dataset_id, request)
        with monkeypatch.context() as patch:
            patch.setattr(service.audit, "record", lambda connection, *_, **__: connection.execute(sa.text("FAIL")))
            with pytest.raises(sa.exc.DBAPIError):
                service.save(store, ACTOR, dataset_id, request, result)
        assert api.read(path_of(dataset_id))["items"] == []

        assert api.delete(f"/v1/admin/datasets/{dataset_id}").status_code == 204
        with pytest.raises(NotFound, match="deleted while"):
            service.save(store, ACTOR, dataset_id, request, result)


@pytest.fixture
def run(tmp_path):
    """Run a command in an empty folder, with a temporary folder of its own and no server."""
    (tmp_path / "temporary").mkdir()

    def run_command(line, status=0):
        env = environment("sqlite:///creditgate.db") | {"COLUMNS": "200", "TMPDIR": str(tmp_path / "temporary")}
        done = subprocess.run([*COMMAND, *shlex.split(line)], env=env, cwd=tmp_path, capture_output=True, text=True)
        assert done.returncode == status, done.stderr
        return done.stderr if status else done.stdout

    return run_command


def test_the_command_keeps_nothing_but_settings_that_train_takes(api, run, tmp_path):
    messy_book(3).write_csv(tmp_path / "my loans.csv")
    inspect = "inspect 'my loans.csv' --read missing_values=unknown"
    assert "--default-value" in run(f"{inspect} --target status -o settings.json", status=1)
    printed = run(f"{inspect} --target status --default-value lost -o settings.json")
    assert {path.name for path in tmp_path.rglob("*")} == {"my loans.csv", "settings.json", "temporary"}

    written = (tmp_path / "settings.json").read_text()
    assert "--overwrite" in run(f"{inspect} --settings settings.json --exclude kind -o settings.json", status=1)
    assert (tmp_path / "settings.json").read_text() == written

    training_command = printed.splitlines()[-1].strip().removeprefix("creditgate ")
    assert "Held out" in run(training_command)

    as_json = json.loads(run(f"{inspect} --settings settings.json --exclude kind -o settings.json --overwrite --json"))
    assert json.loads((tmp_path / "settings.json").read_text()) == as_json["settings"]
    dataset_id = api.upload(messy_book(3), missing_values="unknown")
    body = json.loads(written) | {"exclude": ["kind"]}
    assert as_json.items() <= expect(api.post(path_of(dataset_id), json=body), 201).items()


def test_a_failed_write_leaves_the_old_settings_whole(tmp_path, monkeypatch):
    def fill_disk(path, text, encoding):
        path.write_bytes(text[:5].encode(encoding))
        raise OSError("No space left on device")

    random_book(4, 100).write_csv(tmp_path / "loans.csv")
    output = tmp_path / "settings.json"
    output.write_text("{}")
    monkeypatch.setattr(Path, "write_text", fill_disk)
    with pytest.raises(OSError, match="No space"):
        command.inspect(tmp_path / "loans.csv", target="defaulted", output=output, overwrite=True)
    assert output.read_text() == "{}"
    assert {path.name for path in tmp_path.iterdir()} == {"loans.csv", "settings.json"}


@pytest.mark.parametrize("width", [40, 80, 120, 200])
def test_the_tables_fit_and_a_users_text_stays_text(monkeypatch, width):
    long_name = "months_since_the_most_recent_arrears_on_any_account"
    book = random_book(5, 2000).rename({"up": long_name, "bowl": "[red]年収[/]"})
    book = book.with_columns(pl.col("kind").replace({"low": "[bold]a\x1b[2J", "mid": ":smile:"}))
    book = book.with_columns(pl.int_range(2000).alias("\x1b]0;x\x07\x9b id"))
    inspection = inspect_book(book, TrainingSettings(target="defaulted"))
    monkeypatch.setattr(terminal.stdout, "_width", width)
    with terminal.stdout.capture() as captured:
        print_inspection(inspection, "loans\x1b.csv")
    printed = captured.get()

    assert printed.replace("\n", "").isprintable()
    figures = re.findall(r"[\d,.]+%?", printed)
    for column in inspection.columns:
        assert f"{column.distinct:,}" in figures
        assert column.gini is None or f"{column.gini:.2f}" in figures
        assert not column.missing or f"{column.missing_default_rate:.1%}" in figures
    if width >= 80:
        assert max(cell_len(line) for line in printed.splitlines()) <= width
        assert "[red]年収[/]" in printed
    if width == 200:
        assert r"[bold]a\x1b[2J" in printed
        assert ":smile:" in printed
