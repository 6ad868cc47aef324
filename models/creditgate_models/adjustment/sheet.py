"""A model as the rows of a points table."""

import re
from typing import Any

import numpy as np

from creditgate_models.adjustment.cells import write_bins, write_text
from creditgate_models.adjustment.draft import is_points_table
from creditgate_models.adjustment.source import MAX_WARNINGS, Row, Source
from creditgate_models.common.arrays import Ints
from creditgate_models.data.loans import Loans
from creditgate_models.scoring.bin_tables import (
    Bin,
    FeatureTable,
    Lattice,
    PairTable,
    feature_tables,
    lattice_of,
    pair_tables,
)
from creditgate_models.scoring.features import Feature
from creditgate_models.scoring.model import Model, derivation_of
from creditgate_models.scoring.scorer import Scorer
from creditgate_models.training.report import ModelReport

BASE_ROW = "(base points)"
"""What stands in place of a feature in the row of the base points."""

SOURCE_ROW = "(source)"
"""What stands in place of a feature in the rows that say where the table came from."""

FORMULA_ROW = "(formula)"
"""What stands in place of a feature in a row that shows how a derived feature is computed."""

_SOURCE_LABEL = re.compile(r"From (\S+), version (\d{1,9})\.")

_NO_LOANS = Loans(columns={}, defaulted=np.zeros(0), weights=np.zeros(0))

_COUNT_DECIMALS = 2  # Weights can make a count fractional.
_RATE_DECIMALS = 6
_LONGEST_LEVEL = 150  # Characters. A row or column of a pair table can join many bins.


def source_of(model: Model, report: ModelReport | None, name: str, version: int) -> Source:
    """Gather what an export of a version carries, so that it can be taken back."""
    if not is_points_table(model):
        return Source(name=name, version=version, model=None)
    warnings = () if report is None else report.warnings[:MAX_WARNINGS]
    return Source(name=name, version=version, model=model, warnings=warnings, rows=tuple(table_rows(model, report)))


def source_row(name: str, version: int) -> Row:
    """Make the row that holds one part of the source."""
    return Row(feature=SOURCE_ROW, bin=f"Keep this row. From {name}, version {version}.")


def formula_rows(model: Model) -> list[Row]:
    """Make a row for each derived feature that is scored, or that a scored one is made from. They are for reading."""
    needed = derivation_of(model).needed_for(model.derived_feature_names)
    return [
        Row(feature=FORMULA_ROW, bin=write_text(f"{feature.name} = {' '.join(feature.expression.split())}"))
        for feature in model.derived
        if feature.name in needed
    ]


def version_named_in(cell: str) -> tuple[str, int] | None:
    """Read the model's name and the version's number in the bin of a `source_row`, if it still has them."""
    match = _SOURCE_LABEL.search(cell)
    return None if match is None else (match[1], int(match[2]))


def table_rows(model: Model, report: ModelReport | None) -> list[Row]:
    """Lay out a model: its base points, each feature's bins, and then its pair tables or its steps.

    The counts come from `report`, if it has any. All else comes from the model.
    """
    described = described_features(model)
    counted = report if report is not None and report.metrics is not None else None

    totals = {}
    if counted is not None and counted.metrics is not None:
        totals = _figures(counted.metrics.train.loans, counted.metrics.train.defaults)
    if model.link == "logit":
        rows = [Row(feature=BASE_ROW, bin="every applicant", points=model.base_points, **totals)]
    else:
        rows = [Row(feature="(base PD)", bin="every applicant", points=model.intercept, **totals)]
    for position, feature in enumerate(model.features):
        counts = None if counted is None else counted.features[position].bins
        rows += _feature_rows(feature, described[position].bins, counts)
    if is_points_table(model):
        for pair in pair_tables(model, _NO_LOANS, _no_bins(model)) if counted is None else counted.pairs:
            rows += _pair_rows(model, pair)
    lattice = lattice_of(model)
    return rows if lattice is None else [*rows, *_step_rows(lattice)]


def described_features(model: Model) -> tuple[FeatureTable, ...]:
    """Describe each bin's points and reason, without any loans."""
    return feature_tables(Scorer(model), _NO_LOANS, _no_bins(model))


def _no_bins(model: Model) -> list[Ints]:
    return [np.zeros(0, dtype=np.int16) for _ in model.features]


def _figures(loans: float, defaults: float) -> dict[str, Any]:
    return {
        "loans": round(loans, _COUNT_DECIMALS),
        "defaults": round(defaults, _COUNT_DECIMALS),
        "default_rate": round(defaults / loans, _RATE_DECIMALS) if loans else None,
    }


def _feature_rows(feature: Feature, bins: tuple[Bin, ...], counts: tuple[Bin, ...] | None) -> list[Row]:
    rows = []
    for number, (cell, described) in enumerate(zip(write_bins(feature), bins, strict=True)):
        figures = {} if counts is None else _figures(counts[number].count, counts[number].defaults)
        row = Row(
            feature=write_text(feature.name),
            bin=cell,
            points=None if described.points is None else described.points + 0.0,  # Adding zero turns -0 into 0.
            reason_code=described.reason_code and write_text(described.reason_code),
            reason_text=described.reason_text and write_text(described.reason_text),
            **figures,
        )
        rows.append(row)
    return rows


def _pair_rows(model: Model, pair: PairTable) -> list[Row]:
    table = next(table for table in model.tables if table.features == pair.features)
    values = table.cells(model.sizes(table))
    return [
        Row(
            feature=write_text(" by ".join(pair.features)),
            bin=f"cell {row + 1}-{column + 1}: {_level(pair.rows[row])} by {_level(pair.columns[column])}",
            points=model.points_of(value) + 0.0,
            loans=None if pair.counts is None else round(pair.counts[row][column], _COUNT_DECIMALS),
        )
        for (row, column), value in np.ndenumerate(values)
    ]


def _step_rows(lattice: Lattice) -> list[Row]:
    rows = []
    for step in lattice.steps:
        conditions = [
            f"{name} is {_level(' | '.join(levels[level:]))}"
            for name, levels, level in zip(lattice.features, lattice.levels, step.corner, strict=True)
            if level  # Every applicant reaches level 0, the safest.
        ]
        rows.append(Row(feature="(step)", bin=f"if {', and '.join(conditions) or 'anything'}", points=step.height))
    return rows


def _level(label: str) -> str:
    printable = "".join(filter(str.isprintable, label))
    return printable if len(printable) <= _LONGEST_LEVEL else f"{printable[:_LONGEST_LEVEL]}..."
