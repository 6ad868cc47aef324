"""The reports' plots. Each public function draws one, and a template embeds it with `plot_url`.

Sizes of figures are in inches. They, and the lengths to which names are cut, are judgments of what fits the page.
"""

from collections.abc import Mapping, Sequence
from itertools import cycle
from typing import Protocol

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter

from creditgate.artefacts.drawing import BLUE, GREEN, INK, ORANGE, PURPLE, in_percent, short
from creditgate.reports.heat_maps import HeatMaps
from creditgate_models.common.arrays import Floats
from creditgate_models.metrics import CalibrationGroup, Curve
from creditgate_models.policy.thresholds import Cutoff

_GREY = "#aaaaaa"  # For curves of the training loans.

_THIRD_OF_PAGE = (3.3, 3.2)
_HALF_PAGE = (4.8, 2.9)
_WHOLE_WIDTH = (9.6, 3.4)

_MAX_CURVE_VERTICES = 400  # A curve has one for each distinct PD, and all of them would make the page large.
_TINY = 1e-300  # Stands in for a divisor of zero.

_MAX_LABELLED_CELLS = 200  # A larger heat map has no room for figures in its cells.
_COLOUR_HEADROOM = 1.1  # The darkest colour stands for this multiple of the highest mean PD.
_SMALLEST_COLOUR_RANGE = 1e-9  # The scale of colours needs a width, even if every PD is 0.
_DARK_CELL = 0.6  # Beyond this share of the scale of colours, a cell's figure is written in white.
_ROUNDS_TO_100_PERCENT = 0.995  # With two significant digits, a rate from here on would be written as "1e+02".

_AMOUNT_UNITS = ((1e12, "tn"), (1e9, "bn"), (1e6, "m"), (1e3, "k"))
_MARK_STYLES = (("s", ORANGE), ("D", INK), ("^", PURPLE))  # Their shapes tell them apart in black and white.


class ProfitPoint(Protocol):
    """What `profit` reads of a cut-off or a policy, such as a `ProfitCutoff`."""

    @property
    def approval_rate(self) -> float | None:
        """The share of the loans that it approves."""

    @property
    def expected_profit(self) -> float | None:
        """Their profit going by their PDs."""

    @property
    def realised_profit(self) -> float | None:
        """Their profit going by their outcomes. None if those are unknown."""


def roc(validation: Curve, label: str, fitted: Curve | None) -> Figure:
    """Draw the ROC curve of the validation loans, which `label` names, and that of any training loans."""
    figure = _ranking(validation, label, fitted, counts_defaults=False)
    figure.axes[0].set(title="ROC", xlabel="Good loans flagged")
    return figure


def cap(validation: Curve, label: str, fitted: Curve | None) -> Figure:
    """Draw the cumulative accuracy profile (CAP) of the same loans as `roc`."""
    figure = _ranking(validation, label, fitted, counts_defaults=True)
    figure.axes[0].set(title="CAP", xlabel="All loans flagged")
    return figure


def calibration(groups: Sequence[CalibrationGroup], title: str = "Calibration") -> Figure:
    """Draw each group's default rate and its interval against the group's mean PD, on logarithmic axes."""
    pds = [group.mean_pd for group in groups]
    rates = np.array([group.default_rate.value for group in groups], dtype=np.float64)
    lower_bounds = np.array([group.default_rate.lower for group in groups], dtype=np.float64)
    upper_bounds = np.array([group.default_rate.upper for group in groups], dtype=np.float64)
    # Both axes have the same range, with a margin at each end.
    low = min(pds) / 3
    high = min(1, 1.5 * max(*pds, upper_bounds.max()))

    figure = Figure(figsize=_THIRD_OF_PAGE)
    axes = figure.subplots()
    # A logarithmic axis has no zero, so a rate below its range is drawn on its lower edge.
    axes.vlines(pds, lower_bounds.clip(min=low), upper_bounds, color=BLUE, alpha=0.3, linewidth=4)
    axes.plot(pds, rates.clip(min=low), "o", color=BLUE, clip_on=False)
    _draw_diagonal(axes, low, high)
    axes.set(
        title=title,
        xlabel="Mean PD",
        ylabel="Default rate, with its 95% interval",
        xscale="log",
        yscale="log",
        xlim=(low, high),
        ylim=(low, high),
    )
    _both_in_percent(axes)
    axes.tick_params(axis="x", rotation=45)
    return figure


