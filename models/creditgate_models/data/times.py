"""Columns of dates or period numbers."""

import datetime

import numpy as np
import polars as pl

from creditgate_models.common.arguments import refuse
from creditgate_models.common.arrays import Floats
from creditgate_models.common.errors import InputError
from creditgate_models.data.columns import Column, Labels, as_labels, find_column
from creditgate_models.data.date_codes import YEAR_FIRST_LAYOUTS, read_date_codes
from creditgate_models.data.loans import read_numbers
from creditgate_models.data.values import MISSING_AMONG_FIGURES, MISSING_WORDS, category_label
from creditgate_models.data.written_dates import read_by_each_order

_FIRST_MONTH_OF_QUARTER = {1: "01", 2: "04", 3: "07", 4: "10"}

_DIGITS = r"^\d+(\.\d+)?$"

# These are judgments, for columns that nobody has named as times.
_FEWEST_DATE_CODES = 4  # Fewer distinct numbers can look like dates by chance.
_PRICE_ENDINGS = (0, 50, 90, 95, 99)  # 12000 and 21999 are more likely amounts than months.
_LONGEST_USUAL_STEP_DAYS = 92  # A book's months are no more than a quarter apart,
_USUAL_SHARE = 0.75  # or at least this share of them is.

# Numbers that differ only where the year would be are counts, unless they are month ends or Decembers of these years.
_YEARS_OF_A_BOOK = (1980, 2039)
_DECEMBER = 12

_SAMPLE_VALUES = 50  # Most columns are plainly not dates, which their first values show.

# Period numbers are rounded, so that those which differ only by a float's error are one period.
_PERIOD_DECIMALS = 9

# As Excel counts days, these are in the years 1927 and 2119.
_LOWEST_DAY_NUMBER = 10_000
_HIGHEST_DAY_NUMBER = 80_000

# Periods follow each other closely, whereas weekly or monthly dates are 7 days or more apart.
_LONGEST_STEP_BETWEEN_PERIODS = 5


def time_column(frame: pl.DataFrame, name: str, field: str) -> pl.Series:
    """Take the column that holds the rows' dates or periods, for `read_times`.

    Parameters
    ----------
    frame : polars.DataFrame
        The table.
    name : str
        The column's name, as the user wrote it.
    field : str
        The setting in which they wrote it.

    Returns
    -------
    polars.Series
        The column. pandas' periods become the dates on which they start.

    Raises
    ------
    InputError
        If there is no such column, or it holds durations, times of day, nested values or an infinite number.
    """
    column = frame[find_column(frame.columns, name, field)]
    if _holds_pandas_periods(column):
        starts = [None if period is None else period.start_time.date() for period in column]
        return pl.Series(column.name, starts, dtype=pl.Date)
    if column.dtype in (pl.Duration, pl.Time) or column.dtype.is_nested():
        refuse(field, f"names {column.name!r}, which is of the type {column.dtype}. Give dates or period numbers.")
    if column.dtype.is_float() and column.is_infinite().any():
        refuse(field, f"names {column.name!r}, which holds an infinite number. Give dates or period numbers.")
    return column


def read_times(column: pl.Series, field: str, *, as_periods: bool = False) -> pl.Series:
    """Read a column as dates, or else as period numbers.

    Numbers that all look like 202401, 012024, 20240131 or 31012024 are dates, since adding
    months to them as numbers would be wrong. A plain run, such as 42009, 42010 and 42011, stays numbers.

    Parameters
    ----------
    column : polars.Series
        Dates, numbers, or text such as 2024-01-31, 31/01/2024, 01/2024, Jan-2024, 2023Q3 or Q3 2023.
    field : str
        The setting to name in an error.
    as_periods : bool, default False
        Whether the column must hold period numbers, even if they look like dates.

    Returns
    -------
    polars.Series
        Of the type Date or Float64, with null for missing. A month or a quarter becomes its first day.

    Raises
    ------
    InputError
        With the code "invalid_time", if the column holds neither, or holds dates where periods are wanted.
        With the code "ambiguous_time", if nothing shows whether the day or the month comes first.
    """
    raw_column = column
    if column.dtype in (pl.String, pl.Categorical, pl.Enum):
        text = _clean_text(column)
        dates = _only_reading(_dates_from_text(text), raw_column, field)
        column = text if dates is None else dates
    if column.dtype.is_temporal():
        if as_periods:
            raise InputError("invalid_time", f"{column.name!r} holds dates, not period numbers.", field)
        return column.cast(pl.Date)
    try:
        numbers = pl.Series(column.name, read_numbers(column, column.name, field), nan_to_null=True)
    except InputError as error:
        message = f"{error.message} The column must hold dates or period numbers."
        if not as_periods:
            message += " Write a date as 2024-01-31 and a quarter as 2024Q1, or give the column a date type."
        raise InputError("invalid_time", message, field) from None
    if not as_periods:
        dates = _only_reading(_dates_from_numbers(numbers, raw_column), raw_column, field)
        if dates is not None:
            return dates
    return numbers.round(_PERIOD_DECIMALS)


