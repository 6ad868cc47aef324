"""The one stored form of every PD model: bins per feature, a sum of look-up tables, and a link."""

import math
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from creditgate_models.common.arguments import as_instance, refuse
from creditgate_models.common.arrays import Floats
from creditgate_models.common.errors import InputError
from creditgate_models.common.messages import MAX_QUOTED_LENGTH, quoted_names
from creditgate_models.common.records import Record, is_empty
from creditgate_models.data.names import spellings
from creditgate_models.scoring.derived import MAX_DERIVED, Derivation, DerivedFeature
from creditgate_models.scoring.features import Feature
from creditgate_models.scoring.inputs import ApplicationInput

Kind = Literal["scorecard", "logistic", "isotonic"]
"""The method that a model was fitted with."""

Level = Annotated[int, Field(ge=0, le=20_000)]
"""A position along one axis of a table, from 0. Several bins of a feature may share one."""

MAX_TABLE_SLOTS = 8_000_000
"""The most values that a model's tables may unfold to in memory, counting the unseen slots. They take 64 MB."""

MAX_LOG_ODDS_SHIFT = 50
"""The largest shift either way. It is far beyond any real one, and its exponential is still an ordinary number."""

WHOLE_POINT_TOLERANCE = 1e-6
"""In a model of whole points, a figure this near a whole number of points is one. The rest is rounding error."""

_MAX_TABLE_VALUE = 1e9  # Keeps the sum of a hand-written model's tables finite.
_SHARE_TOLERANCE = 1e-6  # Lets shares be written with a few decimals fewer than a float has.


class Scaling(Record):
    """Turns a PD into a score: `points` at good-to-bad `odds`, and more for safer applicants.

    Notes
    -----
    score = offset + factor × ln((1 − PD) / PD)

    Examples
    --------
    By default, odds of 50 to 1 score 600, and odds of 100 to 1 score 620:

    >>> import math
    >>> from creditgate_models import Scaling
    >>> scaling = Scaling()
    >>> round(scaling.offset + scaling.factor * math.log(100))
    620
    """

    points: float = Field(default=600, ge=-1e6, le=1e6)
    """The score of an applicant whose odds are `odds`."""
    odds: float = Field(default=50, ge=1e-6, le=1e6)
    """The number of good loans for each default, at that score."""
    points_to_double: float = Field(default=20, gt=0, le=1e6)
    """The score points that double the odds."""

    @property
    def factor(self) -> float:
        """Points per unit of log-odds."""
        return self.points_to_double / math.log(2)

    @property
    def offset(self) -> float:
        """The score at even odds."""
        return self.points - self.factor * math.log(self.odds)


class Step(Record):
    """Adds `height` to every cell of a table that is at or above `corner` on all axes.

    Examples
    --------
    >>> from creditgate_models import Step, Table
    >>> step = Step(corner=(1, 1), height=0.1)
    >>> Table(features=("ltv", "dsr"), steps=(step,)).cells([2, 3]).tolist()
    [[0.0, 0.0, 0.0], [0.0, 0.1, 0.1]]
    """

    corner: tuple[Level, ...]
    """A level for each of the table's features."""
    height: float
    """In the table's unit: PD for an isotonic model."""


