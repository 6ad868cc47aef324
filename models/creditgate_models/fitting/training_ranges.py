"""What a model remembers of each feature's numbers, and the rule that says which are far outside them.

Each end of the training range has a *reach*: its ratio to the 50th number from that end, kept from 3 to 10. So a
heavy tail reaches further than a light one. The limit beyond an end depends on where zero lies:

- Away from zero, it is (reach - 1) widths of the range beyond the end. If the range has both signs, the width is
  the end's distance from zero, or a tenth of the range if that is more. A percentage gets one width.
- Towards zero, it is the same, or the end divided by its reach if that is nearer. It is 0 if the range all but
  starts there, and it never passes 0.

A few numbers at each end are first set aside, and are taken back as they fall within the limits of the rest. Any
that remain are outliers. A feature whose tail has the full reach without them has none: its numbers are often extreme.

The limits are stored with the model. So this rule can change, and no logged decision changes with it.
"""

import math
import sys
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from creditgate_models.common.arrays import Floats, Mask
from creditgate_models.common.messages import count_of
from creditgate_models.common.records import Notice
from creditgate_models.data.columns import Column
from creditgate_models.data.loans import Loans
from creditgate_models.fitting.feature_options import FeatureOptions
from creditgate_models.fitting.options import FitOptions
from creditgate_models.fitting.result import Fit
from creditgate_models.scoring.features import Feature, NumericFeature
from creditgate_models.scoring.range_check import rows_with_percent_signs
from creditgate_models.scoring.ranges import TrainingRange, closed, range_in_words, rounded

# Under a Pareto tail of any weight, about 2 in 50 n new numbers lie beyond the largest of n times its reach.
_TAIL_LOANS = 50
_LEAST_REACH = 3  # A number may treble, as amounts do over the years, but a flag of 7 or an age of 400 is out.
_MOST_REACH = 10  # One digit too many is out, however heavy the tail.
_LEAST_WIDTH_SHARE = 0.1  # Of a range with both signs. An end that barely passes zero still gets a margin.
_NEAR_ZERO_SHARE = 0.1  # Of the typical number. A range that starts below this, and at 1 or less, may reach 0.

# At each end, one loan in so many may be an outlier, and no more than so many loans. More are a part of the book.
_LOANS_PER_OUTLIER = 3000
_MOST_OUTLIERS = 10
_FEWEST_LOANS_WITH_OUTLIERS = 100  # Among fewer, one loan is over 1% of the book.

_LARGEST_TYPICAL_FRACTION = 1.5  # Ratios such as loan-to-value lie around 1, and percentage points mostly above this.
_LARGEST_TYPICAL_PERCENTAGE = 5  # Few percentages are typically above 500%.


@dataclass(frozen=True)
class _Numbers:
    """Distinct numbers in rising order, each with its count of loans. Indexing gives some of them."""

    values: Floats
    counts: Floats

    def __getitem__(self, which: slice | Mask) -> "_Numbers":
        return _Numbers(self.values[which], self.counts[which])

    def mirrored(self) -> "_Numbers":
        """Change every sign, so that the upper end becomes the lower one."""
        return _Numbers(-self.values[::-1], self.counts[::-1])

    def nth(self, rank: float) -> float:
        """Find the number of the loan with this rank from the lower end, or the last if there are fewer loans."""
        position = int(np.searchsorted(np.cumsum(self.counts), rank))
        return float(self.values[min(position, len(self.values) - 1)])

    @property
    def typical(self) -> float:
        """The median size of the numbers other than 0, or 0 if there are none."""
        others = self[self.values != 0]
        sizes = _counted(np.abs(others.values), others.counts)
        return sizes.nth(sizes.counts.sum() / 2) if len(sizes.values) else 0.0

    @property
    def are_whole(self) -> bool:
        """Whether no number has a fractional part."""
        return bool((self.values == self.values.round()).all())


