"""Parsing a file of SAS, Stata or SPSS with pyreadstat. `statistical` runs this module as a process of its own."""

import codecs
import pickle
import re
import signal
import sys
from pathlib import Path
from typing import Any

import polars as pl
from pyreadstat import PyreadstatError, ReadstatError, metadata_container

# Unlike pyreadstat's `read_xport` and `read_por`, the function behind them can keep special missing codes.
from pyreadstat._readstat_parser import parser_entry_point

from creditgate.core.errors import InputError, PayloadTooLarge
from creditgate.files.context import ReadContext, unreadable
from creditgate.files.sas_transport import check_transport_end, single_member
from creditgate.files.statistical import ParsedFile, StatisticalFormat
from creditgate.files.variables import Variable, VariableReader

_CELLS_IN_MEMORY = (
    6_000_000  # As Python's objects they take some 200 MB. Each group of columns is a pass over the file.
)
_BYTES_PER_CELL = 8  # The size of a number, by which the unpacked size is estimated.
_STATA_START = b"<stata_dta>"
_STATA_END = b"</stata_dta>"
_STATA_WITH_UTF8 = re.compile(rb"<stata_dta><header><release>(?!117)")
_END_BYTES = 100
_ENCODING_ERROR = re.compile("encoding|character set")  # In ReadStat's messages.
_FORMAT_WIDTH = re.compile(r"\d*\.?\d*$")


class _UndecodableText(Exception):
    """A file's text is not in the encoding that was tried."""


def parse_file(path: Path, file_format: StatisticalFormat, context: ReadContext) -> ParsedFile:
    """Parse a file into Parquet files in the context's folder. It raises what `read_statistical` does."""
    if file_format.parser == "xport":
        path = single_member(path, context)
    _check_end(path, file_format)
    for encoding in _encodings_to_try(path, file_format, context):
        try:
            parsed = _Parser(path, file_format, encoding, context).parse()
        except _UndecodableText:
            continue
        if encoding == "cp1252" and context.options.encoding is None:
            context.notes.append("The text is not UTF-8, and was read as cp1252. If that looks wrong, set encoding.")
        article = "an" if file_format.program == "SPSS" else "a"
        notes = [f"Read as {article} {file_format.description}.", *context.notes, *parsed.notes]
        return parsed._replace(notes=notes)
    message = f"The text of this {file_format.description} cannot be decoded. Set encoding, such as cp1250 or utf-8."
    raise unreadable(message, "encoding")


def _encodings_to_try(path: Path, file_format: StatisticalFormat, context: ReadContext) -> list[str | None]:
    """List the encodings in the order in which to try them. None stands for the one that the file declares."""
    if context.options.encoding is not None:
        try:
            return [codecs.lookup(context.options.encoding).name]
        except (LookupError, ValueError):
            message = f"There is no text encoding {context.options.encoding!r}."
            raise InputError("unknown_encoding", message, "encoding") from None
    with path.open("rb") as file:
        is_old_stata = file_format.parser == "dta" and not _STATA_WITH_UTF8.match(file.read(_END_BYTES))
    return ["utf-8" if is_old_stata else None, "cp1252"]


def _check_end(path: Path, file_format: StatisticalFormat) -> None:
    """Refuse a file that lacks its format's closing mark, which ReadStat does not ask for."""
    with path.open("rb") as file:
        start = file.read(len(_STATA_START))
        file.seek(max(0, path.stat().st_size - _END_BYTES))
        end = file.read().rstrip(b"\r\n\x1a\0 ")
    is_cut_stata = start == _STATA_START and not end.endswith(_STATA_END)
    is_cut_portable = file_format.parser == "por" and not end.endswith(b"Z")
    if is_cut_stata or is_cut_portable:
        raise unreadable(file_format.damage_message)


