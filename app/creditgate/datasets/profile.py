"""Describing a table: a hash of its content, and a profile of each column."""

import hashlib
from collections.abc import Collection, Iterable, Iterator

import numpy as np
import orjson
import polars as pl

from creditgate.datasets.schemas import ColumnProfile, ValueCount

_QUARTILE_SHARES = (0.25, 0.5, 0.75)

# These are judgments.
_COMMON_VALUES_LISTED = 10
_MAX_VALUE_LENGTH = 200
_ROWS_HASHED_AT_ONCE = 100_000


def describe(columns: Iterable[pl.Series], percentage_columns: Collection[str] = ()) -> tuple[str, list[ColumnProfile]]:
    """Compute a table's content hash and its columns' profiles, in one pass over the columns.

    The hash is SHA-256 of each column in turn: a JSON list of its name, type and length, then its values.

    Numbers are little-endian doubles, with infinity for missing. Other values are UTF-8 text,
    empty for missing, each followed by a NUL.
    """
    content_hash = hashlib.sha256()
    profiles = []
    for column in columns:
        for block in _bytes_to_hash(column):
            content_hash.update(block)
        profiles.append(_profile(column, is_percentage=column.name in percentage_columns))
    return content_hash.hexdigest(), profiles


def _bytes_to_hash(column: pl.Series) -> Iterator[bytes]:
    yield orjson.dumps([column.name, _type_name(column), len(column)])
    for start in range(0, len(column), _ROWS_HASHED_AT_ONCE):
        part = column.slice(start, _ROWS_HASHED_AT_ONCE)
        if column.dtype.is_numeric():
            numbers = part.cast(pl.Float64).fill_null(float("inf")).to_numpy()
            numbers = numbers + 0.0  # This turns -0.0 into 0.0, so that the two have the same hash.
            yield numbers.astype("<f8").tobytes()
        else:
            text = part.cast(pl.String).fill_null("")
            yield text.str.join("\0").item().encode() + b"\0"


def _profile(column: pl.Series, *, is_percentage: bool) -> ColumnProfile:
    values = _sorted(column.drop_nulls().alias("value"))
    # Counting the runs in sorted values takes less memory than a hash table.
    counts = values.rle().struct.unnest().select("value", count="len")
    fields = {
        "name": column.name,
        "type": _type_name(column),
        "missing": column.null_count(),
        "distinct": len(counts),
        "most_common": _most_common(counts),
        "percentage": is_percentage,
    }
    return ColumnProfile.model_validate(fields | _summary_statistics(values))


def _sorted(values: pl.Series) -> pl.Series:
    if values.dtype in (pl.Int64, pl.Float64):  # numpy sorts numbers about three times as fast.
        return pl.Series(values.name, np.sort(values.to_numpy())).set_sorted()
    return values.sort()


def _most_common(counts: pl.DataFrame) -> list[ValueCount]:
    if len(counts) > _COMMON_VALUES_LISTED:
        counts = counts.filter(pl.col("count") > 1)
    commonest = counts.lazy().sort("count", "value", descending=[True, False]).head(_COMMON_VALUES_LISTED).collect()
    rows = commonest.cast({"value": pl.String}).rows()
    return [ValueCount(value=value[:_MAX_VALUE_LENGTH], count=count) for value, count in rows]


def _summary_statistics(values: pl.Series) -> dict[str, object]:
    """Compute the fields of a profile that only numbers or dates have."""
    if values.is_empty():
        return {}
    if values.dtype.is_numeric():
        return {
            "minimum": values.min(),
            "maximum": values.max(),
            "mean": (values / len(values)).sum(),  # Dividing first keeps the sum of very large numbers finite.
            "quartiles": [values.quantile(share, "nearest") for share in _QUARTILE_SHARES],
        }
    if values.dtype.is_temporal():
        return {"minimum": str(values.min()), "maximum": str(values.max())}
    return {}


def _type_name(column: pl.Series) -> str:
    if column.dtype.is_numeric():
        return "numeric"
    if column.dtype.is_temporal():
        return "date"
    if column.dtype == pl.Boolean:
        return "boolean"
    return "categorical"