def with_ranges(result: Fit, loans: Loans, options: FitOptions) -> Fit:
    """Give each numeric feature of a fitted model its declared range and its training range.

    Parameters
    ----------
    result : Fit
        The fit.
    loans : Loans
        The sample that it was fitted to.
    options : FitOptions
        For each feature's `range` and `percentage`.

    Returns
    -------
    Fit
        A copy with the same PDs. It warns of loans outside a declared range, which stay in the fit.
    """
    features: list[Feature] = []
    warnings = list(result.warnings)
    for feature in result.model.features:
        if isinstance(feature, NumericFeature):
            ranged_feature, notices = with_range(feature, loans, options.of(feature.name))
            features.append(ranged_feature)
            warnings += notices
        else:
            features.append(feature)
    model = result.model.model_copy(update={"features": tuple(features)})
    return result.model_copy(update={"model": model, "warnings": tuple(warnings)})


def training_range(numbers: Floats, weights: Floats, *, percentage: bool | None = None) -> TrainingRange:
    """Describe a feature's training numbers, and work out their limits.

    Parameters
    ----------
    numbers : ndarray
        At least one finite number, without special or missing values.
    weights : ndarray
        How many loans each stands for. A weight below 1 counts as 1, since the number was seen.
    percentage : bool, optional
        Whether the feature is a percentage. By default it is none, but takes percent signs if it holds fractions.

    Returns
    -------
    TrainingRange
        The range and its limits.

    Examples
    --------
    >>> scores = np.arange(300.0, 851.0)
    >>> training_range(scores, np.ones(len(scores))).limits
    (100.0, 1950.0)
    """
    seen = _counted(numbers, np.maximum(weights, 1))
    typical = seen.typical
    rule = _Rule(percentage=bool(percentage), typical=typical)
    usual = _without_outliers(seen, rule)
    holds_fractions = typical <= _LARGEST_TYPICAL_FRACTION and not usual.are_whole
    return TrainingRange(
        least=seen.values[0],
        most=seen.values[-1],
        usual=(usual.values[0], usual.values[-1]),
        typical=typical,
        limits=rule.limits(usual),
        percentage=bool(percentage),
        takes_percent_signs=holds_fractions if percentage is None else percentage,
    )


@dataclass(frozen=True)
class _Rule:
    """The rule of this module's docstring, for one feature."""

    percentage: bool
    typical: float

    def limits(self, numbers: _Numbers) -> tuple[float, float]:
        """Work out the limits below and above some numbers."""
        return self._lower_limit(numbers), 0.0 - self._lower_limit(numbers.mirrored())

    def _lower_limit(self, numbers: _Numbers) -> float:
        end = float(numbers.values[0])
        if end == 0 or (end > 0 and self._all_but_starts_at_zero(numbers)):
            return 0.0
        reach = _reach(numbers)
        widths = 1 if self.percentage else reach - 1
        limit = end - widths * _width(numbers)
        if end > 0:
            limit = max(limit, end / reach)
        return min(rounded(max(limit, -sys.float_info.max)), end)

    def _all_but_starts_at_zero(self, numbers: _Numbers) -> bool:
        """Tell whether positive numbers are counts from 1, or are small and come very near 0."""
        end = float(numbers.values[0])
        return end <= 1 and (numbers.are_whole or end < _NEAR_ZERO_SHARE * self.typical)


def _reach(numbers: _Numbers) -> float:
    """Measure how heavy the lower tail is, among the numbers that have the sign of its end."""
    end = float(numbers.values[0])
    inner = numbers[np.sign(numbers.values) == np.sign(end)].nth(_TAIL_LOANS)
    ratio = max(end / inner, inner / end)
    return min(max(ratio, _LEAST_REACH), _MOST_REACH)


def _width(numbers: _Numbers) -> float:
    """Find the distance in which the margin below the lower end is measured."""
    end = float(numbers.values[0])
    other_end = float(numbers.values[-1])
    width = other_end - end
    if end < 0 < other_end:
        return max(-end, _LEAST_WIDTH_SHARE * width)
    return width or abs(end)


def _counted(numbers: Floats, weights: Floats) -> _Numbers:
    values, positions = np.unique(numbers + 0.0, return_inverse=True)  # Adding zero turns -0 into 0.
    return _Numbers(values, np.bincount(positions, weights).astype(np.float64))


