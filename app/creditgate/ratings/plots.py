"""Observed against fitted scales and series, and matrices before and after smoothing."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle
from matplotlib.ticker import MaxNLocator

from creditgate.artefacts.drawing import BLUE, GREEN, INK, ORANGE, PURPLE, in_percent, legend_below, name_ticks, short
from creditgate_models.common.arrays import Floats, Matrix
from creditgate_models.ratings.migration.records import Migration
from creditgate_models.ratings.scales import RatingScale
from creditgate_models.ratings.series import MonotoneSeries

_NEGLIGIBLE_PD = 1e-9  # A fitted PD this low is drawn as zero, since it would stretch a logarithmic axis too far.

_MAX_STATES_WITH_FIGURES = 20  # With more, the cells of a heat map are too small to write in.
_STATES_FOR_SMALL_FONT = 12
_PALEST_PROBABILITY = 1e-4  # Anything lower gets the same colour.
_DARKEST_PROBABILITY = 1.5  # Above 1, so that no cell gets the very darkest blue.
_WHITE_TEXT_PROBABILITY = 0.035  # A cell above this is too dark for dark text.


def draw_scale(scale: RatingScale) -> Figure:
    """Draw each grade's observed and fitted risk, with the other methods' fits. Rates get a logarithmic axis."""
    figure = Figure(figsize=(8, 4.6))
    axes = figure.subplots()
    positions = np.arange(len(scale.grades))
    fitted = np.array([grade.pd for grade in scale.grades])
    observed = np.array([grade.observed for grade in scale.grades], dtype=np.float64)  # NaN without obligors.
    positive = np.concatenate([fitted[fitted > _NEGLIGIBLE_PD], observed[observed > 0]])
    is_log = scale.outcome == "rate" and len(positive) > 0
    floor = positive.min() / 2 if is_log else -np.inf  # Zeros are drawn here, at the foot of a logarithmic axis.

    _draw_grade_intervals(axes, scale, floor)
    for fit, colour in zip(scale.comparison, (PURPLE, ORANGE, GREEN), strict=False):
        if fit.method != scale.method:
            axes.plot(positions, np.maximum(fit.pds, floor), "--", color=colour, linewidth=1, label=fit.method)
    axes.plot(positions, np.maximum(fitted, floor), "s-", color=BLUE, linewidth=2, label=f"fitted: {scale.method}")
    shows_observed_intervals = is_log and not scale.grades[0].pd_interval
    observed_label = "observed, with its 95% interval" if shows_observed_intervals else "observed"
    axes.plot(positions, np.maximum(observed, floor), "o", color=INK, markersize=4, label=observed_label)

    if is_log:
        _use_log_axis(axes, floor, risks=np.concatenate([fitted, observed]))
    axes.set(title="Risk by grade", xlabel="Grade", ylabel="Rate" if is_log else "Mean")
    name_ticks(axes, [grade.name for grade in scale.grades])
    axes.grid(axis="y")
    legend_below(figure, axes)
    return figure


def _draw_grade_intervals(axes: Axes, scale: RatingScale, floor: float) -> None:
    """Draw each grade's credible interval if the method gives one, and otherwise the interval of its observed rate."""
    for position, grade in enumerate(scale.grades):
        observed = grade.observed_interval
        if grade.pd_interval is not None:
            lower, upper = grade.pd_interval
            label = "95% credible interval" if position == 0 else ""  # The legend explains it once.
            axes.vlines(position, max(lower, floor), upper, color=BLUE, alpha=0.3, linewidth=6, label=label)
        elif observed is not None and observed.lower is not None and observed.upper is not None:
            axes.vlines(position, max(observed.lower, floor), observed.upper, color="#bbbbbb", linewidth=3)


def _use_log_axis(axes: Axes, floor: float, risks: Floats) -> None:
    """Make the vertical axis logarithmic, and mark its floor if any of the risks is drawn there."""
    axes.set_yscale("log")
    axes.set_ylim(bottom=floor / 1.1)
    in_percent(axes.yaxis)
    if (risks <= _NEGLIGIBLE_PD).any():
        axes.axhline(floor, color=INK, linestyle=":", linewidth=0.8, label="on this line: lower, or zero")


