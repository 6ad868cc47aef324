"""One JSON object per line on standard error. No line holds applicant data or a key.

An exception's message can quote the data that caused it, so only its type and frames are logged.
"""

import logging
import sys
import traceback
from contextvars import ContextVar
from typing import Any

import orjson

from creditgate.core.clock import as_text, now

request_id: ContextVar[str | None] = ContextVar("request_id", default=None)


def line(level: str, event: str, fields: dict[str, Any]) -> str:
    entry = {"time": as_text(now()), "level": level, "event": event, **fields}
    return orjson.dumps(entry, default=str).decode()


class _JsonFormatter(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        fields: dict[str, Any] = {"logger": record.name, **getattr(record, "fields", {})}
        if current := request_id.get():
            fields["request_id"] = current
        if record.exc_info and (error := record.exc_info[1]):
            frames = traceback.extract_tb(error.__traceback__)
            fields["error"] = type(error).__qualname__
            fields["frames"] = [f"{frame.filename}:{frame.lineno} {frame.name}" for frame in frames]
        return line(record.levelname.lower(), record.getMessage().strip(), fields)


def configure(level: str) -> None:
    handler = logging.StreamHandler(sys.stderr)
    handler.setFormatter(_JsonFormatter())
    logging.basicConfig(level=level.upper(), handlers=[handler], force=True)
    logging.captureWarnings(True)
    for chatty in ("alembic", "distributed", "fastexcel", "matplotlib", "python_multipart"):
        logging.getLogger(chatty).setLevel(logging.ERROR)
