"""Values that only a few training loans had, from the upload to the report, the exports and monitoring."""

import re
import sqlite3

import numpy as np
import polars as pl
import pytest
from typer.testing import CliRunner

from creditgate.cli.main import build

MODEL = "/v1/admin/models/m"


def book():
    """3,000 loans, of which two have no income and 45 live in one of nine rare kinds of home."""
    random = np.random.default_rng(0)
    income = random.uniform(10, 90, 3000).round()
    home = random.choice(["own", "rent"], 3000).astype(object)
    defaulted = random.random(3000) < (0.3 - income / 400) * np.where(home == "own", 0.5, 1.3)
    home[:45] = [f"{word}boat" for word in ["sail", "tow", "row", "tug", "long", "house", "canal", "life", "flat"]] * 5
    income[45:47] = np.nan
    return pl.DataFrame({"income": income, "home": home.tolist(), "defaulted": defaulted.astype(int)}).fill_nan(None)


@pytest.mark.parametrize("kind", ["scorecard", "logistic", "isotonic"])
def test_rare_values_are_reviewed_counted_and_no_drift(bare, kind, database_url):
    loans = book()
    version = bare.train("m", bare.upload(loans), kind=kind, include=["income", "home"], validation={"folds": 2})
    assert {table["name"]: table["unseen_count"] for table in version["features"]} == {"income": 2, "home": 45}
    assert bare.get(f"{MODEL}/versions/1/report").raise_for_status().text.count("<em>counts as unseen") == 2
    shown = CliRunner().invoke(build("show"), ["show", "m"], env={"CREDITGATE_DATABASE_URL": database_url}).stdout
    assert sorted(re.findall(r"counts as unseen +(\d+)", shown)) == ["2", "45"]

    bare.release("m", 1, review_threshold={"rule": "fixed", "value": 0.99})
    applications = [{"features": row} for row in loans.drop("defaulted").to_dicts()]
    decisions = bare.create("/v1/models/m/decisions/batch", applications=applications)["decisions"]
    assert [decision["decision"] for decision in decisions] == ["review"] * 47 + ["accept"] * 2953
    assert "too few loans" in decisions[0]["warnings"][0]["message"]

    # The applicants are the training loans themselves.
    drifts = bare.run(f"{MODEL}/monitoring-reports")["psi"]["features"]
    assert drifts == pytest.approx({"income": 0, "home": 0}, abs=1e-9)

    query = bare.get(f"{MODEL}/versions/1/export", params={"format": "sql", "table": "t", "dialect": "sqlite"}).text
    database = sqlite3.connect(":memory:")
    database.row_factory = sqlite3.Row
    database.execute("CREATE TABLE t (income, home)")
    database.executemany("INSERT INTO t VALUES (?, ?)", loans.select("income", "home").head(60).rows())
    exported_pds = [row["pd"] for row in database.execute(query)]
    database.close()
    assert exported_pds == pytest.approx([decision["pd"] for decision in decisions[:60]], rel=1e-9)