def strategy(cutoffs: Sequence[Cutoff], marked: Cutoff) -> Figure:
    """Draw the default rate of the approved loans against the approval rate, and mark the review threshold."""
    approving = [cutoff for cutoff in cutoffs if cutoff.accepted_default_rate is not None]
    figure = Figure(figsize=_HALF_PAGE)
    axes = figure.subplots()
    approval_rates = [cutoff.approval_rate or 0 for cutoff in approving]
    axes.plot(
        approval_rates, [cutoff.accepted_default_rate or 0 for cutoff in approving], ".-", color=BLUE, markersize=3
    )
    axes.axvline(marked.approval_rate or 0, color=INK, linestyle=":", linewidth=1, label="review threshold")
    axes.set(title="Default rate if approved", xlabel="Approval rate", xlim=(0, 1), ylim=(0, None))
    _both_in_percent(axes)
    axes.legend(loc="upper left")
    return figure


def thresholds(cutoffs: Sequence[Cutoff], marked: Cutoff) -> Figure:
    """Draw the approval rate, the recall and F1 against the cut-off's score, and mark the review threshold."""
    figure = Figure(figsize=_HALF_PAGE)
    axes = figure.subplots()
    scores = np.array([cutoff.score for cutoff in cutoffs], dtype=np.float64)
    axes.plot(scores, [cutoff.approval_rate or 0 for cutoff in cutoffs], color=ORANGE, label="approval rate")
    axes.plot(scores, [cutoff.recall or 0 for cutoff in cutoffs], color=GREEN, label="recall")
    axes.plot(scores, [cutoff.f1 or 0 for cutoff in cutoffs], color=BLUE, label="F1")
    if marked.score is not None:
        axes.axvline(marked.score, color=INK, linestyle=":", linewidth=1)
    axes.set(title="By cut-off", xlabel="Highest score that is flagged", ylim=(0, 1))
    in_percent(axes.yaxis)
    axes.legend(loc="center left")
    return figure


def profit(cutoffs: Sequence[ProfitPoint], chosen: Mapping[str, ProfitPoint], best: ProfitPoint | None) -> Figure:
    """Draw profit against the approval rate, and mark the best cut-off and the chosen ones, which their keys name.

    The lines pass through the marks. A mark stands at its realised profit, or without one at its expected profit.
    """
    points = [*cutoffs, *chosen.values(), *([] if best is None else [best])]
    points.sort(key=lambda point: point.approval_rate or 0)
    approval_rates = [point.approval_rate or 0 for point in points]
    realised = np.array([point.realised_profit for point in points], dtype=np.float64)
    expected = np.array([point.expected_profit for point in points], dtype=np.float64)

    figure = Figure(figsize=_WHOLE_WIDTH)
    axes = figure.subplots()
    axes.axhline(0, color=_GREY, linewidth=1)
    if not np.isnan(realised).all():
        axes.plot(approval_rates, realised, ".-", color=BLUE, markersize=3, label="realised profit")
    axes.plot(approval_rates, expected, "--", color=BLUE, alpha=0.55, linewidth=1.2, label="expected profit")
    if best is not None:
        axes.plot(
            *_place_of(best), "o", color=GREEN, markersize=14, fillstyle="none", label="best cut-off", clip_on=False
        )
    for (label, point), (shape, colour) in zip(chosen.items(), cycle(_MARK_STYLES)):
        axes.plot(*_place_of(point), shape, color=colour, markersize=5.5, label=short(label, 30), clip_on=False)
    axes.set(title="Profit by approval rate", xlabel="Approval rate", xlim=(0, 1))
    axes.margins(y=0.1)
    axes.grid(axis="y")
    in_percent(axes.xaxis)
    axes.yaxis.set_major_formatter(FuncFormatter(lambda amount, _: _short_amount(amount)))
    figure.legend(loc="outside right center", labelspacing=1)
    return figure


