"""PDs, scores and impacts from a stored model, for one applicant or for a whole table."""

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple, TypeVar

import numpy as np

from creditgate_models.common.arguments import Numbers, as_instance, as_integer, as_probabilities, refuse
from creditgate_models.common.arrays import Floats, Ints
from creditgate_models.data.columns import Column, as_column, as_columns, raw_columns
from creditgate_models.scoring.derived import Calculator
from creditgate_models.scoring.features import row_chunks
from creditgate_models.scoring.inputs import sent_values
from creditgate_models.scoring.lookup import Lookup
from creditgate_models.scoring.model import WHOLE_POINT_TOLERANCE, Model, derivation_of

Number = TypeVar("Number", float, Floats)
"""One number, or an array of them."""

# The exponential overflows above 709. scipy's expit needs no such cap, but it is not used here: a logged PD must replay
# to the last bit, so the formula must stay as it is.
_LARGEST_LOG_ODDS = 700.0

PD_ROUNDING_ERROR = 2 * math.ulp(1.0)
"""How far a PD near 1 can be from the exact one."""


class Scored(NamedTuple):
    """One scored applicant. Lists follow the order of the model's features or tables.

    Examples
    --------
    >>> from creditgate_models import PointsTable, Scorer
    >>> table = PointsTable(base_points=540, features=[{"name": "ltv", "edges": [0.8], "points": [20, -40]}])
    >>> scorer = Scorer(table.as_model())
    >>> scored = scorer.score({"ltv": None})
    >>> round(scored.score), scored.unseen
    (530, [0])
    """

    pd: float
    """The probability of default, as a fraction."""
    score: float
    """The same in score points. Higher is safer."""
    contributions: list[float]
    """Each table's value: in log-odds, or in PD for an isotonic model."""
    impacts: list[float]
    """How far each feature raises the model's value above the training average, in the same unit."""
    unseen: list[int]
    """The positions of features whose value training never saw."""


