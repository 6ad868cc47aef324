"""A model as one SELECT."""

import math
from typing import Literal

import numpy as np

from creditgate_models.base import Floats
from creditgate_models.exchange.matching import rules
from creditgate_models.features import Feature, NumericFeature
from creditgate_models.model import Model, Table
from creditgate_models.scorer import Scorer

Dialect = Literal["sqlite", "postgresql"]


def to_sql(model: Model, table: str, dialect: Dialect) -> str:
    """Select every column of `table`, each feature's bin number, and `pd`. A dot in `table` follows a schema's name.

    Text that is no number, in a numeric feature, is an error in PostgreSQL and gives a null PD in SQLite.
    """
    bins = {feature.name: f"creditgate_bin_{at}" for at, feature in enumerate(model.features, 1)}
    terms = [
        _steps(model, own, bins) if own.steps is not None else _look_up(values, [bins[name] for name in own.features])
        for own, values in zip(model.tables, Scorer(model).unfolded, strict=True)
    ]
    total = _sum([_real(model.intercept), *terms])
    least, greatest = ("MIN", "MAX") if dialect == "sqlite" else ("LEAST", "GREATEST")

    def clipped(value: str, low: float, high: float) -> str:
        return f"{least}({greatest}({value}, {_real(low)}), {_real(high)})"

    if model.link == "logit":
        total = f"1 / (1 + EXP({clipped(f'{_real(-model.log_odds_shift)} - {total}', -700, 700)}))"
    elif model.log_odds_shift:
        total = f"1 / (1 + {_real(math.exp(-model.log_odds_shift))} * (1 / {clipped(total, 1e-200, 1)} - 1))"
    located = "".join(f",\n    {_bin(feature, dialect)} AS {bins[feature.name]}" for feature in model.features)
    source = ".".join(map(_name, table.split(".")))
    return (
        f"SELECT binned.*,\n  {clipped(total, *model.pd_range)} AS pd\nFROM (\n  SELECT loans.*{located}\n  FROM "
        f"{source} AS loans\n) AS binned\n"
    )


def _bin(feature: Feature, dialect: Dialect) -> str:
    column = f"loans.{_name(feature.name)}"
    text = f"LOWER(TRIM(CAST({column} AS TEXT)))"
    if dialect == "sqlite":
        number = f"CAST({column} AS REAL)"
    else:
        number = f"CAST(CASE {text} WHEN 'true' THEN '1' WHEN 'false' THEN '0' ELSE {text} END AS DOUBLE PRECISION)"
    lines, is_guarded = [], dialect != "sqlite" or not isinstance(feature, NumericFeature)
    for rule in rules(feature):
        if not is_guarded and rule.test not in ("missing", "text_in"):  # SQLite would read any text as 0.
            lines.append(f"WHEN TYPEOF({column}) = 'text' AND {text} GLOB '*[^0-9.e+-]*' THEN NULL")
            is_guarded = True
        tests = {
            "missing": f"WHEN {column} IS NULL OR {text} IN ('', 'nan') THEN",
            "text_in": f"WHEN {text} IN ({', '.join(map(_text, rule.texts))}) THEN",
            "equals": f"WHEN {number} = {rule.number!r} THEN",
            "below": f"WHEN {number} < {rule.number!r} THEN",
            "otherwise": "ELSE",
        }
        lines.append(f"{tests[rule.test]} {rule.bin}")
    return "\n      ".join(["CASE", *lines]) + "\n    END"


def _look_up(values: Floats, bins: list[str]) -> str:
    """One branch for the bins that share their values."""
    if not bins:
        return repr(float(values))
    branches: dict[str, list[int]] = {}
    for at, part in enumerate(values):
        branches.setdefault(_look_up(part, bins[1:]), []).append(at)
    return (
        "CASE "
        + " ".join(f"WHEN {bins[0]} IN ({', '.join(map(str, found))}) THEN {then}" for then, found in branches.items())
        + " END"
    )


def _steps(model: Model, table: Table, bins: dict[str, str]) -> str:
    """A step counts by the product of its features' indicators; for an unseen value, by the share that reaches it."""
    terms = []
    for step in table.steps or ():
        factors = [_real(step.height)]
        for axis, (name, level) in enumerate(zip(table.features, step.corner, strict=True)):
            feature = model.feature(name)
            reaches = (np.array(table.levels[axis] if table.levels else range(feature.size)) >= level).astype(
                np.float64
            )
            if level:
                factors.append(_look_up(np.append(reaches, np.average(reaches, weights=feature.shares)), [bins[name]]))
        terms.append(" * ".join(factors))
    return _sum(terms or ["0"])


def _sum(terms: list[str]) -> str:
    """In nested groups, since databases limit the depth of an expression."""
    if len(terms) > 32:
        return _sum([_sum(terms[start : start + 32]) for start in range(0, len(terms), 32)])
    return "(" + "\n    + ".join(terms) + ")"


def _real(number: float) -> str:
    return f"CAST({float(number)!r} AS DOUBLE PRECISION)"


def _name(name: str) -> str:
    return '"' + name.replace('"', '""') + '"'


def _text(text: str) -> str:
    return "'" + text.replace("'", "''") + "'"
