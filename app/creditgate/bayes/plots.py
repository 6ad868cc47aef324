"""Contours of priors and posteriors over the observed years, and PDs with their intervals.

The contours lie in the plane of the two segments' default rates. Both axes are on a square-root scale, which spreads
out the small rates and still has a place for a year without defaults.
"""

import math
from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FixedLocator

from creditgate.artefacts.drawing import BLUE, INK, ORANGE, in_percent, name_ticks, short
from creditgate.bayes.schemas import StoredPosterior, StoredPrior
from creditgate_models.bayes.posteriors import Book, Segment, SegmentPd
from creditgate_models.bayes.priors import Prior
from creditgate_models.common.arrays import Floats

_CONTOUR_SHARES = (0.9, 0.5)  # Of the probability, inside the outer and the inner contour.
_PRIOR_LABEL = "prior, 50% and 90% regions"
_GRID_CELLS = 240  # Along each axis. More gives smoother contours, and takes longer.

# An axis reaches this quantile of the prior. A higher one shows more of its tail, and leaves less room for its centre.
_PRIOR_QUANTILE = 0.98
_PRIOR_DRAWS = 20_000  # To estimate that quantile from.
_YEAR_MARGIN = 1.1  # An axis also reaches this multiple of each observed rate,
_INTERVAL_MARGIN = 1.2  # and of the upper end of the posterior's interval.
_SHORTEST_AXIS = 1e-9  # Keeps an axis from having no length, where all rates are zero.
_TICK_POSITIONS = (0, 0.2, 0.4, 0.6, 0.9)  # As shares of an axis's length, before their rates are rounded.

_SMALLEST_RATE = 1e-300  # Keeps a logarithm finite.
_LONGEST_NAME = 30  # In characters, for a title or an axis's label.


def draw_prior(choice: StoredPrior) -> Figure:
    """Draw each regime's prior over its observed years, in panels that have the same axes."""
    columns = min(len(choice.regimes), 2)
    rows = math.ceil(len(choice.regimes) / columns)
    figure = Figure(figsize=(5.2 * columns, 4.6 * rows))
    segment_names = choice.inputs.get("dataset", {}).get("rate_columns") or ("segment 1", "segment 2")
    axis_ends = _axis_ends_for_regimes(choice)
    for panel, regime in enumerate(choice.regimes, start=1):
        axes = figure.add_subplot(rows, columns, panel)
        title = short(regime.regime, _LONGEST_NAME)
        if regime.chosen is None:
            title += ": no prior was chosen"
        else:
            _draw_prior_contours(axes, regime.chosen.prior, axis_ends)
        _draw_years(axes, regime.years)
        _label_plane(axes, title, segment_names, axis_ends)
    return figure


def draw_posterior(posterior: StoredPosterior) -> Figure:
    """Draw the contours of the prior and the posterior, and beside them each segment's PD with its interval."""
    figure = Figure(figsize=(10, 4.6))
    plane_axes, pd_axes = figure.subplots(1, 2, width_ratios=[3, 2])
    _draw_posterior_plane(plane_axes, posterior)
    _draw_pds(pd_axes, posterior.segments)
    return figure


def _axis_ends_for_regimes(choice: StoredPrior) -> Floats:
    """Find the highest rate to show for each segment, so that every regime's years and prior are in view."""
    to_show = [np.full(2, _SHORTEST_AXIS)]
    for regime in choice.regimes:
        to_show.extend(np.multiply(year, _YEAR_MARGIN) for year in regime.years)
        if regime.chosen is not None:
            to_show.append(_high_rates(regime.chosen.prior))
    axis_ends: Floats = np.max(to_show, axis=0)
    return axis_ends


def _high_rates(prior: Prior) -> Floats:
    """Estimate, for each segment, the rate that the prior seldom exceeds."""
    return np.quantile(prior.sample(_PRIOR_DRAWS), _PRIOR_QUANTILE, axis=0).clip(_SHORTEST_AXIS, 1)


def _draw_posterior_plane(axes: Axes, posterior: StoredPosterior) -> None:
    lower, upper = np.array([segment.interval for segment in posterior.segments]).T
    years_with_margin = np.multiply(posterior.years, _YEAR_MARGIN)
    axis_ends = np.max([_high_rates(posterior.prior), upper * _INTERVAL_MARGIN, *years_with_margin], axis=0)
    _draw_prior_contours(axes, posterior.prior, axis_ends)

    # The posterior can be far narrower than the prior, so its grid covers only its intervals and their width each side.
    grid_start = np.maximum(2 * lower - upper, 0)
    grid_end = np.minimum(2 * upper - lower, 1)
    _draw_contours(axes, posterior.prior, _book_of(posterior), grid_start, grid_end, colour=BLUE, label="posterior")

    _draw_years(axes, posterior.years)
    _label_plane(axes, "Prior and posterior", [segment.name for segment in posterior.segments], axis_ends)


def _book_of(posterior: StoredPosterior) -> Book:
    """Rebuild the observations that a posterior was calculated from."""
    if posterior.likelihood != "segments":
        return Book(counts=posterior.inputs["counts"])
    segments = [
        Segment.model_construct(obligors=segment.obligors, defaults=segment.defaults) for segment in posterior.segments
    ]
    return Book(segments=segments)


def _draw_prior_contours(axes: Axes, prior: Prior, axis_ends: Floats) -> None:
    no_observations = Book()
    _draw_contours(axes, prior, no_observations, np.zeros(2), axis_ends, colour=ORANGE, label=_PRIOR_LABEL)


