"""Tables that are kept on disk while they are read, so that a file may be larger than memory."""

from collections.abc import Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from pathlib import Path
from tempfile import mkdtemp

import polars as pl
from polars.io.plugins import register_io_source

from creditgate.files.writer import ROWS_PER_GROUP

CELLS_IN_MEMORY = 2_000_000
"""How many cells are loaded at a time, unless one column alone has more. A judgment."""


def stack_on_disk(parts: Iterable[pl.DataFrame], folder: Path) -> pl.LazyFrame:
    """Write parts to a folder, and return them as one table, each below the last. A later one may have more columns."""
    paths, schema = _write_parts(parts, folder)
    return pl.scan_parquet(paths, schema=schema, missing_columns="insert", glob=False)


def side_by_side_on_disk(parts: Iterable[pl.DataFrame], folder: Path) -> pl.LazyFrame:
    """Write parts of equal length to a folder, and return them as one table, each to the right of the last."""
    paths, _ = _write_parts(parts, folder)
    table = pl.concat([pl.scan_parquet(path, glob=False) for path in paths], how="horizontal")
    row_count = collect(pl.scan_parquet(paths[0], glob=False).select(pl.len())).item()

    # Left to itself, polars reads far ahead in every file at once, and so holds most of the table in memory.
    def row_groups(
        columns: list[str] | None, predicate: pl.Expr | None, row_limit: int | None, _batch_size: int | None
    ) -> Iterator[pl.DataFrame]:
        rows = table if row_limit is None else table.head(row_limit)
        for start in range(0, row_count, ROWS_PER_GROUP):
            group = rows.slice(start, ROWS_PER_GROUP).collect()
            if predicate is not None:
                group = group.filter(predicate)
            yield group if columns is None else group.select(columns)

    return register_io_source(row_groups, schema=table.collect_schema())


def groups_of_columns(table: pl.LazyFrame, row_count: int) -> Iterator[pl.DataFrame]:
    """Load the whole table, as many columns at a time as fit in memory, and at least one.

    Each group is loaded while the caller works on the one before.
    """
    column_count = len(table.collect_schema())
    columns_per_group = max(1, CELLS_IN_MEMORY // max(row_count, 1))
    loaded: list[Future[pl.DataFrame]] = []
    with ThreadPoolExecutor(max_workers=1) as loader:
        for start in range(0, column_count, columns_per_group):
            positions = list(range(start, min(start + columns_per_group, column_count)))
            loaded.append(loader.submit(collect, table.select(pl.nth(positions))))
            if len(loaded) > 1:
                yield loaded.pop(0).result()
        if loaded:
            yield loaded.pop().result()


def collect(query: pl.LazyFrame) -> pl.DataFrame:
    """Run a query with polars' streaming engine, which does not load all of its input at once."""
    return query.collect(engine="streaming")


def cast_in_parallel(column: pl.Series, dtype: type[pl.DataType]) -> pl.Series:
    """Cast a column on all of polars' threads, where `Series.cast` takes one."""
    return collect(column.to_frame().lazy().cast(dtype)).to_series()


def _write_parts(parts: Iterable[pl.DataFrame], folder: Path) -> tuple[list[Path], dict[str, pl.DataType]]:
    """Write each part to a file while the next is made. Return the files, and the types of all their columns."""
    subfolder = Path(mkdtemp(dir=folder))
    paths: list[Path] = []
    schema: dict[str, pl.DataType] = {}
    with ThreadPoolExecutor(max_workers=1) as writer:
        writing: Future[None] = writer.submit(lambda: None)
        for number, part in enumerate(parts):
            path = subfolder / f"{number}.parquet"
            paths.append(path)
            schema |= part.schema
            writing.result()  # No more than one part waits in memory.
            writing = writer.submit(
                part.write_parquet, path, compression="uncompressed", statistics=False, row_group_size=ROWS_PER_GROUP
            )
        writing.result()
    return paths, schema
