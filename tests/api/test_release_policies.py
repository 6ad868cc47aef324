"""A real server checks a policy without loading what reads the training rows."""

from tests.support.server import expect, problem


def test_a_column_that_is_no_feature_is_measured_in_a_helper_process(api, dataset, book):
    api.train("policy", dataset, include=["up"], validation={"folds": 2})
    rule = {"code": "NOISE", "when": "noise > 1", "then": "review", "text": "Noise is high"}
    checked = expect(api.post("/v1/admin/models/policy/releases/check", json={"version": 1, "rules": [rule]}), 200)
    (noise,) = checked["policy"]["inputs"]
    assert noise["training_range"]["most"] == book["noise"].max()


def test_a_mistake_that_a_helper_process_finds_keeps_its_place(api, version):
    economics = {"exposure": "2 * nois", "loss_given_default": 0.4, "margin": 0.1}
    answer = api.post("/v1/admin/models/live/releases/check", json={"version": 1, "economics": economics})
    refusal = problem(answer, 422, "invalid_expression")
    assert (refusal["field"], refusal["position"], refusal["suggestion"]) == ("economics.exposure", 5, "noise")
    assert refusal["detail"].startswith("economics.exposure: Position 5")