class Scorer:
    """Gives a model's PDs, scores and impacts, for one applicant or for a whole table.

    A value that training never saw scores as the feature's training average.

    Parameters
    ----------
    model : Model
        A trained or imported model.

    Attributes
    ----------
    model : Model
        As it was given.
    names : list of str
        The names of its features, in order.
    input_names : list of str
        What an application must give: the features that are not derived, and what the others are made from.

    Notes
    -----
    `score` and `predict` add the same numbers in the same order. A feature's impact is the model's value, less the
    value that it would have if that feature were averaged over the training population.

    See Also
    --------
    Decider : Adds thresholds, grades and reasons.

    Examples
    --------
    >>> from creditgate_models import PointsTable, Scorer
    >>> table = PointsTable(base_points=540, features=[{"name": "ltv", "edges": [0.8], "points": [20, -40]}])
    >>> scorer = Scorer(table.as_model())
    >>> scorer.predict({"ltv": [0.5, 0.95]}).round(3).tolist()
    [0.074, 0.39]
    """

    def __init__(self, model: Model) -> None:
        self.model = as_instance(model, "model", Model)
        self.names = [feature.name for feature in model.features]
        self.input_names = model.input_names
        self._calculator = Calculator(derivation_of(model), model.derived_feature_names)
        self._sizes = [feature.size for feature in model.features]
        self._locators = [(feature.name, feature.locator()) for feature in model.features]
        self._lookups = [Lookup(model, table) for table in model.tables]
        self._score_offset = model.scaling.offset
        self._score_factor = model.scaling.factor
        self._odds_ratio = math.exp(model.log_odds_shift)

    @property
    def unfolded(self) -> list[Floats]:
        """Each table by bin, with the training average as one more bin on every axis."""
        return [lookup.array for lookup in self._lookups]

    def score(self, application: Mapping[str, object]) -> Scored:
        """Score one applicant, in plain Python.

        Parameters
        ----------
        application : mapping or pandas series
            The value of each of `input_names`, or None if it is missing. Names are matched without regard to case or
            stray spaces, and other keys are ignored. numpy's scalars count as the values that they print as.

        Returns
        -------
        Scored
            The PD and the score, with what each table and each feature adds.

        Raises
        ------
        InputError
            If a feature is absent, or its value is of the wrong type.

        Examples
        --------
        >>> from creditgate_models import PointsTable, Scorer
        >>> table = PointsTable(base_points=540, features=[{"name": "ltv", "edges": [0.8], "points": [20, -40]}])
        >>> scorer = Scorer(table.as_model())
        >>> scored = scorer.score({"ltv": 0.95})
        >>> round(scored.pd, 3), round(scored.score)
        (0.39, 500)
        """
        return self.score_bins(self.bins_of(application))

    def score_bins(self, bins: Sequence[int]) -> Scored:
        """Score one applicant whose bins are known.

        Parameters
        ----------
        bins : sequence of int
            As `bins_of` returns them. They are not checked, since this runs for every decision.

        Returns
        -------
        Scored
            As for `score`.

        Examples
        --------
        >>> from creditgate_models import PointsTable, Scorer
        >>> table = PointsTable(base_points=540, features=[{"name": "ltv", "edges": [0.8], "points": [20, -40]}])
        >>> round(Scorer(table.as_model()).score_bins([1]).score)
        500
        """
        impacts = [0.0] * len(bins)
        contributions = []
        total = self.model.intercept
        for lookup in self._lookups:  # Not `sum`, which rounds otherwise from Python 3.12 on.
            value = lookup.look_up(bins, impacts)
            contributions.append(value)
            total += value
        pd = self._pd_of_total(total)
        score = self._score_offset + self._score_factor * math.log((1 - pd) / pd)
        if self.model.whole_points and abs(score - round(score)) < self._score_tolerance(pd):
            score = float(round(score))
        unseen = [position for position, size in enumerate(self._sizes) if bins[position] == size]
        return Scored(pd, score, contributions, impacts, unseen)

    def bins_of(self, application: Mapping[str, object]) -> list[int]:
        """Find one applicant's bin of each feature.

        Parameters
        ----------
        application : mapping or pandas series
            As for `score`.

        Returns
        -------
        list of int
            Each bin's number, from 0. An unseen value has the number after the feature's last bin.

        Examples
        --------
        >>> from creditgate_models import PointsTable, Scorer
        >>> table = PointsTable(base_points=540, features=[{"name": "ltv", "edges": [0.8], "points": [20, -40]}])
        >>> scorer = Scorer(table.as_model())
        >>> scorer.bins_of({"LTV": 0.95})
        [1]
        """
        return self.bins_of_values(self.feature_values(application))

    def feature_values(self, application: Mapping[str, object]) -> dict[str, object]:
        """Find each feature's value for one applicant, and compute those that are derived.

        Parameters
        ----------
        application : mapping or pandas series
            As for `score`.

        Returns
        -------
        dict
            By the model's spelling of each name. It also holds what the derived features are made from.

        Examples
        --------
        >>> from creditgate_models import PointsTable, Scorer
        >>> table = PointsTable(base_points=540, features=[{"name": "ltv", "edges": [0.8], "points": [20, -40]}])
        >>> Scorer(table.as_model()).feature_values({"LTV": 0.95, "branch": "north"})
        {'ltv': 0.95}
        """
        sent = sent_values(application, self.input_names)
        computed = self._calculator.values(sent)
        return sent | {name: computed[name] for name in self._calculator.expressions}

    def bins_of_values(self, values: Mapping[str, object]) -> list[int]:
        """Find the bin of each feature, from values that are already found and computed.

        Parameters
        ----------
        values : mapping
            As `feature_values` returns them.

        Returns
        -------
        list of int
            As for `bins_of`.

        Examples
        --------
        >>> from creditgate_models import PointsTable, Scorer
        >>> table = PointsTable(base_points=540, features=[{"name": "ltv", "edges": [0.8], "points": [20, -40]}])
        >>> Scorer(table.as_model()).bins_of_values({"ltv": 0.95})
        [1]
        """
        return [locate(values[name]) for name, locate in self._locators]

    def predict(self, frame: Any) -> Floats:
        """Compute the PD of every row of a table.

        Parameters
        ----------
        frame : table
            A pandas or polars data frame, a mapping of columns, a structured array or a list of applications.
            The columns of a matrix are called x0, x1, ... Those that the model does not use are ignored.

        Returns
        -------
        array of float
            The PDs, as fractions.

        Raises
        ------
        InputError
            If it is no table, lacks a feature, or has a value of the wrong type.

        Examples
        --------
        >>> from creditgate_models import PointsTable, Scorer
        >>> table = PointsTable(base_points=540, features=[{"name": "ltv", "edges": [0.8], "points": [20, -40]}])
        >>> scorer = Scorer(table.as_model())
        >>> scorer.predict([{"ltv": 0.5}, {"ltv": 0.95}]).round(3).tolist()
        [0.074, 0.39]
        """
        bins, rows = self.locate(frame)
        return self.pds(bins, rows)

    def locate(self, frame: Any, field: str = "frame") -> tuple[list[Ints], int]:
        """Find the bins of all rows of a table, so that `pds` and `impacts` can share that work.

        Parameters
        ----------
        frame : table
            As for `predict`.
        field : str
            What errors call the table.

        Returns
        -------
        bins : list of arrays of int
            For each feature, every row's bin.
        rows : int
            The number of rows.

        Examples
        --------
        >>> from creditgate_models import PointsTable, Scorer
        >>> table = PointsTable(base_points=540, features=[{"name": "ltv", "edges": [0.8], "points": [20, -40]}])
        >>> scorer = Scorer(table.as_model())
        >>> bins, rows = scorer.locate({"ltv": [0.5, 0.95, 0.6]})
        >>> bins[0].tolist(), rows
        ([0, 1, 0], 3)
        """
        if self.names:
            columns = self.feature_columns(frame, field)
        else:  # A model without features reads any column, to count the rows.
            all_columns = raw_columns(frame, field)
            columns = as_columns(all_columns, list(all_columns)[:1], field)
        rows = max(map(len, columns.values())) if columns else len(frame)
        bins = [feature.locate(columns[feature.name]) for feature in self.model.features]
        return bins, rows

    def feature_columns(self, frame: Any, field: str = "frame") -> dict[str, Column]:
        """Find each feature's column in a table, and compute those that are derived.

        Parameters
        ----------
        frame : table
            As for `predict`.
        field : str
            What errors call the table.

        Returns
        -------
        dict
            By the model's spelling of each name. It also holds what the derived features are made from.

        Examples
        --------
        >>> from creditgate_models import PointsTable, Scorer
        >>> table = PointsTable(base_points=540, features=[{"name": "ltv", "edges": [0.8], "points": [20, -40]}])
        >>> Scorer(table.as_model()).feature_columns({"LTV": [0.5, 0.95]})["ltv"].tolist()
        [0.5, 0.95]
        """
        sent = as_columns(frame, self.input_names, field)
        computed = self._calculator.columns(sent)
        return sent | {name: as_column(computed[name]) for name in self._calculator.expressions}

    def pds(self, bins: Sequence[Ints], rows: int) -> Floats:
        """Compute the PDs of rows whose bins are known.

        Parameters
        ----------
        bins : sequence of arrays of int
            As `locate` returns them.
        rows : int
            The number of rows.

        Returns
        -------
        array of float
            The PDs, as fractions.

        Examples
        --------
        >>> from creditgate_models import PointsTable, Scorer
        >>> table = PointsTable(base_points=540, features=[{"name": "ltv", "edges": [0.8], "points": [20, -40]}])
        >>> scorer = Scorer(table.as_model())
        >>> scorer.pds([[0, 1]], rows=2).round(3).tolist()
        [0.074, 0.39]
        """
        bins, rows = self._checked_bins(bins, rows)
        pds = np.empty(rows)
        for chunk in row_chunks(rows):
            chunk_bins = [feature_bins[chunk] for feature_bins in bins]
            totals = np.full_like(pds[chunk], self.model.intercept)
            for lookup in self._lookups:
                totals += lookup.values(chunk_bins)
            pds[chunk] = self._pds_of_totals(totals)
        return pds

    def scores(self, pds: Numbers) -> Floats:
        """Turn PDs into scores, by the model's scaling.

        Parameters
        ----------
        pds : float or sequence of float
            Fractions. A missing PD has a missing score.

        Returns
        -------
        array of float
            In score points. Higher is safer.

        Examples
        --------
        >>> from creditgate_models import PointsTable, Scorer
        >>> table = PointsTable(base_points=540, features=[{"name": "ltv", "edges": [0.8], "points": [20, -40]}])
        >>> scorer = Scorer(table.as_model())
        >>> scorer.scores([1 / 51, 1 / 101]).round().tolist()
        [600.0, 620.0]
        """
        pds = as_probabilities(pds, "pds", dimensions=None, allow_empty=True, allow_missing=True)
        scores: Floats = self._score_offset + self._score_factor * np.log((1 - pds) / pds)
        if not self.model.whole_points:
            return scores
        return np.where(np.abs(scores - scores.round()) < self._score_tolerance(pds), scores.round(), scores)

    def impacts(self, bins: Sequence[Ints], rows: int) -> Floats:
        """Compute how far each feature raises each row's risk above the training average.

        Parameters
        ----------
        bins : sequence of arrays of int
            As `locate` returns them.
        rows : int
            The number of rows.

        Returns
        -------
        array of float
            A matrix of rows by features: in log-odds, or in PD for an isotonic model.

        Examples
        --------
        >>> from creditgate_models import PointsTable, Scorer
        >>> table = PointsTable(base_points=540, features=[{"name": "ltv", "edges": [0.8], "points": [20, -40]}])
        >>> scorer = Scorer(table.as_model())
        >>> scorer.impacts(*scorer.locate({"ltv": [0.5, 0.95]})).round(2).tolist()
        [[-1.04], [1.04]]
        """
        bins, rows = self._checked_bins(bins, rows)
        impacts = np.zeros((len(bins), rows))
        for lookup in self._lookups:
            lookup.add_impacts(bins, impacts)
        return impacts.T

    def _checked_bins(self, bins: Sequence[Ints], rows: int) -> tuple[list[Ints], int]:
        """Check bins that may not come from `locate`. A number out of range would read another cell."""
        rows = as_integer(rows, "rows")
        arrays = [np.asarray(feature_bins) for feature_bins in bins] if isinstance(bins, Iterable) else None
        if arrays is None or len(arrays) != len(self.names):
            refuse("bins", f"must hold one array for each of the model's {len(self.names)} features.")
        for name, size, array in zip(self.names, self._sizes, arrays, strict=True):
            if array.shape != (rows,):
                refuse("bins", f"must hold {rows:,} numbers for {name!r}, one for each of the rows.")
            if rows and (array.dtype.kind not in "iub" or array.min() < 0 or array.max() > size):
                refuse("bins", f"must hold whole numbers from 0 to {size} for {name!r}.")
        return arrays, rows

    def _pd_of_total(self, total: float) -> float:
        """From the sum of the tables to a PD. `_pds_of_totals` takes the same steps for arrays."""
        if self.model.whole_points:
            score = self.model.without_rounding_error(self._score_offset - self._score_factor * total)
            total = (self._score_offset - score) / self._score_factor
        if self.model.link == "logit":
            good_log_odds = min(-total - self.model.log_odds_shift, _LARGEST_LOG_ODDS)
            pd = 1 / (1 + math.exp(good_log_odds))
        elif self._odds_ratio != 1:
            pd = self._shifted(min(max(total, 0.0), 1.0))
        else:
            pd = total
        lowest_pd, highest_pd = self.model.pd_range
        return min(max(pd, lowest_pd), highest_pd)

    def _pds_of_totals(self, totals: Floats) -> Floats:
        if self.model.whole_points:
            # Many applicants share a score, and thresholds fall on scores. numpy's exponential can differ from
            # Python's in the last bit, which would move them all across. So each distinct score is worked out alone.
            scores = self._score_offset - self._score_factor * totals
            is_whole = np.abs(scores - scores.round()) < WHOLE_POINT_TOLERANCE
            totals = np.where(is_whole, (self._score_offset - scores.round()) / self._score_factor, totals)
            distinct_totals, positions = np.unique(totals, return_inverse=True)
            return np.array([self._pd_of_total(total) for total in distinct_totals.tolist()])[positions]
        if self.model.link == "logit":
            good_log_odds = np.minimum(-totals - self.model.log_odds_shift, _LARGEST_LOG_ODDS)
            pds: Floats = 1 / (1 + np.exp(good_log_odds))
        elif self._odds_ratio != 1:
            pds = self._shifted(totals.clip(0, 1))
        else:
            pds = totals
        return pds.clip(*self.model.pd_range)

    def _score_tolerance(self, pd: Number) -> Number:
        """How far rounding error can move a score that comes from a PD. Near 1, a PD has few digits to spare."""
        return WHOLE_POINT_TOLERANCE + self._score_factor * PD_ROUNDING_ERROR / (1 - pd)

    def _shifted(self, rate: Number) -> Number:
        return self._odds_ratio * rate / (self._odds_ratio * rate + (1 - rate))
