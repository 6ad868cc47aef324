"""Workbooks and Parquet files."""

from pathlib import Path

import fastexcel
import polars as pl

from creditgate.files.reading import LINE, Reading, unreadable


def read_workbook(path: Path, reading: Reading) -> pl.DataFrame:
    """One sheet's cells as text, in columns named by position."""
    try:
        book = fastexcel.read_excel(path.read_bytes())
        names = filled = book.sheet_names
        if len(names) > 1 and reading.options.sheet is None:
            filled = [name for name in names if book.load_sheet(name, header_row=None, n_rows=2).width]
        name = reading.choose(names, filled, "sheet")
        sheet = book.load_sheet(name, header_row=None, skip_rows=0, dtypes="string")
        reading.check_shape(sheet.height - 1, sheet.width)
        text = sheet.to_polars()
        numbers = book.load_sheet(name, header_row=None, skip_rows=0, dtypes="float").to_polars()
    except fastexcel.FastExcelError:
        raise unreadable("The workbook is damaged or protected by a password. Save it again, or as CSV.") from None
    reading.notes.append("Read as a workbook.")
    columns = [_with_all_digits(*pair).alias(str(at)) for at, pair in enumerate(zip(text, numbers, strict=True))]
    return pl.DataFrame(columns).with_row_index(LINE, offset=1)


def _with_all_digits(text: pl.Series, numbers: pl.Series) -> pl.Series:
    """As text, a number comes rounded to nine decimals. The cell's own value is put back."""
    was_rounded = (text.cast(pl.Float64, strict=False) != numbers).fill_null(value=False)
    return numbers.cast(pl.String).zip_with(was_rounded, text)


def read_parquet(path: Path, reading: Reading) -> pl.DataFrame:
    try:
        scan = pl.scan_parquet(path, glob=False)
        schema, rows = scan.collect_schema(), scan.select(pl.len()).collect().item()
        reading.check_shape(rows, len(schema))
        reading.check_unpacked(8 * rows * len(schema))
        for name, dtype in schema.items():
            if dtype.is_nested() or dtype == pl.Binary:
                raise unreadable(
                    f"The column {name!r} holds {dtype}. Each cell must be a number, text, a date or true/false."
                )
        frame = scan.with_columns(pl.col(pl.Duration).dt.total_seconds() / 86_400).collect()
    except (pl.exceptions.PolarsError, pl.exceptions.PanicException, OSError):
        raise unreadable("The Parquet file is damaged or cut short.") from None
    reading.notes.append("Read as Parquet" + (", with durations in days." if pl.Duration in schema.dtypes() else "."))
    return frame.with_row_index(LINE, offset=1)
