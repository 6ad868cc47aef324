"""An approver is told of every setting that a proposal changes."""

import pytest

from creditgate.proposals.differences import policy_differences
from creditgate.releases.schemas import Policy
from tests.support.approval import MODEL, Admin, start_server
from tests.support.card import CARD, SAFE, fixed, publish

LARGE = {"code": "LARGE", "when": "ltv > 1", "then": "decline", "text": "Too large"}
SMALL = {"code": "SMALL", "when": "ltv < 0.1", "then": "review", "text": "Oddly small"}
OTHER_VALUES = {
    "pd_floor": 0.001,
    "on_unseen": "score",
    "max_reasons": 2,
    "rules": [LARGE],
    "economics": {"exposure": 100, "loss_given_default": 0.5, "margin": 0.1},
    "exploration": {"share": 0.1, "max_pd": 0.9},
    "examples": [{"name": "Safe", "features": SAFE, "decision": "accept"}],
    "decline_threshold": None,
    "calibration": {"long_run_rate": 0.1, "rate": 0.1, "log_odds_shift": 0.2},
    "rating_scale_id": "scale_1",
    "grades": [{"name": "A", "pd": 0.01, "from_pd": 0}],
    "reason_method": "average",
    "inputs": [{"name": "fraud", "type": "boolean"}],
}
NOT_DECIDING = {"money", "exploration_cost", "declared_inputs"}  # Measured, or part of `inputs`.


@pytest.fixture
def policy(service):
    return service.read(f"{MODEL}/releases/live")["policy"]


def differences(before, after):
    return list(policy_differences(Policy.model_validate(before), Policy.model_validate(after)))


def texts(before, after):
    return [difference.text for difference in differences(before, after)]


def test_each_setting_is_named_when_it_is_set_and_when_it_is_dropped(policy):
    others = OTHER_VALUES | {"review_threshold": policy["decline_threshold"]}
    assert others.keys() == Policy.model_fields.keys() - NOT_DECIDING
    assert differences(policy, policy) == []
    for setting, value in others.items():
        changed = policy | {setting: value}
        for pair in ((policy, changed), (changed, policy)):
            assert [difference.setting for difference in differences(*pair)] == [setting]


def test_a_change_too_small_for_the_usual_digits_is_shown_in_full(policy):
    assert texts(policy | {"pd_floor": 0.01}, policy | {"pd_floor": 0.0100001}) == [
        "Lowest PD: 0.0100001. Before: 0.01."
    ]


def test_rules_are_compared_by_code_and_their_text_stays_in_quotes(policy):
    changed = [SMALL, LARGE | {"when": 'ltv > 2\n-- "x"', "unknown_text": "Not known"}]
    assert texts(policy | {"rules": [LARGE, SMALL]}, policy | {"rules": changed}) == [
        r'Rule "LARGE" has when = "ltv > 2\n-- \"x\"". Before: "ltv > 1".',
        'Rule "LARGE" has unknown_text = "Not known". Before: null.',
        'The order is now "SMALL", "LARGE". Before: "LARGE", "SMALL".',
    ]


def test_examples_of_one_name_are_told_apart(policy):
    (example,) = OTHER_VALUES["examples"]
    (text,) = texts(policy | {"examples": [example, example]}, policy | {"examples": [example]})
    assert text.startswith('Example "Safe" (number 2) is removed.')


def test_a_proposal_words_its_version_and_its_policy(bare):
    publish(bare, "cards", rules=[LARGE])
    age = {"name": "age", "edges": [30], "points": [-10, 10]}
    bare.create(f"{MODEL}/versions", points_table=CARD | {"features": [CARD["features"][0], age]})
    start_server(bare, True)
    proposal = Admin(bare, "Ada").propose(0.1, version=2, decline_threshold=fixed(0.5))
    assert [difference["text"] for difference in proposal["differences"]] == [
        "Version: 2 (scorecard). Before: 1 (scorecard).",
        'Features added: "age".',
        'Features removed: "job".',
        "Review: from a PD of 10%, by the rule fixed=0.1. Before: from a PD of 20%, by the rule fixed=0.2.",
        'Rule "LARGE" is removed. '
        'Before: when = "ltv > 1", then = "decline", text = "Too large", if_unknown = "review".',
    ]
