"""ARFF, the text format of Weka and OpenML: a header that declares each column, and then dense or sparse rows.

scipy's reader takes neither text nor sparse rows, and liac-arff takes no dates, so the format is parsed here.
"""

import re
from collections.abc import Iterator
from typing import NamedTuple

import polars as pl

from creditgate.core.errors import InputError
from creditgate.files.context import ReadContext, unreadable
from creditgate.files.raw_table import LINE, Declaration, RawTable
from creditgate.files.spill import stack_on_disk
from creditgate_models.common.messages import MAX_QUOTED_LENGTH, count_of

_MAX_OPENING_LINES = 10_000  # How many lines of comments may come first. A judgment.
_BYTES_PER_CELL = 8  # The size of a number, by which the size of sparse rows is estimated.

_QUOTED = r"""'(?:[^'\\]|\\.)*+'|"(?:[^"\\]|\\.)*+\""""
_BEFORE_COMMENT = re.compile(rf"(?:(?<![^\s,{{])(?:{_QUOTED})|[^%])*+")
_ATTRIBUTE = re.compile(rf"@attribute\s+({_QUOTED}|[^\s{{]+)\s*(\S.*)", re.IGNORECASE)
_CELL = re.compile(rf"""\s*+({_QUOTED}|(?!['"])[^,]*+)\s*+(,|$)""")
_SPARSE_CELL = re.compile(rf"""\s*+(\d{{1,9}})\s++({_QUOTED}|(?!['"])[^,]*+)\s*+(,|$)""")
_SPACED_CELL = re.compile(rf"{_QUOTED}|\S+")
_WEIGHT = re.compile(r",\s*\{([^{},'\"]*)\}$")
_NEEDS_CARE = re.compile(r"""['"%{]""")
_ESCAPE = re.compile(r"\\(.)")
_ESCAPED = {"n": "\n", "r": "\r", "t": "\t"}

# Java's letters in the pattern of a date, and those of polars.
_DATE_FIELDS = {
    "yyyy": "%Y",
    "yy": "%y",
    "MMMM": "%B",
    "MMM": "%b",
    "MM": "%m",
    "M": "%m",
    "dd": "%d",
    "d": "%d",
    "HH": "%H",
    "H": "%H",
    "hh": "%I",
    "h": "%I",
    "mm": "%M",
    "ss": "%S",
    "SSS": "%3f",
    "a": "%p",
}
_DATE_FIELD = re.compile(r"'([^']*)'|([A-Za-z])\2*|%")


class _Attribute(NamedTuple):
    name: str
    kind: str
    """numeric, nominal, string or date."""
    zero: str | None
    """The value that a sparse row leaves out."""
    date_format: str | None = None
    """For a date: its pattern for polars, or None if it is to be read like any other file's dates."""
    categories: tuple[str | None, ...] = ()
    """For a nominal column: the values that it may have."""


def read_through_comments(lines: Iterator[str]) -> list[str]:
    """Take the lines at the start that are blank or could be ARFF's comments, and the line after them."""
    opening_lines = []
    for line in lines:
        opening_lines.append(line)
        if line.strip()[:1] not in ("", "%") or len(opening_lines) == _MAX_OPENING_LINES:
            break
    return opening_lines


def is_arff(opening_lines: list[str]) -> bool:
    """Say whether a file's lines, up to the first that is neither blank nor a comment, are those of ARFF."""
    return bool(opening_lines and re.match(r"\s*@(relation|attribute)\s", opening_lines[-1], re.IGNORECASE))


