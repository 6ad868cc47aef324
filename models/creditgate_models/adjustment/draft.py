"""A model while it is being edited. Whatever no edit touches keeps its exact values, and so its exact PDs."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from pydantic import ValidationError

from creditgate_models.adjustment.rebinning import Flows, flows_between, ordered_bins, refuse_edit, with_fields
from creditgate_models.adjustment.shapes import true_shape
from creditgate_models.common.arrays import Floats
from creditgate_models.common.errors import InputError
from creditgate_models.common.messages import MAX_QUOTED_LENGTH
from creditgate_models.data.loans import Loans
from creditgate_models.scoring.features import CategoricalFeature, Feature
from creditgate_models.scoring.model import WHOLE_POINT_TOLERANCE, Model, Table

NOT_A_POINTS_TABLE = (
    "This model is not a sum of points over single features and pairs, so its bins and points cannot be adjusted. "
    "Train it again with other settings, or change only the wording of its reasons by request."
)
"""Why an isotonic model, for one, is refused."""


def is_points_table(model: Model) -> bool:
    """Tell whether a model's score is a sum of points, in tables over one or two features."""
    return model.link == "logit" and all(len(table.features) <= 2 for table in model.tables)


def own_values(model: Model) -> dict[str, Floats]:
    """Give the values of each feature's own table, bin by bin. They are zero for a feature that has none."""
    values = {feature.name: np.zeros(feature.size) for feature in model.features}
    for table in model.tables:
        if len(table.features) == 1:
            values[table.name] = table.by_bin([len(values[table.name])])
    return values


def has_whole_points(model: Model) -> bool:
    """Tell whether the base points and all values of a sum of points are whole, whatever `whole_points` says."""
    tables = [table.cells(model.sizes(table)).ravel() for table in model.tables]
    points = np.concatenate([[model.base_points or 0], *(model.scaling.factor * values for values in tables)])
    return bool((np.abs(points - points.round()) < WHOLE_POINT_TOLERANCE).all())


