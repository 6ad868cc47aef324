"""The options of an upload, and a dataset with the profiles of its columns."""

from datetime import datetime
from typing import Any, Literal

from pydantic import Field

from creditgate.files.options import ReadOptions
from creditgate_models.common.records import Notice, Record, is_empty
from creditgate_models.data.columns import find_column
from creditgate_models.study.panel_settings import SampleSettings

FileFormat = Literal["csv", "parquet"]
"""The formats of a download. Those of an upload are in `creditgate.files.formats`."""

MAX_NAME_LENGTH = 200
"""The most characters in a dataset's name. A judgment."""


class UploadOptions(ReadOptions):
    """How to read an uploaded file, and what to call the dataset."""

    name: str | None = Field(default=None, max_length=MAX_NAME_LENGTH)
    """A label for people. By default, the name of a multipart file."""


class FromDataset(Record):
    """A request that takes its data from a dataset."""

    dataset_id: str
    """The dataset's id, as its upload gave it."""


class ValueCount(Record):
    """A value, and how often it occurs in a column."""

    value: str
    """The value as text, cut to 200 characters."""
    count: int
    """The number of rows that have it."""


class ColumnProfile(Record):
    """A summary of one column's values."""

    name: str
    """The column's name."""
    type: Literal["numeric", "categorical", "boolean", "date"]
    """What the column was read as. Text is `categorical`."""
    missing: int
    """The number of rows without a value."""
    distinct: int
    """The number of different values, not counting missing."""
    minimum: float | str | None = None
    """The lowest number or the earliest date. Null for other types."""
    maximum: float | str | None = None
    """The highest number or the latest date. Null for other types."""
    mean: float | None = None
    """The mean of the numbers. Null for other types."""
    quartiles: tuple[float, float, float] | None = None
    """The numbers a quarter, half and three quarters of the way through the sorted values. Null for other types."""
    most_common: tuple[ValueCount, ...]
    """Up to ten values that occur more than once; or all values, if there are no more than ten."""
    percentage: bool = False
    """Whether the file wrote the column with percent signs. The dataset holds fractions: 12.5% is 0.125."""
    has_categories: bool = Field(default=False, exclude_if=is_empty)
    """Whether the file declares the values to be categories, as value labels do. Training then treats them so."""
    missing_codes: tuple[str, ...] = Field(default=(), exclude_if=is_empty)
    """The special missing codes of SAS, Stata or SPSS among the values. Training treats them as special values."""


class DatasetSummary(Record):
    """A dataset as a list shows it, without its columns."""

    id: str
    """The dataset's id. The same file, read the same way, always has the same id."""
    name: str | None
    """A label for people."""
    content_hash: str
    """SHA-256 of the names and values, whatever the file's format."""
    rows: int
    """The number of data rows."""
    created_at: datetime
    """When it was first stored."""
    created_by: str
    """Who first stored it."""
    erased_rows: int = Field(default=0, exclude_if=is_empty)
    """How many rows it has lost because their decisions were erased from the log. Absent if none."""


class Dataset(DatasetSummary):
    """A table that was uploaded or made in Creditgate. Only an erasure changes it, if it comes from the log."""

    source: dict[str, Any]
    """Where it came from: an upload's SHA-256 and options, or the dataset that it was made from."""
    columns: tuple[ColumnProfile, ...]
    """A profile of each column, in the table's order."""
    notes: tuple[str, ...]
    """How the file was read, and what was assumed."""

    @property
    def sample_settings(self) -> SampleSettings | None:
        """How it was made from a panel, if it is an acceptance sample."""
        settings = self.source.get("acceptance_sample")
        return None if settings is None else SampleSettings.model_validate(settings)

    @property
    def sample_warnings(self) -> list[Notice]:
        """What its panel showed, if it is an acceptance sample."""
        return [Notice.model_validate(warning) for warning in self.source.get("summary", {}).get("warnings", ())]

    @property
    def text_columns(self) -> list[str]:
        """The columns that the upload named as text, spelt as the dataset spells them."""
        upload_options = self.source.get("options", {})
        given_names = upload_options.get("text_columns", ())
        return [find_column(self.column_names, name, "text_columns") for name in given_names]

    @property
    def column_names(self) -> list[str]:
        """The columns' names, in the table's order."""
        return [column.name for column in self.columns]

    @property
    def percentage_columns(self) -> list[str]:
        """The names of the columns that were written with percent signs."""
        return [column.name for column in self.columns if column.percentage]