def read_arff(lines: Iterator[str], context: ReadContext) -> RawTable:
    """Read an ARFF file. Its nominal columns are declared to be categories, even if their values are numbers.

    Raises
    ------
    InputError
        If a line of the header cannot be read, or a row does not fit it.
    PayloadTooLarge
        If the table exceeds one of the limits.
    """
    numbered_lines = ((number, line.strip()) for number, line in enumerate(lines, 1))
    content = ((number, line) for number, line in numbered_lines if line and not line.startswith("%"))
    attributes = _read_header(content, context)
    context.notes.append("Read as ARFF.")
    body = stack_on_disk(_parts(content, attributes, context), context.folder)
    names: list[str | None] = [attribute.name for attribute in attributes]
    weight_column = str(len(attributes))
    if weight_column in body.collect_schema():
        names.append("instance_weight")
        body = body.with_columns(pl.col(weight_column).fill_null(1.0))
        context.notes.append("The rows' weights are in 'instance_weight'. To train with them, set weight_column.")
    declarations = {
        position: Declaration(has_categories=True)
        for position, attribute in enumerate(attributes)
        if attribute.kind == "nominal"
    }
    return RawTable(names, body, declarations)


def _read_header(content: Iterator[tuple[int, str]], context: ReadContext) -> list[_Attribute]:
    attributes: list[_Attribute] = []
    for number, line in content:
        keyword = line.split()[0].lower()
        if keyword.startswith("@data") and attributes:
            return attributes
        if keyword != "@relation":
            attributes.append(_read_attribute(_without_comment(line), number))
            context.check_shape(0, len(attributes))
    raise unreadable("The ARFF file has no line @data, so it is cut short.")


def _read_attribute(line: str, number: int) -> _Attribute:
    match = _ATTRIBUTE.fullmatch(line)
    if match is None:
        raise _fault(number, "must be @attribute with a name and a type, or @data")
    name = _unquote(match[1])
    declared = match[2]
    kind, *details = declared.split(maxsplit=1)
    kind = kind.lower()
    if declared.startswith("{") and declared.endswith("}"):
        categories = tuple(_cut_cells(declared[1:-1], number))
        return _Attribute(name, "nominal", categories[0], categories=categories)
    if kind in ("numeric", "real", "integer"):
        return _Attribute(name, "numeric", "0")
    if kind == "string":
        return _Attribute(name, "string", None)
    if kind == "date":
        return _Attribute(name, "date", None, _date_format(_unquote(details[0])) if details else None)
    raise _fault(number, f"declares {kind[:MAX_QUOTED_LENGTH]!r}. A column must be numeric, nominal, string or date")


def _date_format(java_pattern: str) -> str | None:
    """Translate the pattern of a date. Return None if it has a field that is not known here, such as a time zone."""

    def translate(field: re.Match[str]) -> str:
        return _DATE_FIELDS[field[0]] if field[1] is None else field[1].replace("%", "%%")

    try:
        return _DATE_FIELD.sub(translate, java_pattern)
    except KeyError:
        return None


def _parts(
    content: Iterator[tuple[int, str]], attributes: list[_Attribute], context: ReadContext
) -> Iterator[pl.DataFrame]:
    """Give the rows with their types, a part at a time."""
    rows: list[list[str | None]] = []
    for row_count, (number, line) in enumerate(content, 1):
        cells, weight = _cut_row(line, number, attributes)
        rows.append([str(number), *cells, weight])
        if context.end_part_if_full(len(rows) * len(attributes)):
            context.check_shape(row_count, len(attributes))
            context.check_unpacked_size(_BYTES_PER_CELL * row_count * len(attributes))
            yield _typed(rows, attributes)
            rows = []
    yield _typed(rows, attributes)


def _cut_row(line: str, number: int, attributes: list[_Attribute]) -> tuple[list[str | None], str | None]:
    """Cut a dense or a sparse row into its cells, with None for missing, and its weight."""
    weight = None
    cells: list[str | None]
    if not _NEEDS_CARE.search(line):
        cells = [None if cell == "?" else cell for cell in map(str.strip, line.split(","))]
    else:
        line = _without_comment(line)
        if weight_match := _WEIGHT.search(line):
            weight = weight_match[1].strip()
            line = line[: weight_match.start()].rstrip()
        if line.startswith("{"):
            return _cut_sparse_row(line, number, attributes), weight
        cells = _cut_cells(line, number) if "," in line else []
    if len(cells) <= 1 and (len(attributes) > 1 or not cells):  # Weka also takes spaces or tabs between cells.
        cells = [_cell(cell) for cell in _SPACED_CELL.findall(line)]
    if len(cells) == len(attributes) + 1 and cells[-1] == "":
        cells.pop()
    if len(cells) != len(attributes):
        message = f"Line {number} has {count_of(len(cells), 'cell')} where the header declares {len(attributes)}."
        raise InputError("ragged_row", message)
    return cells, weight


