"""The requests for rating scales, monotone series and migration matrices, and their stored results."""

from typing import Annotated, Self

from pydantic import ConfigDict, Field, model_validator

from creditgate.artefacts.schemas import Artefact, ArtefactKind, ArtefactRequest
from creditgate.datasets.schemas import FromDataset
from creditgate.training.schemas import Serial
from creditgate_models.data.grades import MAX_GRADES
from creditgate_models.ratings.grade_counts import GradeColumns, MasterScale
from creditgate_models.ratings.migration.matrices import MatrixLayout
from creditgate_models.ratings.migration.records import MAX_STATES, HistoryColumns, Migration, MigrationOptions
from creditgate_models.ratings.scales import Grade, RatingScale, ScaleOptions
from creditgate_models.ratings.series import MAX_VALUES, MonotoneSeries, SeriesOptions

_MatrixRow = Annotated[tuple[float, ...], Field(max_length=MAX_STATES)]
_MatrixRows = Annotated[tuple[_MatrixRow, ...], Field(max_length=MAX_STATES)]


class GradedDataset(GradeColumns, FromDataset):
    """A stored table with one row for each loan, or with counts by grade."""


class GradedModel(MasterScale):
    """A version whose held-out loans are cut into grades by their PDs."""

    name: str
    """The model's name."""
    version: Serial
    """The version's number."""


class ScaleRequest(ScaleOptions, ArtefactRequest):
    """What to fit a rating scale to, and how. Give exactly one of `grades`, `dataset` and `model`."""

    model_config = ConfigDict(
        json_schema_extra={
            "examples": [
                {
                    "grades": [
                        {"name": "A", "obligors": 2000, "defaults": 5},
                        {"name": "B", "obligors": 3000, "defaults": 6},
                        {"name": "C", "obligors": 1000, "defaults": 25},
                    ]
                }
            ]
        }
    )

    grades: tuple[Grade, ...] | None = Field(default=None, min_length=1, max_length=MAX_GRADES)
    """Each grade's obligors and defaults, in the order that `order` states."""
    dataset: GradedDataset | None = None
    """A stored table to sum by grade."""
    model: GradedModel | None = None
    """A version whose PDs are to be cut into grades."""

    @model_validator(mode="after")
    def _has_one_source(self) -> Self:
        self.require_one_of("grades", "dataset", "model")
        if self.model is not None and (self.order, self.outcome) != ("best_first", "rate"):
            raise ValueError("a scale from a model is of rates, best first")
        return self


class SeriesColumn(FromDataset):
    """A stored table that holds a series in one of its columns."""

    column: str
    """The column with the values, in order."""


class SeriesRequest(SeriesOptions, ArtefactRequest):
    """A series to make monotone, and how. Give `values` or `dataset`."""

    model_config = ConfigDict(
        json_schema_extra={"examples": [{"values": [0.04, 0.05, 0.03, 0.02, 0.025], "direction": "decreasing"}]}
    )

    values: tuple[float, ...] | None = Field(default=None, min_length=1, max_length=MAX_VALUES)
    """The observed values, in order and in any unit."""
    dataset: SeriesColumn | None = None
    """A stored table that holds the values."""

    @model_validator(mode="after")
    def _has_one_source(self) -> Self:
        self.require_one_of("values", "dataset")
        return self


class MatrixDataset(MatrixLayout, FromDataset):
    """A stored table that holds a migration matrix, with or without row labels and a header."""


class HistoryDataset(HistoryColumns, FromDataset):
    """A stored table with one row for each rating action or review."""


class MigrationRequest(MigrationOptions, ArtefactRequest):
    """The moves between grades to smooth and project. Give one of `matrix`, `counts`, `dataset` and `history`."""

    model_config = ConfigDict(
        json_schema_extra={
            "examples": [
                {
                    "states": ["A", "B", "C", "D"],
                    "counts": [[170, 10, 18, 2], [20, 240, 30, 10], [6, 4, 70, 20]],
                    "default_state": "D",
                    "horizons": [0.5, 1, 5],
                    "book": {"A": 500, "B": 400, "C": 100},
                }
            ]
        }
    )

    matrix: _MatrixRows | None = None
    """Probabilities, a row for each origin. The rows of default and withdrawn may be left out. Rows that sum to 0 are
    read as a generator of yearly rates."""
    counts: _MatrixRows | None = None
    """Numbers of obligors, laid out like `matrix`."""
    dataset: MatrixDataset | None = None
    """A stored table that holds probabilities, counts or a generator."""
    history: HistoryDataset | None = None
    """A stored rating history, whose moves are to be counted."""

    @model_validator(mode="after")
    def _has_one_source(self) -> Self:
        self.require_one_of("matrix", "counts", "dataset", "history")
        return self


class StoredScale(RatingScale, Artefact):
    """A stored rating scale. A release takes its `id` as `rating_scale_id`."""


class StoredSeries(MonotoneSeries, Artefact):
    """A stored monotone series, with the values that it was fitted to."""


class StoredMigration(Migration, Artefact):
    """A stored migration matrix, before and after smoothing, with its projections."""


SCALES = ArtefactKind(
    name="rating_scale",
    request=ScaleRequest,
    stored=StoredScale,
    calculate="creditgate.ratings.tasks:calculate_scale",
    tabulate="creditgate.ratings.tasks:tabulate_scale",
    draw="creditgate.ratings.plots:draw_scale",
)
"""The calculation that fits a rating scale."""

SERIES = ArtefactKind(
    name="monotone_series",
    request=SeriesRequest,
    stored=StoredSeries,
    calculate="creditgate.ratings.tasks:calculate_series",
    tabulate="creditgate.ratings.tasks:tabulate_series",
    draw="creditgate.ratings.plots:draw_series",
)
"""The calculation that makes a series monotone."""

MIGRATIONS = ArtefactKind(
    name="migration_matrix",
    request=MigrationRequest,
    stored=StoredMigration,
    calculate="creditgate.ratings.tasks:calculate_migration",
    tabulate="creditgate.ratings.tasks:tabulate_migration",
    draw="creditgate.ratings.plots:draw_migration",
)
"""The calculation that smooths and projects a migration matrix."""
