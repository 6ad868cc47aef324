"""Points tables that LibreOffice has saved again, through a real server; and the commands."""

import io
import json
import subprocess

import numpy as np
import pytest
import xlsxwriter

from creditgate_models import Model, Scorer
from tests.support.points_files import LibreOffice, applicants, awkward_model, card, pds, read_csv, row_of
from tests.support.server import COMMAND, environment, problem

TRAINED = {"compact": {}, "detailed": {"preset": "detailed"}, "logistic": {"kind": "logistic"}}
# The filter's options are the delimiter, the quote and the encoding, UTF-8. The ninth saves cells as they are shown.
AS_SHOWN = "csv:Text - txt - csv (StarCalc):{},34,76,1,,0,false,true,true"
SAVES = {
    "workbook": ("xlsx", "en-US", "xlsx"),
    "workbook as CSV": ("xlsx", "en-US", AS_SHOWN.format(ord(","))),
    "workbook as German CSV": ("xlsx", "de-DE", AS_SHOWN.format(ord(";"))),
    "CSV as workbook": ("csv", "en-US", "xlsx"),
}


def versions(name):
    return f"/v1/admin/models/points-{name}/versions"


def export(api, name, version=1, format="json"):
    response = api.get(f"{versions(name)}/{version}/export", params={"format": format})
    assert response.status_code == 200, response.text
    return response.content


def imported(api, name, content):
    version = api.create(versions(name), points_dataset_id=api.upload(content))
    return version, Model.model_validate_json(export(api, name, version["version"]))


@pytest.fixture(scope="module")
def models(api, dataset):
    for name, settings in TRAINED.items():
        version = api.train(f"points-{name}", dataset, special_values=[-999], validation={"folds": 2}, **settings)
        assert bool(version["pairs"]) == (name == "detailed")
    api.create(versions("awkward"), model=awkward_model().model_dump())
    return {name: Model.model_validate_json(export(api, name)) for name in [*TRAINED, "awkward"]}


@pytest.fixture(scope="module")
def offices(tmp_path_factory):
    return {locale: LibreOffice(tmp_path_factory.mktemp("office"), locale) for locale in ("en-US", "de-DE")}


@pytest.mark.parametrize("save", SAVES)
def test_a_table_that_libreoffice_saved_again_gives_exactly_the_same_model(api, models, offices, save):
    exported_as, locale, form = SAVES[save]
    files = {f"{name}.{exported_as}": export(api, name, format=exported_as) for name in models}
    for name, content in offices[locale].save_again(files, form).items():
        if locale == "de-DE" and name == "awkward":
            assert b";537,12;" in content
        version, model = imported(api, name, content)
        assert model.model_dump_json() == models[name].model_dump_json()
        assert "ignored_edit" not in {warning["code"] for warning in version["warnings"]}


def test_one_cell_changed_by_a_formula_changes_exactly_its_applicants(api, models, offices):
    files = {}
    for name in models:
        rows = read_csv(export(api, name, format="csv"))
        file = io.BytesIO()
        with xlsxwriter.Workbook(file, {"strings_to_formulas": False}) as book:
            sheet = book.add_worksheet()
            sheet.write_row(0, 0, [*rows[0], "remarks"])
            for number, row in enumerate(rows, start=1):
                sheet.write_row(number, 0, (row | {"points": row["points"] and float(row["points"])}).values())
            sheet.write_formula(2, 2, f"={rows[1]['points']}-7", None, "")  # The first bin of the first feature.
        files[f"{name}.xlsx"] = file.getvalue()
    for name, content in offices["en-US"].save_again(files, "xlsx").items():
        parent = models[name]
        version, model = imported(api, name, content)
        people = applicants(parent)
        bins = np.array([Scorer(parent).bins_of(person)[0] for person in people])
        is_changed = pds(model, people) != pds(parent, people)
        is_unseen = bins == parent.features[0].size  # These score the feature's average, which has moved.
        assert (is_changed == ((bins == 0) | is_unseen)).all()
        (change,) = [change for change in version["adjustment"]["changes"] if change["kind"] == "points"]
        assert change["before"] - change["after"] == pytest.approx(7)


def test_a_real_job_refits_and_its_version_decides(api, models, safe):
    result = api.run(f"{versions('logistic')}/1/adjustments", note="Too costly", drop=["kind"], refit=True)
    api.release("points-logistic", result["version"])
    features = {name: value for name, value in safe.items() if name != "kind"}
    model = Model.model_validate_json(export(api, "logistic", result["version"]))
    assert api.decide("points-logistic", features)["pd"] == Scorer(model).score(features).pd


def test_an_isotonic_workbook_is_refused_clearly(api, dataset):
    api.train("points-isotonic", dataset, kind="isotonic", include=["up"], validation={"folds": 2})
    points_id = api.upload(export(api, "isotonic", format="xlsx"))
    problem(api.post(versions("isotonic"), json={"points_dataset_id": points_id}), 422, "not_adjustable")


def test_the_commands_export_import_and_adjust(database_url, tmp_path):
    def run(*arguments):
        done = subprocess.run([*COMMAND, *arguments], env=environment(database_url), cwd=tmp_path, capture_output=True)
        assert done.returncode == 0, done.stderr
        return done.stdout

    (tmp_path / "card.txt").write_text(card().model_dump_json(), encoding="utf-16")
    run("import", "cards", "card.txt")
    run("export", "cards", "--format", "xlsx", "-o", "card.xlsx")
    assert b"Nothing differs from version 1 of cards" in run("import", "cards", "card.xlsx", "--note", "Read")
    flags = ["--edges", "age=25,45", "--points", "age:>= 45=33", "--drop", "home", "--note", "Policy", "--json"]
    assert json.loads(run("adjust", "cards", *flags))["adjustment"]["parent_version"] == 2
    assert row_of(read_csv(run("export", "cards", "--format", "csv")), "age", ">= 45")["points"] == "33"
