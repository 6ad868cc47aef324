"""The plot of a forecast: its estimates with their intervals, and its back-test.

The prior-shift estimators can be wrong by a factor of ten. So a rate that is far from the steady ones does not set the
axis. It is drawn as an arrowhead at the axis's end, with its figure.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from creditgate.artefacts.drawing import (
    BLUE,
    GREEN,
    INK,
    ORANGE,
    PURPLE,
    in_percent,
    legend_below,
    name_ticks,
    short,
)
from creditgate_models.common.arrays import Floats
from creditgate_models.forecast.records import BackTest, Forecast, Status

_ESTIMATOR_COLOURS = {"covariate_shift": GREEN, "scaled_probability_average": PURPLE, "maximum_likelihood": ORANGE}
_BACK_TEST_COLOURS = _ESTIMATOR_COLOURS | {"same_as_last_time": "#999999", "blend": BLUE}
# The prior-shift estimators get no lines, whose leaps would hide all else.
_LINE_WIDTHS = {
    "covariate_shift": 1,
    "scaled_probability_average": 0,
    "maximum_likelihood": 0,
    "same_as_last_time": 1,
    "blend": 2.2,
}

# These are judgments.
_FAR_OFF = 2.0  # A rate above this multiple of the steady rates is off the scale.
_STEADY_QUANTILE = 0.9  # Of the past rates. The few above it may be those of periods with a handful of loans.
_AXIS_MARGIN = 1.15
_LEAST_AXIS_END = 0.001  # For rates that are all zero.
_TEXT_TURNS_LEFT = 0.6  # Beyond this share of the axis, a marker's text stands to its left.
_FIGURES_ACROSS_AXIS = 55  # So many upright figures fit side by side.
_LONGEST_TITLE = 60
_LONGEST_PERIOD = 30


class _EstimateRow(NamedTuple):
    name: str
    rate: float | None
    interval: tuple[float, float] | None
    status: Status
    colour: str


def draw_forecast(forecast: Forecast) -> Figure:
    """Draw the recommended rate and the three estimates, and below them the back-test if there is one."""
    if forecast.back_test is None or not forecast.back_test.windows:
        figure = Figure(figsize=(8, 3.4))
        _draw_estimates(figure.subplots(), forecast)
        return figure
    # Each part has a layout of its own, so that the estimators' long names do not narrow the back-test.
    figure = Figure(figsize=(8, 8))
    grid = figure.add_gridspec(2, height_ratios=[3, 4.4])
    upper_part = figure.add_subfigure(grid[0])
    lower_part = figure.add_subfigure(grid[1])
    _draw_estimates(upper_part.subplots(), forecast)
    back_test_axes = lower_part.subplots()
    _draw_back_test(back_test_axes, forecast.back_test)
    legend_below(lower_part, back_test_axes, columns=2)
    return figure


def _axis_end(steady_rate: float, rates: Sequence[float] | Floats) -> float:
    """Find where an axis ends that holds the steady rate, and all the other rates that are not far above it."""
    near_rates = [rate for rate in rates if rate <= _FAR_OFF * steady_rate]
    return _AXIS_MARGIN * max(steady_rate, _LEAST_AXIS_END, *near_rates)


def _draw_estimates(axes: Axes, forecast: Forecast) -> None:
    recommended = forecast.recommended
    rows = [_EstimateRow("recommended", recommended.rate, recommended.interval, status="ok", colour=BLUE)]
    for name, estimate in forecast.estimates:
        rows.append(_EstimateRow(name, estimate.rate, estimate.interval, estimate.status, _ESTIMATOR_COLOURS[name]))

    steady_rate = max(forecast.reference_rate, recommended.rate, *(recommended.interval or ()))
    rates = [rate for row in rows for rate in (row.rate, *(row.interval or ())) if rate is not None]
    axis_end = _axis_end(steady_rate, rates)
    for position, row in enumerate(rows):
        _draw_estimate(axes, position, row, axis_end)
    _draw_reference(axes, forecast, axis_end)

    axes.set_yticks(range(len(rows)), [row.name.replace("_", " ") for row in rows])
    first_row_on_top = (len(rows) - 0.5, -1.3)
    axes.set(ylim=first_row_on_top, xlim=(0, axis_end), title=short(forecast.title, _LONGEST_TITLE))
    notes = ["Bars are 95% intervals."] if recommended.interval else []
    if forecast.magnification:
        notes.append(f"The lower two magnify any change in the mean PD {forecast.magnification:.3g} times.")
    axes.set_xlabel("\n".join(notes))
    in_percent(axes.xaxis)
    axes.grid(axis="x")


def _draw_reference(axes: Axes, forecast: Forecast, axis_end: float) -> None:
    text = f"reference rate, {forecast.reference_rate:.2%}"
    if forecast.reference_period is not None:
        text += f" in {short(forecast.reference_period, _LONGEST_PERIOD)}"
    axes.axvline(forecast.reference_rate, color=INK, linestyle=":", linewidth=1, zorder=1)
    is_on_the_right = forecast.reference_rate > axis_end / 2
    _annotate(axes, text, (forecast.reference_rate, -0.75), to_the_left=is_on_the_right)


def _draw_estimate(axes: Axes, position: int, row: _EstimateRow, axis_end: float) -> None:
    if row.rate is None:
        _annotate(axes, "not identifiable", (0, position), to_the_left=False)
        return
    if row.interval:
        axes.hlines(position, *row.interval, color=row.colour, linewidth=4, alpha=0.35)

    marker = "o" if row.status == "ok" else "x"
    text = f"{row.rate:.2%}" if row.status == "ok" else "on the boundary: no forecast"
    if row.status == "ok" and row.interval and row.interval[1] > axis_end:
        text += f" ({row.interval[0]:.2%} to {row.interval[1]:.2%})"
    if row.rate > axis_end:
        marker = ">"
        text = f"off the scale, {text}"
    shown_rate = min(row.rate, axis_end)
    marker_size = 9 if row.name == "recommended" else 7
    axes.plot(shown_rate, position, marker, color=row.colour, markersize=marker_size, clip_on=False)
    _annotate(axes, text, (shown_rate, position), to_the_left=shown_rate > _TEXT_TURNS_LEFT * axis_end)


def _annotate(axes: Axes, text: str, point: tuple[float, float], *, to_the_left: bool) -> None:
    """Write just above a point, on a white ground that hides any line behind the text."""
    axes.annotate(
        text,
        xy=point,
        xytext=(-4 if to_the_left else 4, 7),
        textcoords="offset points",
        horizontalalignment="right" if to_the_left else "left",
        color=INK,
        bbox={"facecolor": "white", "edgecolor": "none", "pad": 0.5},
    )


def _draw_back_test(axes: Axes, back_test: BackTest) -> None:
    windows = back_test.windows
    actual = np.array([window.actual for window in windows])
    past_forecasts = {
        method: np.array([getattr(window, method) for window in windows]) for method in _BACK_TEST_COLOURS
    }
    all_rates = np.array([actual, *past_forecasts.values()])
    steady_rate = np.quantile(np.maximum(actual, past_forecasts["blend"]), _STEADY_QUANTILE)
    axis_end = _axis_end(float(steady_rate), all_rates.ravel())

    for method, colour in _BACK_TEST_COLOURS.items():
        mean_error = back_test.scores[method].mean_absolute_error
        label = f"{method.replace('_', ' ')} ({100 * mean_error:.2f} percentage points off)"
        shown_rates = np.minimum(past_forecasts[method], axis_end)
        axes.plot(shown_rates, ".-", color=colour, linewidth=_LINE_WIDTHS[method], label=label)
        _mark_off_scale(axes, past_forecasts[method], axis_end, colour)
    axes.plot(actual, "o", color=INK, markersize=5, label="what followed")
    _mark_off_scale(axes, actual, axis_end, INK)
    has_figures = _write_highest_rates(axes, all_rates.max(axis=0), axis_end)

    name_ticks(axes, [window.period for window in windows])
    axes.set_title("Past forecasts and what followed", pad=34 if has_figures else None)
    axes.set_ylim(0, axis_end)
    in_percent(axes.yaxis)
    axes.grid(axis="y")


def _mark_off_scale(axes: Axes, rates: Floats, axis_end: float, colour: str) -> None:
    positions = np.flatnonzero(rates > axis_end)
    if len(positions):  # The layout would make room even for an empty line that is not clipped.
        axes.plot(positions, np.full(len(positions), axis_end), "^", color=colour, clip_on=False)


def _write_highest_rates(axes: Axes, highest_rates: Floats, axis_end: float) -> bool:
    """Write each period's highest rate above the plot, if it is off the scale. Tell whether any was written."""
    positions = np.flatnonzero(highest_rates > axis_end)
    if not len(positions):
        return False
    axes.plot([], [], "^", color=INK, markerfacecolor="white", label="off the scale")  # For the legend only.
    highest_first = positions[np.argsort(-highest_rates[positions])]
    least_gap = len(highest_rates) / _FIGURES_ACROSS_AXIS
    written: list[int] = []
    for position in highest_first.tolist():
        if any(abs(position - other) < least_gap for other in written):
            continue
        written.append(position)
        axes.annotate(
            f"{100 * highest_rates[position]:.3g}%",
            xy=(position, axis_end),
            xytext=(0, 5),
            textcoords="offset points",
            horizontalalignment="center",
            rotation=90,
            fontsize=8,
            color=INK,
            annotation_clip=False,
        )
    return True