def times_and_start(column: Column, name: str, start: float | datetime.date | None) -> tuple[Floats, float | None]:
    """Read the times by which a validation splits its rows, as numbers that rise with time.

    Parameters
    ----------
    column : Column
        Each row's date or period number, in any form that `read_times` reads.
    name : str
        The column's name, for messages.
    start : float, date or None
        The first time to hold out. A number is written as the column's numbers are, such as 12010 for January 2010.

    Returns
    -------
    times : ndarray
        Each row's time, with NaN for missing.
    start : float or None
        `start` in the same unit.

    Raises
    ------
    InputError
        If the column cannot be read, or `start` is of another kind than its values.
    """
    labels = as_labels(column)
    codes, positions = np.unique(labels.codes, return_inverse=True)
    text = pl.Series(name, [category_label(labels.values[code]) for code in codes], dtype=pl.String)
    try:
        times = read_times(text, "validation.column")
    except InputError as error:
        if error.code == "invalid_time":
            read_numbers(column, name, "validation.column")  # It refuses the column too, and names the row.
        raise
    are_dates = times.dtype == pl.Date
    start_number = None
    if isinstance(start, datetime.date):
        start_number = pl.Series([start]).to_physical().item() if are_dates else None
    elif start is not None:
        times, start_number = _with_coded_start(times, text, start) if are_dates else (times, start)
    if start is not None and start_number is None:
        message = f"test_from must be a {'date' if are_dates else 'period number'}, like the column's values."
        raise InputError("invalid_time", message, "validation.test_from")
    return times.to_physical().cast(pl.Float64).to_numpy()[positions], start_number


def holds_periods(column: Column) -> bool:
    """Tell whether a column of numbers or text holds months, quarters or dates, in any form that `read_times` reads.

    Nobody has said that the column holds times, so a few numbers that look like dates are not enough.

    Parameters
    ----------
    column : Column
        Numbers or labels.

    Returns
    -------
    bool
        True also if it is unclear whether the day or the month comes first. False for counts of days or periods.

    Examples
    --------
    >>> holds_periods(np.array([102009.0, 112009.0, 122009.0, 12010.0]))
    True
    >>> holds_periods(np.array([12000.0, 22000.0, 32000.0, 42000.0]))
    False
    """
    if not isinstance(column, Labels):
        return _are_date_codes(pl.Series(column, dtype=pl.Float64, nan_to_null=True), pl.Series(dtype=pl.String))
    if column.are_dates:
        return True
    labels = [category_label(column.values[code]) for code in np.unique(column.codes)]
    text = _clean_text(pl.Series(labels, dtype=pl.String)).drop_nulls()
    if text.str.contains(_DIGITS).all():
        return _are_date_codes(text.cast(pl.Float64, strict=False), text)
    return bool(_dates_from_text(text.head(_SAMPLE_VALUES)) and _dates_from_text(text))


def refuse_day_numbers(times: pl.Series, field: str, otherwise: str) -> None:
    """Refuse period numbers that look like dates which were kept as counts of days.

    Spreadsheets and SAS keep dates so. Taken for periods, those would give wrong results.

    Parameters
    ----------
    times : polars.Series
        What `read_times` returned.
    field : str
        The setting to name in the error.
    otherwise : str
        What the user should do if they really are periods, such as "set time_format to period".

    Raises
    ------
    InputError
        With the code "ambiguous_time".
    """
    if not times.dtype.is_numeric() or not times.is_between(_LOWEST_DAY_NUMBER, _HIGHEST_DAY_NUMBER).all():
        return
    present = times.drop_nulls()
    steps = present.unique().sort().diff()
    if (steps > _LONGEST_STEP_BETWEEN_PERIODS).any():
        message = (
            f"{times.name!r} holds numbers such as {present[0]:g}, which may be dates as Excel counts "
            f"them. If so, upload the file with the option date_columns. If they are periods, {otherwise}."
        )
        raise InputError("ambiguous_time", message, field)


def _holds_pandas_periods(column: pl.Series) -> bool:
    return column.dtype == pl.Object and all(cell is None or hasattr(cell, "start_time") for cell in column)