def draw_series(series: MonotoneSeries) -> Figure:
    """Draw the observed values, with the chosen method's fit and the other's."""
    figure = Figure(figsize=(8, 4.2))
    axes = figure.subplots()
    for fit in series.comparison:
        if fit.method == series.method:
            axes.plot(series.times, fit.estimates, color=BLUE, linewidth=2, label=f"fitted: {fit.method}")
        else:
            axes.plot(series.times, fit.estimates, "--", color=ORANGE, linewidth=1, label=fit.method)
    axes.plot(series.times, series.observed, "o", color=INK, markersize=4, label="observed")
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    axes.set(title="Observed and monotone series", xlabel="Time")
    axes.grid(axis="y")
    legend_below(figure, axes)
    return figure


def draw_migration(migration: Migration) -> Figure:
    """Draw the observed and the smoothed matrix as heat maps, with boxes round the violations and the pooled cells."""
    inches_for_states = 0.42 * len(migration.states) + 1
    side_inches = min(max(4.2, inches_for_states), 9)
    figure = Figure(figsize=(2 * side_inches, side_inches))
    observed_axes, smoothed_axes = figure.subplots(1, 2)
    _draw_heat_map(observed_axes, migration, migration.observed, "Observed, in %. Boxed: likelier than a shorter move")
    _draw_heat_map(smoothed_axes, migration, migration.smoothed, "Smoothed, in %. Boxed: pooled")

    positions = {state: position for position, state in enumerate(migration.states)}
    for violation in migration.violations:
        column = positions[violation.to]
        _draw_box(observed_axes, row=positions[violation.origin], first_column=column, last_column=column)
    for block in migration.pooled:
        first_column = positions[block.to[0]]
        last_column = positions[block.to[-1]]
        _draw_box(smoothed_axes, row=positions[block.origin], first_column=first_column, last_column=last_column)
    return figure


def _draw_heat_map(axes: Axes, migration: Migration, matrix: Matrix, title: str) -> None:
    state_count = len(matrix)
    probabilities = np.array(matrix)
    rows_without_data = [migration.states.index(state) for state in migration.no_data]
    probabilities[rows_without_data] = np.nan
    edges = np.arange(state_count + 1) - 0.5
    colour_scale = LogNorm(_PALEST_PROBABILITY, _DARKEST_PROBABILITY)
    axes.pcolormesh(edges, edges, probabilities.clip(min=_PALEST_PROBABILITY), cmap="Blues", norm=colour_scale)
    axes.invert_yaxis()
    if state_count <= _MAX_STATES_WITH_FIGURES:
        _write_figures(axes, probabilities)
    name_ticks(axes, migration.states)
    axes.set_yticks(range(state_count), [short(state) for state in migration.states])
    axes.set_title(title, fontsize=9.5)
    axes.set(xlabel="To", ylabel="From")
    axes.spines[:].set_visible(False)
    axes.tick_params(length=0)


def _write_figures(axes: Axes, probabilities: Floats) -> None:
    font_size = 8 if len(probabilities) < _STATES_FOR_SMALL_FONT else 7
    for (row, column), probability in np.ndenumerate(probabilities):
        text = _cell_text(probability, is_diagonal=row == column)
        colour = "white" if probability > _WHITE_TEXT_PROBABILITY else INK
        axes.text(column, row, text, ha="center", va="center", fontsize=font_size, color=colour)


def _cell_text(probability: float, *, is_diagonal: bool) -> str:
    """Write a cell as a percentage. A zero is left blank, and a row without data says so once."""
    if np.isnan(probability):
        return "no data" if is_diagonal else ""
    if probability <= 0:
        return ""
    decimals = 1 if probability >= 0.1 else 2
    return f"{100 * probability:.{decimals}f}"


def _draw_box(axes: Axes, *, row: int, first_column: int, last_column: int) -> None:
    side = 0.94  # A little less than a cell, so that the boxes of neighbouring cells stay apart.
    corner = (first_column - side / 2, row - side / 2)
    width = last_column - first_column + side
    axes.add_patch(Rectangle(corner, width, side, fill=False, edgecolor=ORANGE, linewidth=1.5))