class Draft:
    """A model while it is being edited. Features are named as the parent spells them.

    Its methods raise `InputError` for a change that cannot be made.

    Parameters
    ----------
    parent : Model
        The model to start from.
    loans : Loans, optional
        Its training loans, which say how a bin that is split is divided.
    """

    parent: Model
    """The model that it started from."""
    features: dict[str, Feature]
    """The features that remain, with their present bins."""
    values: dict[str, Floats]
    """The log-odds of each feature's own table, bin by bin."""
    pairs: dict[tuple[str, ...], Table]
    """The tables over two features that remain, by those features."""
    intercept: float
    """In log-odds."""
    set_by_hand: dict[str, set[int]]
    """Each feature's bins whose points were given."""

    def __init__(self, parent: Model, loans: Loans | None = None) -> None:
        self.parent = parent
        self.features = {feature.name: feature for feature in parent.features}
        self.values = {name: values.copy() for name, values in own_values(parent).items()}
        self.pairs = {table.features: table for table in parent.tables if len(table.features) > 1}
        self.intercept = parent.intercept
        self.set_by_hand = {name: set() for name in self.features}
        self._loans = loans
        self._parent_values = own_values(parent)
        self._value_by_points = {
            name: {parent.points_of(value): value for value in values.tolist()}
            for name, values in self._parent_values.items()
        }
        self._keeps_whole_points = is_points_table(parent) and has_whole_points(parent)

    def rebin(self, feature: Feature) -> None:
        """Give a feature other bins. Each gets the mean of the points that its loans had, whole if those were whole."""
        self.require_points_table()
        name = feature.name
        old = self.features[name]
        flows = flows_between(old, feature, self._loans)
        for names in [names for names in self.pairs if name in names]:
            self.pairs[names] = _with_levels(self.pairs[names], old, feature, flows, self._sizes(names))

        old_values = self.values[name]
        values = np.full(feature.size, self._rounded(float(np.average(old_values, weights=old.shares))))
        for number in np.unique(flows.new).tolist():
            is_source = flows.new == number
            values[number] = self._mean(old_values[flows.old[is_source]], flows.shares[is_source])

        labels = set(feature.labels)
        bin_reasons = {label: wording for label, wording in feature.bin_reasons.items() if label in labels}
        shares = np.bincount(flows.new, flows.shares, feature.size)
        self.features[name] = feature.model_copy(update={"shares": tuple(shares.tolist()), "bin_reasons": bin_reasons})
        self.values[name] = values

    def set_points(self, name: str, number: int, points: float) -> None:
        """Set the points of one bin. Points that the parent's feature had stand for exactly the value that it had."""
        self.require_points_table()
        if points != self.parent.points_of(self.values[name][number]):
            self.values[name][number] = self._value_by_points[name].get(points, -points / self.parent.scaling.factor)
        self.set_by_hand[name].add(number)

    def set_pair_points(self, names: tuple[str, ...], points: Mapping[tuple[int, int], float]) -> None:
        """Set the points of some cells of a pair table, given by their rows and columns from 0."""
        self.require_points_table()
        table = self.pairs[names]
        old_cells = table.cells(self._sizes(names))
        cells = old_cells.copy()
        for cell, new_points in points.items():
            if new_points != self.parent.points_of(cells[cell]):
                cells[cell] = -new_points / self.parent.scaling.factor
        if not np.array_equal(cells, old_cells):
            self.pairs[names] = Table(features=names, levels=table.levels, values=tuple(cells.ravel().tolist()))

    def set_base_points(self, points: float) -> None:
        """Set the score before any table's points."""
        self.require_points_table()
        parent = self.parent
        if points == parent.base_points:
            self.intercept = parent.intercept
        else:
            self.intercept = (parent.scaling.offset - points) / parent.scaling.factor - parent.log_odds_shift

    def reword(self, name: str, **fields: Any) -> None:
        """Replace some of the fields that word a feature's reasons."""
        feature: Any = self.features[name]
        self.features[name] = with_fields(feature, **fields)

    def drop_pair(self, names: tuple[str, ...]) -> None:
        """Remove a pair table, and add its average to the base points."""
        self.require_points_table()
        values = self.pairs.pop(names).by_bin(self._sizes(names))
        row_shares, column_shares = (np.array(self.features[name].shares) for name in names)
        self.intercept += self._rounded(float(row_shares @ values @ column_shares))

    def drop_feature(self, name: str) -> None:
        """Remove a feature and its pair tables, and add their averages to the base points."""
        self.require_points_table()
        if len(self.features) == 1:
            refuse_edit("A model needs at least one feature.")
        for names in [names for names in self.pairs if name in names]:
            self.drop_pair(names)
        feature = self.features.pop(name)
        self.intercept += self._rounded(float(np.average(self.values.pop(name), weights=feature.shares)))
        del self.set_by_hand[name]

    def pair_values(self, name: str) -> list[Floats]:
        """Unfold each pair table of a feature, as a matrix of its bins by the other feature's."""
        return [
            np.moveaxis(table.by_bin(self._sizes(names)), names.index(name), 0)
            for names, table in self.pairs.items()
            if name in names
        ]

    def labels_set_by_hand(self) -> dict[str, tuple[str, ...]]:
        """Name the bins whose points were given, for each feature that has any."""
        labels = {name: feature.labels for name, feature in self.features.items()}
        return {
            name: tuple(labels[name][number] for number in sorted(numbers))
            for name, numbers in self.set_by_hand.items()
            if numbers
        }

    def require_points_table(self) -> None:
        """Refuse to change the bins or points of a model that is no sum of points."""
        if not is_points_table(self.parent):
            raise InputError("not_adjustable", NOT_A_POINTS_TABLE)

    def model(self) -> Model:
        """Make the model. It claims only the shapes that its points have, and whole points only if all are whole."""
        parent = self.parent
        if not is_points_table(parent):
            return parent.model_copy(update={"features": tuple(self.features.values())})
        features = [self._with_true_shape(feature) for feature in self.features.values()]
        fields = {"features": features, "tables": self._tables(), "intercept": self.intercept, "whole_points": False}
        try:
            model = Model.model_validate(dict(parent) | fields)
        except ValidationError as error:
            refuse_edit(error.errors()[0]["msg"].removeprefix("Value error, "))
        # The flag changes the last bit of every PD, so a parent that had whole points without it stays without it.
        may_be_flagged = parent.whole_points or not self._keeps_whole_points
        return model.model_copy(update={"whole_points": may_be_flagged and has_whole_points(model)})

    def _tables(self) -> list[Table]:
        """Keep the parent's tables in their order, which decides how their sum is rounded."""
        tables: dict[tuple[str, ...], Table | None] = {table.features: table for table in self.parent.tables}
        for names in tables:
            if len(names) > 1 or names[0] not in self.features:
                tables[names] = self.pairs.get(names)
        for name, values in self.values.items():
            if not np.array_equal(values, self._parent_values[name]):
                tables[name,] = Table(features=(name,), values=tuple(values.tolist()))
        return [table for table in tables.values() if table is not None]

    def _with_true_shape(self, feature: Feature) -> Feature:
        name = feature.name
        pairs = [table for table in self.pairs.values() if name in table.features]
        old_pairs = [table for table in self.parent.tables if name in table.features and len(table.features) > 1]
        if pairs == old_pairs and np.array_equal(self.values[name], self._parent_values[name]):
            return feature
        shape = true_shape(feature.shape, self.values[name][: ordered_bins(feature)], self.pair_values(name))
        if shape == "free" and isinstance(feature, CategoricalFeature):
            return feature.model_copy(update={"shape": shape, "unordered_groups": 0})
        return feature.model_copy(update={"shape": shape})

    def _mean(self, values: Floats, shares: Floats) -> float:
        if (values == values[0]).all():
            return float(values[0])
        return self._rounded(float(np.average(values, weights=shares if shares.any() else None)))

    def _rounded(self, value: float) -> float:
        """Round log-odds to whole points, if the parent's points are all whole."""
        factor = self.parent.scaling.factor
        return round(value * factor) / factor if self._keeps_whole_points else value

    def _sizes(self, names: tuple[str, ...]) -> list[int]:
        return [self.features[name].size for name in names]


