"""Monitoring results of awkward shapes, made by changing a real one. They are for the page's layout only."""

import numpy as np

from creditgate.monitoring.schemas import MonitoredRule
from creditgate.monitoring.series_schemas import MonthlyFigures
from creditgate_models.common.records import Estimate
from creditgate_models.metrics import proportion
from creditgate_models.monitoring.checks import Drift

MARKUP = "</text></svg><script>alert(1)</script>"
NOTHING = Estimate(value=None)


def month(number, version=1, **changes):
    """Plausible figures for the month that is `number` months after January 2020."""
    random = np.random.default_rng([number, version])
    outcomes = int(900 + 12 * number + random.integers(200))
    defaults = int(random.binomial(outcomes, 0.03 + number / 4000))
    gini = random.normal(0.55 - number / 800, 0.04)
    figures = {
        "month": f"{2020 + number // 12}-{number % 12 + 1:02}",
        "version": version,
        "decisions": int(outcomes * 1.4),
        "approval_rate": random.normal(0.72, 0.02),
        "mean_pd": random.normal(0.06, 0.003),
        "score_psi": random.uniform(0, 0.02) + number / 700,
        "largest_feature_psi": random.uniform(0.02, 0.05) + number / 250,
        "most_shifted_feature": "grade",
        "outcomes": outcomes,
        "defaults": defaults,
        "default_rate": proportion(defaults, outcomes),
        "expected_default_rate": random.normal(0.031, 0.001),
        "gini": Estimate(value=gini, lower=gini - 0.13, upper=gini + 0.11),
        "baseline_gini": 0.5 + version % 4 / 50,
    }
    return MonthlyFigures(**figures | changes)


def young_month(number, version=1, **changes):
    """A month without a mature outcome."""
    lacking = {"default_rate": NOTHING, "gini": NOTHING, "expected_default_rate": None, "baseline_gini": None}
    return month(number, version, **lacking | {"outcomes": 0, "defaults": 0} | changes)


def five_years(real):
    """Sixty months with a gap, four versions, a month that is far off, and a last year without outcomes."""
    series = [month(number, 1 + number // 20) for number in range(47) if number not in (14, 15, 16, 30)]
    series.append(month(47, 3, outcomes=40, defaults=40, default_rate=proportion(40, 40), gini=NOTHING))
    series += [young_month(number, 3) for number in range(48, 55)]
    series += [young_month(54, 4, largest_feature_psi=7.5), *(young_month(number, 4) for number in range(55, 60))]
    return real.model_copy(update={"series": tuple(series)})


def one_month(real):
    return real.model_copy(update={"series": (month(5),)})


def crowded(real):
    """Forty features with long names, one of which has ninety long categories, and rules with long conditions."""
    names = [MARKUP, *(f"feature_{at}_" + "of_a_long_name_" * (at % 7) for at in range(39))]
    of_a_feature = next(check for check in real.checks if check.kind == "feature_psi")
    checks = [check for check in real.checks if check.kind != "feature_psi"]
    drifts = []
    for at, name in enumerate(names):
        text = of_a_feature.text.replace(of_a_feature.subject, name)
        light = "green" if at % 8 else "amber"
        checks.append(of_a_feature.model_copy(update={"subject": name, "text": text, "light": light}))
        bin_count = 90 if at == 5 else 2 + at * 7 % 15
        labels = [f"kind {kind} " + "with a long name " * (kind * at % 11 // 8) for kind in range(bin_count)]
        counts = np.random.default_rng(at).integers(1, 100, (2, bin_count)).tolist()
        drifts.append(Drift(feature=name, bins=labels, expected=counts[0], actual=counts[1]))

    counts = dict.fromkeys(("decisions", "fired", "unknown", "reviewed", "overrides", "outcomes"), 1_234_567)
    figures = counts | {"then": "review", "releases": (1, 2), "defaults": 99, "default_rate": proportion(99, 1000)}
    rules = [MonitoredRule(code=f"RULE_{at}", when=" > 1 AND ".join(names[: 2 * at + 1]), **figures) for at in range(5)]
    changes = {
        "checks": tuple(checks),
        "drift": tuple(drifts),
        "rules": tuple(rules),
        "expected_loss": {"accept": 1e9, "review": 1e7, "decline": 1e8},
        "out_of_range": dict.fromkeys(names[:8], 12),
        "series": tuple(month(at, 100 + at, most_shifted_feature=names[at]) for at in range(26)),
    }
    return real.model_copy(update=changes)
