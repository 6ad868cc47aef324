"""Making a table's column names tidy and unique."""

import re
from collections.abc import Sequence

from creditgate.files.context import ReadContext
from creditgate_models.data.values import fold

_MAX_NAME_LENGTH = 200  # A judgment.
_POLARS_PATTERN = re.compile(r"\*|\^.*\$")  # polars takes such a name for a pattern that selects columns.


def unique_names(written_names: Sequence[str | None], context: ReadContext) -> list[str]:
    """Trim the names. An unnamed column is called by its position, and a repeated name is numbered."""
    names = []
    for number, written_name in enumerate(written_names, 1):
        name = tidy_name(written_name or "") or f"column_{number}"
        if _POLARS_PATTERN.fullmatch(name):
            safe_name = f"{name}_"
            context.notes.append(f"The name {name!r} is reserved; the column is {safe_name!r}.")
            name = safe_name
        names.append(name)
    return _number_repeats(names, context)


def tidy_name(name: str) -> str:
    """Trim a name, leave one space between its words, and cut it if it is very long."""
    words = name.replace("\0", "").split()
    return " ".join(words)[:_MAX_NAME_LENGTH]


def _number_repeats(names: list[str], context: ReadContext) -> list[str]:
    """Give each repeat of a name the lowest number, from 2, that makes a name which no other column has."""
    unavailable = {fold(name) for name in names}
    seen: set[str] = set()
    numbered_names = []
    for name in names:
        unique_name = name
        if fold(name) in seen:
            number = 2
            while fold(f"{name}_{number}") in unavailable:
                number += 1
            unique_name = f"{name}_{number}"
            unavailable.add(fold(unique_name))
            context.notes.append(f"The name {name!r} is repeated; the later column is {unique_name!r}.")
        seen.add(fold(name))
        numbered_names.append(unique_name)
    return numbered_names