def _draw_contours(
    axes: Axes, prior: Prior, book: Book, grid_start: Floats, grid_end: Floats, *, colour: str, label: str
) -> None:
    """Outline the densest regions on the square-root axes, which hold about `_CONTOUR_SHARES` of the grid's mass."""
    root_edges = np.linspace(np.sqrt(grid_start), np.sqrt(grid_end.clip(max=1)), _GRID_CELLS + 1)
    cell_centres = ((root_edges[1:] + root_edges[:-1]) / 2) ** 2
    first_rates, second_rates = np.meshgrid(cell_centres[:, 0], cell_centres[:, 1])
    density = _density_on_root_axes(prior, book, first_rates, second_rates)

    densest_first = np.sort(density, axis=None)[::-1]
    enclosed_masses = np.multiply(_CONTOUR_SHARES, densest_first.sum())
    last_cells_inside = np.searchsorted(np.cumsum(densest_first), enclosed_masses)
    levels = np.unique(densest_first[last_cells_inside])
    axes.contour(first_rates, second_rates, density, levels=levels, colors=colour, linewidths=[1, 2])
    axes.plot([], [], color=colour, label=label)  # Contours have no entry in the legend, so an empty line stands in.


def _density_on_root_axes(prior: Prior, book: Book, p1: Floats, p2: Floats) -> Floats:
    """Compute the posterior density of (√p1, √p2), scaled to a peak of 1.

    p1 and p2 are the two default rates, and p3 = 1 − p1 − p2. The prior's kernel is its density times p1·p2·p3, and the
    change to square roots multiplies the density by √(p1·p2). So the kernel is divided by √p1·√p2·p3.
    """
    log_rates = [np.log(np.maximum(rate, _SMALLEST_RATE)) for rate in (p1, p2, 1 - p1 - p2)]
    log_p1, log_p2, log_p3 = log_rates
    log_density = prior.log_kernel(log_rates) + book.log_likelihood(log_rates) - log_p1 / 2 - log_p2 / 2 - log_p3
    log_density = np.where(p1 + p2 < 1, log_density, -np.inf)
    density: Floats = np.exp(log_density - log_density.max())
    return density


def _draw_years(axes: Axes, years: Sequence[tuple[float, float]]) -> None:
    if not years:
        return
    first, second = zip(*years, strict=True)
    axes.plot(first, second, "o", color=INK, markersize=3.5, alpha=0.6, clip_on=False, label="observed years")


def _label_plane(axes: Axes, title: str, segment_names: Sequence[str], axis_ends: Floats) -> None:
    """Give the plane its square-root axes, ticks, title and legend."""
    root_and_inverse = (lambda rate: np.sqrt(np.maximum(rate, 0)), np.square)
    axes.set_xscale("function", functions=root_and_inverse)
    axes.set_yscale("function", functions=root_and_inverse)
    axes.set(xlim=(0, axis_ends[0]), ylim=(0, axis_ends[1]), title=title)
    for axis, name, axis_end in zip((axes.xaxis, axes.yaxis), segment_names, axis_ends, strict=True):
        axis.set_label_text(f"{short(name, _LONGEST_NAME)} (square-root axis)")
        rounded_ticks = {float(f"{axis_end * position**2:.1g}") for position in _TICK_POSITIONS}
        axis.set_major_locator(FixedLocator(sorted(rounded_ticks)))
        in_percent(axis)
    _legend_under(axes)


def _draw_pds(axes: Axes, segments: Sequence[SegmentPd]) -> None:
    for position, segment in enumerate(segments):
        _draw_segment_pd(axes, position, segment)
    axes.set(title="PDs", yscale="log", xlim=(-0.5, 1.6), ylim=_pd_axis_limits(segments))
    name_ticks(axes, [segment.name for segment in segments])
    in_percent(axes.yaxis)
    axes.grid(axis="y")
    _legend_under(axes)


def _draw_segment_pd(axes: Axes, position: int, segment: SegmentPd) -> None:
    def label(text: str) -> str:
        return text if position == 0 else "_nolegend_"  # The legend explains each mark once.

    axes.vlines(position, *segment.interval, color=BLUE, alpha=0.3, linewidth=8, label=label("interval"))
    axes.plot(position, segment.conservative_pd, "_", color=INK, markersize=16, label=label("conservative PD"))
    axes.plot(position - 0.12, segment.prior_mean, "D", color=ORANGE, markersize=5, label=label("prior mean"))
    axes.plot(position, segment.pd, "o", color=BLUE, label=label("posterior mean"))
    axes.annotate(f"{100 * segment.pd:.3g}%", xy=(position, segment.pd), xytext=(9, -3), textcoords="offset points")


def _pd_axis_limits(segments: Sequence[SegmentPd]) -> tuple[float, float]:
    """Span the means and the intervals, but cut off an interval that runs down toward zero on the log axis."""
    means = [segment.pd for segment in segments] + [segment.prior_mean for segment in segments]
    lower_ends = [segment.interval[0] for segment in segments]
    upper_ends = [segment.interval[1] for segment in segments]
    bottom = max(min(lower_ends + means) / 2, min(means) / 100)
    top = 3 * max(upper_ends + means)
    return bottom, top


def _legend_under(axes: Axes) -> None:
    """Put the legend below the axes' own label, where it can hide no data."""
    axes.legend(loc="upper center", bbox_to_anchor=(0.5, -0.14), ncols=2)