def heat_maps(grid: HeatMaps) -> Figure:
    """Draw the observed default rates beside the mean fitted PDs, on one scale of colours."""
    figure = Figure(figsize=(9, 1.9 + 0.36 * len(grid.row_labels)))
    observed_axes, fitted_axes = figure.subplots(1, 2, sharey=True)
    darkest_rate = max(float(np.nanmax(grid.mean_pds)), _SMALLEST_COLOUR_RANGE) * _COLOUR_HEADROOM
    row_centres = np.arange(len(grid.row_labels)) + 0.5
    column_centres = np.arange(len(grid.column_labels)) + 0.5
    for axes, rates, title in (
        (observed_axes, grid.default_rates, "Observed default rate, %"),
        (fitted_axes, grid.mean_pds, "Mean fitted PD, %"),
    ):
        axes.pcolormesh(rates, cmap="Oranges", vmin=0, vmax=darkest_rate)
        if rates.size <= _MAX_LABELLED_CELLS:
            _label_cells(axes, rates, darkest_rate)
        axes.set_xticks(column_centres, [short(label) for label in grid.column_labels], rotation=45, ha="right")
        axes.set_yticks(row_centres, [short(label) for label in grid.row_labels])
        axes.set(title=title, xlabel=short(grid.column_feature, 40))
    observed_axes.set_ylabel(short(grid.row_feature, 40))
    return figure


def _ranking(validation: Curve, label: str, fitted: Curve | None, *, counts_defaults: bool) -> Figure:
    """Draw the defaults caught against the share flagged: of all loans if `counts_defaults`, else of the good ones."""
    figure = Figure(figsize=_THIRD_OF_PAGE)
    axes = figure.subplots()
    for curve, name, colour in ((fitted, "training", _GREY), (validation, label, BLUE)):
        if curve is None:
            continue
        defaults = _flagged_as_threshold_falls(curve.bads)
        flagged = _flagged_as_threshold_falls(curve.goods + curve.bads if counts_defaults else curve.goods)
        shown = np.unique(np.linspace(0, len(flagged) - 1, _MAX_CURVE_VERTICES).astype(int))
        recalls = defaults[shown] / max(defaults[-1], _TINY)
        axes.plot(flagged[shown] / max(flagged[-1], _TINY), recalls, color=colour, label=name)
    axes.set_ylabel("Defaults caught")
    _draw_diagonal(axes, 0, 1)
    _both_in_percent(axes)
    axes.legend(loc="lower right")
    return figure


def _flagged_as_threshold_falls(counts_by_pd: Floats) -> Floats:
    """Add up a curve's counts from its highest PD to its lowest. The first sum is 0, and the last is the total."""
    return np.cumsum(np.append(0.0, counts_by_pd[::-1]))


def _place_of(point: ProfitPoint) -> tuple[float, float]:
    amount = point.expected_profit if point.realised_profit is None else point.realised_profit
    return point.approval_rate or 0, amount or 0


def _short_amount(amount: float) -> str:
    """Write 2,500,000 as 2.5m."""
    size, unit = next(((size, unit) for size, unit in _AMOUNT_UNITS if abs(amount) >= size), (1, ""))
    return f"{amount / size:z,.6g}{unit}"


def _draw_diagonal(axes: Axes, low: float, high: float) -> None:
    axes.plot([low, high], [low, high], ":", color=INK, linewidth=1)


def _both_in_percent(axes: Axes) -> None:
    in_percent(axes.xaxis)
    in_percent(axes.yaxis)


def _label_cells(axes: Axes, rates: Floats, darkest_rate: float) -> None:
    """Write each rate into its cell of a heat map, as a percentage."""
    for (row, column), rate in np.ndenumerate(rates):
        if np.isnan(rate):
            continue
        text = f"{100 * rate:.2g}" if rate < _ROUNDS_TO_100_PERCENT else "100"
        colour = "white" if rate > _DARK_CELL * darkest_rate else INK
        axes.text(column + 0.5, row + 0.5, text, ha="center", va="center", fontsize=8, color=colour)
