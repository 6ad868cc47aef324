"""The lines of a text file, decoded and checked against the limits."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TextIO

import numpy as np

from creditgate.core.errors import PayloadTooLarge
from creditgate.core.limits import MIB
from creditgate.files.context import ReadContext, unreadable
from creditgate.files.encodings import find_encoding

_MAX_LINE_CHARACTERS = 4 * MIB  # It bounds the memory that a file without line ends takes.
_MAX_OPENING_LINES = 100  # How far to look for a line that is not blank. A judgment.
_FILE_MARKS = "\ufeff\x1a"  # The byte-order mark, and the end-of-file mark of DOS.


class TextLines(Iterator[str]):
    """The lines of an open file. They are taken one by one and checked, or a block at a time, which is quicker."""

    def __init__(self, file: TextIO, context: ReadContext) -> None:
        self._file = file
        self._context = context
        self._line_number = 0

    def __next__(self) -> str:
        """Give the next line, checked."""
        line = self._file.readline(_MAX_LINE_CHARACTERS)
        if not line:
            raise StopIteration
        return self.check(line)

    def read_block(self, min_characters: int) -> str:
        """Take so many characters, and the rest of their last line. The lines must then go to `check` or `skip`."""
        return self._file.read(min_characters) + self._file.readline(_MAX_LINE_CHARACTERS)

    def check(self, line: str) -> str:
        """Count a line, and return it without the marks of a file's start and end. Refuse it if it is not text."""
        self._line_number += 1
        if len(line) >= _MAX_LINE_CHARACTERS:
            message = (
                f"Line {self._line_number} is longer than {_MAX_LINE_CHARACTERS // MIB} MiB. "
                "A table has one row per line."
            )
            raise PayloadTooLarge("line_too_long", message)
        if "\0" in line:
            message = f"Line {self._line_number} holds a NUL character. Remove it, or set encoding."
            raise unreadable(message, "encoding")
        self._context.characters_in_part += len(line)
        return line.strip(_FILE_MARKS)

    def skip(self, line_count: int) -> None:
        """Count lines that need no check, because they are short and `has_control_marks` finds nothing in them."""
        self._line_number += line_count


def has_control_marks(block: str) -> bool:
    """Say whether text holds a character that `TextLines.check` would refuse or remove."""
    return any(mark in block for mark in f"\0{_FILE_MARKS}")


@contextmanager
def open_lines(path: Path, context: ReadContext) -> Iterator[TextLines]:
    """Open a text file in its encoding, and give its lines with their line ends.

    Raises
    ------
    InputError
        If the encoding is unclear, or a line is not valid in it or holds a NUL character.
    PayloadTooLarge
        If there are too many lines, or one is too long.
    """
    _check_line_count(path, context)
    encoding = find_encoding(path, context)
    try:
        with path.open(encoding=encoding, newline="") as file:
            yield TextLines(file, context)
    except UnicodeError:
        message = f"The file is not valid {encoding} throughout. Save it as UTF-8, or set encoding."
        raise unreadable(message, "encoding") from None


def read_through_first_text(lines: Iterator[str]) -> list[str]:
    """Take the blank lines at the start, and the line after them. The result is never empty."""
    opening_lines = [next(lines, "")]
    while opening_lines[-1].isspace() and len(opening_lines) < _MAX_OPENING_LINES:
        opening_lines.append(next(lines, ""))
    return opening_lines


def _check_line_count(path: Path, context: ReadContext) -> None:
    """Refuse a file that is too long before it is parsed. Counting lines is far quicker than reading them."""
    line_count = 0
    with path.open("rb") as file:
        while block := file.read(MIB):
            line_count += int(np.count_nonzero(np.frombuffer(block, dtype=np.uint8) == ord("\n")))
            context.check_shape(line_count, 0, is_grid=True)
