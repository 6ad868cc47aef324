"""Small random policies whose inputs have few values, and the search for changes by brute force."""

import itertools
import math

import numpy as np

from creditgate_models import Decider, DecisionPolicy, InputError, Model
from creditgate_models.scoring.features import NumericFeature
from tests.support.random_models import SPECIAL_CODE, random_model

COUNTS = range(8)
"""All that a numeric input may be."""

FAR_OUT = 40
SEEN = {"least": 0, "most": 7, "usual": (0, 7), "typical": 3, "limits": (0, 7)}
STRICTNESS = {"accept": 0, "review": 1, "decline": 2}
DOUBTS = ("unseen_value", "out_of_range", "rule_unknown")

FORMULAS = ["{a} / ({b} + 1) * 4", "{a} + {b}", "7 - {a}", "{a} * {b} / 4", "{a} * 3 / {b}"]
CONDITIONS = [
    "{a} > 4",
    "{a} <= 2",
    "{a} = 3",
    "{a} NOT IN (1, 5)",
    "{a} BETWEEN 2 AND 5",
    "{a} IS NULL",
    "{a} / {b} > 1.3",
    "{a} + {b} < 6",
    "ABS({a} - 4) > 1",
    "{a} * {a} - 6 * {a} + 5 < 0",
    "CASE WHEN {a} > 3 THEN {b} ELSE 2 * {b} END > 5",
    "GREATEST({a}, {b}) >= 6",
    "{a} > 3 AND score < {score}",
    "{a} * 3 > score - {score}",
    "score < {score}",
    "pd < {pd} AND {a} < 5",
    "pd > {pd}",
    "grade = 'C'",
    "grade <> 'B' OR {a} > 6",
    "flag AND {a} > 1",
    "NOT flag",
]


def random_case(form, random, *, derived, rules):
    """A decider, an application that it does not accept, and some changeable inputs."""
    while True:
        model = _counting_model(form, random, derived)
        applications = [_application(model, random) for _ in range(8)]
        decider = Decider(model, _policy(model, applications, random, rules))
        refused = [each for each in applications if decider.decide(each).flagged]
        if refused:
            changeable = random.permutation(decider.input_names)[: random.integers(2, 5)].tolist()
            return decider, refused[0], changeable


def _counting_model(form, random, derived):
    """Every number is a count. A derived feature is made from features and from the further counts u and v."""
    document = random_model(form, random, bins=4).model_dump()
    numeric = [feature for feature in document["features"] if feature["type"] == "numeric"]
    for feature in numeric:
        feature["training_range"] = SEEN
    made, sent = numeric[:derived], numeric[derived:]
    inputs = [{"name": name, "type": "number", "training_range": SEEN} for name in ("u", "v")]
    for feature in sent[:1]:
        codes = {key: feature[key] for key in ("special_values", "missing_values")}
        inputs.append({"name": feature["name"], "type": "number", "training_range": SEEN, **codes})
    document["inputs"] = inputs
    document["derived"] = []
    for feature in made:
        first, second = random.permutation([item["name"] for item in inputs])[:2]
        formula = random.choice(FORMULAS).format(a=first, b=second)
        document["derived"].append({"name": feature["name"], "expression": formula})
        feature["training_range"] = SEEN | {"most": 200, "usual": (-40, 200), "limits": (-40, 20)}
    return Model.model_validate(document)


def _application(model, random):
    application = {"u": int(random.choice(COUNTS)), "v": int(random.choice(COUNTS)), "flag": random.random() < 0.5}
    for name in model.sent_feature_names:
        feature = model.feature(name)
        if isinstance(feature, NumericFeature):
            usual, odd = list(COUNTS), [None, FAR_OUT, *[SPECIAL_CODE] * len(feature.special_values)]
        else:
            usual, odd = [group[0] for group in feature.groups], [None, "never seen"]
        values = odd if random.random() < 0.12 else usual
        application[name] = values[random.integers(len(values))]
    return application


