"""A model as validators read it: every bin with its counts, weight of evidence and points.

The values come from the stored model and the counts from the scorer's own binning, so these
tables cannot disagree with a served PD.
"""

import math
from itertools import pairwise
from typing import Literal

import numpy as np
from pydantic import Field

from creditgate_models.common.arrays import Floats, Ints, Matrix, as_matrix
from creditgate_models.common.records import Record, is_empty
from creditgate_models.data.loans import Loans
from creditgate_models.scoring.bin_reasons import bin_reasons
from creditgate_models.scoring.features import Feature, NumericFeature, Shape
from creditgate_models.scoring.model import Model, Step, Table
from creditgate_models.scoring.ranges import DeclaredRange, TrainingRange
from creditgate_models.scoring.reason_texts import BinReason
from creditgate_models.scoring.scorer import Scorer
from creditgate_models.scoring.weight_of_evidence import information_values, weight_of_evidence
from creditgate_models.scoring.wording import FeatureCause


class Bin(Record):
    """One row of a feature's table: which values it holds, how their loans fared, and what they score.

    Examples
    --------
    >>> from creditgate_models import TrainingSettings, train
    >>> from creditgate_models.synthetic import mortgage_book
    >>> settings = TrainingSettings(target="defaulted", kind="logistic", include=["loan_to_value", "bureau_grade"])
    >>> report = train(mortgage_book(4000), settings).report
    >>> lowest_ltv = report.features[0].bins[0]
    >>> lowest_ltv.kind, lowest_ltv.woe > 0, lowest_ltv.points > 0
    ('interval', True, True)
    """

    label: str
    """The bin's name, as reports print it."""
    kind: Literal["interval", "categories", "special", "missing"]
    """What sort of values it holds."""
    lower: float | None = None
    """An interval includes its lower edge. Null means no bound."""
    upper: float | None = None
    """An interval ends just below its upper edge. Null means no bound."""
    categories: tuple[str, ...] | None = None
    """The categories that it groups."""
    special_value: float | str | None = None
    """The code that it stands for."""
    count: float
    """The number of loans, weighted if the rows have weights."""
    defaults: float
    """The number of them that defaulted."""
    share: float
    """Its share of the training population, as a fraction."""
    default_rate: float | None
    """A fraction. Null for an empty bin."""
    woe: float | None
    """The weight of evidence, in log-odds: positive if the bin is safer than the book. Null unless there are both
    defaults and good loans to count."""
    iv: float | None
    """Its part of the feature's information value."""
    points: float | None
    """What it adds to the score. Null if the model is not a sum of points."""
    reason_cause: FeatureCause | None = None
    """The cause of the reason that it gives. Null if it can never be a reason, as the best bin cannot."""
    reason_code: str | None = None
    """The code of that reason."""
    reason_text: str | None = None
    """The text of that reason."""


class FeatureTable(Record):
    """One feature of a model, bin by bin.

    Examples
    --------
    >>> from creditgate_models import TrainingSettings, train
    >>> from creditgate_models.synthetic import mortgage_book
    >>> settings = TrainingSettings(target="defaulted", kind="logistic", include=["loan_to_value", "bureau_grade"])
    >>> report = train(mortgage_book(4000), settings).report
    >>> [(feature.name, feature.shape) for feature in report.features]
    [('loan_to_value', 'rising'), ('bureau_grade', 'rising')]
    """

    name: str
    """The feature's name."""
    expression: str | None = Field(default=None, exclude_if=is_empty)
    """How it is computed, if it is a derived feature. Otherwise absent."""
    type: Literal["numeric", "categorical"]
    """Whether its bins are intervals or groups of categories."""
    shape: Shape | None
    """How risk moves across its bins. `rising` means that risk rises. Null for categories without an order."""
    reason_code: str
    """The feature-wide code of its reason. Each bin has the code that it gives."""
    reason_text: str
    """The feature-wide text of that reason. Each bin has the text that it gives."""
    iv: float | None
    """The information value: how well the feature separates defaults from good loans on its own."""
    importance: float
    """The mean absolute impact over the training rows: in log-odds, or in PD for an isotonic model."""
    unseen_points: float | None
    """The points of a value that training never saw: the training average."""
    range: DeclaredRange | None = Field(default=None, exclude_if=is_empty)
    """The least and the most that a decision accepts. Absent unless the modeller declared them."""
    training_range: TrainingRange | None = Field(default=None, exclude_if=is_empty)
    """The numbers that training saw, and the limits for the warning `out_of_range`. Absent if the model has none."""
    unseen_count: float = 0
    """The loans that are in no bin, since their values count as unseen. With the bins' counts they make the book."""
    unseen_defaults: float = 0
    """The defaults among those."""
    bins: tuple[Bin, ...]
    """Intervals or groups, then special values, then missing."""


