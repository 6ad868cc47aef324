"""Dates as SAS, Stata and SPSS store them: as numbers, of which only the display format says what they count."""

import re
from datetime import datetime

import polars as pl

_DAY_ZERO = {"SAS": (1960, 1, 1), "Stata": (1960, 1, 1), "SPSS": (1582, 10, 14)}

# For each program, the patterns of display formats, in order, and what their numbers count.
_UNITS = {
    "SAS": {
        r"(DATETIME|DATEAMPM|MDYAMPM|DT(DATE|MONYY|WKDATX|YEAR|YYQC)|NLDATM[A-Z]*|[A-Z]{3}DFDT)[\d.]*": "second",
        r"(E|B|IS)8601(D[NTXZ]|LX)[\d.]*": "second",
        r"(DATE|(DDMMYY|MMDDYY|YYMMDD|MMYY|YYMM|YYQR?)[BCDNPS]?|MONYY|YYMON|JULIAN|YEAR|YYWEEK[UVW])[\d.]*": "day",
        r"((WEEK|WORD)DAT[EX]|(E|B|IS)8601DA|NLDATE[A-Z]*|[A-Z]{3}DF(DD|DE|MY|WDX|WKX))[\d.]*": "day",
    },
    "Stata": {
        r"%-?t[cC].*": "millisecond",
        r"%-?t?d.*": "day",
        r"%-?tw.*": "week",
        r"%-?tm.*": "month",
        r"%-?tq.*": "quarter",
        r"%-?th.*": "half-year",
    },
    "SPSS": {r"([AEJS]?DATE|DATETIME|YMDHMS|QYR|MOYR|WKYR)[\d.]*": "second"},
}
_MICROSECONDS = {"millisecond": 1e3, "second": 1e6, "day": 86_400e6}
_PERIODS_PER_YEAR = {"week": 52, "month": 12, "quarter": 4, "half-year": 2}  # Stata's last week takes the spare days.
_MICROSECONDS_PER_YEAR = 365.2425 * _MICROSECONDS["day"]
_YEARS = (1, 10_000)  # Those that a date can have.
_MONTHS_PER_YEAR = 12
_DAYS_PER_WEEK = 7


def date_unit(program: str, display_format: str) -> str | None:
    """Say what the numbers of a variable with this display format count, such as "day". None if they are no dates."""
    spelling = display_format if program == "Stata" else display_format.upper()
    return next((unit for pattern, unit in _UNITS[program].items() if re.fullmatch(pattern, spelling)), None)


def stored_dates(numbers: pl.Series, program: str, unit: str) -> pl.Series | None:
    """Turn a program's counts into dates and times. Return None if any of them lies outside the calendar."""
    day_zero = datetime(*_DAY_ZERO[program])  # noqa: DTZ001
    per_year = _PERIODS_PER_YEAR.get(unit) or _MICROSECONDS_PER_YEAR / _MICROSECONDS[unit]
    if not (day_zero.year + numbers / per_year).is_between(_YEARS[0] + 1, _YEARS[1] + 1).all():
        return None
    counts = pl.lit(numbers)
    if unit in _MICROSECONDS:
        dates = pl.lit(day_zero) + pl.duration(microseconds=(counts * _MICROSECONDS[unit]).round().cast(pl.Int64))
    else:
        year = day_zero.year + (counts // per_year).cast(pl.Int32)
        period = (counts % per_year).cast(pl.Int32)
        if unit == "week":
            dates = pl.datetime(year, 1, 1) + pl.duration(days=period * _DAYS_PER_WEEK)
        else:
            dates = pl.datetime(year, period * (_MONTHS_PER_YEAR // int(per_year)) + 1, 1)
    result = pl.select(dates).to_series()
    return result if result.dt.year().lt(_YEARS[1]).all() else None