class _Parser:
    """Parses one file in one encoding, a group of columns at a time."""

    def __init__(self, path: Path, file_format: StatisticalFormat, encoding: str | None, context: ReadContext) -> None:
        self._path = path
        self._format = file_format
        self._encoding = encoding
        self._context = context

    def parse(self) -> ParsedFile:
        """Check the limits, and then write the columns to disk."""
        _, metadata = self._call(metadataonly=True)
        names = metadata.column_names
        if not names or not all(names) or len(set(names)) < len(names):
            raise unreadable(self._format.damage_message)
        self._context.check_shape(0, len(names))
        row_count = self._count_rows(metadata)
        self._context.check_shape(row_count, len(names))
        self._context.check_unpacked_size(_BYTES_PER_CELL * row_count * len(names))

        variables = self._variables(metadata)
        reader = VariableReader(self._format.program, self._context.options)
        columns_per_group = max(1, _CELLS_IN_MEMORY // max(row_count, 1))
        parts = []
        for start in range(0, len(names), columns_per_group):
            group = variables[start : start + columns_per_group]
            is_whole_file = len(group) == len(names)
            cells, _ = self._call(usecols=None if is_whole_file else _written_names(group))
            if any(len(cells.get(variable.name, ())) != row_count for variable in group):
                raise unreadable(self._format.damage_message)
            columns = [reader.read(variable, cells.pop(variable.name)) for variable in group]
            parts.append(self._context.folder / f"variables-{start}.parquet")
            pl.DataFrame(columns).write_parquet(parts[-1], compression="lz4", statistics=False)
        return ParsedFile(list(names), parts, reader.notes(), reader.declarations)

    def _count_rows(self, metadata: metadata_container) -> int:
        """Take the number of rows from the header. If the format has none, count them, but not beyond the limit."""
        if self._format.parser == "xport":
            row_bytes = sum(metadata.variable_storage_width.values())
            self._context.check_shape(check_transport_end(self._path, row_bytes, self._format), 0)
        elif metadata.number_rows is not None:
            return metadata.number_rows
        first_name = metadata.column_names[0]
        cells, _ = self._call(usecols=[first_name], row_limit=min(self._context.limits.max_rows + 1, 2**31 - 1))
        return len(cells[first_name])

    def _variables(self, metadata: metadata_container) -> list[Variable]:
        catalogue = self._read_catalogue()
        variables = []
        for position, name in enumerate(metadata.column_names):
            display_format = metadata.original_variable_types[name] or ""
            catalogue_labels = catalogue.get(_format_name(display_format), {})
            ranges: list[Any] = metadata.missing_ranges.get(name, [])
            variable = Variable(
                name=name,
                position=position,
                stored_type=metadata.readstat_variable_types[name],
                display_format=display_format,
                labels=dict(metadata.variable_value_labels.get(name, catalogue_labels)),
                missing_ranges=[(bounds["lo"], bounds["hi"]) for bounds in ranges],
            )
            variables.append(variable)
        return variables

    def _read_catalogue(self) -> dict[str, dict[Any, str]]:
        """Read the value labels of each format in the SAS catalogue that came with the data, if one did."""
        if self._context.catalogue is None:
            return {}
        catalogue_format = StatisticalFormat("SAS", "sas7bcat", "SAS catalogue")
        _, metadata = _Parser(self._context.catalogue, catalogue_format, self._encoding, self._context)._call()
        return {_format_name(name): labels for name, labels in metadata.value_labels.items()}

    def _call(self, **arguments: Any) -> tuple[dict[str, list[Any]], metadata_container]:
        """Run pyreadstat. It gives numbers as they are stored, and a special missing code as its letter."""
        try:
            result: tuple[dict[str, list[Any]], metadata_container] = parser_entry_point(
                self._path,
                self._format.parser,
                encoding=self._encoding,
                user_missing=True,
                disable_datetime_conversion=True,
                output_format="dict",
                **arguments,
            )
        except UnicodeError:
            raise _UndecodableText from None
        except (
            ReadstatError,
            PyreadstatError,
            ArithmeticError,
            LookupError,
            MemoryError,
            TypeError,
            ValueError,
        ) as error:
            if _ENCODING_ERROR.search(str(error)):
                raise _UndecodableText from None
            raise unreadable(self._format.damage_message) from None
        return result


def _format_name(display_format: str) -> str:
    return _FORMAT_WIDTH.sub("", display_format).upper()


def _written_names(variables: list[Variable]) -> list[str]:
    """Name variables as the file does. pyreadstat renames one whose name is repeated."""
    return [name for variable in variables for name in {variable.name, variable.name.removesuffix("_duplicated1")}]


def _main() -> None:
    path, file_format, context, result_path, seconds = pickle.load(sys.stdin.buffer)
    if hasattr(signal, "alarm"):  # So it ends even if its parent was killed. No thread can run while C code loops.
        signal.alarm(seconds + 1)
    result: ParsedFile | Exception
    try:
        result = parse_file(path, file_format, context)
    except (InputError, PayloadTooLarge) as error:
        result = error
    result_path.write_bytes(pickle.dumps(result))


if __name__ == "__main__":
    _main()
