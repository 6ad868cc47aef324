"""What each release wrote still opens, reads the same, and gives the same PDs."""

import json
import lzma
import os
import sqlite3
from contextlib import ExitStack, closing

import polars as pl
import pytest
from alembic.script import ScriptDirectory

from creditgate.core import blobs
from creditgate.core.backup import back_up, restore
from creditgate.core.errors import Conflict, InputError, NotFound
from creditgate.core.migrate import alembic_config, migrate, revisions
from creditgate.core.settings import Settings
from creditgate.core.store import Store
from creditgate.datasets.tasks import load
from creditgate.records.schemas import LogFilter
from creditgate.records.service import replay_all
from creditgate_models.scoring.model import Model
from creditgate_models.scoring.scorer import Scorer
from tests.compatibility.write import FOLDER, RELEASES, applicants
from tests.support.postgres import postgres, programs
from tests.support.server import Server, bearer, expect

each_release = pytest.mark.parametrize("release", RELEASES, ids=lambda folder: folder.name)


def contains(now, then, where=""):
    """Assert that an answer holds all that it did. It may have gained fields."""
    if isinstance(then, dict):
        assert then.keys() <= now.keys(), where
        for name in then:
            contains(now[name], then[name], f"{where}.{name}")
    elif isinstance(then, list):
        assert len(now) == len(then), where
        for at, pair in enumerate(zip(now, then, strict=True)):
            contains(*pair, f"{where}[{at}]")
    else:
        assert now == (pytest.approx(then, rel=1e-12) if isinstance(then, float) else then), where


def unpacked(file, folder):
    (path := folder / file.stem).write_bytes(lzma.decompress(file.read_bytes()))
    return path


def store_at(url):
    return closing(Store(Settings(database_url=url)))


def test_some_release_is_kept():
    assert RELEASES


@pytest.mark.parametrize("file", sorted(FOLDER.glob("*/*.model.json")), ids=lambda f: f"{f.parent.name}-{f.stem}")
def test_model_json_gives_the_same_pds(file):
    case = json.loads(file.read_text())
    scorer = Scorer(Model.model_validate(case["model"]))
    assert len(set(case["pds"])) > 2
    assert [scorer.score(row).pd for row in case["applications"]] == pytest.approx(case["pds"], rel=1e-12)
    assert scorer.predict(pl.DataFrame(case["applications"])) == pytest.approx(case["pds"], rel=1e-12)


@each_release
@pytest.mark.parametrize("kind", ["sqlite", "postgresql"])
def test_a_store_opens_and_goes_on_as_before(release, kind, tmp_path, monkeypatch):
    kept = json.loads(lzma.decompress((release / f"{kind}.answers.xz").read_bytes()))
    with ExitStack() as stack:
        url = f"sqlite:///{tmp_path}/store.db"
        if kind == "postgresql":
            monkeypatch.setenv("PATH", str(programs()), prepend=os.pathsep)
            url = stack.enter_context(postgres()).url()
        store = stack.enter_context(store_at(url))
        restore(store, backup := unpacked(release / f"{kind}.backup.xz", tmp_path))
        with pytest.raises(Conflict, match=r"Restore into a new|Move it away"):
            restore(store, backup)
        migrate(store)
        assert {found for _, found in replay_all(store, LogFilter())} == {(), None}
        api = stack.enter_context(Server(url, tmp_path, "--no-jobs"))

        for path, answer in kept["readings"].items():
            contains(expect(api.get(path), 200), answer, path)
        for dataset in kept["readings"]["/v1/admin/datasets?limit=1000"]["items"]:
            assert len(load(store, dataset["id"])) == dataset["rows"]
        with store.read() as connection:
            assert blobs.stored_ids(connection) == blobs.referenced_ids(connection) - {None}

        for name, batch in kept["batches"].items():
            path, key = f"/v1/models/{name}/decisions/batch", bearer(kept["key"])
            again = api.post(path, json=batch["request"], headers=key | {"Idempotency-Key": "kept"})
            assert expect(again, 201) == batch["answer"]
            afresh = expect(api.post(path, json=batch["request"], headers=key), 201)["decisions"]
            for now, then in zip(afresh, batch["answer"]["decisions"], strict=True):
                contains(now, {field: then[field] for field in ("pd", "score", "decision", "reasons", "points")}, name)
            expect(api.post(f"/v1/admin/models/{name}/releases", json={"version": 1}), 201)