class Table(Record):
    """A look-up table over the bins of one or more features, given as values or as steps.

    Its unit is log-odds of default under the link `logit`, and PD under the link `identity`.

    Examples
    --------
    The first two of three bins share a level, and so a value:

    >>> from creditgate_models import Table
    >>> table = Table(features=("age",), levels=((0, 0, 1),), values=(0.4, -0.2))
    >>> table.by_bin([3]).tolist()
    [0.4, 0.4, -0.2]
    """

    features: tuple[str, ...] = Field(min_length=1, max_length=16)
    """The name of the feature along each axis."""
    levels: tuple[tuple[Level, ...], ...] | None = None
    """For each feature, the level that each of its bins is looked up at. By default, the bin's number."""
    values: tuple[float, ...] | None = None
    """One value per cell, the last feature's level running fastest."""
    steps: tuple[Step, ...] | None = None
    """In place of `values`: steps that add up to them."""

    @property
    def name(self) -> str:
        """Its features' names, joined by ×."""
        return " × ".join(self.features)

    def cells(self, sizes: list[int]) -> Floats:
        """Work out the value at every combination of levels.

        Parameters
        ----------
        sizes : list of int
            The number of bins of each of the table's features.

        Returns
        -------
        array of float
            With an axis for each feature.
        """
        shape = self._shape(sizes)
        if self.values is not None:
            return np.array(self.values, dtype=np.float64).reshape(shape)
        cells = np.zeros(shape)
        for step in self.steps or ():
            cells[step.corner] += step.height
        for axis in range(cells.ndim):
            np.cumsum(cells, axis=axis, out=cells)
        return cells

    def by_bin(self, sizes: list[int]) -> Floats:
        """Work out the value at every combination of bins.

        Parameters
        ----------
        sizes : list of int
            The number of bins of each of the table's features.

        Returns
        -------
        array of float
            Of the shape `sizes`.
        """
        cells = self.cells(sizes)
        return cells if self.levels is None else cells[np.ix_(*self.levels)]

    def check(self, sizes: list[int]) -> None:
        """Check that the table fits its features.

        Parameters
        ----------
        sizes : list of int
            The number of bins of each of the table's features.

        Raises
        ------
        ValueError
            If its levels, values or steps do not fit.
        """
        if self.levels is not None and [len(levels) for levels in self.levels] != sizes:
            raise ValueError(f"Table {self.name!r} needs one level for each bin of each feature.")
        shape = self._shape(sizes)
        if any(length > size for length, size in zip(shape, sizes, strict=True)):
            raise ValueError(f"Table {self.name!r} has more levels than bins.")
        if (self.values is None) == (self.steps is None):
            raise ValueError(f"Table {self.name!r} needs either values or steps.")
        if self.values is not None and len(self.values) != math.prod(shape):
            raise ValueError(f"Table {self.name!r} needs {math.prod(shape)} values.")
        steps = self.steps or ()
        numbers = self.values or [step.height for step in steps]
        if any(abs(number) > _MAX_TABLE_VALUE for number in numbers):
            raise ValueError(f"Table {self.name!r} has a value beyond 1e9.")
        if not all(_is_within(step.corner, shape) for step in steps):
            raise ValueError(f"Table {self.name!r} has a step outside its levels.")

    def _shape(self, sizes: list[int]) -> list[int]:
        """The number of levels along each axis."""
        if self.levels is None:
            return sizes
        return [max(levels) + 1 for levels in self.levels]


