import io
import re
from datetime import UTC, datetime
from xml.etree import ElementTree

import numpy as np
import polars as pl
import pytest
from scipy import special

from tests.support.server import problem

FORECASTS = "/v1/admin/forecasts"


def table(api, path, **params):
    return pl.read_csv(io.BytesIO(api.get(path, params=params).content))


@pytest.mark.parametrize("kind", ["logistic", "isotonic"])
def test_a_forecast_from_a_model_and_a_release_recalibrated_to_it(api, book, dataset, kind):
    name = f"level-{kind}"
    api.train(name, dataset, kind=kind, include=["up", "down"], special_values=[-999], validation={"folds": 3})
    held_out = table(api, f"/v1/admin/models/{name}/versions/1/predictions")
    worse = pl.concat([book.head(1000), book.filter(defaulted=1).tail(150)]).with_columns(amount=100)

    def decide():
        applications = [{"features": row} for row in worse.to_dicts()]
        return pl.DataFrame(
            api.create(f"/v1/models/{name}/decisions/batch", applications=applications)["decisions"]
        ).select("pd", "flagged")

    api.release(name)
    api.decide(name, {"up": 9, "down": -9})
    since, before = datetime.now(UTC).isoformat(), decide()
    source = {"name": name, "version": 1, "exposure_column": "Amount"}
    forecast = api.create(FORECASTS, model=source | {"dataset_id": api.upload(worse)})
    from_log = api.create(FORECASTS, model=source | {"decisions": {"since": since}})
    assert forecast["period"] is None
    assert from_log["period"].startswith("the applications of ")
    assert {since[:10], from_log["created_at"][:10]} >= set(re.findall(r"[\d-]{10}", from_log["period"])) != set()
    likeliest = forecast["estimates"]["maximum_likelihood"]
    assert from_log["estimates"]["maximum_likelihood"]["rate"] == pytest.approx(likeliest["rate"])
    assert forecast["reference_rate"] == pytest.approx(held_out["pd"].mean())
    assert forecast["recommended"]["rate"] == pytest.approx(before["pd"].mean())
    assert likeliest["interval"][0] < worse["defaulted"].mean() < likeliest["interval"][1]
    assert likeliest["exposures"][0] == pytest.approx(100 * len(worse) * likeliest["rate"])

    release = api.release(name, calibration={"forecast_id": forecast["id"], "estimator": "maximum_likelihood"})
    after = decide()
    assert release["warnings"][0]["code"] == "not_recommended"
    assert after["pd"].mean() == pytest.approx(likeliest["rate"])
    assert after["pd"].to_numpy() == pytest.approx(
        table(api, f"{FORECASTS}/{from_log['id']}/file", table="loans")["maximum_likelihood"].to_numpy()
    )
    assert after["flagged"].equals(before["flagged"])

    policy = api.release(
        name, calibration={"long_run_rate": 0.02}, pd_floor=0.01, decline_threshold={"rule": "fixed", "value": 0.5}
    )["policy"]
    shift = policy["calibration"]["log_odds_shift"]
    assert special.expit(special.logit(held_out["pd"].to_numpy()) + shift).mean() == pytest.approx(0.02)
    assert decide()["pd"].to_numpy() == pytest.approx(
        np.maximum(special.expit(special.logit(before["pd"].to_numpy()) + shift), 0.01)
    )
    assert policy["decline_threshold"]["pd"] == 0.5


def test_a_back_test_is_stored_and_drawn(api, book, version):
    loans = api.upload(book.with_columns(year=2010 + np.arange(len(book)) % 6))
    history = {
        "dataset_id": loans,
        "period_column": "year",
        "outcome_column": "defaulted",
        "model": {"name": "live", "version": 1},
    }
    forecast = api.create(FORECASTS, history=history)
    assert table(api, f"{FORECASTS}/{forecast['id']}/file", table="back_test")["period"].to_list() == list(
        range(2011, 2016)
    )
    picture = api.get(f"{FORECASTS}/{forecast['id']}/picture").text
    assert "Past forecasts and what followed" in picture
    assert (forecast["period"], forecast["reference_period"]) == ("2015", "2014")
    assert "Forecast for 2015" in picture
    assert set(table(api, f"{FORECASTS}/{forecast['id']}/file", table="estimates")["period"]) == {2015}
    assert api.create(FORECASTS, history=history | {"window": 3})["reference_period"] == "2012 to 2014"


def test_an_estimate_that_is_far_off_does_not_set_the_axis(api):
    bands = [
        {"name": "a", "reference_weight": 6000, "reference_rate": 0.015, "current_weight": 5200},
        {"name": "b", "reference_weight": 3000, "reference_rate": 0.02, "current_weight": 3200},
        {"name": "c", "reference_weight": 1000, "reference_rate": 0.03, "current_weight": 1600},
    ]
    forecast = api.create(FORECASTS, bands=bands, weights_are_counts=True, period_name="<b>$Q1$")
    far_off = forecast["estimates"]["maximum_likelihood"]["rate"]
    picture = ElementTree.fromstring(api.get(f"{FORECASTS}/{forecast['id']}/picture").text)
    texts = [element.text for element in picture.findall(".//{*}text")]
    percentages = [float(text[:-1]) for text in texts if re.fullmatch(r"[\d.]+%", text)]

    assert far_off > 0.5
    assert 1.9 <= max(percentages) < 5  # Covariate shift is 0.52 * 1.5% + 0.32 * 2% + 0.16 * 3% = 1.9%.
    assert any(text.startswith(f"off the scale, {far_off:.2%}") for text in texts)
    assert "Forecast for <b>$Q1$" in texts


def test_a_boundary_solution_cannot_be_released(api, version):
    bands = api.upload(b"band,reference_weight,reference_rate,current_weight\na,50,4%,10\nb,50,1%,90\n")
    calibration = {
        "forecast_id": api.create(FORECASTS, dataset={"dataset_id": bands})["id"],
        "estimator": "maximum_likelihood",
    }
    problem(
        api.post("/v1/admin/models/live/releases", json={"version": 1, "calibration": calibration}),
        422,
        "unusable_forecast",
    )
