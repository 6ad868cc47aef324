"""The options of an export, and the request to import a model."""

from typing import Annotated, Literal, Self

from pydantic import ConfigDict, Field, model_validator

from creditgate.adjustments.schemas import Note
from creditgate.training.schemas import Serial
from creditgate_models.common.records import Record
from creditgate_models.data.target import TargetValues
from creditgate_models.exchange.points_table import PointsTable
from creditgate_models.exchange.sql import Dialect
from creditgate_models.scoring.model import Model

ExportFormat = Literal["json", "sql", "pmml", "xlsx", "csv"]
"""The formats that a version can be exported in."""

POINTS_FORMATS = ("xlsx", "csv")
"""Those of them that hold the points table, for people."""


_TableName = Annotated[str, Field(pattern=r"^[^.]+(\.[^.]+){0,2}$", max_length=200)]


class ExportOptions(Record):
    """How to export a version."""

    format: ExportFormat = "json"
    """`json` can be imported again. `sql` is one SELECT with a `pd` column. `pmml` is a PMML scorecard. `xlsx` and
    `csv` are the points table, for people to read, edit and import."""
    table: _TableName = "applications"
    """For SQL: the table to score, perhaps after a schema and a dot."""
    dialect: Dialect = "postgresql"
    """For SQL: the database that is to run it."""
    release: int | None = Field(default=None, ge=1, lt=2**31)
    """A release of this version, whose calibration and PD floor are to be included. Not for a points table."""


class ReleaseExportOptions(Record):
    """How to export a release's whole decision."""

    format: Literal["sql"] = "sql"
    """`sql` is one SELECT with the PD, the decision, its reasons and the rules that fired."""
    table: _TableName = "applications"
    """The table to decide on, perhaps after a schema and a dot."""
    dialect: Dialect = "postgresql"
    """The database that is to run it."""


class ImportRequest(Record):
    """A model to store as a version, and any loans to measure it on.

    Give one of `model`, `points_table` and `points_dataset_id`.
    """

    model_config = ConfigDict(
        json_schema_extra={
            "examples": [
                {
                    "points_table": {
                        "base_points": 580,
                        "features": [
                            {"name": "loan_to_value", "edges": [0.8, 1], "points": [25, 0, -30]},
                            {"name": "employment", "categories": ["permanent", "temporary"], "points": [10, -15]},
                        ],
                    }
                }
            ]
        }
    )

    model: Model | None = None
    """The JSON of an export, or of an estimator's `model_`."""
    points_table: PointsTable | None = None
    """A scorecard, written as the points for each bin of each feature."""
    points_dataset_id: str | None = None
    """An exported points table, which was edited and then uploaded as a dataset. It says which version it came from.
    If it has lost its hidden column, give `parent_version`."""
    parent_version: Serial | None = None
    """The version of this model that it was made from. By default, the one that the points file came from, or none."""
    note: Note | None = None
    """Why it was changed."""
    dataset_id: str | None = None
    """Loans with outcomes to measure it on. By default, the parent's. Without any it has no metrics, and takes only
    fixed thresholds."""
    target: str | None = None
    """The column of that dataset that says whether a loan defaulted. Needed with `dataset_id`, unless the parent
    was trained here."""
    default_value: TargetValues | None = None
    """The target's value, or values, that mean default. Needed unless it is 0/1, true/false or good/bad."""

    @model_validator(mode="after")
    def _has_one_model(self) -> Self:
        sources = [self.model, self.points_table, self.points_dataset_id]
        if sum(source is not None for source in sources) != 1:
            raise ValueError("give model or points_table, or else points_dataset_id")
        lacks_dataset = self.target is not None and self.dataset_id is None
        lacks_target = self.dataset_id is not None and self.target is None and not self.has_parent
        if lacks_dataset or lacks_target:
            raise ValueError("dataset_id and target go together")
        return self

    @property
    def has_parent(self) -> bool:
        """Whether the model is made from another version."""
        return self.points_dataset_id is not None or self.parent_version is not None