def _with_levels(table: Table, old: Feature, new: Feature, flows: Flows, sizes: list[int]) -> Table:
    """Look up a feature's new bins in a pair table. Each must lie within one of the table's rows or columns."""
    axis = table.features.index(old.name)
    levels = list(table.levels or [tuple(range(size)) for size in sizes])
    old_levels = np.array(levels[axis])
    new_levels = []
    for number, label in enumerate(new.labels):
        source_levels = np.unique(old_levels[flows.old[flows.new == number]])
        if len(source_levels) != 1:
            message = (
                f"The bin {label[:MAX_QUOTED_LENGTH]!r} of {old.name!r} does not lie within one row or column of the "
                f"pair table {' by '.join(table.features)!r}. Keep the bounds of that table, or drop it."
            )
            raise StraddlingBin(message, number)
        new_levels.append(int(source_levels[0]))
    levels[axis] = tuple(new_levels)
    return table.model_copy(update={"levels": tuple(levels)})


class StraddlingBin(InputError):
    """A new bin has no single place in a pair table.

    Parameters
    ----------
    message : str
        What is wrong, and what to change.
    number : int
        The bin's number.
    """

    def __init__(self, message: str, number: int) -> None:
        super().__init__("invalid_edit", message)
        self.number = number
        self.args = (message, number)  # pickle rebuilds an error by calling its class with these.
