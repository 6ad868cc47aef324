"""The monitoring report's plots by month. Each public function draws one, and the template embeds it with `plot_url`.

All have the same frame, so their months line up on the page. Shapes and dashes tell their parts apart, so they can be
read in black and white. A month without decisions is blank, and one with too little for a figure is shaded.
"""

import calendar
from collections import Counter
from collections.abc import Sequence
from itertools import groupby

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, MaxNLocator

from creditgate.artefacts.drawing import BLUE, INK, ORANGE, in_percent
from creditgate.monitoring.series_schemas import MonthlyFigures
from creditgate.monitoring.series_text import has_psi, month_number
from creditgate_models.common.arrays import Floats
from creditgate_models.common.records import Estimate

_SHADE = "#e9e9e9"
_BAR_COLOURS = ("#4f93bd", "#b9cfdf")  # Versions that share a month take turns. One is dark in grey, and one is pale.

_SIZE = (4.6, 2.75)  # In inches: half of a page's width.
_FRAME = (0.125, 0.265, 0.845, 0.565)  # The left, bottom, width and height of the axes, as shares of the figure.
_SMALL_TEXT = 9  # In points.
_TICK_STEPS = (1, 2, 5, 10)

_NARROWEST_SPAN = 4  # In months. A single month's bar would otherwise fill the plot.
_BAR_WIDTH = 0.75  # Of a month.
_MONTHS_BETWEEN_LABELS = (1, 2, 3, 6, 12, 24, 60, 120)
_MOST_MONTH_LABELS = 9
_CROWDED_SPAN = 30  # From this many months on, marks are drawn smaller.
_VERSION_LABEL_WIDTH = 0.08  # Of the axis. A version that starts sooner after the last label gets a line only.

_HEADROOM = 1.1  # The top of a scale, as a multiple of its highest figure.
_FAR_OFF = 5  # A figure beyond this multiple of the usual one is off the scale, so that it cannot flatten the rest.
_SMALLEST_TOP = 1e-4  # A scale needs a height, even if every figure is 0.
_HIGHEST_PSI_LIMIT = 1  # A higher limit is meant never to be reached, and would flatten the plot.


def volume(series: Sequence[MonthlyFigures]) -> Figure:
    """Draw each month's decisions as a bar. Versions that share a month are stacked, the first at the bottom."""
    plot = _MonthPlot(series, "Decisions")
    bottoms = []
    colours = []
    for _, rows in groupby(series, key=lambda row: row.month):
        stacked_count = 0
        for position, row in enumerate(rows):
            bottoms.append(stacked_count)
            colours.append(_BAR_COLOURS[position % len(_BAR_COLOURS)])
            stacked_count += row.decisions
    plot.axes.bar(plot.months + 0.5, [row.decisions for row in series], _BAR_WIDTH, bottoms, color=colours)
    plot.axes.yaxis.set_major_locator(MaxNLocator(5, steps=_TICK_STEPS, integer=True))
    plot.axes.yaxis.set_major_formatter(FuncFormatter(lambda count, _: _short_count(count)))
    return plot.finish()


def approval_rate(series: Sequence[MonthlyFigures]) -> Figure:
    """Draw the share of each month's decisions that were accepted in the end."""
    plot = _MonthPlot(series, "Approval rate, after reviews")
    plot.axes.set_ylim(0, 1)
    plot.draw_line(_as_floats([row.approval_rate for row in series]))
    in_percent(plot.axes.yaxis)
    return plot.finish()


def mean_pd(series: Sequence[MonthlyFigures]) -> Figure:
    """Draw the mean served PD of each month's decisions."""
    plot = _MonthPlot(series, "Mean PD of all applications")
    pds = _as_floats([row.mean_pd for row in series])
    plot.axes.set_ylim(0, min(1, _top_of_scale(pds)))
    plot.draw_line(pds)
    in_percent(plot.axes.yaxis)
    return plot.finish()


def psi(series: Sequence[MonthlyFigures], limits: tuple[float, float]) -> Figure:
    """Draw the PSI of the score and the largest PSI of a feature, with the limits that are within reach."""
    plot = _MonthPlot(series, "Population stability index (PSI)")
    score_psis = _as_floats([row.score_psi for row in series])
    feature_psis = _as_floats([row.largest_feature_psi for row in series])
    amber_limit, red_limit = limits
    drawn_limits = [limit for limit in limits if 0 <= limit <= _HIGHEST_PSI_LIMIT]
    plot.axes.set_ylim(0, _top_of_scale(np.fmax(score_psis, feature_psis), reference=max(drawn_limits, default=0)))
    plot.draw_line(score_psis, "score")
    plot.draw_line(feature_psis, "largest of a feature", is_secondary=True)
    if amber_limit in drawn_limits:
        plot.axes.axhline(amber_limit, color=ORANGE, linestyle="--", linewidth=1, label=f"amber from {amber_limit:g}")
    if red_limit in drawn_limits:
        plot.axes.axhline(red_limit, color=ORANGE, linewidth=1.4, label=f"red from {red_limit:g}")
    plot.shade([not has_psi(row) for row in series], "too few decisions")
    return plot.finish()


