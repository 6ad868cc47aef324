"""The service warns of a setting that does nothing, and never of one that it filled in itself."""

import polars as pl
import pytest

from tests.support.data import random_book
from tests.support.server import Server

MODELS = "/v1/admin/models"
QUICK = {"kind": "logistic", "validation": {"folds": 2}}


def unused(answer):
    return [notice["message"].split()[2] for notice in answer["warnings"] if notice["code"] == "unused_setting"]


@pytest.fixture(scope="module")
def idle(api, dataset):
    return api.train("idle", dataset, max_pairs=3, features={"kind": {"special_values": ["low"]}}, **QUICK)


def test_a_version_names_its_unused_settings(idle):
    assert unused(idle) == ["max_pairs", "features.kind.special_values"]


def test_what_the_service_fills_in_is_not_warned_of(database_url, tmp_path):
    book = random_book(4, 800).with_columns(code=pl.int_range(800) % 3, customer_id=pl.int_range(800))
    with Server(database_url, tmp_path, max_lattice_cells=5000, max_categories=50) as api:
        dataset = api.upload(book, text_columns=["code", "customer_id"])
        version = api.train("filled", dataset, **QUICK)
        assert version["settings"]["max_lattice_cells"] == 5000
        assert version["settings"]["features"]["customer_id"]["type"] == "categorical"
        assert "customer_id" in [notice["feature"] for notice in version["left_out"]]
        assert unused(version) == []
        assert unused(api.run(f"{MODELS}/filled/retrain", dataset_id=dataset)) == []


@pytest.mark.parametrize(
    ("review", "decline", "named"),
    [
        (0.2, {"rule": "fixed", "value": 0.6}, []),
        (0.2, {"rule": "fixed", "value": 0.2}, []),
        (0, {"rule": "fixed", "value": 1e-9}, ["review_threshold"]),
        (0.2, {"rule": "max_flag_rate", "value": 0}, ["decline_threshold"]),
    ],
)
def test_a_release_names_a_threshold_that_decides_nothing(api, idle, review, decline, named):
    release = api.release("idle", review_threshold={"rule": "fixed", "value": review}, decline_threshold=decline)
    assert unused(release) == named


def test_a_challenge_names_the_options_that_only_a_release_reads(api, idle, safe):
    api.release("idle")
    api.decide("idle", safe)
    assert unused(api.run(f"{MODELS}/idle/challenges", version=1, max_reasons=2, note="A trial")) == [
        "max_reasons",
        "note",
    ]
    assert unused(api.run(f"{MODELS}/idle/challenges", version=1, pd_floor=0.001)) == []