class PairTable(Record):
    """Points for a pair of features, which are added to the two features' own.

    Examples
    --------
    >>> import numpy as np
    >>> from creditgate_models import TrainingSettings, train
    >>> random = np.random.default_rng(0)
    >>> young, renting = random.integers(0, 2, size=(2, 5000))
    >>> bad = random.random(5000) < np.where(young == renting, 0.3, 0.05) + 0.1 * young + 0.1 * renting
    >>> settings = TrainingSettings(target="bad", preset="detailed")
    >>> report = train({"young": young, "renting": renting, "bad": bad}, settings).report
    >>> sorted(report.pairs[0].features), np.shape(report.pairs[0].points)
    (['renting', 'young'], (2, 2))
    """

    features: tuple[str, ...]
    """The feature of the rows, and that of the columns."""
    rows: tuple[str, ...]
    """The first feature's bins, with those that score alike joined."""
    columns: tuple[str, ...]
    """The second feature's bins, likewise."""
    points: Matrix
    """The score points of each cell."""
    counts: Matrix | None = None
    """The loans in each cell. Null if the model was imported without any."""


class Lattice(Record):
    """An isotonic model: the intercept, plus the height of each step whose corner the applicant reaches.

    Examples
    --------
    >>> from creditgate_models import TrainingSettings, train
    >>> from creditgate_models.synthetic import mortgage_book
    >>> settings = TrainingSettings(target="defaulted", kind="isotonic", include=["loan_to_value", "bureau_grade"])
    >>> report = train(mortgage_book(4000), settings).report
    >>> report.lattice.features
    ('loan_to_value', 'bureau_grade')
    >>> all(step.height > 0 for step in report.lattice.steps)
    True
    """

    features: tuple[str, ...]
    """The feature along each axis."""
    levels: tuple[tuple[str, ...], ...]
    """Each feature's bins, from the safest to the riskiest. Corners count these from 0."""
    cells: int
    """The number of combinations of levels."""
    intercept: float
    """The fitted rate of the safest cell, as a fraction."""
    steps: tuple[Step, ...]
    """Where the rate goes up, and by how much."""
    log_odds_shift: float
    """Undoes class weights, after the sum is clipped to [0, 1]."""
    pd_range: tuple[float, float]
    """The lowest and the highest PD that the model gives."""


def feature_tables(scorer: Scorer, loans: Loans, bins: list[Ints]) -> tuple[FeatureTable, ...]:
    """Describe each feature of a model on some loans.

    Parameters
    ----------
    scorer : Scorer
        The model's scorer.
    loans : Loans
        Outcomes and weights. There may be none.
    bins : list of arrays of int
        For each feature, every loan's bin.

    Returns
    -------
    tuple of FeatureTable
        In the order of the model's features.
    """
    model = scorer.model
    total_weight = loans.weights.sum() or 1
    importances = loans.weights @ np.abs(scorer.impacts(bins, len(loans))) / total_weight
    reasons = bin_reasons(model)
    return tuple(
        _feature_table(model, feature, loans, feature_bins, importance, reasons[feature.name])
        for feature, feature_bins, importance in zip(model.features, bins, importances, strict=True)
    )


def pair_tables(model: Model, loans: Loans, bins: list[Ints]) -> tuple[PairTable, ...]:
    """Describe each of a scorecard's tables over two features.

    Parameters
    ----------
    model : Model
        A model of any kind.
    loans : Loans
        The loans to count. There may be none.
    bins : list of arrays of int
        For each feature, every loan's bin.

    Returns
    -------
    tuple of PairTable
        Empty unless the model is a sum of points with such tables.
    """
    if model.link != "logit":
        return ()
    return tuple(_pair_table(model, table, loans, bins) for table in model.tables if len(table.features) == 2)


def lattice_of(model: Model) -> Lattice | None:
    """Describe an isotonic model's one table.

    Parameters
    ----------
    model : Model
        A model of any kind.

    Returns
    -------
    Lattice or None
        None unless the model is one table of steps under the link `identity`.
    """
    if model.link != "identity" or len(model.tables) != 1:
        return None
    table = model.tables[0]
    if table.steps is None:
        return None
    levels = tuple(level_labels(model, table, axis) for axis in range(len(table.features)))
    return Lattice(
        features=table.features,
        levels=levels,
        cells=math.prod(len(labels) for labels in levels),
        intercept=model.intercept,
        steps=table.steps,
        log_odds_shift=model.log_odds_shift,
        pd_range=model.pd_range,
    )


def level_labels(model: Model, table: Table, axis: int) -> tuple[str, ...]:
    """Name each level along one axis of a table, with neighbouring intervals joined.

    Parameters
    ----------
    model : Model
        The model that has the table.
    table : Table
        The table.
    axis : int
        The position of one of its features.

    Returns
    -------
    tuple of str
        For each level, the labels of its bins.
    """
    feature = model.feature(table.features[axis])
    levels = table.levels[axis] if table.levels else tuple(range(feature.size))
    labelled_levels = list(zip(feature.labels, levels, strict=True))
    if isinstance(feature, NumericFeature):
        labelled_levels[: feature.intervals] = _joined_intervals(feature, levels)
    labels_by_level: list[list[str]] = [[] for _ in range(max(levels) + 1)]
    for label, level in labelled_levels:
        labels_by_level[level].append(label)
    return tuple(" | ".join(labels) for labels in labels_by_level)