def gini(series: Sequence[MonthlyFigures]) -> Figure:
    """Draw the Gini of each month's loans with its interval, against the baseline's."""
    plot = _MonthPlot(series, "Gini")
    baselines = _as_floats([row.baseline_gini for row in series])
    ginis = _as_floats([row.gini.value for row in series])
    lowest = np.nanmin([0, *ginis, *baselines])
    plot.axes.set_ylim(_HEADROOM * lowest, 1)
    plot.draw_estimates([row.gini for row in series])
    plot.draw_steps(baselines, "baseline")
    plot.shade([row.gini.value is None for row in series], "too few to say")
    return plot.finish()


def default_rate(series: Sequence[MonthlyFigures]) -> Figure:
    """Draw the default rate of each month's loans with its interval, against the rate that was expected."""
    plot = _MonthPlot(series, "Default rate")
    expected_rates = _as_floats([row.expected_default_rate for row in series])
    upper_bounds = _as_floats([row.default_rate.upper for row in series])
    plot.axes.set_ylim(0, min(1, _top_of_scale(upper_bounds, reference=np.nanmax([0, *expected_rates]))))
    plot.draw_estimates([row.default_rate for row in series])
    plot.draw_steps(expected_rates, "expected")
    plot.shade([row.default_rate.value is None for row in series], "too few outcomes")
    in_percent(plot.axes.yaxis)
    return plot.finish()