@pytest.fixture
def store(tmp_path):
    with store_at(f"sqlite:///{tmp_path}/store.db") as made:
        restore(made, unpacked(RELEASES[-1] / "sqlite.backup.xz", tmp_path))
        yield made


def test_a_store_from_a_newer_release_is_refused_untouched(store):
    with store.write() as connection:
        connection.exec_driver_sql("UPDATE alembic_version SET version_num = '9999'")
    with closing(sqlite3.connect(store.path)) as connection:
        before = list(connection.iterdump())
        with pytest.raises(Conflict, match=r"schema 9999\) was written by a newer Creditgate"):
            migrate(store)
        assert list(connection.iterdump()) == before


def test_the_migrations_files_are_named_by_their_revisions():
    scripts = ScriptDirectory.from_config(alembic_config(None)).walk_revisions()
    assert revisions() == [script.revision for script in scripts][::-1]


def test_replay_finds_a_decision_that_was_tampered_with(store):
    migrate(store)
    with store.write() as connection:
        victim = connection.exec_driver_sql("SELECT min(id) FROM decisions WHERE decision = 'review'").scalar()
        connection.exec_driver_sql(
            "UPDATE decisions SET answer = replace(answer, 'review', 'accept') WHERE id = ?", (victim,)
        )
    assert [entry for entry in replay_all(store, LogFilter()) if entry[1]] == [(victim, ("decision",))]


def test_a_backup_overwrites_nothing_and_a_damaged_one_leaves_no_store(store, tmp_path):
    back_up(store, file := tmp_path / "backup")
    with pytest.raises(InputError, match="must be a new file"):
        back_up(store, file)
    with store_at(f"sqlite:///{tmp_path}/new.db") as new:
        with pytest.raises(NotFound, match="nothing to back up"):
            back_up(new, tmp_path / "other")
        for content in (file.read_bytes()[: file.stat().st_size // 2], b"PGDMP and more"):
            file.write_bytes(content)
            with pytest.raises(InputError, match=r"is damaged|is not a backup"):
                restore(new, file)
    assert list(tmp_path.glob("*new.db*")) == []


@pytest.mark.parametrize("kind", ["scorecard", "logistic", "isotonic"])
def test_a_stored_version_retrains_with_its_old_settings_to_much_the_same_model(store, kind, tmp_path):
    migrate(store)
    with Server(store.settings.database_url, tmp_path) as api:
        path = f"/v1/admin/models/{kind}"
        number = api.run(f"{path}/retrain", dataset_id=api.read(f"{path}/versions/1")["dataset_id"])["version"]
        then, now = (api.read(f"{path}/versions/{version}/export") for version in (1, number))
        settings = api.read(f"{path}/versions/{number}")["settings"]
    assert (settings["preset"] == "detailed", settings["natural_order"]) == (kind == "scorecard", False)
    # Retraining gets today's corrections: it remembers ranges, and a bin of a few loans may join its neighbour.
    for feature_then, feature_now in zip(then["features"], now["features"], strict=True):
        assert "training_range" not in feature_then
        assert ("training_range" in feature_now) == (feature_now["type"] == "numeric")
        contains(feature_now, {name: value for name, value in feature_then.items() if name not in ("edges", "shares")})
    assert [table["features"] for table in now["tables"]] == [table["features"] for table in then["tables"]]
    applications = pl.DataFrame(applicants())
    pds_then, pds_now = (Scorer(Model.model_validate(model)).predict(applications) for model in (then, now))
    has_same_bins = [feature.get("edges") for feature in now["features"]] == [
        feature.get("edges") for feature in then["features"]
    ]
    if has_same_bins:
        assert pds_now == pytest.approx(pds_then, rel=1e-6)
    else:
        assert abs(pds_now - pds_then).mean() < 0.1 * pds_then.mean()
