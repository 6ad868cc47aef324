"""The service repeats what the checks before fitting find, with each finding's light."""

import datetime

import numpy as np
import polars as pl

from creditgate.releases.findings import Finding
from creditgate_models.common.records import Notice
from tests.support.traps import panel, plain_book

LOGISTIC = {"kind": "logistic", "validation": {"folds": 2}}


def subjects(answer):
    return {(warning["code"], warning["feature"]) for warning in answer["warnings"]}


def test_a_version_repeats_a_leak_that_only_the_panel_showed(api):
    rows = panel(np.random.default_rng(0), 2_000, 0.0008).rename({"payoff": "v"})
    path = f"/v1/admin/datasets/{api.upload(rows)}/acceptance-samples"
    sample = api.create(path, id_column="id", time_column="time", target="bad", horizon=12)
    assert subjects(sample) == {("likely_leak", "v")}
    assert ("likely_leak", "v") in subjects(api.train("leaky", sample["id"], "default_within_horizon", **LOGISTIC))
    settled = api.train("leaky", sample["id"], "default_within_horizon", exclude=["v"], **LOGISTIC)
    assert ("likely_leak", "v") not in subjects(settled)


def test_a_release_repeats_an_inverted_target_but_no_note(api):
    rng = np.random.default_rng(0)
    book = plain_book(rng, 2_000, 0.8)
    book = book.with_columns(
        days=np.where(rng.random(2_000) < np.where(book["bad"], 0.3, 0.1), 365243, -rng.integers(1, 9_000, 2_000)),
        ended=pl.when(pl.col("bad") == 0, pl.col("z") > 0).then(datetime.date(2024, 1, 31)),
    )
    version = api.train("inverted", api.upload(book), "bad", **LOGISTIC)
    notes = {("sentinel", "days"), ("date", "ended"), ("likely_leak", "ended")}
    assert {("reversed_classes", "bad"), *notes} <= subjects(version)
    repeated = subjects(api.release("inverted"))
    assert ("reversed_classes", "bad") in repeated
    assert not notes & repeated


def test_keep_settles_what_only_the_panel_showed(api):
    rows = panel(np.random.default_rng(0), 2_000, 0.0008).rename({"payoff": "v", "time": "x1"})
    rows = rows.with_columns(w=pl.col("x1") - pl.col("months_on_book") + 120)
    path = f"/v1/admin/datasets/{api.upload(rows)}/acceptance-samples"
    sample = api.create(path, id_column="id", time_column="x1", target="bad", horizon=12)
    target = "default_within_horizon"
    doubts = {("likely_leak", "v"), ("likely_time", "w")}
    assert subjects(sample) == {*doubts, ("likely_time", "x1")}
    assert subjects(api.train("kept", sample["id"], target, **LOGISTIC)) & subjects(sample) == doubts

    inspections = f"/v1/admin/datasets/{sample['id']}/inspections"
    columns = {column["name"]: column["findings"] for column in api.create(inspections, target=target)["columns"]}
    features = columns["v"][0]["overrule"]["features"] | columns["w"][0]["overrule"]["features"]
    version = api.train("kept", sample["id"], target, features=features, **LOGISTIC)
    for answer in (version, api.create(inspections, target=target, features=features)):
        assert subjects(answer) & {*doubts, ("safe_values", "v")} == {("safe_values", "v")}


def test_a_safe_flag_that_is_kept_is_no_fault(api):
    rng = np.random.default_rng(0)
    book = plain_book(rng, 3_000, 0.15)
    book = book.with_columns(secured=(1 - book["bad"]) * (rng.random(3_000) < 0.1))
    version = api.train("safe", api.upload(book), "bad", features={"secured": {"keep": True}}, **LOGISTIC)
    assert ("safe_values", "secured") in subjects(version)
    assert not subjects(api.release("safe"))
    assert Finding(Notice(code="safe_values", message="")).light is None
