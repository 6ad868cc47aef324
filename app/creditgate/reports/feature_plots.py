"""The layout of each feature's small plot: its points as bars, above its default rates.

A report can have hundreds of these, and matplotlib takes a third of a second for each. So `feature_plot.html` draws
them as plain SVG, from the positions that are worked out here. Lengths are in the SVG's own units, and y runs downward.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from creditgate.artefacts.drawing import short
from creditgate_models.scoring.bin_tables import Bin, FeatureTable

_WIDTH = 236
_LEFT_MARGIN = 26  # Room for the first bin's slanted label.
_TITLE_HEIGHT = 24  # With room for the figure above the highest mark.
_POINTS_HEIGHT = 50
_RATES_HEIGHT = 30
_PANEL_GAP = 12  # Room for the figure below the lowest bar.
_LABELS_HEIGHT = 50
_BAR_SHARE = 0.7  # Of the width that a bin has.
_WIDEST_BAR = 26
_MOST_FIGURES = 10  # With more bins, their figures would overlap. The table beside the plot has them all.
_MOST_LABELS = 14
_LONGEST_LABEL = 13  # Characters.


@dataclass(frozen=True)
class Panel:
    """A strip of the plot with its own vertical scale, from `lowest` at its bottom to `highest` at its top."""

    top: float
    height: float
    lowest: float
    highest: float

    def y(self, value: float) -> float:
        """Place a value."""
        share_of_range = (self.highest - value) / (self.highest - self.lowest)
        return round(self.top + share_of_range * self.height, 1)


@dataclass(frozen=True)
class Column:
    """One bin's place in the plot."""

    bin: Bin
    x: float
    """Of its middle."""
    label: str
    """Empty if there is no room for it."""
    is_in_order: bool
    """Whether it has a place in the order of the feature's values, so that a line may join it to its neighbours."""


@dataclass(frozen=True)
class FeaturePlot:
    """Where everything in one feature's plot stands."""

    width: float
    height: float
    left: float
    bar_width: float
    shows_figures: bool
    points: Panel | None
    """None if the model is no sum of points."""
    rates: Panel | None
    """None if there are no loans."""
    labels_y: float
    columns: list[Column]


def lay_out_plots(features: Sequence[FeatureTable]) -> dict[str, FeaturePlot]:
    """Lay out the plot of each feature, by its name. All have one scale of points, so that their bars compare."""
    all_points = [row.points for feature in features for row in feature.bins if row.points is not None]
    points = None
    if all_points:
        lowest = min(0, *all_points)
        highest = max(0, *all_points)
        points = Panel(_TITLE_HEIGHT, _POINTS_HEIGHT, lowest, highest if highest > lowest else 1)
    return {feature.name: _lay_out(feature, points) for feature in features}


def _lay_out(feature: FeatureTable, points: Panel | None) -> FeaturePlot:
    bottom = 0.0 if points is None else points.top + points.height + _PANEL_GAP
    rates = None
    known_rates = [row.default_rate for row in feature.bins if row.default_rate is not None]
    if known_rates:
        rates = Panel(bottom + _TITLE_HEIGHT, _RATES_HEIGHT, 0, max(known_rates) or 1)
        bottom = rates.top + rates.height

    bin_count = len(feature.bins)
    bin_width = (_WIDTH - _LEFT_MARGIN) / bin_count
    label_step = math.ceil(bin_count / _MOST_LABELS)
    columns = [
        Column(
            bin=row,
            x=round(_LEFT_MARGIN + (number + 0.5) * bin_width, 1),
            label="" if number % label_step else short(row.label, _LONGEST_LABEL),
            is_in_order=row.kind == "interval",
        )
        for number, row in enumerate(feature.bins)
    ]
    return FeaturePlot(
        width=_WIDTH,
        height=bottom + _LABELS_HEIGHT,
        left=_LEFT_MARGIN,
        bar_width=round(min(_BAR_SHARE * bin_width, _WIDEST_BAR), 2),
        shows_figures=bin_count <= _MOST_FIGURES,
        points=points,
        rates=rates,
        labels_y=bottom,
        columns=columns,
    )
