"""Writes a table as people's tools would, with Python's own formatting and none of the reader's code."""

import csv
import datetime
import gzip
import io
import json
import zipfile
from dataclasses import dataclass
from decimal import Decimal

import xlsxwriter


@dataclass(frozen=True)
class Dialect:
    container: str = "text"
    packing: str | None = None
    encoding: str = "utf-8"
    newline: str = "\n"
    delimiter: str = ","
    sep_line: bool = False
    quote_all: bool = False
    decimal: str = "."
    thousands: str = ""
    money: str = "{}"
    percent: bool = False
    missing: str = ""
    dates: str = "%Y-%m-%d"
    padding: str = ""
    shouting: bool = False
    title: bool = False
    headers: int = 1
    blanks: bool = False
    totals: str | None = None
    """The label of a totals row."""

    def write(self, frame):
        content = getattr(self, f"_as_{self.container}")(frame)
        if self.packing == "zip":
            return zipped(**{"export/table": content, "__MACOSX/export/._table": "x"})
        return gzip.compress(content) if self.packing else content

    def spell(self, value):
        if value is None:
            return self.missing
        if isinstance(value, datetime.date):
            return value.strftime(self.dates)
        if isinstance(value, float):
            digits = format(Decimal(repr(value)).scaleb(2 * self.percent), ",f")
            digits = digits.translate({ord(","): self.thousands, ord("."): self.decimal})
            return digits + "%" if self.percent else self.money.format(digits)
        return str(value).upper() if self.shouting else str(value)

    def _rows(self, frame, spell):
        rows = [[spell(value) for value in row] for row in frame.rows()]
        if self.totals is not None:
            sums = [round(column.sum(), 9) if column.dtype.is_numeric() else None for column in frame[:, 1:]]
            rows.append([self.totals, *("" if total is None else spell(total) for total in sums)])
        if self.blanks:
            rows.insert(len(rows) // 2, [""] * frame.width)
        names = [name.upper() if self.shouting else name for name in frame.columns]
        rows = [[f"X{at}" for at in range(frame.width)], names][2 - self.headers :] + rows
        if self.blanks:
            rows = [["", *row, ""] for row in rows]
        return [["Quarterly extract"], ["Run by the risk department"], []] * self.title + rows

    def _as_text(self, frame):
        text = io.StringIO(newline="")
        text.write(f"sep={self.delimiter}{self.newline}" * self.sep_line)
        quoting = csv.QUOTE_ALL if self.quote_all else csv.QUOTE_MINIMAL
        writer = csv.writer(text, delimiter=self.delimiter, lineterminator=self.newline, quoting=quoting)
        writer.writerows([self.padding + cell + self.padding for cell in row] for row in self._rows(frame, self.spell))
        return text.getvalue().encode(self.encoding)

    def _as_workbook(self, frame):
        return workbook(empty=[], table=self._rows(frame, lambda value: self.missing if value is None else value))

    def _as_workbook_of_text(self, frame):
        return workbook(table=self._rows(frame, self.spell))

    def _as_json_lines(self, frame):
        lines = (json.dumps(row, default=self.spell, ensure_ascii=False) + self.newline for row in frame.to_dicts())
        return "".join(lines).encode(self.encoding)

    def _as_parquet(self, frame):
        return parquet(frame)


def zipped(**members):
    with zipfile.ZipFile(file := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return file.getvalue()


def workbook(**sheets):
    options = {"default_date_format": "dd/mm/yyyy", "strings_to_formulas": False, "in_memory": True}
    with xlsxwriter.Workbook(file := io.BytesIO(), options) as book:
        for name, rows in sheets.items():
            sheet = book.add_worksheet(name)
            for at, row in enumerate(rows):
                sheet.write_row(at, 0, row)
    return file.getvalue()


def parquet(frame):
    frame.write_parquet(file := io.BytesIO())
    return file.getvalue()
