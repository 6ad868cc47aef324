"""What an exported points table says about the version that it came from.

A table for people leaves out much that a model needs, such as its scaling and the last digits of its values. So the
file also carries the model itself, packed into text, and can be taken back by a store that has never seen it. Every
later release must read this form.
"""

import base64
import re
import zlib
from collections.abc import Iterable
from typing import Literal

from pydantic import Field

from creditgate_models.common.errors import InputError
from creditgate_models.common.records import Notice, Record
from creditgate_models.scoring.model import Model

COLUMN = "creditgate_source"
"""The column that holds the packed text. It also marks a file as a points table."""

MAX_SOURCE_BYTES = 32 * 2**20
"""The most that the packed text may unpack to. It is the default limit on a model that is imported as JSON."""

MAX_ROWS = 100_000
"""The most bins and cells in a points table. A trained scorecard has a few thousand at most."""

MAX_WARNINGS = 10_000
"""The most warnings that a file carries: five for each column that a dataset may have."""

_PART_LENGTH = 8000  # Characters. The oldest Excel formats hold this much in any cell.
_PART = re.compile(r"part (\d{1,5}) of (\d{1,5}): ([A-Za-z0-9+/=]+)")


class Row(Record):
    """One row of a points table, with its cells as they are written."""

    feature: str
    """The feature, the two features of a pair table, or a word in brackets for a row that is about neither."""
    bin: str | None = None
    """The values that the row is for."""
    points: float | None = None
    """What they add to the score. In an isotonic model, what they add to the PD."""
    loans: float | None = None
    """The number of training loans that have them."""
    defaults: float | None = None
    """The number of those that defaulted."""
    default_rate: float | None = None
    """The one divided by the other."""
    reason_code: str | None = None
    """The code of the reason that the bin gives. None if it can never be a reason."""
    reason_text: str | None = None
    """The text of that reason."""


class Source(Record):
    """The version that a points table was exported from."""

    format_version: Literal[1] = 1
    """The version of this form."""
    name: str = Field(max_length=200)
    """The model's name."""
    version: int = Field(ge=1, lt=2**31)
    """The version's number."""
    model: Model | None
    """The model. None if it is no sum of points, so that the file is only for reading."""
    warnings: tuple[Notice, ...] = Field(default=(), max_length=MAX_WARNINGS, fail_fast=True)
    """The version's warnings."""
    rows: tuple[Row, ...] = Field(default=(), max_length=MAX_ROWS + 1, fail_fast=True)
    """The table as it was exported, to tell an edit from a cell that was left alone: the base points, each feature's
    bins, and then each pair table's cells."""


def pack(source: Source) -> list[str]:
    """Turn a source into the text of one or more cells."""
    content = source.model_dump_json().encode()
    if len(content) > MAX_SOURCE_BYTES:
        raise InputError("model_too_large", "This model is too large for a points table. Export it as JSON.", "format")
    text = base64.b64encode(zlib.compress(content)).decode()
    parts = [text[start : start + _PART_LENGTH] for start in range(0, len(text), _PART_LENGTH)]
    return [f"part {number} of {len(parts)}: {part}" for number, part in enumerate(parts, start=1)]


def unpack(cells: Iterable[str]) -> Source:
    """Read a source from its cells, which may be in any order. Raise `InputError` if any is lost or damaged."""
    matches = [_PART.fullmatch(" ".join(cell.split())) for cell in set(cells)]
    parts = sorted((int(match[1]), match[3]) for match in matches if match)
    try:
        decompressor = zlib.decompressobj()
        content = decompressor.decompress(base64.b64decode("".join(text for _, text in parts)), MAX_SOURCE_BYTES)
        if decompressor.eof and [number for number, _ in parts] == list(range(1, len(matches) + 1)):
            return Source.model_validate_json(content)
    except (ValueError, zlib.error):
        pass
    message = (
        f"The rows '(source)' and their hidden column {COLUMN!r} say which version this table came from, and they are "
        "damaged, or from two exports. Delete that column, and name the version that the table was made from."
    )
    raise InputError("invalid_points_file", message)
