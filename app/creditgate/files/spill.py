"""Tables that are kept on disk while they are read, so that a file may be larger than memory."""

from collections.abc import Iterable, Iterator
from pathlib import Path
from tempfile import mkdtemp

import polars as pl

CELLS_IN_MEMORY = 2_000_000


def stacked(parts: Iterable[pl.DataFrame], folder: Path) -> pl.LazyFrame:
    """Parts, one below another. A later one may have more columns."""
    paths, schema = _written(parts, folder)
    return pl.scan_parquet(paths, schema=schema, missing_columns="insert", glob=False)


def side_by_side(parts: Iterable[pl.DataFrame], folder: Path) -> pl.LazyFrame:
    return pl.concat([pl.scan_parquet(path, glob=False) for path in _written(parts, folder)[0]], how="horizontal")


def groups_of_columns(table: pl.LazyFrame, rows: int) -> Iterator[pl.DataFrame]:
    """The whole table, as many columns at a time as fit in memory, and at least one."""
    width, step = len(table.collect_schema()), max(1, CELLS_IN_MEMORY // max(rows, 1))
    for start in range(0, width, step):
        yield collected(table.select(pl.nth(list(range(start, min(start + step, width))))))


def collected(query: pl.LazyFrame) -> pl.DataFrame:
    return query.collect(engine="streaming")


def _written(parts: Iterable[pl.DataFrame], folder: Path) -> tuple[list[Path], dict[str, pl.DataType]]:
    own, paths, schema = Path(mkdtemp(dir=folder)), list[Path](), dict[str, pl.DataType]()
    for part in parts:
        paths.append(own / f"{len(paths)}.parquet")
        part.write_parquet(paths[-1], compression="lz4", statistics=False, row_group_size=100_000)
        schema |= part.schema
    return paths, schema