class _MonthPlot:
    """A plot with months along the bottom. Set its vertical scale, draw on it, and then call `finish`.

    A month is one unit wide. The versions that made decisions in it share that width equally, so each row of the series
    has a slot of its own.
    """

    def __init__(self, series: Sequence[MonthlyFigures], title: str) -> None:
        self._figure = Figure(figsize=_SIZE)
        self._figure.set_layout_engine("none")
        self.axes = self._figure.add_axes(_FRAME)
        self.axes.set_title(title, pad=15, fontsize=10.5)
        self.axes.grid(axis="y")
        self.axes.tick_params(labelsize=_SMALL_TEXT)
        self.axes.yaxis.set_major_locator(MaxNLocator(5, steps=_TICK_STEPS))

        self._versions = [row.version for row in series]
        self.months = np.array([month_number(row.month) for row in series])
        rows_by_month = Counter(self.months)
        widths = np.array([1 / rows_by_month[month] for month in self.months])
        places_in_month = np.arange(len(series)) - np.searchsorted(self.months, self.months)
        self._starts = self.months + places_in_month * widths
        self._ends = self._starts + widths
        self._middles = self._starts + widths / 2

        month_count = self.months[-1] - self.months[0] + 1
        self._span = max(month_count, _NARROWEST_SPAN)
        self._mark_size = 2.8 if self._span >= _CROWDED_SPAN else 4.5
        self._is_off_scale = np.zeros(len(series), dtype=bool)

    def draw_line(self, values: Floats, label: str | None = None, *, is_secondary: bool = False) -> None:
        """Draw a mark for each value that is not NaN, and join those of one version in consecutive months."""
        if np.isnan(values).all():
            return
        is_break = (np.diff(self.months) > 1) | (np.diff(self._versions) != 0)
        breaks = np.flatnonzero(is_break) + 1
        self.axes.plot(
            np.insert(self._middles, breaks, np.nan),
            np.insert(self._keep_on_scale(values), breaks, np.nan),
            "s:" if is_secondary else "o-",
            color=INK if is_secondary else BLUE,
            markerfacecolor="white" if is_secondary else BLUE,
            markeredgewidth=0.8,
            markersize=self._mark_size,
            linewidth=1,
            clip_on=False,
            zorder=3 if is_secondary else 4,
            label=label,
        )

    def draw_estimates(self, estimates: Sequence[Estimate]) -> None:
        """Draw a mark for each estimate that has a value, on a bar that spans its interval."""
        values = _as_floats([estimate.value for estimate in estimates])
        if np.isnan(values).all():
            return
        lower_bounds = _as_floats([estimate.lower for estimate in estimates])
        upper_bounds = _as_floats([estimate.upper for estimate in estimates])
        self.axes.vlines(self._middles, lower_bounds, upper_bounds, color=BLUE, alpha=0.4, lw=self._mark_size / 2)
        self.axes.plot(
            self._middles,
            self._keep_on_scale(values),
            "o",
            color=BLUE,
            markersize=self._mark_size,
            clip_on=False,
            zorder=3,
            label="observed, 95% interval",
        )

    def draw_steps(self, values: Floats, label: str) -> None:
        """Draw a level line across the slot of each value that is not NaN."""
        if not np.isnan(values).all():
            self.axes.hlines(values, self._starts, self._ends, color=ORANGE, linewidth=1.6, label=label)

    def shade(self, is_lacking: Sequence[bool], label: str) -> None:
        """Shade the slots of the rows that have too little for a figure."""
        spans: list[tuple[float, float]] = []
        for row in np.flatnonzero(is_lacking).tolist():
            start = self._starts[row]
            if spans and is_lacking[row - 1] and self.months[row] - self.months[row - 1] <= 1:
                start, _ = spans.pop()  # Two shapes that touch would show a seam.
            spans.append((start, self._ends[row]))
        for position, (start, end) in enumerate(spans):
            self.axes.axvspan(start, end, color=_SHADE, linewidth=0, zorder=0, label=None if position else label)

    def finish(self) -> Figure:
        """Add the months, the changes of version and the legend, and return the figure."""
        middle = (self.months[0] + self.months[-1] + 1) / 2
        self.axes.set_xlim(middle - self._span / 2, middle + self._span / 2)
        self._label_months()
        self._mark_versions()
        self._mark_off_scale()
        _, labels = self.axes.get_legend_handles_labels()
        if labels:
            self._figure.legend(
                loc="upper center",
                bbox_to_anchor=(0.53, 0.125),
                ncols=2 if len(labels) == 4 else 3,
                fontsize=_SMALL_TEXT - 0.5,
                borderaxespad=0,
                columnspacing=1,
                handlelength=1.7,
                handletextpad=0.4,
                labelspacing=0.25,
            )
        return self._figure

    def _keep_on_scale(self, values: Floats) -> Floats:
        """Note which values are above the scale, and return the values with NaN in their place."""
        _, top = self.axes.get_ylim()
        self._is_off_scale |= values > top
        return np.where(values > top, np.nan, values)

    def _mark_off_scale(self) -> None:
        """Point to the values above the scale with arrowheads."""
        places = self._middles[self._is_off_scale]
        if len(places):
            tops = np.full(len(places), self.axes.get_ylim()[1])
            self.axes.plot(places, tops, "^", color=INK, markersize=5, clip_on=False, label="off the scale")

    def _label_months(self) -> None:
        """Label as many months as fit. The year stands under the first label of each year."""
        months = range(self.months[0], self.months[-1] + 1)
        fitting_steps = (step for step in _MONTHS_BETWEEN_LABELS if len(months) <= step * _MOST_MONTH_LABELS)
        step = next(fitting_steps, _MONTHS_BETWEEN_LABELS[-1])
        labelled_months = [month for month in months if month % step == 0]
        labels = []
        last_year = None
        for month in labelled_months:
            year, months_into_year = divmod(month, 12)
            name = calendar.month_abbr[months_into_year + 1]
            labels.append(name if year == last_year else f"{name}\n{year}")
            last_year = year
        self.axes.set_xticks([month + 0.5 for month in labelled_months], labels)

    def _mark_versions(self) -> None:
        """Draw a line where the version changes, and name each version above the place where it starts."""
        changes = np.flatnonzero(np.diff(self._versions)) + 1
        if not len(changes):
            return
        along_top = self.axes.get_xaxis_transform()
        self.axes.vlines(self._starts[changes], 0, 1.03, transform=along_top, color=INK, linestyle=":", linewidth=0.8)
        # From the right, so that the latest version is always named.
        next_label_start = np.inf
        for row in [*changes[::-1], 0]:
            start = self._starts[row]
            if next_label_start - start >= _VERSION_LABEL_WIDTH * self._span:
                name = f"v{self._versions[row]}"
                self.axes.text(start, 1.04, name, transform=along_top, fontsize=_SMALL_TEXT - 0.5, ha="center")
                next_label_start = start


def _as_floats(values: Sequence[float | None]) -> Floats:
    """Make an array in which None is NaN, which matplotlib leaves out."""
    return np.array(values, dtype=np.float64)


def _top_of_scale(values: Floats, reference: float = 0) -> float:
    """Choose a top that leaves room for `reference`, and for all values but those far above it and above the median."""
    known = values[~np.isnan(values)]
    usual = max(reference, float(np.median(known)) if len(known) else 0)
    highest = known[known <= _FAR_OFF * usual].max(initial=usual)
    return max(_HEADROOM * float(highest), _SMALLEST_TOP)


def _short_count(count: float) -> str:
    """Write 25,000 as 25k, and 2,500,000 as 2.5m."""
    if count >= 1e6:
        return f"{count / 1e6:g}m"
    return f"{count / 1e3:g}k" if count >= 1e3 else f"{count:g}"
