"""How to read a file, where the file itself does not say."""

from typing import Annotated, Literal

from pydantic import Field

from creditgate_models.common.records import Record

DELIMITERS = {"comma": ",", "semicolon": ";", "tab": "\t", "bar": "|", "space": " "}
"""The character that each value of the option `delimiter` stands for."""

MAX_HEADER_ROW = 1000
"""The last line that the option `header_row` may name."""


class ReadOptions(Record):
    """How to read a file. All options are optional: a file that needs one is refused with a message that names it."""

    encoding: str | None = Field(default=None, max_length=40)
    """The encoding of a file's text, such as utf-8, cp1252 or cp1250."""
    delimiter: Literal["comma", "semicolon", "tab", "bar", "space"] | None = None
    """What stands between the cells of a text file."""
    decimal: Literal["point", "comma"] | None = None
    """The decimal mark, which settles numbers such as 1,234."""
    date_order: Literal["day_first", "month_first", "year_first"] | None = None
    """What comes first in a date such as 01/02/24 or 01022024."""
    date_columns: list[str] = Field(default=[], max_length=2000)
    """Columns of numbers that are dates: 20240131, 202401, 012024, or counts of days such as Excel's 45322."""
    date_origin: Literal["excel", "sas", "r"] = "excel"
    """The program that wrote the counts of days in `date_columns`. Each counts from another day."""
    header_row: int | None = Field(default=None, ge=0, le=MAX_HEADER_ROW)
    """The line or sheet row that holds the column names, from 1; or 0 if none does."""
    sheet: str | None = None
    """A workbook's sheet, a file in a zip archive, or a data set in a SAS transport file: its name or number."""
    text_columns: list[str] = Field(default=[], max_length=2000)
    """Columns to keep as text, whatever they look like."""
    missing_values: list[Annotated[str, Field(coerce_numbers_to_str=True)]] = Field(default=[], max_length=100)
    """More words or numbers that mean missing, beside NA, N/A, #N/A, NULL, NaN and a lone dot."""
    fill_short_rows: bool = False
    """Take the cells that a short row lacks as missing, where it would otherwise be refused."""
    keep_all_rows: bool = False
    """Keep the rows that look like headings, subtotals, totals or remarks, which are otherwise left out."""
    value_labels: Literal["auto", "codes", "labels"] = "auto"
    """For SAS, Stata and SPSS: whether a column holds its codes or their labels. `auto` takes the labels where most
    codes have their own, except in a column of 0 and 1."""
    missing_codes: Literal["auto", "keep", "missing"] = "auto"
    """For SAS, Stata and SPSS: whether to `keep` special missing codes such as .A apart, or to read them as `missing`.
    `auto` keeps them, except in a column of 0 and 1."""
