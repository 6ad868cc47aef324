"""Choosing a file's format, from its content and never from its name.

The steps for adding a format are in the docstring of the package, in `__init__.py`.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from itertools import chain
from pathlib import Path

from creditgate.files.archives import ZIP_SIGNATURE, read_signature
from creditgate.files.arff import is_arff, read_arff, read_through_comments
from creditgate.files.context import SUPPORTED_FORMATS, ReadContext, unreadable
from creditgate.files.delimited import read_delimited
from creditgate.files.json_lines import read_json_lines
from creditgate.files.parquet import explain_parquet_damage, read_parquet
from creditgate.files.raw_table import RawTable
from creditgate.files.statistical import find_statistical_format, read_statistical
from creditgate.files.text_lines import open_lines, read_through_first_text
from creditgate.files.workbooks import read_workbook

# A signature is the bytes that every file of a format starts with.
_PARQUET_SIGNATURE = b"PAR1\x15"
_XLS_SIGNATURE = b"\xd0\xcf\x11\xe0"
_WORKBOOK_SIGNATURES = (_XLS_SIGNATURE, ZIP_SIGNATURE)  # `archives.unpack` leaves no zip archive but a workbook.
_UNSUPPORTED_SIGNATURES = {
    b"7z\xbc\xaf": "a 7z archive",
    b"Rar!\x1a": "a RAR archive",
    b"\xfd7zXZ": "an xz archive",
    b"(\xb5/\xfd": "a Zstandard archive",
    b"SQLite f": "a SQLite database",
    b"X\n\0\0\0": "an R data file",
}
_UNSUPPORTED_TEXT_STARTS = ("<?xml", "<!", "<html", "%PDF", "[{")


@contextmanager
def open_table(path: Path, context: ReadContext) -> Iterator[RawTable]:
    """Choose the format of an unpacked file, and read the file as that format.

    Use the table inside the `with` block. A format may read its rows only when they are used, and find damage then.
    """
    signature = read_signature(path)
    if signature.startswith(_PARQUET_SIGNATURE):
        with explain_parquet_damage():
            yield read_parquet(path, context)
    elif signature.startswith(_WORKBOOK_SIGNATURES):
        yield read_workbook(path, context)
    elif statistical_format := find_statistical_format(path):
        yield read_statistical(path, statistical_format, context)
    else:
        _refuse_unsupported(signature)
        yield _read_text(path, context)


def _read_text(path: Path, context: ReadContext) -> RawTable:
    """Choose among the text formats, by the first line that is not blank."""
    with open_lines(path, context) as remaining_lines:
        opening_lines = read_through_first_text(remaining_lines)
        first_text = opening_lines[-1].strip()
        lines = chain(opening_lines, remaining_lines)
        if first_text.startswith(_UNSUPPORTED_TEXT_STARTS) or first_text == "[":
            raise unreadable(f"This is not a table. Send {SUPPORTED_FORMATS} (one object per line).")
        if first_text.startswith("{"):
            return read_json_lines(lines, context)
        if first_text.startswith("%"):
            opening_lines += read_through_comments(remaining_lines)
        if is_arff(opening_lines):
            return read_arff(chain(opening_lines, remaining_lines), context)
        return read_delimited(opening_lines, remaining_lines, context)


def _refuse_unsupported(signature: bytes) -> None:
    for unsupported_signature, description in _UNSUPPORTED_SIGNATURES.items():
        if signature.startswith(unsupported_signature):
            raise unreadable(f"This is {description}. Send {SUPPORTED_FORMATS}, plain or in gzip or zip.")
