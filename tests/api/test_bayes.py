import pytest

from creditgate_models import Prior
from tests.support.server import problem

BAYES = "/v1/admin/bayes"


def test_from_a_history_of_rates_to_a_release(api, dataset):
    rates = Prior(family="type_3", pi=(1, 5, 4), c=90).sample(60)
    history = "first,second,growth\n" + "".join(f"{a},{b},{at}\n" for at, (a, b) in enumerate(rates))
    source = {
        "dataset_id": api.upload(history.encode()),
        "rate_columns": ["first", "second"],
        "indicator_column": "growth",
    }
    choice = api.create(f"{BAYES}/priors", dataset=source, family="type_3", correlation=[-1, 1])
    assert [(regime["regime"], len(regime["years"])) for regime in choice["regimes"]] == [
        ("adverse", 24),
        ("favourable", 24),
    ]

    book = {
        "dataset_id": api.upload(b"grade,n,bad\nA,900,0\nB,300,7\n"),
        "grade_column": "grade",
        "obligors_column": "n",
        "outcome_column": "bad",
    }
    problem(api.post(f"{BAYES}/posteriors", json={"prior_id": choice["id"], "dataset": book}), 422, "unknown_regime")
    found = api.create(f"{BAYES}/posteriors", prior_id=choice["id"], regime="adverse", dataset=book)
    assert found["prior"] == choice["regimes"][0]["chosen"]["prior"]
    assert 0 < found["segments"][0]["pd"] < found["segments"][0]["prior_mean"]
    for path in (f"{BAYES}/priors/{choice['id']}", f"{BAYES}/posteriors/{found['id']}"):
        assert "observed years" in api.get(f"{path}/picture").text
        assert api.get(f"{path}/file").text.count("\n") >= 3

    api.train("few", dataset, kind="logistic", include=["up"], validation={"folds": 2})
    scale = api.create("/v1/admin/rating-scales", dataset=book, method="most_prudent")
    calibration = {"posterior_id": found["id"], "segment": 2, "conservative": True}
    policy = api.release("few", calibration=calibration, rating_scale_id=scale["id"])["policy"]
    assert policy["calibration"]["rate"] == found["segments"][1]["conservative_pd"]
    assert api.decide("few", {"up": -9})["grade_pd"] == pytest.approx(scale["grades"][0]["pd"])
