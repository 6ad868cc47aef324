"""Describing a table: a hash of its content, and a profile of each column."""

import hashlib
from collections.abc import Iterable

import orjson
import polars as pl

from creditgate.datasets.schemas import ColumnProfile, ValueCount

_MOST_COMMON = 10
_ROWS_PER_PART = 100_000


def describe(columns: Iterable[pl.Series]) -> tuple[str, list[ColumnProfile]]:
    """The content hash and the profiles, from one pass over the columns.

    The hash is SHA-256 of each column in turn: a JSON list of its name, type and length, then its values.

    Numbers are little-endian doubles, with infinity for missing. Other values are UTF-8 text,
    empty for missing, each followed by a NUL.
    """
    digest, profiles = hashlib.sha256(), []
    for column in columns:
        digest.update(orjson.dumps([column.name, _type(column), len(column)]))
        for start in range(0, len(column), _ROWS_PER_PART):
            part = column.slice(start, _ROWS_PER_PART)
            if column.dtype.is_numeric():
                digest.update((part.cast(pl.Float64).fill_null(float("inf")).to_numpy() + 0.0).astype("<f8").tobytes())
            else:
                digest.update(part.cast(pl.String).fill_null("").str.join("\0").item().encode() + b"\0")
        profiles.append(_profile(column))
    return digest.hexdigest(), profiles


def _profile(column: pl.Series) -> ColumnProfile:
    values = column.drop_nulls().alias("value").sort()
    counts = values.rle().struct.unnest().select("value", count="len")  # Takes less memory than a hash table.
    common = counts if len(counts) <= _MOST_COMMON else counts.filter(pl.col("count") > 1)
    common = common.sort("count", "value", descending=[True, False]).head(_MOST_COMMON).cast({"value": pl.String})
    summary: dict[str, object] = {}
    if len(values) and values.dtype.is_numeric():
        quartiles = [values.quantile(share, "nearest") for share in (0.25, 0.5, 0.75)]
        summary = {
            "minimum": values.min(),
            "maximum": values.max(),
            "mean": (values / len(values)).sum(),
            "quartiles": quartiles,
        }
    elif len(values) and values.dtype.is_temporal():
        summary = {"minimum": str(values.min()), "maximum": str(values.max())}
    return ColumnProfile.model_validate(
        summary
        | {
            "name": column.name,
            "type": _type(column),
            "missing": column.null_count(),
            "distinct": len(counts),
            "most_common": [ValueCount(value=value[:200], count=count) for value, count in common.rows()],
        }
    )


def _type(column: pl.Series) -> str:
    if column.dtype.is_numeric():
        return "numeric"
    return "date" if column.dtype.is_temporal() else "boolean" if column.dtype == pl.Boolean else "categorical"
