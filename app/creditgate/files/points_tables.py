"""The columns of a points table that Creditgate exported. `creditgate_models.adjustment` gives them their meaning."""

from dataclasses import replace

import polars as pl

from creditgate.files.column_types import type_columns
from creditgate.files.context import ReadContext
from creditgate_models.adjustment import source
from creditgate_models.adjustment.sheet import BASE_ROW
from creditgate_models.adjustment.sheet_rows import (
    FIGURE_COLUMNS,
    MAX_SAVED_ROWS,
    NEEDED_COLUMNS,
    ROW_NUMBERS,
    check_shape,
    column_key,
)


def is_points_table(cells: pl.LazyFrame, names: list[str]) -> bool:
    """Tell an exported points table by its hidden column, or else by its other columns and its row of base points."""
    keys = [column_key(name) for name in names]
    if source.COLUMN in keys:
        return True
    if not set(keys).issuperset(NEEDED_COLUMNS):
        return False
    features = cells.select(pl.nth(keys.index("feature")).cast(pl.String).str.to_lowercase())
    return BASE_ROW in features.head(MAX_SAVED_ROWS).collect().to_series()


def type_points_table(
    cells: pl.LazyFrame, names: list[str], line_numbers: pl.Series, context: ReadContext
) -> pl.LazyFrame:
    """Type a points table's figures, keep its other cells as they are written, and add each row's number in the file.

    So a reason code 01 or NA stays what it is, and a message can name a row as the spreadsheet does. The arguments are
    those of `column_types.type_columns`. It raises `InputError` for more rows than a points table has.
    """
    check_shape(names, len(line_numbers))
    name_by_position = dict(zip(cells.collect_schema(), names, strict=True))
    figures = {position: name for position, name in name_by_position.items() if column_key(name) in FIGURE_COLUMNS}
    table = cells.rename(name_by_position).cast(pl.String).collect()
    if figures:
        options = context.options.model_copy(update={"text_columns": [], "date_columns": []})
        figure_context = replace(context, options=options)
        typed = type_columns(cells.select(list(figures)), list(figures.values()), line_numbers, figure_context)
        table = table.with_columns(typed.collect().get_columns())
    context.notes.append("This is an exported points table. Import it by giving its id as points_dataset_id.")
    return table.with_columns(line_numbers.cast(pl.Int64).alias(ROW_NUMBERS)).lazy()
