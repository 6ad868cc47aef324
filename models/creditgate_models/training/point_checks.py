"""The checks of a feature's points: a blank that is rewarded, points against the default rates, and zigzags."""

import math
from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from creditgate_models.common.arrays import Floats
from creditgate_models.common.messages import quoted_names
from creditgate_models.common.records import Notice
from creditgate_models.scoring.features import CategoricalFeature, NumericFeature
from creditgate_models.training.checked_feature import CheckedFeature, bins_along, quoted
from creditgate_models.training.report import find_reversal

# The stated values alone run against their default rates if that trend is this many standard errors from none.
_CLEAR_TREND_IN_ERRORS = 2

_SEARCH_SIZE = 2_000_000  # The most numbers that the search for a blank's largest gain holds at once: 16 MB.
_MOST_TURNS_NAMED = 3


def check_blank(checked: CheckedFeature) -> Notice | None:
    """Warn if any applicant would score more by leaving the feature blank than by stating its best value.

    Parameters
    ----------
    checked : CheckedFeature
        The feature.

    Returns
    -------
    Notice or None
        `missing_scores_best`, or `missing_scores_best_allowed` if the modeller allowed it.
    """
    gain = _largest_gain_of_blank(checked)
    if gain <= checked.tolerance:
        return None
    name = checked.name
    shown_gain = f"{gain:,.1f}".removesuffix(".0") if gain >= 0.1 else f"{gain:.1g}"
    amount = "1 point" if shown_gain == "1" else f"{shown_gain} points"
    partners = dict.fromkeys(other for table in checked.tables for other in table.features if other != name)
    if partners:
        finding = f"up to {amount} more than its best stated value, depending on {quoted_names(partners, most=4)}"
    else:
        finding = f"{amount} more than its best stated value, {checked.label(int(checked.points[:-1].argmax()))}"

    if checked.options is not None and checked.options.allows_best_missing(name):
        code = "missing_scores_best_allowed"
        advice = "The settings allow that. Make sure that applicants cannot choose to leave it blank."
    else:
        code = "missing_scores_best"
        advice = (
            "Lower the blank's points, or train a compact scorecard, which does. "
            "If applicants cannot choose to leave it blank, set missing_may_score_best."
        )
    return Notice(code=code, message=f"A missing {quoted(name)} gets {finding}. {advice}", feature=name)


def check_raw_rates(checked: CheckedFeature) -> Notice | None:
    """Warn if a plainly riskier bin gets clearly more points, or if the points as a whole rise with the default rates.

    Parameters
    ----------
    checked : CheckedFeature
        The feature.

    Returns
    -------
    Notice or None
        `against_raw_rates`.
    """
    counts = checked.counts
    defaults = checked.defaults
    if not 0 < defaults.sum() < counts.sum():
        return None
    points = checked.points.copy()
    if _is_blank_held_down(checked):
        # Pair tables can hold its average below the best, though it could get no more. So it counts as level with
        # the best of the bins that default at least as much.
        defaults_as_much = defaults * counts[-1] >= defaults[-1] * counts
        points[-1] = points[defaults_as_much].max()

    stated = slice(checked.feature.size - checked.feature.has_missing)
    bins = find_reversal(counts, defaults, points)
    opening = f"In {quoted(checked.name)},"
    if _trend(counts, defaults, points, checked.tolerance) > 0:
        bins = _most_reversed(counts, defaults, points)
        opening = f"The points of {quoted(checked.name)} run against its own default rates:"
    elif _trend(counts[stated], defaults[stated], points[stated], checked.tolerance) > _CLEAR_TREND_IN_ERRORS:
        bins = bins or _most_reversed(counts[stated], defaults[stated], points[stated])
    if bins is None:
        return None

    safer, riskier = (f"{checked.label(number)} ({defaults[number] / counts[number]:.1%})" for number in bins)
    message = (
        f"{opening} {riskier} defaults more than {safer} but gets more points. "
        "Correct the points, or train again: declare its shape or order, or exclude it or a feature that overlaps it."
    )
    return Notice(code="against_raw_rates", message=message, feature=checked.name)


def check_shape(checked: CheckedFeature) -> Notice | None:
    """Warn if a numeric feature's points turn more than once, unless the modeller declared it free.

    Parameters
    ----------
    checked : CheckedFeature
        The feature.

    Returns
    -------
    Notice or None
        `no_simple_shape`.
    """
    is_declared_free = checked.options is not None and checked.options.shape_of(checked.name) == "free"
    if is_declared_free or not isinstance(checked.feature, NumericFeature):
        return None
    turns = _turns(checked)
    if len(turns) < 2:
        return None
    message = (
        f"The points of {quoted(checked.name)} are neither monotone nor one peak or valley: "
        f"they turn at {_named(checked, turns)}. Merge those bins with their neighbours, or declare its shape."
    )
    return Notice(code="no_simple_shape", message=message, feature=checked.name)


