"""A training sample: features, outcomes and weights, read strictly."""

from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from creditgate_models.arguments import refuse
from creditgate_models.base import Floats, InputError, Ints, Mask, Notice, RowError, counted, listing
from creditgate_models.columns import Column, Labels, as_column, as_labels
from creditgate_models.values import as_number, category_key, category_label

_KNOWN_TARGETS: tuple[dict[str | None, float], ...] = ({"0": 0.0, "1": 1.0}, {"good": 0.0, "bad": 1.0})


@dataclass(frozen=True)
class Loans:
    columns: dict[str, Column]
    defaulted: Floats
    """1 for a default, else 0."""
    weights: Floats
    """How many loans each row stands for; all positive."""
    groups: Column | None = None
    """Rows that share a value here are never divided between a fit and its test."""

    def __len__(self) -> int:
        return len(self.defaulted)

    def __getitem__(self, rows: Ints | Mask) -> "Loans":
        columns = {name: column[rows] for name, column in self.columns.items()}
        return Loans(
            columns, self.defaulted[rows], self.weights[rows], None if self.groups is None else self.groups[rows]
        )

    def only(self, names: list[str]) -> Self:
        return replace(self, columns={name: self.columns[name] for name in names})

    @property
    def bads(self) -> Floats:
        return self.weights * self.defaulted

    @property
    def default_rate(self) -> float:
        return float(self.bads.sum() / self.weights.sum())

    def tally(self, bins: Ints, size: int) -> tuple[Floats, Floats]:
        """The weight of all loans, and of defaults, in each bin."""
        counts = np.bincount(bins, self.weights, size).astype(np.float64)
        return counts, np.bincount(bins, self.bads, size).astype(np.float64)


def read_outcomes(series: Any, default_value: object = None, field: str = "target") -> Floats:
    """1 for default, 0 for none and NaN for unknown.

    Only 0/1, true/false and good/bad are read unasked. For anything else `default_value` names
    the value, or lists the values, that mean default; all others then mean no default.

    >>> read_outcomes(["Fully Paid", "Charged Off", None], "charged off").tolist()
    [0.0, 1.0, nan]
    """
    labels = as_labels(as_column(series, field))
    meaning = outcome_meanings(value_counts(labels), default_value, field)
    outcomes = [meaning.get(category_key(value), np.nan) for value in labels.values]
    return np.array(outcomes, dtype=np.float64)[labels.codes]


def outcome_meanings(counts: Mapping[str, int], default_value: object, field: str) -> dict[str | None, float]:
    """What each value of a target means, by its category key, given the values' row counts."""
    present = {category_key(label) for label in counts}
    if default_value is None:
        for known in _KNOWN_TARGETS:
            if present <= known.keys():
                return known
        message = f"Say which value means default, with default_value. The {field} holds {census(counts)}."
        raise InputError("ambiguous_target", message, "default_value")
    wanted = set(map(category_key, default_values(default_value)))
    if len(present) > 1 and not wanted & present:
        message = f"No row has the default_value {default_value!r}. The {field} holds {census(counts)}."
        raise InputError("unknown_default_value", message, "default_value")
    if len(present) > 1 and present <= wanted:
        raise InputError("one_class", f"default_value names every value of the {field}.", "default_value")
    return {key: float(key in wanted) for key in present}


def default_values(default_value: Any) -> list[object]:
    """The values that mean default, from one value, a collection of them, or None."""
    if default_value is None:
        return []
    is_several = isinstance(default_value, Collection) and not isinstance(default_value, str | Mapping)
    named = list(default_value) if is_several and getattr(default_value, "ndim", None) != 0 else [default_value]
    try:
        list(map(category_key, named))
    except ValueError:
        refuse("default_value", "must be a value of the target, or a list of them.")
    return named


def default_value_warnings(default_value: object, outcomes: Iterable[object]) -> list[Notice]:
    """Point out the values that are said to mean default, and that are not among the target's."""
    present = set(map(category_key, outcomes))
    absent = [value for value in default_values(default_value) if category_key(value) not in present]
    message = f"No row has the default_value {listing(absent)}."
    return [Notice(code="unused_default_value", message=message)] if absent else []


def read_numbers(series: Any, name: str, field: str) -> Floats:
    """A column that must hold numbers, with NaN for missing."""
    column = as_column(series, field)
    if not isinstance(column, Labels):
        return column
    numbers = np.full(len(column.values), np.nan)
    for code in np.unique(column.codes):
        try:
            numbers[code] = as_number(column.values[code])
        except ValueError:
            message = f"{name!r} must be a number, not {repr(column.values[code])[:60]}."
            raise RowError("not_a_number", message, field, int(np.argmax(column.codes == code))) from None
    return numbers[column.codes]


def read_weights(series: Any, name: str = "weight", field: str = "weight_column", most: float = 1e12) -> Floats:
    weights = read_numbers(series, name, field)
    wrong = ~((weights >= 0) & (weights <= most))
    if wrong.any():
        message = f"{name!r} must be a number from 0 to {most:g}, and not missing."
        raise RowError("invalid_weight", message, field, int(wrong.argmax()))
    return weights


def weight_warnings(weights: Floats, defaulted: Floats) -> list[Notice]:
    """The fit takes a weight of 3 for three loans, so the weights' scale decides how much it trusts the data."""
    mean = float(weights[defaulted == 1].mean()) if defaulted.any() else 1.0
    message = (
        f"A default weighs {mean:.3g} on average, and the fit counts it as that many loans. "
        "If rows are sums of loans, set weights_are_counts. Otherwise scale the weights to a mean of 1."
    )
    return [] if 1 / 3 <= mean <= 3 else [Notice(code="weight_scale", message=message)]


def require_both_outcomes(defaulted: Floats, where: str, field: str = "target") -> None:
    defaults = int(defaulted.sum())
    if defaults in (0, len(defaulted)):
        message = (
            f"A model needs defaults and good loans, but {where} has one class only: "
            f"{defaults} defaults in {len(defaulted)} rows."
        )
        raise InputError("one_class", message, field)


def value_counts(labels: Labels) -> dict[str, int]:
    """The number of rows of each value that is not missing."""
    counts: dict[str, int] = {}
    for value, count in zip(labels.values, np.bincount(labels.codes).tolist(), strict=False):
        if count and (label := category_label(value)) is not None:
            counts[label] = counts.get(label, 0) + count
    return counts


def census(counts: Mapping[str, int], most: int = 10) -> str:
    common = sorted(counts.items(), key=lambda item: (-item[1], item[0]))
    shown = ", ".join(f"{label[:60]!r} ({counted(count, 'row')})" for label, count in common[:most])
    return (shown or "no values") + (f" and {len(common) - most} more values" if len(common) > most else "")