def _joined_intervals(feature: NumericFeature, levels: tuple[int, ...]) -> list[tuple[str, int]]:
    """The label and the level of each run of intervals that share a level."""
    edges = []
    run_levels = [levels[0]]
    for edge, level in zip(feature.edges, levels[1 : feature.intervals], strict=True):
        if level != run_levels[-1]:
            edges.append(edge)
            run_levels.append(level)
    joined = NumericFeature(name=feature.name, edges=tuple(edges))
    return list(zip(joined.labels, run_levels, strict=True))


def _feature_table(
    model: Model, feature: Feature, loans: Loans, bins: Ints, importance: float, reasons: list[BinReason | None]
) -> FeatureTable:
    counts, defaults = loans.tally(bins, feature.size + 1)
    unseen_count = counts[-1]
    unseen_defaults = defaults[-1]
    counts = counts[:-1]
    defaults = defaults[:-1]
    has_both_outcomes = 0 < defaults.sum() < counts.sum()
    woe = weight_of_evidence(counts, defaults) if has_both_outcomes else None
    iv = information_values(counts, defaults) if has_both_outcomes else None
    points = _points(model, feature)

    rows = []
    for number, (label, definition) in enumerate(zip(feature.labels, _bin_definitions(feature), strict=True)):
        figures = {
            "count": counts[number],
            "defaults": defaults[number],
            "share": feature.shares[number],
            "default_rate": defaults[number] / counts[number] if counts[number] else None,
            "woe": None if woe is None else woe[number],
            "iv": None if iv is None else iv[number],
            "points": None if points is None else points[number],
        }
        rows.append(Bin.model_validate({"label": label, **definition, **figures, **_reason_fields(reasons[number])}))

    has_order = isinstance(feature, NumericFeature) or feature.shape != "free"
    reason_code, reason_text = feature.reason
    return FeatureTable(
        name=feature.name,
        expression=next((derived.expression for derived in model.derived if derived.name == feature.name), None),
        type=feature.type,
        shape=feature.shape if has_order else None,
        reason_code=reason_code,
        reason_text=reason_text,
        iv=None if iv is None else iv.sum(),
        importance=importance,
        unseen_points=None if points is None else np.average(points, weights=feature.shares),
        range=feature.range if isinstance(feature, NumericFeature) else None,
        training_range=feature.training_range if isinstance(feature, NumericFeature) else None,
        unseen_count=unseen_count,
        unseen_defaults=unseen_defaults,
        bins=tuple(rows),
    )


def _reason_fields(reason: BinReason | None) -> dict[str, str]:
    if reason is None:
        return {}
    return {"reason_cause": reason.cause, "reason_code": reason.code, "reason_text": reason.text}


def _pair_table(model: Model, table: Table, loans: Loans, bins: list[Ints]) -> PairTable:
    points = np.vectorize(model.points_of, otypes=[float])(table.cells(model.sizes(table)))
    return PairTable(
        features=table.features,
        rows=level_labels(model, table, 0),
        columns=level_labels(model, table, 1),
        points=as_matrix(points),
        counts=as_matrix(_cell_counts(model, table, loans, bins)) if len(loans) else None,
    )


def _cell_counts(model: Model, table: Table, loans: Loans, bins: list[Ints]) -> Floats:
    """The loans in each cell of a pair table. A loan with an unseen value is in none."""
    feature_names = [feature.name for feature in model.features]
    row_bins, column_bins = (bins[feature_names.index(name)].astype(np.intp) for name in table.features)
    sizes = model.sizes(table)
    height = sizes[0] + 1  # With the unseen slot.
    width = sizes[1] + 1
    counts_by_slot, _ = loans.tally(row_bins * width + column_bins, height * width)
    counts_by_bin = counts_by_slot.reshape(height, width)[:-1, :-1]

    levels = table.levels or [range(size) for size in sizes]
    counts = np.zeros_like(table.cells(sizes))
    np.add.at(counts, np.ix_(*levels), counts_by_bin)
    return counts


def _points(model: Model, feature: Feature) -> Floats | None:
    """The points of each bin in the feature's own table, which it may lack."""
    if model.link != "logit":
        return None
    log_odds = np.zeros(feature.size)
    for table in model.tables:
        if table.features == (feature.name,):
            log_odds = table.by_bin([feature.size])
    return np.array([model.points_of(value) for value in log_odds.tolist()])


def _bin_definitions(feature: Feature) -> list[dict[str, object]]:
    """For each bin, the fields of `Bin` that say which values it holds."""
    definitions: list[dict[str, object]] = []
    if isinstance(feature, NumericFeature):
        for lower, upper in pairwise([None, *feature.edges, None]):
            definitions.append({"kind": "interval", "lower": lower, "upper": upper})
        definitions += [{"kind": "special", "special_value": value} for value in feature.special_values]
    else:
        definitions += [{"kind": "categories", "categories": group} for group in feature.groups]
    if feature.has_missing:
        definitions.append({"kind": "missing"})
    return definitions