def _cut_cells(text: str, number: int) -> list[str | None]:
    return [_cell(match[1]) for match in _match_cells(_CELL, text, number)]


def _cut_sparse_row(line: str, number: int, attributes: list[_Attribute]) -> list[str | None]:
    if not line.endswith("}"):
        raise _fault(number, "lacks its closing brace")
    cells = [attribute.zero for attribute in attributes]
    entries = line[1:-1].strip()
    for match in _match_cells(_SPARSE_CELL, entries, number) if entries else ():
        position = int(match[1])
        if position >= len(cells):
            raise _fault(number, f"has the index {position}, and the last column's is {len(cells) - 1}")
        cells[position] = _cell(match[2])
    return cells


def _match_cells(pattern: re.Pattern[str], text: str, number: int) -> Iterator[re.Match[str]]:
    position = 0
    while match := pattern.match(text, position):
        yield match
        if not match[0].endswith(","):
            return
        position = match.end()
    raise _fault(number, "has a quotation mark that is not closed, or a cell that is not written as ARFF asks")


def _typed(rows: list[list[str | None]], attributes: list[_Attribute]) -> pl.DataFrame:
    """Make a frame of rows that each have their line, their cells and their weight."""
    attributes = [*attributes, _Attribute("instance_weight", "numeric", None)]
    positions = [str(position) for position in range(len(attributes))]
    frame = pl.DataFrame(rows, schema=dict.fromkeys([LINE, *positions], pl.String), orient="row")
    lines = frame[LINE].cast(pl.Int64)
    columns = [lines]
    for position, attribute in zip(positions, attributes, strict=True):
        text = frame[position].replace("", None)
        column = _convert(text, attribute)
        unread = (column.is_null() & text.is_not_null()).arg_true()
        if len(unread):
            value = text[unread[0]][:MAX_QUOTED_LENGTH]
            declared = "without that value" if attribute.kind == "nominal" else attribute.kind
            raise _fault(lines[unread[0]], f"has {value!r} in {attribute.name!r}, which is declared {declared}")
        columns.append(column)
    has_weights = columns[-1].count() > 0
    return pl.DataFrame(columns if has_weights else columns[:-1])


def _convert(text: pl.Series, attribute: _Attribute) -> pl.Series:
    if attribute.kind == "numeric":
        return text.cast(pl.Float64, strict=False)
    if attribute.kind == "nominal":  # Any other value is a slip, or the end of a file that was cut short.
        return text.set(~text.is_in(list(attribute.categories)).fill_null(value=True), None)
    if attribute.date_format is None:
        return text
    # polars takes a time of day only with its minutes, and a date only with its day.
    date_format = attribute.date_format
    for field, value in (("%d", "01"), ("%M", "00")):
        is_needed = field == "%d" or "%H" in date_format or "%I" in date_format
        if is_needed and field not in date_format:
            text = text + f" {value}"
            date_format += f" {field}"
    try:
        return text.str.to_datetime(date_format, time_unit="us", strict=False)
    except pl.exceptions.PolarsError:
        raise unreadable(f"The pattern of the dates in {attribute.name!r} is not that of a whole date.") from None


def _without_comment(line: str) -> str:
    match = _BEFORE_COMMENT.match(line)
    return match[0].rstrip() if match else line


def _cell(written: str) -> str | None:
    written = written.strip()
    return None if written == "?" else _unquote(written)


def _unquote(written: str) -> str:
    if len(written) < 2 or written[0] not in "'\"" or written[-1] != written[0]:
        return written
    return _ESCAPE.sub(lambda escape: _ESCAPED.get(escape[1], escape[1]), written[1:-1])


def _fault(number: int, problem: str) -> InputError:
    return unreadable(f"Line {number} of the ARFF file {problem}.")
