"""Loops that run beside a server or a worker, and outlive their errors."""

import logging
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from creditgate.core.store import UNREACHABLE, outage_fields

# These waits are judgments.
_PAUSE_AFTER_OUTAGE_SECONDS = 0.5
_PAUSE_AFTER_ERROR_SECONDS = 1

_log = logging.getLogger(__name__)


@contextmanager
def in_thread(name: str, run: Callable[[threading.Event], None]) -> Iterator[None]:
    """Run a function in a thread. When the block ends, set the event that the function was given, and wait for it."""
    stop = threading.Event()
    thread = threading.Thread(target=run, args=(stop,), name=name)
    thread.start()
    try:
        yield
    finally:
        stop.set()
        thread.join()


@contextmanager
def logging_errors(stop: threading.Event, message: str = "The worker failed") -> Iterator[None]:
    """Log an error from the block and pause, so that a loop outlives it. `message` is for all but an outage."""
    try:
        yield
    except UNREACHABLE as error:
        _log.warning("The database is unavailable", extra={"fields": outage_fields(error)})
        stop.wait(_PAUSE_AFTER_OUTAGE_SECONDS)
    except Exception:
        _log.exception(message)
        stop.wait(_PAUSE_AFTER_ERROR_SECONDS)
