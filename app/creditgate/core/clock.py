"""Times and identifiers."""

import os
import time
from datetime import UTC, datetime
from typing import Annotated

from pydantic import AfterValidator

# An identifier is a prefix, an underscore, the time in microseconds as 14 hexadecimal digits, and a random tail.
_LARGEST_ID_TIME = 16**14 - 1
_TAIL_BYTES = 9
_TAILS_PER_DRAW = 256  # Many at a time: each call to the system hands the interpreter to another thread.

# Well inside the years that `datetime` holds, so that a change of zone or an added margin cannot overflow.
_FIRST_YEAR = 1900
_LAST_YEAR = 9000

_spare_tails: list[str] = []
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_spare_tails.clear)  # A child must not use its parent's tails again.


def now() -> datetime:
    """Return the present moment, in UTC."""
    return datetime.now(UTC)


def as_text(moment: datetime) -> str:
    """Write a moment in UTC as ISO 8601, always with microseconds, so that such texts sort by time."""
    return moment.isoformat(timespec="microseconds").replace("+00:00", "Z")


def as_utc(moment: datetime) -> datetime:
    """Convert a moment to UTC. A time without a zone is taken as UTC."""
    return moment.replace(tzinfo=UTC) if moment.tzinfo is None else moment.astimezone(UTC)


def new_id(prefix: str) -> str:
    """Make an identifier that cannot be guessed and that sorts by time, which keeps indexes compact."""
    try:
        tail = _spare_tails.pop()
    except IndexError:
        random_bytes = os.urandom(_TAIL_BYTES * _TAILS_PER_DRAW)
        tail, *spares = random_bytes.hex(sep=" ", bytes_per_sep=_TAIL_BYTES).split()
        _spare_tails.extend(spares)
    microseconds = time.time_ns() // 1000
    return f"{prefix}_{microseconds:014x}{tail}"


def first_id(prefix: str, moment: datetime) -> str:
    """Return a bound that sorts before every identifier made at or after a moment, and after all earlier ones."""
    microseconds = int(moment.timestamp() * 1e6)
    microseconds = max(0, min(microseconds, _LARGEST_ID_TIME))
    return f"{prefix}_{microseconds:014x}"


def new_id_at(prefix: str, moment: datetime) -> str:
    """Make an identifier as `new_id` does, but for a given moment, such as one from the database's clock."""
    return first_id(prefix, moment) + os.urandom(_TAIL_BYTES).hex()


def _validate_moment(moment: datetime) -> datetime:
    if not _FIRST_YEAR <= moment.year <= _LAST_YEAR:
        raise ValueError(f"the year must be from {_FIRST_YEAR} to {_LAST_YEAR}")
    return as_utc(moment)


Moment = Annotated[datetime, AfterValidator(_validate_moment)]
"""A time in a request. It is converted to UTC."""
