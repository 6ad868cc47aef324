"""Small random models of every form, and applications that reach all their bins."""

import itertools
import math

from creditgate_models import Model, Scaling
from creditgate_models.scoring.features import NumericFeature

FORMS = ("whole_points", "fractional", "pairs", "whole_pairs", "lattice", "sum_of_rates")
BLANK_CODE = -1
SPECIAL_CODE = -999


def random_model(form, random, *, bins=5):
    """Five features, whose points are often exactly one apart and often equal. Some of them share codes."""
    features = [random_feature(f"x{number}", random, bins) for number in range(5)]
    sizes = {feature["name"]: len(feature["shares"]) for feature in features}
    if form == "lattice":
        levels = [random.permutation(size).tolist() for size in sizes.values()]
        corners = [[int(random.integers(size) * (random.random() < 0.4)) for size in sizes.values()] for _ in range(25)]
        steps = [{"corner": corner, "height": random.choice([0.0005, 0.01, 0.2])} for corner in corners]
        tables = [{"features": list(sizes), "levels": levels, "steps": steps}]
        return Model(kind="isotonic", link="identity", intercept=-0.01, features=features, tables=tables)

    names = [(name,) for name in sizes]
    if form in ("pairs", "whole_pairs", "sum_of_rates"):
        names = [*names[1:], ("x0", "x1"), ("x2", "x1"), ("x1", "x3")]
    is_whole = form.startswith("whole")
    scaling = Scaling()
    unit = 0.004 if form == "sum_of_rates" else -1 / scaling.factor
    tables = []
    for table_names in names:
        cell_count = math.prod(sizes[name] for name in table_names)
        points = random.integers(-2, 3, cell_count) * random.choice([1, 1, 9] if is_whole else [0.3, 0.5, 9])
        tables.append({"features": table_names, "values": (points * unit).tolist()})
    if form == "sum_of_rates":
        return Model(kind="isotonic", link="identity", intercept=0.1, features=features, tables=tables)
    return Model(
        kind="scorecard",
        link="logit",
        intercept=(scaling.offset - 540) / scaling.factor,
        features=features,
        tables=tables,
        whole_points=is_whole,
        pd_range=(1e-6, random.choice([0.16, 0.999])),  # Many applicants are held at the first of these.
    )


def random_feature(name, random, bins):
    stated_bins = int(random.integers(max(bins - 4, 1), bins + 1))
    has_missing = bool(random.random() < 0.7)
    feature = {"name": name, "has_missing": has_missing, "missing_values": [str(BLANK_CODE)]}
    if random.random() < 0.7:
        special_values = [SPECIAL_CODE] * int(random.integers(2))
        feature |= {"type": "numeric", "edges": list(range(2, 2 * stated_bins, 2)), "special_values": special_values}
        size = stated_bins + len(special_values) + has_missing
    else:
        feature |= {"type": "categorical", "groups": [[f"c{number}"] for number in range(stated_bins)]}
        size = stated_bins + has_missing
    shares = random.integers(1, 3, size)
    feature["shares"] = (shares / shares.sum()).tolist()
    feature["reason_code"] = [None, None, "SHARED"][random.integers(3)]
    feature["reasons"] = [{}, {"missing": {"code": "BLANK"}}, {"low": {"code": "SHARED"}}][random.integers(3)]
    return feature


def stated_values(feature):
    """One value from each interval or group, in order."""
    if isinstance(feature, NumericFeature):
        return [feature.edges[0] - 0.5, *feature.edges] if feature.edges else [0.0]
    return [group[0] for group in feature.groups]


def all_values(feature):
    """The stated values, the special ones, blanks, and one that training never saw."""
    if isinstance(feature, NumericFeature):
        return [*stated_values(feature), *feature.special_values, None, *map(float, feature.missing_values)]
    return [*stated_values(feature), None, *feature.missing_values, "never seen"]


def random_applications(model, random, count):
    choices = {feature.name: all_values(feature) for feature in model.features}
    return [{name: values[random.integers(len(values))] for name, values in choices.items()} for _ in range(count)]


def every_application(model):
    names = [feature.name for feature in model.features]
    return [dict(zip(names, row, strict=True)) for row in itertools.product(*map(all_values, model.features))]
