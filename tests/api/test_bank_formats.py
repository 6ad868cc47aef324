"""What a file declares about its columns reaches the model, and month-first periods reach the sample."""

import io
import math

import numpy as np
import pandas as pd
import polars as pl
import pyreadstat
import pytest

from tests.support.server import expect


def coded_book(seed, risky_code, safe_code):
    rng = np.random.default_rng(seed)
    size = int(rng.integers(2500, 4000))
    code = rng.choice(3, size, p=[0.7, 0.15, 0.15])
    months = rng.integers(0, 200, size).tolist()
    home = rng.integers(1, 4, size)
    rate = np.choose(code, [0.15, 0.5, 0.02]) + 0.2 * (home == 2)
    months = [[amount, risky_code, safe_code][kind] for amount, kind in zip(months, code, strict=True)]
    return pd.DataFrame({"months": months, "home": home, "bad": (rng.random(size) < rate).astype(int)})


LABELS = {"home": {1: "Own", 2: "Rent", 3: "Other"}, "bad": {0: "Repaid", 1: "Charged off"}}


@pytest.mark.parametrize("kind", ["scorecard", "logistic", "isotonic"])
@pytest.mark.parametrize("program", ["stata", "spss"])
def test_missing_codes_get_their_own_bins_and_labels_are_categories(api, tmp_path, program, kind):
    path = tmp_path / "book"
    if program == "stata":
        codes = [".a", ".b"]
        missing = {"months": ["a", "b"]}
        pyreadstat.write_dta(coded_book(1, "a", "b"), path, variable_value_labels=LABELS, missing_user_values=missing)
        dataset_id = api.upload(path.read_bytes())
        homes = ["Own", "Rent", "Other"]
    else:
        codes = [998, 999]
        missing = {"months": [{"lo": 990, "hi": 999}]}
        pyreadstat.write_sav(coded_book(2, *codes), path, variable_value_labels=LABELS, missing_ranges=missing)
        dataset_id = api.upload(path.read_bytes(), value_labels="codes")
        homes = [1, 2, 3]
    assert api.read(f"/v1/admin/datasets/{dataset_id}")["columns"][0]["missing_codes"] == list(map(str, codes))
    name = f"{program}-{kind}"
    api.train(name, dataset_id, target="bad", kind=kind)
    api.release(name)
    risky, usual, safe = (api.decide(name, {"months": value, "home": homes[0]}) for value in (codes[0], 150, codes[1]))
    assert risky["pd"] > 0.35 > usual["pd"] > 0.1 > safe["pd"]
    assert not risky["warnings"]
    own, rent, other = (api.decide(name, {"months": 50, "home": home})["pd"] for home in homes)
    assert rent > max(own, other) + 0.1
    if kind == "logistic":
        candidates = [{"kind": "logistic"}, {"kind": "scorecard"}]
        api.run(f"/v1/admin/models/{name}/comparisons", dataset_id=dataset_id, target="bad", candidates=candidates)


def test_a_damaged_file_is_refused_and_the_server_carries_on(api, tmp_path):
    pyreadstat.write_sav(coded_book(3, 1, 2), tmp_path / "book")
    content = (tmp_path / "book").read_bytes()
    assert expect(api.post("/v1/admin/datasets", content=content[:-999]), 422)["code"] == "unreadable_file"
    assert api.upload(content)


def test_an_infinity_and_a_number_that_means_missing(api):
    coded = pl.DataFrame(coded_book(4, math.inf, -1.0).astype(float).to_dict("list"))
    coded.write_parquet(file := io.BytesIO())
    api.train("infinite", api.upload(file.getvalue()), target="bad", special_values=["inf"], missing_values=[-1])
    api.release("infinite")
    pds = [api.decide("infinite", {"months": value, "home": 1})["pd"] for value in ("inf", "Infinity", -1, None)]
    assert pds[0] == pds[1] > 0.35 > 0.1 > pds[2] == pds[3]


@pytest.mark.parametrize(("name", "zero"), [("t", "0"), ("t", ""), ("period", "")])
def test_a_panel_with_the_month_before_the_year(api, name, zero):
    periods = [f"{zero}82009", f"{zero}92009", "102009", "112009", "122009", f"{zero}12010"]
    rows = [f"{loan},{period},{int(number > loan)}" for loan in range(8) for number, period in enumerate(periods)]
    dataset_id = api.upload("\n".join([f"id,{name},bad", *rows]).encode())
    is_date = api.read(f"/v1/admin/datasets/{dataset_id}")["columns"][1]["type"] == "date"
    assert is_date == (name == "period")
    path = f"/v1/admin/datasets/{dataset_id}/acceptance-samples"
    sample = api.create(path, id_column="id", time_column=name, target="bad", horizon=3)
    assert (sample["rows"], sample["defaults"]) == (8, 3)


def test_a_generator_in_a_request_or_in_a_file_with_remarks(api):
    content = b"From,A,D,Remarks\nA,-0.1,0.1,few data\nD,0,0,\n"
    sources = [
        {"states": ["A", "D"], "matrix": [[-0.1, 0.1], [0, 0]]},
        {"dataset": {"dataset_id": api.upload(content)}},
    ]
    for source in sources:
        assert api.create("/v1/admin/migration-matrices", **source)["observed"][0][1] == pytest.approx(
            1 - math.exp(-0.1)
        )
