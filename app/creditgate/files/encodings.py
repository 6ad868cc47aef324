"""Finding a text file's encoding."""

import codecs
import re
from pathlib import Path
from typing import NamedTuple

import charset_normalizer

from creditgate.core.errors import InputError
from creditgate.core.limits import MIB
from creditgate.files.context import SUPPORTED_FORMATS, ReadContext, unreadable

_BYTE_ORDER_MARKS = (  # UTF-32 comes first, because its little-endian mark starts with that of UTF-16.
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
# In Western European text, letters beyond ASCII come singly or in pairs, and these bytes are rare.
_NOT_WESTERN = re.compile(
    rb"[\x80-\xff]{4}|[\x81\x8d\x8f\x90\x9d]|[A-Za-z][\x82-\x89\xa1-\xa9\xb1-\xb3\xb9\xbc-\xbf][a-z]"
)
_WESTERN_LETTER_IN_UTF8 = re.compile(rb"[\xc2\xc3][\x80-\xbf]")
_WORD_BEYOND_ASCII = re.compile(rb"[A-Za-z]*[\x80-\xff][A-Za-z\x80-\xff]*")
_LONE_ACCENTED_LETTER = b"\xe9"  # é in cp1252.

# These are judgments.
_START_BYTES = 4096
_MIN_ZERO_SHARE_IN_UTF16 = 0.7  # Of the high bytes. That of every ASCII character is zero.
_GUESSING_BYTES = 100_000
_GUESSES_SHOWN = 3
_WORDS_SHOWN = 3
_WORD_CHARACTERS_SHOWN = 30


class _NotUtf8(NamedTuple):
    block: bytes
    """The first block of the file that is not UTF-8."""
    line_number: int
    """The line on which it stops being UTF-8."""


def find_encoding(path: Path, context: ReadContext) -> str:
    """Return the encoding that the options name, or else the one that the file's bytes show.

    Raises
    ------
    InputError
        If the named encoding does not exist, the file is not text, or its bytes leave the encoding open.
    """
    if context.options.encoding is not None:
        _check_encoding_exists(context.options.encoding)
        return context.options.encoding
    with path.open("rb") as file:
        start = file.read(_START_BYTES)
    for mark, encoding in _BYTE_ORDER_MARKS:
        if start.startswith(mark):
            return encoding
    if b"\0" in start:
        return _utf16_without_mark(start)
    not_utf8 = _find_not_utf8(path)
    if not_utf8 is None:
        return "utf-8"
    # Bytes do not name their code page. Windows' Western one is assumed only where the text looks it.
    if not _looks_like_cp1252(not_utf8.block):
        raise _ambiguous_encoding(not_utf8)
    context.notes.append(_cp1252_note(not_utf8.block))
    return "cp1252"


def _check_encoding_exists(encoding: str) -> None:
    try:
        b"a".decode(encoding, "replace")
    except (LookupError, ValueError):
        raise InputError("unknown_encoding", f"There is no text encoding {encoding!r}.", "encoding") from None


def _utf16_without_mark(start: bytes) -> str:
    """Tell the byte order of UTF-16 from where the zero bytes stand, or refuse the file as not being text."""
    high_bytes_by_encoding = {"utf-16-le": start[1::2], "utf-16-be": start[::2]}
    for encoding, high_bytes in high_bytes_by_encoding.items():
        if high_bytes.count(0) > _MIN_ZERO_SHARE_IN_UTF16 * len(high_bytes):
            return encoding
    raise unreadable(
        "The file holds NUL bytes, so it is damaged or not a table. "
        f"Send {SUPPORTED_FORMATS}, packed by gzip or zip if you like."
    )


def _find_not_utf8(path: Path) -> _NotUtf8 | None:
    decoder = codecs.getincrementaldecoder("utf-8")()
    with path.open("rb") as file:
        while block := file.read(MIB):
            try:
                decoder.decode(block)
            except UnicodeDecodeError as error:
                return _NotUtf8(block, _line_number_at(path, file.tell() - len(error.object) + error.start))
    unfinished_character, _ = decoder.getstate()
    if unfinished_character:  # Only the file's last bytes are not UTF-8. They are judged as one accented letter.
        return _NotUtf8(_LONE_ACCENTED_LETTER, _line_number_at(path, path.stat().st_size))
    return None


def _line_number_at(path: Path, position: int) -> int:
    with path.open("rb") as file:
        blocks = (file.read(min(MIB, position - start)) for start in range(0, position, MIB))
        return 1 + sum(block.count(b"\n") for block in blocks)


def _looks_like_cp1252(block: bytes) -> bool:
    return not _NOT_WESTERN.search(block) and not _WESTERN_LETTER_IN_UTF8.search(block)


def _cp1252_note(block: bytes) -> str:
    distinct_words = list(dict.fromkeys(_WORD_BEYOND_ASCII.findall(block)))
    examples = [word.decode("cp1252")[:_WORD_CHARACTERS_SHOWN] for word in distinct_words[:_WORDS_SHOWN]]
    return f"The file is not UTF-8, and was read as cp1252 ({', '.join(examples)}). If that looks wrong, set encoding."


def _ambiguous_encoding(not_utf8: _NotUtf8) -> InputError:
    matches = charset_normalizer.from_bytes(not_utf8.block[:_GUESSING_BYTES])
    guesses = [match.encoding for match in matches]
    suggestion = ", ".join(guesses[:_GUESSES_SHOWN]) or "cp1250"
    message = (
        f"The file is not UTF-8, from line {not_utf8.line_number:,}. "
        f"Save it as UTF-8, or set encoding (perhaps {suggestion})."
    )
    return InputError("ambiguous_encoding", message, "encoding")