def check_order(checked: CheckedFeature) -> Notice | None:
    """Warn if categories with a natural order share a bin with others than their neighbours, or if their points zigzag.

    Parameters
    ----------
    checked : CheckedFeature
        The feature.

    Returns
    -------
    Notice or None
        `order_scrambled`.
    """
    feature = checked.feature
    order = checked.order
    if order is None or not isinstance(feature, CategoricalFeature):
        return None
    finding = _split_bin(order.ordered, bins_along(feature, order))
    if finding is None:
        may_turn = not order.are_grades or feature.shape in ("peak", "valley")
        turns = _turns(checked)
        if len(turns) <= int(may_turn):
            return None
        finding = f"their points turn at {_named(checked, turns)}"
    message = (
        f"The categories of {quoted(checked.name)} run from {quoted(order.ordered[0])} to {quoted(order.ordered[-1])}, "
        f"but {finding}. Merge only neighbours and keep the points in order, "
        "or train again with natural_order or with the feature's order."
    )
    return Notice(code="order_scrambled", message=message, feature=checked.name)


def _largest_gain_of_blank(checked: CheckedFeature) -> float:
    """Find the most that a blank earns over the best stated value, at any values of the other features.

    The tables are joined one at a time. If their combinations grow too many, only the most promising are followed, so
    the result is always a gain that some applicant really gets.
    """
    stated_count = checked.feature.size - 1
    if not checked.feature.has_missing or not stated_count:
        return -math.inf
    # A row for each stated bin, and a column for each combination of the other features' bins.
    gains_by_table = [term[-1] - term[:-1] for term in checked.terms]
    gains = np.zeros((stated_count, 1))
    for position, table_gains in enumerate(gains_by_table):
        room = max(_SEARCH_SIZE // table_gains.size, 1)
        if gains.shape[1] > room:
            most_to_come = sum(later.max(axis=1, keepdims=True) for later in gains_by_table[position:])
            promise = (gains + most_to_come).min(axis=0)
            gains = gains[:, np.argsort(-promise, kind="stable")[:room]]
        gains = (gains[:, :, None] + table_gains[:, None, :]).reshape(stated_count, -1)
    return float(gains.min(axis=0).max())


def _is_blank_held_down(checked: CheckedFeature) -> bool:
    """Tell whether blanks are safer than the rest, and already get as much as they may."""
    blank_is_safer = checked.defaults[-1] * checked.counts.sum() < checked.defaults.sum() * checked.counts[-1]
    return bool(blank_is_safer) and _largest_gain_of_blank(checked) >= -checked.tolerance


def _trend(counts: Floats, defaults: Floats, points: Floats, tolerance: float) -> float:
    """Measure how the default rate rises with the points, in standard errors. This is the Cochran-Armitage test."""
    if not 0 < defaults.sum() < counts.sum() or np.ptp(points[counts > 0]) <= tolerance:
        return 0.0
    rate = defaults.sum() / counts.sum()
    deviations = points - np.average(points, weights=counts)
    standard_error = math.sqrt(rate * (1 - rate) * (counts @ deviations**2))
    return round(float(defaults @ deviations) / standard_error, 6)  # Rounding error must not make a trend.


def _most_reversed(counts: Floats, defaults: Floats, points: Floats) -> tuple[int, int] | None:
    """Find a safer bin and a riskier one with more points, which add the most to a trend in the wrong direction."""
    rates = np.divide(defaults, counts, out=np.zeros(len(counts)), where=counts > 0)
    most = 0.0
    bins = None
    for safer in range(len(counts)):
        parts = counts[safer] * counts * (rates - rates[safer]).clip(min=0) * (points - points[safer])
        if parts.max() > most:
            most = parts.max()
            bins = (safer, int(parts.argmax()))
    return bins


def _turns(checked: CheckedFeature) -> list[int]:
    """Find the ordered bins at which the points stop rising and fall, or the reverse."""
    bins = checked.ordered_bins
    steps = np.diff(checked.points[bins])
    moves = np.flatnonzero(np.abs(steps) > checked.tolerance)
    return [bins[move] for earlier, move in pairwise(moves) if steps[earlier] * steps[move] < 0]


def _named(checked: CheckedFeature, bins: list[int]) -> str:
    return quoted_names([checked.report.bins[number].label for number in bins], most=_MOST_TURNS_NAMED)


def _split_bin(labels: Sequence[str], bins: list[int]) -> str | None:
    """Describe the first bin that skips a label of the order, if any does."""
    last_place: dict[int, int] = {}
    for place, number in enumerate(bins):
        previous = last_place.get(number, place - 1)
        if previous < place - 1:
            sharing = f"{quoted(labels[previous])} and {quoted(labels[place])}"
            return f"{sharing} share a bin without {quoted(labels[previous + 1])}"
        last_place[number] = place
    return None
