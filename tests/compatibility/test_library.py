"""A program that was written against a released library still imports, calls and loads what it did."""

import json
import subprocess
import sys
from importlib import import_module

import joblib
import polars as pl
import pytest
from sklearn.base import clone

from creditgate_models import train
from creditgate_models._moved import MOVED
from tests.compatibility.write_library import ESTIMATORS, FOLDER, describe

RELEASES = sorted(FOLDER.iterdir())
each_release = pytest.mark.parametrize("release", RELEASES, ids=lambda folder: folder.name)


def broken_calls(then, now):
    """How a call that fitted the old parameters could fail with the new ones."""
    then = [parameter.split() for parameter in then]
    now = [parameter.split() for parameter in now]
    now_by_name = {name: (position, kind, need) for position, (name, kind, need) in enumerate(now)}
    for position, (name, kind, need) in enumerate(then):
        if name not in now_by_name:
            yield f"{name} is gone"
            continue
        new_position, new_kind, new_need = now_by_name.pop(name)
        if kind == "POSITIONAL_OR_KEYWORD" and (new_position, new_kind) != (position, kind):
            yield f"{name} has moved"
        if (need, new_need) == ("optional", "required"):
            yield f"{name} has become required"
    for name, (_, kind, need) in now_by_name.items():
        if need == "required" and not kind.startswith("VAR_"):
            yield f"{name} is new and required"


def breaks(then, now, where):
    for problem in broken_calls(then.get("parameters", []), now.get("parameters", [])) if then else ():
        yield f"{where}: {problem}"
    for name, member in then.get("members", {}).items():
        if name in now.get("members", {}):
            yield from breaks(member, now["members"][name], f"{where}.{name}")
        else:
            yield f"{where}.{name} is gone"


@pytest.mark.parametrize(
    ("now", "problems"),
    [
        (["a POSITIONAL_OR_KEYWORD required", "b POSITIONAL_OR_KEYWORD optional", "c KEYWORD_ONLY optional"], []),
        (["a POSITIONAL_OR_KEYWORD required"], ["b is gone"]),
        (["a POSITIONAL_OR_KEYWORD required", "b KEYWORD_ONLY required"], ["b has moved", "b has become required"]),
    ],
)
def test_a_changed_signature_is_noticed(now, problems):
    then = ["a POSITIONAL_OR_KEYWORD required", "b POSITIONAL_OR_KEYWORD optional"]
    assert list(broken_calls(then, now)) == problems


@each_release
def test_every_released_name_is_at_its_old_path_and_takes_its_old_arguments(release):
    problems = []
    for path, names in json.loads((release / "names.json").read_text()).items():
        module = import_module(path)
        for name, then in names.items():
            if hasattr(module, name):
                problems += breaks(then, describe(getattr(module, name)), f"{path}.{name}")
            else:
                problems.append(f"{path}.{name} is gone")
    assert problems == []


def test_the_table_lists_only_released_modules():
    released = {path for release in RELEASES for path in json.loads((release / "names.json").read_text())}
    assert {f"creditgate_models.{path}" for path in MOVED} <= released


def test_an_old_path_gives_the_same_object_in_every_form_of_import():
    namespace = {}
    exec("from creditgate_models.training import *", namespace)
    exec("from creditgate_models.monotone import scales\nimport creditgate_models.migration.given", namespace)
    assert namespace["train"] is train
    assert namespace["scales"].fit_scale is namespace["creditgate_models"].fit_scale
    assert namespace["creditgate_models"].migration.given.given_matrix is namespace["creditgate_models"].given_matrix


@pytest.mark.parametrize(
    "statement", ["import creditgate_models.nothing", "from creditgate_models.base import nothing"]
)
def test_what_never_existed_is_still_an_import_error(statement):
    with pytest.raises(ImportError, match="nothing"):
        exec(statement, {})


def test_an_old_path_loads_no_more_than_it_needs():
    program = "import sys, creditgate_models.scorer as old; old.Scorer; print({'polars', 'sklearn'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", program], text=True).strip() == "set()"


LATER_FIELDS = {
    "bins": {"__all__": {"reason_cause", "reason_code", "reason_text"}},
    "unseen_count": True,
    "unseen_defaults": True,
}


@each_release
@pytest.mark.parametrize("name", ESTIMATORS)
@pytest.mark.filterwarnings("ignore::sklearn.exceptions.InconsistentVersionWarning")
def test_a_saved_estimator_loads_whole_and_gives_its_old_answers(release, name, tmp_path):
    saved = json.loads((release / "estimators.json").read_text())
    then = saved["answers"][name]
    estimator = joblib.load(release / f"{name}.joblib")
    joblib.dump(estimator, tmp_path / "again.joblib")
    for loaded in (estimator, joblib.load(tmp_path / "again.joblib")):
        assert loaded.predict_pd(pl.DataFrame(saved["applications"])).tolist() == pytest.approx(then["pds"], rel=1e-14)
        assert loaded.model_.model_dump(mode="json") == then["model"]
        assert [table.model_dump(mode="json", exclude=LATER_FIELDS) for table in loaded.features_] == then["features"]
        assert clone(loaded).get_params().get("preset", "detailed") == "detailed"
        assert not clone(loaded).get_params()["natural_order"]
        assert clone(loaded).get_params()["special_values"] == [-999]
