"""The vocabulary that every method shares: arrays, records, warnings and the one error."""

from collections.abc import Callable, Iterable
from typing import Annotated, Any

import numpy as np
from numpy.typing import NDArray
from pydantic import BaseModel, ConfigDict, Field

Floats = NDArray[np.float64]
Ints = NDArray[np.integer[Any]]
Mask = NDArray[np.bool_]

Matrix = tuple[tuple[float, ...], ...]
Probability = Annotated[float, Field(ge=0, le=1)]
Count = Annotated[float, Field(ge=0, le=1e15)]

Progress = Callable[[float, str], None]
"""Receives the share of the work that is done, and the name of the current stage."""


def no_progress(share: float, stage: str) -> None:
    """The progress callback of a caller that does not watch."""


def part_of(progress: Progress, start: float, share: float, prefix: str = "") -> Progress:
    """The progress callback of one part of a larger piece of work."""
    return lambda done, stage: progress(start + share * done, prefix + stage)


class Record(BaseModel):
    """An immutable, named value that is valid JSON and refuses unknown fields."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, use_attribute_docstrings=True)


class Notice(Record):
    """Something a reader of the result should know."""

    code: str
    """Stable, for programs to branch on."""
    message: str
    feature: str | None = None


class Estimate(Record):
    """A figure with its 95% interval. The bounds are null where the data cannot give one."""

    value: float | None
    lower: float | None = None
    upper: float | None = None


class InputError(ValueError):
    """The input cannot be used. The message says what to change."""

    def __init__(self, code: str, message: str, field: str | None = None) -> None:
        super().__init__(code, message, field)
        self.code = code
        self.message = message
        self.field = field

    def __str__(self) -> str:
        return self.message


class RowError(InputError):
    """One row of a table cannot be used."""

    def __init__(self, code: str, reason: str, field: str | None, position: int) -> None:
        super().__init__(code, f"Row {position + 1}: {reason}", field)
        self.args = (code, reason, field, position)

    def shifted(self, rows: int) -> "RowError":
        """The same error, for a table that has this many more rows in front."""
        code, reason, field, position = self.args
        return RowError(code, reason, field, position + rows)


def counted(number: float, noun: str) -> str:
    """A number with its noun.

    >>> counted(1, "row"), counted(1200, "row")
    ('1 row', '1,200 rows')
    """
    return f"{number:,.0f} {noun}{'' if round(number) == 1 else 's'}"


def as_matrix(array: Floats) -> Matrix:
    return tuple(map(tuple, array.tolist()))


def listing(names: Iterable[object], most: int = 12) -> str:
    """Quote the first few of some names, for a message."""
    names = list(names)
    shown = ", ".join(repr(str(name)[:60]) for name in names[:most])
    return shown + (f" and {len(names) - most} more" if len(names) > most else "")