def _policy(model, applications, random, rule_count):
    """The thresholds stand exactly on some applicants' PDs, where rounding matters most."""
    level = {"log_odds_shift": random.choice([0, 0, 0.4, -0.7]), "pd_floor": [None, None, 0.02][random.integers(3)]}
    plain = Decider(model, DecisionPolicy(review_pd=1, **level))
    results = sorted((plain.decide(each) for each in applications), key=lambda result: result.pd)
    numbers = ["u", "v", *(feature.name for feature in model.features if isinstance(feature, NumericFeature))]
    rules = []
    for position in range(rule_count):
        first, second = random.permutation(numbers)[:2]
        some = results[random.integers(len(results))]
        condition = random.choice(CONDITIONS).format(a=first, b=second, score=round(some.score), pd=f"{some.pd:.4f}")
        verdicts = {
            "then": random.choice(["review", "decline"]),
            "if_unknown": random.choice(["review", "fire", "pass"]),
        }
        rules.append({"code": f"R{position}", "when": condition, "text": "Outside the policy", **verdicts})
    starts = [0, results[1].pd, results[4].pd]
    return DecisionPolicy(
        review_pd=results[random.integers(4)].pd,
        decline_pd=[None, results[4].pd][random.integers(2)],
        on_unseen=random.choice(["review", "score"]),
        grades=[{"name": name, "pd": start, "from_pd": start} for name, start in zip("ABC", starts, strict=True)],
        inputs=[{"name": "flag", "type": "boolean"}],
        rules=rules,
        **level,
    )


def brute_force(decider, application, changeable, good_enough, directions=None):
    """The smallest size for each set of inputs that is enough and holds no other, from deciding on every value."""
    own = decider.decide(application)
    sizes = {name: _sizes_by_value(decider, application, name) for name in changeable}
    for name, direction in (directions or {}).items():
        sign = 1 if direction == "higher" else -1
        sizes[name] = {value: size for value, size in sizes[name].items() if sign * (value - application[name]) > 0}
    smallest = {}
    for count in range(1, len(changeable) + 1):
        for names in itertools.combinations(changeable, count):
            if any(found < set(names) for found in smallest):
                continue
            choices = [dict(zip(names, row, strict=True)) for row in itertools.product(*map(sizes.get, names))]
            sized = [(sum(sizes[name][value] for name, value in choice.items()), choice) for choice in choices]
            for size, choice in sorted(sized, key=lambda pair: pair[0]):
                if _is_good_enough(decider, application | choice, own, good_enough):
                    smallest[frozenset(names)] = size
                    break
    return smallest


def _is_good_enough(decider, application, own, good_enough):
    try:
        result = decider.decide(application)
    except InputError:
        return False
    return STRICTNESS[result.decision] <= STRICTNESS[good_enough] and _doubts(result) <= _doubts(own)


def _doubts(result):
    warnings = [warning for warning in result.warnings if warning.code in DOUBTS]
    nulls = {name for name, value in (result.derived or {}).items() if value is None}
    return nulls | {(warning.code, warning.feature or warning.message.split()[2]) for warning in warnings}


def _sizes_by_value(decider, application, name):
    """Every other value of an input, with the size of that change as the manual defines it."""
    model = decider.scorer.model
    feature = model.feature(name) if name in model.sent_feature_names else None
    if name == "flag":
        return {not application[name]: 0.5}
    is_count = feature is None or isinstance(feature, NumericFeature)
    values = COUNTS if is_count else [group[0] for group in feature.groups]
    own = application[name]
    before = decider.scorer.feature_values(application)
    sizes = {}
    for value in set(values) - {own}:
        after = decider.scorer.feature_values(application | {name: value})
        size = max(_crossed(each, before[each.name], after[each.name]) for each in model.features)
        sizes[value] = size if size or feature else abs(value - own) / (value + own)
    return sizes


def _crossed(feature, old, new):
    if old == new:
        return 0
    locate = feature.locator()
    intervals = feature.intervals if isinstance(feature, NumericFeature) else 0
    if locate(new) >= intervals:
        return 0.5 * (locate(new) != locate(old))
    shares = np.cumsum([0, *feature.shares[:intervals]])
    least, most = feature.training_range.usual

    def below(number):
        return np.interp(number, [least, *feature.edges, most], shares) if feature.edges else shares[-1] / 2

    if locate(old) >= intervals:
        return 0.5 + math.fabs(below(new) - shares[-1] / 2)
    return math.fabs(below(new) - below(old))
