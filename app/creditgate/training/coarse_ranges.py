"""Rounding the training ranges that are measured on a copy of the decision log.

The ends of a range are single applicants' numbers. An erasure cannot take them out of a stored version or release,
since logged decisions must replay exactly. So they are rounded before they are stored.
"""

import sys
from dataclasses import replace
from decimal import ROUND_CEILING, ROUND_FLOOR, ROUND_HALF_EVEN, Context

from creditgate_models.common.records import Notice, Record
from creditgate_models.scoring.features import NumericFeature
from creditgate_models.scoring.inputs import ApplicationInput
from creditgate_models.scoring.ranges import TrainingRange
from creditgate_models.training.trainer import Trained

_KEPT_DIGITS = 2  # Enough to tell the units, and to leave ages and small counts as they are.
_FIELDS_WITH_RANGES = ("features", "inputs")  # A model has both, and so has its report.


def coarse_range(seen: TrainingRange) -> TrainingRange:
    """Round a range's ends and limits outward to two significant digits, and its typical number to the nearest.

    The limits are rounded too, since the ends could be worked out from them. What was in range stays in range.
    """
    least, most = _outward((seen.least, seen.most))
    rounded = {
        "least": least,
        "most": most,
        "usual": _outward(seen.usual),
        "typical": _rounded(seen.typical, ROUND_HALF_EVEN),
        "limits": _outward(seen.limits),
    }
    return seen.model_copy(update=rounded)


def with_coarse_ranges(trained: Trained) -> Trained:
    """Round every training range of a model and of its report, as `coarse_range` does. The PDs stay the same."""
    numeric_features = [feature for feature in trained.model.features if isinstance(feature, NumericFeature)]
    numbers: list[NumericFeature | ApplicationInput] = [*numeric_features, *trained.model.inputs]
    exact_ranges = {number.name: number.training_range for number in numbers if number.training_range}
    warnings = tuple(_with_coarse_quote(warning, exact_ranges) for warning in trained.report.warnings)
    model = trained.model.model_copy(update=_coarse_fields(trained.model))
    report = trained.report.model_copy(update={**_coarse_fields(trained.report), "warnings": warnings})
    return replace(trained, model=model, report=report)


def _coarse_fields(holder: Record) -> dict[str, tuple[Record, ...]]:
    """Give the features and the inputs of a model or a report, with their ranges rounded."""
    return {field: tuple(map(_with_coarse_range, getattr(holder, field))) for field in _FIELDS_WITH_RANGES}


def _with_coarse_range(item: Record) -> Record:
    seen = getattr(item, "training_range", None)  # A categorical feature has no such field.
    return item if seen is None else item.model_copy(update={"training_range": coarse_range(seen)})


def _with_coarse_quote(warning: Notice, exact_ranges: dict[str, TrainingRange]) -> Notice:
    """Round the range that a warning quotes of its feature, as `large_percentage` does."""
    seen = exact_ranges.get(warning.feature or "")
    if seen is None:
        return warning
    message = warning.message.replace(seen.in_words(seen.usual), seen.in_words(_outward(seen.usual)))
    return warning.model_copy(update={"message": message})


def _outward(ends: tuple[float, float]) -> tuple[float, float]:
    return _rounded(ends[0], ROUND_FLOOR), _rounded(ends[1], ROUND_CEILING)


def _rounded(number: float, rounding: str) -> float:
    """Round a number as it is written, so that 0.1 stays 0.1. The result is finite."""
    decimal = Context(prec=_KEPT_DIGITS, rounding=rounding).create_decimal(str(number))
    return min(max(float(decimal), -sys.float_info.max), sys.float_info.max)
