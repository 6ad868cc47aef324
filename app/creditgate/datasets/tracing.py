"""The decision behind each row of a dataset that was made from the log. This module loads polars."""

import hashlib
import io
from contextlib import AbstractContextManager
from typing import Any, NamedTuple

import polars as pl

from creditgate.core import blobs
from creditgate.core.store import Store
from creditgate_models.study.panel_settings import TARGET

_COLUMN = "decision_id"


class Origin(NamedTuple):
    """The logged decisions that a table was made of."""

    model: str
    """The model whose log has them."""
    decision_ids: pl.Series
    """One id for each of the table's rows."""


def describe_origin(origin: Origin, content_id: str) -> dict[str, Any]:
    """Give the columns of `log_copies` for a new dataset. `content_id` is a hash of its content and its source."""
    fingerprint = hashlib.sha256(f"{content_id} {origin.decision_ids.str.join(' ').item()}".encode()).hexdigest()
    return {"model": origin.model, "fingerprint": fingerprint, **extent_of(origin.decision_ids)}


def extent_of(decision_ids: pl.Series) -> dict[str, Any]:
    """Give the columns of `log_copies` that say how many decisions a copy has, and between which ids they lie."""
    return {"first_decision_id": decision_ids.min(), "last_decision_id": decision_ids.max(), "rows": len(decision_ids)}


def staged_ids(store: Store, decision_ids: pl.Series, owner: str | None = None) -> AbstractContextManager[str]:
    """Store a list of decisions as a Parquet file, as `blobs.staged` does."""
    file = io.BytesIO()
    decision_ids.to_frame(_COLUMN).write_parquet(file)
    return blobs.staged(store, file, owner)


def load_ids(store: Store, blob_id: str) -> pl.Series:
    """Read what `staged_ids` stored."""
    with blobs.as_file(store, blob_id) as path:
        return pl.read_parquet(path, glob=False)[_COLUMN]


def trace_rows(frame: pl.DataFrame, parent: pl.DataFrame, parent_ids: pl.Series) -> pl.Series:
    """Find the decision behind each row of a table that was made by choosing rows and columns of another.

    Rows are told apart by their values. Among rows that are alike, the first gets the parent's first, and so on.
    """
    names = [name for name in frame.columns if name in parent.columns and name != TARGET]
    known = _numbered_values(parent, names).with_columns(parent_ids.alias(_COLUMN))
    traced = _numbered_values(frame, names).join(known, on=["values", "repeat"], how="left", maintain_order="left")
    return traced[_COLUMN]


def _numbered_values(frame: pl.DataFrame, names: list[str]) -> pl.DataFrame:
    """Give a hash of each row's `values` in some columns, and as `repeat` how many earlier rows have that hash."""
    hashes = pl.DataFrame([frame[name] for name in names]).hash_rows().to_frame("values")
    return hashes.with_columns(repeat=pl.int_range(pl.len()).over("values"))
