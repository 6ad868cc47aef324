"""Times and identifiers."""

import os
import time
from datetime import UTC, datetime
from typing import Annotated

from pydantic import AfterValidator

_tails: list[str] = []  # Drawn many at a time: each call to the system hands the interpreter to another thread.
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_tails.clear)


def now() -> datetime:
    return datetime.now(UTC)


def as_text(moment: datetime) -> str:
    """A moment in UTC as ISO 8601, always with microseconds, so that such texts sort by time."""
    return moment.isoformat(timespec="microseconds").replace("+00:00", "Z")


def as_utc(moment: datetime) -> datetime:
    """A time without a zone is taken as UTC."""
    return moment.replace(tzinfo=UTC) if moment.tzinfo is None else moment.astimezone(UTC)


def new_id(prefix: str) -> str:
    """An identifier that cannot be guessed and that sorts by time, which keeps indexes compact."""
    try:
        tail = _tails.pop()
    except IndexError:
        tail, *spare = os.urandom(9 * 256).hex(" ", 9).split()
        _tails.extend(spare)
    return f"{prefix}_{time.time_ns() // 1000:014x}{tail}"


def first_id(prefix: str, moment: datetime) -> str:
    """Sorts before every identifier made at or after a moment."""
    return f"{prefix}_{max(0, min(int(moment.timestamp() * 1e6), 16**14 - 1)):014x}"


def _within_reason(moment: datetime) -> datetime:
    if not 1900 <= moment.year <= 9000:
        raise ValueError("the year must be from 1900 to 9000")
    return as_utc(moment)


Moment = Annotated[datetime, AfterValidator(_within_reason)]
"""A time in a request."""
