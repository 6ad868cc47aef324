"""One feature of a finished model, in the form in which the checks of its tables read it.

Every kind of model is read in score points, so that each check is written once.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import special

from creditgate_models.common.arrays import Floats
from creditgate_models.common.messages import MAX_QUOTED_LENGTH
from creditgate_models.data.columns import Column, as_labels
from creditgate_models.data.loans import Loans
from creditgate_models.data.natural_order import NaturalOrder, contradicts_order, natural_order
from creditgate_models.fitting.options import FitOptions
from creditgate_models.scoring.bin_tables import FeatureTable, PairTable
from creditgate_models.scoring.features import CategoricalFeature, Feature
from creditgate_models.scoring.lookup import Lookup
from creditgate_models.scoring.model import Model

# Reports print points with one decimal, so a smaller difference does not show. On a scale with very few points to
# double the odds, that would hide real differences, so there is a limit in log-odds too.
_VISIBLE_POINTS = 0.05
_VISIBLE_LOG_ODDS = 0.002


class TablePoints(NamedTuple):
    """One table of a model, in score points."""

    features: tuple[str, ...]
    """The feature along each axis."""
    points: Floats
    """The points of every combination of their bins."""


@dataclass(frozen=True)
class CheckedFeature:
    """A feature with all that is known about it."""

    model: Model
    """The model that has the feature."""
    feature: Feature
    """Its bins, as the model stores them."""
    report: FeatureTable
    """Its bins, with their loans and defaults."""
    tables: Sequence[TablePoints]
    """The tables that it is in."""
    pairs: Sequence[PairTable]
    """The pair tables whose rows it gives."""
    has_loans: bool
    """Whether the model was measured on any loans."""
    column: Column | None
    """Its value in each row, if the rows are at hand."""
    loans: Loans | None
    """The outcomes of those rows, if they are at hand too."""
    options: FitOptions | None
    """The modeller's settings, if they are known."""

    @property
    def name(self) -> str:
        """The feature's name."""
        return self.feature.name

    @property
    def tolerance(self) -> float:
        """The largest difference in points that counts as none."""
        return min(_VISIBLE_POINTS, _VISIBLE_LOG_ODDS * self.model.scaling.factor)

    @cached_property
    def counts(self) -> Floats:
        """The loans in each bin."""
        return np.array([row.count for row in self.report.bins])

    @cached_property
    def defaults(self) -> Floats:
        """The defaults in each bin."""
        return np.array([row.defaults for row in self.report.bins])

    @cached_property
    def terms(self) -> list[Floats]:
        """Each table's points, with a row for each bin, and a column for each combination of other features' bins."""
        return [
            np.moveaxis(table.points, table.features.index(self.name), 0).reshape(self.feature.size, -1)
            for table in self.tables
        ]

    @cached_property
    def points(self) -> Floats:
        """Each bin's points in all tables together, averaged over the other features' training shares."""
        points = np.zeros(self.feature.size)
        for table, term in zip(self.tables, self.terms, strict=True):
            shares = np.ones(1)
            for name in table.features:
                if name != self.name:
                    shares = np.outer(shares, self.model.feature(name).shares).ravel()
            points += term @ shares
        return points

    @cached_property
    def order(self) -> NaturalOrder | None:
        """The natural order of its categories, unless the modeller or the default rates have overruled it."""
        feature = self.feature
        if not isinstance(feature, CategoricalFeature):
            return None
        order = natural_order([category for group in feature.groups for category in group])
        if order is None or self._is_order_overruled(feature, order):
            return None
        if not order.is_certain and self._is_order_contradicted(feature, order):
            return None
        return order

    @cached_property
    def ordered_bins(self) -> list[int]:
        """The numbers of its intervals, or of the groups that are in an order, in that order."""
        feature = self.feature
        if not isinstance(feature, CategoricalFeature):
            return list(range(feature.intervals))
        if self.order is None:
            return list(range(feature.ordered_groups))
        return list(dict.fromkeys(bins_along(feature, self.order)))

    def label(self, number: int) -> str:
        """Quote a bin's label for a message.

        Parameters
        ----------
        number : int
            The bin's number.

        Returns
        -------
        str
            The label in quotes, cut short if it is long.
        """
        return quoted(self.report.bins[number].label)

    def score_alike(self, first: int, second: int) -> bool:
        """Tell whether two bins get the same score, whatever the other features are.

        Parameters
        ----------
        first, second : int
            The bins' numbers.

        Returns
        -------
        bool
            False if any table tells them apart.
        """
        gaps = [term[first] - term[second] for term in self.terms]
        most = sum(gap.max() for gap in gaps)
        least = sum(gap.min() for gap in gaps)
        return bool(max(most, -least) <= self.tolerance)

    def _is_order_overruled(self, feature: CategoricalFeature, order: NaturalOrder) -> bool:
        if self.options is None:
            # If the model stores another order, a modeller must have given it.
            bins = bins_along(feature, order)
            return feature.ordered_groups > 0 and bins not in (sorted(bins), sorted(bins, reverse=True))
        feature_options = self.options.of(self.name)
        is_switched_off = self.options.is_compact and not self.options.natural_order
        return bool(feature_options.order or feature_options.groups or is_switched_off)

    def _is_order_contradicted(self, feature: CategoricalFeature, order: NaturalOrder) -> bool:
        if feature.ordered_groups:
            return False  # The fit kept the order, so these are no mere codes.
        if self.loans is not None and self.column is not None:
            one_bin_each = CategoricalFeature(name=self.name, groups=tuple((label,) for label in order.ordered))
            counts, defaults = self.loans.tally(one_bin_each.locate(as_labels(self.column)), one_bin_each.size + 1)
            return contradicts_order(counts[:-1], defaults[:-1])
        if self.has_loans and self.options is not None and self.options.natural_order:
            return True  # The fit saw each label's own rate, and dropped the order.

        # A report has the rates of whole bins only. Each bin then stands at the mean place of its labels.
        bins = np.array(bins_along(feature, order))
        numbers, positions = np.unique(bins, return_inverse=True)
        mean_places = np.bincount(positions, np.arange(len(bins))) / np.bincount(positions)
        numbers = numbers[np.argsort(mean_places, kind="stable")]
        return contradicts_order(self.counts[numbers], self.defaults[numbers])


