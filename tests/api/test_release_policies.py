"""A real server checks a policy without loading what reads the training rows."""

from tests.support.server import expect


def test_a_column_that_is_no_feature_is_measured_in_a_helper_process(api, dataset, book):
    api.train("policy", dataset, include=["up"], validation={"folds": 2})
    rule = {"code": "NOISE", "when": "noise > 1", "then": "review", "text": "Noise is high"}
    checked = expect(api.post("/v1/admin/models/policy/releases/check", json={"version": 1, "rules": [rule]}), 200)
    (noise,) = checked["policy"]["inputs"]
    assert noise["training_range"]["most"] == book["noise"].max()