class Model(Record):
    """A PD model of any kind, as it is stored, served and exported.

    PD = link⁻¹(intercept + the sum of the tables at the applicant's bins), kept within `pd_range`.

    Notes
    -----
    A scorecard or a logistic model has tables over one or two features, under the link `logit`. An isotonic model has
    one table over all its features, under the link `identity`. `Scorer` gives the PDs of either.

    Examples
    --------
    A model is saved as JSON, never as a pickle:

    >>> from creditgate_models import Model, PointsTable
    >>> model = PointsTable(features=[{"name": "age", "edges": [25], "points": [500, 560]}]).as_model()
    >>> Model.model_validate_json(model.model_dump_json()) == model
    True
    """

    format_version: Literal[1] = 1
    """The version of this form. Every later release reads it."""
    kind: Kind
    """The method that the model was fitted with."""
    link: Literal["logit", "identity"]
    """Whether the tables add up to the log-odds of default, or to the PD itself."""
    intercept: float = Field(ge=-1e9, le=1e9)
    """The start of the sum, in the tables' unit."""
    features: tuple[Feature, ...]
    """What is scored, each with its bins. An application must give those that are not derived."""
    tables: tuple[Table, ...]
    """The terms of the sum."""
    log_odds_shift: float = Field(default=0, ge=-MAX_LOG_ODDS_SHIFT, le=MAX_LOG_ODDS_SHIFT)
    """Added to the PD's log-odds last of all. It undoes class weights."""
    scaling: Scaling = Scaling()
    """How a PD becomes a score."""
    pd_range: tuple[float, float] = (1e-6, 1 - 1e-6)
    """The lowest and the highest PD that the model gives, as fractions."""
    whole_points: bool = Field(default=False, exclude_if=is_empty)
    """Whether the intercept and all values stand for whole score points. The PD is then worked out from the sum of
    those points, so that equal scores have exactly equal PDs."""
    inputs: tuple[ApplicationInput, ...] = Field(default=(), exclude_if=is_empty)
    """What the derived features are made from."""
    derived: tuple[DerivedFeature, ...] = Field(default=(), max_length=MAX_DERIVED, exclude_if=is_empty)
    """The values that are computed from those inputs, in order. One that is not among `features` is not scored, but a
    rule may read it."""

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        sizes = {feature.name: feature.size for feature in self.features}
        if len(sizes) < len(self.features):
            raise ValueError("Each feature must have its own name.")
        if not 0 < self.pd_range[0] <= self.pd_range[1] < 1:
            raise ValueError("pd_range must lie strictly between 0 and 1.")
        for feature in self.features:
            sums_to_one = math.isclose(sum(feature.shares), 1, abs_tol=_SHARE_TOLERANCE)
            if len(feature.shares) != feature.size or not sums_to_one:
                raise ValueError(f"{feature.name!r} needs {feature.size} shares that sum to one.")
        self._check_tables(sizes)
        if self.whole_points and self.link != "logit":
            raise ValueError("whole_points needs the link logit.")
        self._check_derived()
        return self

    def _check_derived(self) -> None:
        expressions = derivation_of(self).expressions
        for feature in self.features:
            expression = expressions.get(feature.name)
            if expression is not None and expression.type == "text" and feature.type == "numeric":
                raise ValueError(f"The derived feature {feature.name!r} is text, so its bins must be categories.")

    def _check_tables(self, sizes: dict[str, int]) -> None:
        if len({table.name for table in self.tables}) < len(self.tables):
            raise ValueError("Each table must be over its own features.")
        slots = 0
        for table in self.tables:
            known_features = set(table.features) & sizes.keys()
            if len(known_features) < len(table.features):
                raise ValueError(f"Table {table.name!r} must name different features of the model.")
            table_sizes = [sizes[name] for name in table.features]
            table.check(table_sizes)
            slots += _slots(table_sizes)
        if slots > MAX_TABLE_SLOTS:
            raise ValueError(f"The tables unfold to more than {MAX_TABLE_SLOTS:,} values.")

    @property
    def base_points(self) -> float | None:
        """The score before any table's points. None unless the link is `logit`, the only one that sums points."""
        if self.link != "logit":
            return None
        return self.without_rounding_error(
            self.scaling.offset - self.scaling.factor * (self.intercept + self.log_odds_shift)
        )

    @property
    def sent_feature_names(self) -> list[str]:
        """The features whose values a caller sends, in order."""
        derived_names = {feature.name for feature in self.derived}
        return [feature.name for feature in self.features if feature.name not in derived_names]

    @property
    def derived_feature_names(self) -> list[str]:
        """The features whose values are computed, in order."""
        derived_names = {feature.name for feature in self.derived}
        return [feature.name for feature in self.features if feature.name in derived_names]

    @property
    def input_names(self) -> list[str]:
        """All that must be sent to get a PD: the features that are not derived, and what the others are made from."""
        ingredients = derivation_of(self).inputs_of(self.derived_feature_names)
        return list(dict.fromkeys([*self.sent_feature_names, *ingredients]))

    def points_of(self, log_odds: float) -> float:
        """Turn a table's value into score points.

        Parameters
        ----------
        log_odds : float
            What the table adds to the log-odds of default.

        Returns
        -------
        float
            What it adds to the score.

        Examples
        --------
        >>> from creditgate_models import PointsTable
        >>> model = PointsTable(features=[{"name": "age", "edges": [25], "points": [500, 560]}]).as_model()
        >>> round(model.points_of(model.tables[0].values[1]))
        560
        """
        return self.without_rounding_error(-self.scaling.factor * log_odds)

    def without_rounding_error(self, points: float) -> float:
        """Make points exactly whole, if the model has `whole_points` and only rounding error keeps them from it.

        Parameters
        ----------
        points : float
            A score, or a part of one.

        Returns
        -------
        float
            The whole number, or else `points` itself. An unseen value's average, or a shift, need not be whole.

        Examples
        --------
        >>> from creditgate_models import PointsTable
        >>> model = PointsTable(features=[{"name": "age", "edges": [25], "points": [500, 560]}]).as_model()
        >>> model.model_copy(update={"whole_points": True}).without_rounding_error(559.9999999999999)
        560.0
        """
        if self.whole_points and abs(points - round(points)) < WHOLE_POINT_TOLERANCE:
            return float(round(points))
        return points

    def feature(self, name: str) -> Feature:
        """Find a feature by its name.

        Parameters
        ----------
        name : str
            It is matched as in scoring, without regard to case or stray spaces.

        Returns
        -------
        NumericFeature or CategoricalFeature
            The feature, with its bins.

        Raises
        ------
        InputError
            If the model has no such feature.

        Examples
        --------
        >>> from creditgate_models import PointsTable
        >>> model = PointsTable(features=[{"name": "age", "edges": [25], "points": [500, 560]}]).as_model()
        >>> model.feature("Age").edges
        (25.0,)
        """
        for feature in self.features:
            if feature.name == name:
                return feature
        name = as_instance(name, "name", str)
        names = [feature.name for feature in self.features]
        matches = spellings(names, [name])[name]
        if len(matches) != 1:
            known = quoted_names(names, most=40)
            refuse("name", f"must be one of the model's features, {known}, not {name[:MAX_QUOTED_LENGTH]!r}.")
        return self.feature(matches[0])

    def sizes(self, table: Table) -> list[int]:
        """Count the bins of each of a table's features.

        Parameters
        ----------
        table : Table
            One of the model's tables.

        Returns
        -------
        list of int
            In the order of the table's axes, as `Table.cells` and `Table.by_bin` take them.

        Examples
        --------
        >>> from creditgate_models import PointsTable
        >>> model = PointsTable(features=[{"name": "age", "edges": [25], "points": [500, 560]}]).as_model()
        >>> model.sizes(model.tables[0])
        [2]
        """
        table = as_instance(table, "table", Table)
        return [self.feature(name).size for name in table.features]