def bins_along(feature: CategoricalFeature, order: NaturalOrder) -> list[int]:
    """Find the bin of each label of an order.

    Parameters
    ----------
    feature : CategoricalFeature
        The feature.
    order : NaturalOrder
        The order of its categories.

    Returns
    -------
    list of int
        A bin's number for each of the ordered labels.
    """
    bin_by_category = {category: number for number, group in enumerate(feature.groups) for category in group}
    return [bin_by_category[category] for category in order.ordered]


def quoted(text: str) -> str:
    """Quote a name or a label for a message.

    Parameters
    ----------
    text : str
        The user's text.

    Returns
    -------
    str
        The text in quotes, with "..." in place of its end if it is long.
    """
    return repr(text if len(text) <= MAX_QUOTED_LENGTH else f"{text[:MAX_QUOTED_LENGTH]}...")


def points_of_tables(model: Model) -> list[TablePoints]:
    """Work out what each of a model's tables adds to the score.

    Parameters
    ----------
    model : Model
        A model of any kind.

    Returns
    -------
    list of TablePoints
        In the order of its tables. Under the link `identity`, these are the scores of the cells' PDs, apart from a
        constant, with the other tables at their averages.
    """
    by_table = [table.by_bin(model.sizes(table)) for table in model.tables]
    if model.link == "identity":
        averages = [Lookup(model, table).flat[-1] for table in model.tables] if len(by_table) > 1 else [0.0]
        mean_rate = model.intercept + sum(averages)
        for position, values in enumerate(by_table):
            rates = (mean_rate - averages[position] + values).clip(0, 1)
            by_table[position] = (special.logit(rates) + model.log_odds_shift).clip(*special.logit(model.pd_range))
    return [
        TablePoints(table.features, -model.scaling.factor * values)
        for table, values in zip(model.tables, by_table, strict=True)
    ]
