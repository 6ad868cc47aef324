"""Whatever reads the logged features matches their names as scoring does."""

import io

import polars as pl
import pytest

from tests.support.data import random_book

MODEL = "/v1/admin/models/logged-names"
LOANS = random_book(3, 120).select("up", "kind", "defaulted", region=pl.Series(["north", "south", "south"] * 40))
SPELLINGS = [str.upper, str, lambda name: f" {name.title()}"]


@pytest.fixture(scope="module")
def decisions(api, dataset):
    """Three callers spell every key in their own way. The last application spells two of them twice."""
    api.train("logged-names", dataset, kind="logistic", include=["up", "kind"], validation={"folds": 2})
    api.release("logged-names")
    rows = LOANS.drop("defaulted").to_dicts()
    sent = [{SPELLINGS[at // 40](name): value for name, value in row.items()} for at, row in enumerate(rows)]
    sent[-1] |= {"kind": rows[-1]["kind"], " Kind": "other", "Region": "east"}
    applications = [{"application_id": f"S{at}", "features": features} for at, features in enumerate(sent)]
    made = api.create("/v1/models/logged-names/decisions/batch", applications=applications)["decisions"]
    outcomes = [{"application_id": f"S{at}", "defaulted": bool(bad)} for at, bad in enumerate(LOANS["defaulted"])]
    api.create(f"{MODEL}/outcomes", outcomes=outcomes)
    return made


def test_fairness_finds_an_attribute_in_any_spelling(api, decisions):
    found = api.run(f"{MODEL}/monitoring-reports", fairness=["region", " Kind"])
    region, kind = ({group["name"]: group["applications"] for group in own["groups"]} for own in found["fairness"])
    assert region == {"north": 40, "south": 79, "missing": 1}
    assert kind == dict(LOANS["kind"].value_counts().rows())
    assert ["'region'" in w["message"] for w in found["warnings"] if w["code"] == "ambiguous_attribute"] == [True]


def test_a_dataset_from_the_log_has_one_column_for_each_name(api, decisions):
    made = api.run(f"{MODEL}/outcome-datasets")
    frame = pl.read_csv(io.BytesIO(api.get(f"/v1/admin/datasets/{made['dataset_id']}/file").content))
    assert frame.select("up", "kind", "defaulted").equals(LOANS.drop("region"))
    assert frame["REGION"].to_list() == [*LOANS["region"][:-1], None]
    passed_over = frame.drop("up", "kind", "defaulted", "REGION")
    assert sorted(passed_over.row(-1)) == ["east", "other", "south"]
    assert passed_over.count().row(0) == (1, 1, 1)


def test_a_challenger_reads_every_spelling(api, decisions):
    found = api.run(f"{MODEL}/challenges", version=1)
    assert (found["decisions"], found["changed"]) == (len(decisions), 0)