def derivation_of(model: Model) -> Derivation:
    """Parse a model's derived features.

    Parameters
    ----------
    model : Model
        It need not have any.

    Returns
    -------
    Derivation
        Their expressions, and what each is made from.
    """
    return Derivation(model.inputs, model.derived)


def check_lattice(sizes: list[int], limit: int) -> None:
    """Refuse an isotonic model's table before it is fitted, if it would be too large to fit or to serve.

    Parameters
    ----------
    sizes : list of int
        The number of bins of each feature.
    limit : int
        The most cells to allow.

    Raises
    ------
    InputError
        With the code `lattice_too_large`.
    """
    cells = math.prod(sizes)
    if cells > limit or _slots(sizes) > MAX_TABLE_SLOTS:
        message = (
            f"These {len(sizes)} features make a lattice of {cells:,} cells. The limit is {limit:,}, or "
            f"{MAX_TABLE_SLOTS:,} with one more bin per feature for unseen values. "
            "Include fewer features, lower max_bins, or let selection choose."
        )
        raise InputError("lattice_too_large", message, "include")


def _slots(sizes: list[int]) -> int:
    """How many values the scorer holds for a table: it adds one slot on each axis for unseen values."""
    return math.prod(size + 1 for size in sizes)


def _is_within(corner: tuple[int, ...], shape: list[int]) -> bool:
    return len(corner) == len(shape) and all(level < length for level, length in zip(corner, shape, strict=True))
