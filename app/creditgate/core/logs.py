"""One JSON object per line on standard error. No line holds applicant data or a key.

An exception's message can quote the data that caused it, so only its type and frames are logged.
"""

import logging
import sys
import traceback
from collections.abc import Iterable
from contextvars import ContextVar
from typing import Any

import orjson

from creditgate.core.clock import as_text, now

request_id: ContextVar[str | None] = ContextVar("request_id", default=None)
"""The id of the request that is being served, for its log lines and its error's answer."""

_CHATTY_LIBRARIES = ("alembic", "distributed", "fastexcel", "httpcore", "matplotlib", "python_multipart", "sqlglot")

# Linux's PIPE_BUF. A longer write to a pipe can have another process's write in the middle of it.
_MAX_UNBROKEN_BYTES = 4096


def line(level: str, event: str, fields: dict[str, Any]) -> str:
    """Format one line of the log, with the present time and without a line end."""
    entry = {"time": as_text(now()), "level": level, "event": event, **fields}
    return orjson.dumps(entry, default=str).decode()


def write_lines(lines: Iterable[str]) -> None:
    """Write lines to standard error in few writes, each of whole lines with their ends.

    Other threads and processes share the stream. `print` would not do, since it can write a line's end on its own.
    """
    waiting = ""
    waiting_bytes = 0
    for text in lines:
        size = len(text.encode()) + 1
        if waiting_bytes + size > _MAX_UNBROKEN_BYTES:
            _write(waiting)
            waiting = ""
            waiting_bytes = 0
        waiting += f"{text}\n"
        waiting_bytes += size
    _write(waiting)


def _write(text: str) -> None:
    if text:
        sys.stderr.write(text)
        sys.stderr.flush()


class _JsonFormatter(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        """Write a record as JSON, with the `fields` that were passed in its `extra`."""
        fields: dict[str, Any] = {"logger": record.name, **getattr(record, "fields", {})}
        current_request = request_id.get()
        if current_request:
            fields["request_id"] = current_request
        error = record.exc_info[1] if record.exc_info else None
        if error:
            frames = traceback.extract_tb(error.__traceback__)
            fields["error"] = type(error).__qualname__
            fields["frames"] = [f"{frame.filename}:{frame.lineno} {frame.name}" for frame in frames]
        return line(record.levelname.lower(), record.getMessage().strip(), fields)


def configure(level: str) -> None:
    """Send this process's log records and warnings to standard error as JSON, from `level` (such as "info") up."""
    handler = logging.StreamHandler(sys.stderr)
    handler.setFormatter(_JsonFormatter())
    logging.basicConfig(level=level.upper(), handlers=[handler], force=True)
    logging.captureWarnings(True)
    for library in _CHATTY_LIBRARIES:
        logging.getLogger(library).setLevel(logging.ERROR)