def _with_coded_start(dates: pl.Series, text: pl.Series, start: float) -> tuple[pl.Series, float | None]:
    """Give times and a start that can be compared with them. The start is None unless it is coded as they are."""
    numbers = text.cast(pl.Float64, strict=False)
    if numbers.count() < dates.count():
        return dates, None
    layout = next(iter(read_date_codes(numbers)), None)
    if layout in YEAR_FIRST_LAYOUTS:
        return numbers, start
    with_start = read_date_codes(pl.concat([numbers, pl.Series([start], dtype=pl.Float64)]))
    return dates, with_start[layout].to_physical()[-1] if layout in with_start else None


def _clean_text(column: pl.Series) -> pl.Series:
    """Trim text, and put null for the words that mean missing."""
    text = column.cast(pl.String).str.strip_chars()
    is_missing = text.str.to_lowercase().is_in(list(MISSING_WORDS)) | text.is_in(list(MISSING_AMONG_FIGURES))
    return text.set(is_missing.fill_null(value=False), None)


def _only_reading(readings: dict[str, pl.Series], raw_column: pl.Series, field: str) -> pl.Series | None:
    """Take the dates if there is one way to read them, and refuse them if there are two."""
    if len(readings) <= 1:
        return next(iter(readings.values()), None)
    day_first, month_first = readings.values()
    row = (day_first != month_first).arg_true()[0]
    message = (
        f"In {raw_column.name!r}, {category_label(raw_column[row])} may be {day_first[row]} or {month_first[row]}. "
        "Write the dates so, or give the column a date type. For a file, set the options date_columns and date_order."
    )
    raise InputError("ambiguous_time", message, field)


def _dates_from_text(text: pl.Series) -> dict[str, pl.Series]:
    """Read text as dates, by each order of day and month that fits all of it and gives other dates."""
    distinct = text.drop_nulls().unique()
    spelt = distinct.str.replace(r"(?i)^q([1-4])[ /-]?(\d{4})$", "${2}Q${1}")  # Q3 2023 becomes 2023Q3.
    for quarter, month in _FIRST_MONTH_OF_QUARTER.items():
        spelt = spelt.str.replace(rf"(?i)^(\d{{4}})[ /-]?q{quarter}$", f"${{1}}-{month}-01")  # And that, 2023-07-01.
    spelt = spelt.str.replace(r"^(\d{4}-\d{2}-\d{2}).+", "${1}")  # Whatever follows such a date is a time of day.
    readings: dict[str, pl.Series] = {}
    for order, times in read_by_each_order(spelt, ("day_first", "month_first")).items():
        dates = times.cast(pl.Date)
        if not dates.has_nulls() and not any(dates.equals(other) for other in readings.values()):
            readings[order] = dates
    return {
        order: text.replace_strict(distinct, dates, default=None, return_dtype=pl.Date)
        for order, dates in readings.items()
    }


def _dates_from_numbers(numbers: pl.Series, raw_column: pl.Series) -> dict[str, pl.Series]:
    """Read numbers as dates, unless they may as well count days or periods: 42009 and 42010 are days in Excel."""
    return {
        layout: dates
        for layout, dates in read_date_codes(numbers).items()
        if layout in YEAR_FIRST_LAYOUTS or _is_padded(raw_column) or not _may_be_counts(dates, layout)
    }


def _is_padded(raw_column: pl.Series) -> bool:
    return not raw_column.dtype.is_numeric() and raw_column.cast(pl.String).str.contains(r"^\s*0").any()


def _may_be_counts(dates: pl.Series, layout: str) -> bool:
    """Tell whether numbers that were read with the year last may be a plain run, as day numbers and postcodes are."""
    dates = dates.drop_nulls().unique()
    if dates.dt.month().n_unique() > 1 or (dates.dt.day().n_unique() > 1 and not _are_month_ends(dates)):
        return False
    are_closing_dates = (dates.dt.month() == _DECEMBER).all() if layout == "month_year" else _are_month_ends(dates)
    return not (are_closing_dates and dates.dt.year().is_between(*_YEARS_OF_A_BOOK).all())


def _are_month_ends(dates: pl.Series) -> bool:
    return (dates == dates.dt.month_end()).all()


def _are_date_codes(numbers: pl.Series, text: pl.Series) -> bool:
    """Tell whether numbers look too much like dates for that to be chance."""
    distinct = numbers.drop_nulls().unique()
    readings = _dates_from_numbers(distinct, text) if len(distinct) >= _FEWEST_DATE_CODES else {}
    if "month_year" not in readings:
        return bool(readings)
    if not _is_padded(text) and (distinct % 100).is_in(list(map(float, _PRICE_ENDINGS))).all():
        return False
    months = readings["month_year"].sort()
    are_decembers = (months.dt.month() == _DECEMBER).all()
    steps = np.diff(months.to_physical().to_numpy())
    return are_decembers or bool(np.quantile(steps, _USUAL_SHARE) <= _LONGEST_USUAL_STEP_DAYS)