def _without_outliers(seen: _Numbers, rule: _Rule) -> _Numbers:
    """Set the outermost numbers aside, and take back all that come within the limits of the rest."""
    loan_count = float(seen.counts.sum())
    if loan_count < _FEWEST_LOANS_WITH_OUTLIERS:
        return seen
    rank = min(math.ceil(loan_count / _LOANS_PER_OUTLIER), _MOST_OUTLIERS) + 1
    usual = _between(seen, seen.nth(rank), -seen.mirrored().nth(rank))
    if len(usual.values) < 2:  # Only the outermost numbers tell the loans apart, as with a rare flag.
        return seen
    if _has_heavy_tail(usual):
        return seen
    while True:
        lower, upper = rule.limits(usual)
        wider = _between(seen, min(lower, usual.values[0]), max(upper, usual.values[-1]))
        if len(wider.values) == len(usual.values):
            return usual
        usual = wider


def _has_heavy_tail(numbers: _Numbers) -> bool:
    """Tell whether an end that points away from zero has the full reach."""
    return any(side.values[0] < 0 and _reach(side) == _MOST_REACH for side in (numbers, numbers.mirrored()))


def _between(numbers: _Numbers, least: float, most: float) -> _Numbers:
    return numbers[(numbers.values >= least) & (numbers.values <= most)]


def with_range(feature: NumericFeature, loans: Loans, options: FeatureOptions) -> tuple[NumericFeature, list[Notice]]:
    """Give one feature its two ranges, as `with_ranges` does, and return it with the warnings about them."""
    column = loans.columns[feature.name]
    numbers = feature.ordinary_numbers(column, feature.locate(column))
    least, most = closed(options.range)
    is_valid = (numbers >= least) & (numbers <= most)
    seen = None
    if is_valid.any():
        percentage = options.percentage
        if percentage is None and is_written_as_percentage(column, is_valid):
            percentage = True
        seen = training_range(numbers[is_valid], loans.weights[is_valid], percentage=percentage)
    declared = None if options.range == (None, None) else options.range
    feature = feature.model_copy(update={"range": declared, "training_range": seen})
    invalid_count = int((~np.isnan(numbers) & ~is_valid).sum())
    return feature, list(_range_warnings(feature, options, invalid_count))


def is_written_as_percentage(column: Column, is_valid: Mask) -> bool:
    """Tell whether most of the rows that `is_valid` marks have a percent sign."""
    return bool(rows_with_percent_signs(column)[is_valid].mean() > 1 / 2)


def _range_warnings(feature: NumericFeature, options: FeatureOptions, invalid_count: int) -> Iterator[Notice]:
    name = feature.name
    seen = feature.training_range
    allowed = range_in_words(feature.range or (None, None), seen)
    if invalid_count:
        message = (
            f"{name!r} must be {allowed}, but is not in {count_of(invalid_count, 'training row')}"
            ". The fit and its validation use such rows as they are, though a decision would refuse them. Correct "
            "them, add a code to special_values, or widen the range."
        )
        yield Notice(code="rows_outside_range", message=message, feature=name)
    if feature.range and seen and seen.percentage and _is_in_percent(feature.range[1], seen):
        message = f"{name!r} is a percentage, so its range is read as {allowed}. Give it in fractions: 1 for 100%."
        yield Notice(code="range_in_percent", message=message, feature=name)
    if options.percentage and seen and seen.typical > _LARGEST_TYPICAL_PERCENTAGE:
        message = (
            f"{name!r} is taken for a percentage, so its numbers mean {seen.in_words(seen.usual)}. If the column "
            "holds 12.5 for 12.5%, set its percentage to false."
        )
        yield Notice(code="large_percentage", message=message, feature=name)


def _is_in_percent(declared_most: float | None, seen: TrainingRange) -> bool:
    """Tell whether a percentage's declared maximum would still hold every loan if it were divided by 100."""
    return declared_most is not None and 0 < seen.usual[1] <= declared_most / 100
