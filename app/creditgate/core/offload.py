"""Work that a caller waits for but that is too heavy for a serving interpreter, such as reading a file.

It runs in helper processes that start on demand and end when idle. Functions are named by their
import path, so the serving process never loads what they need.
"""

import asyncio
import os
import pkgutil
import sys
import threading
import time
from concurrent.futures import BrokenExecutor
from contextlib import suppress
from pathlib import Path
from typing import Any

import loky

from creditgate.core import logs
from creditgate.core.errors import ServiceUnavailable
from creditgate.core.settings import Settings
from creditgate.core.store import Store

_HELPER_PROCESSES = 2  # More would read more files at once, each with its own memory.
_FIRST_TO_BE_KILLED = "1000"  # The highest value of Linux's oom_score_adj.
_NICENESS = 10
_PARENT_CHECK_SECONDS = 1

_works_alone = threading.Event()


async def offload(store: Store, function: str, *arguments: Any) -> Any:
    """Call `function(store, *arguments)` in a helper process, and return or raise what it does.

    Parameters
    ----------
    store : Store
        The helper opens a store of its own with the same settings.
    function : str
        The import path, as `package.module:function`.
    *arguments
        They are pickled, as is the result.

    Raises
    ------
    ServiceUnavailable
        If the helper process dies.
    """

    def submit() -> Any:
        pool = loky.get_reusable_executor(
            max_workers=_HELPER_PROCESSES,
            timeout=store.settings.idle_seconds,
            initializer=_start_helper,
            initargs=(os.getpid(),),
        )
        return pool.submit(_call_in_helper, store.settings, function, arguments)

    try:
        future = await asyncio.to_thread(submit)
        return await asyncio.wrap_future(future)
    except BrokenExecutor:
        message = "The helper process ended early, probably for lack of memory. Try again, or with less data."
        raise ServiceUnavailable("helper_died", message) from None


def run_heavy(store: Store, function: str, *arguments: Any) -> Any:
    """Call a function as `offload` does, from code that runs both in a serving process's threads and in jobs.

    A process that has called `work_alone`, or has loaded polars, serves no decisions. So it does the work itself.
    """
    if _works_alone.is_set() or "polars" in sys.modules:
        return pkgutil.resolve_name(function)(store, *arguments)
    return asyncio.run(offload(store, function, *arguments))


def work_alone() -> None:
    """Make `run_heavy` start no helper from this process, which will serve no decisions."""
    _works_alone.set()


def yield_to_serving() -> None:
    """Let decisions have the processor first, and if memory runs out, be the process that the kernel ends."""
    with suppress(OSError):
        Path("/proc/self/oom_score_adj").write_text(_FIRST_TO_BE_KILLED)
    if hasattr(os, "nice"):
        os.nice(_NICENESS)


def _start_helper(parent_id: int) -> None:
    def end_with_parent() -> None:
        while os.getppid() == parent_id:
            time.sleep(_PARENT_CHECK_SECONDS)
        os._exit(1)

    work_alone()
    yield_to_serving()
    threading.Thread(target=end_with_parent, daemon=True).start()


def _call_in_helper(settings: Settings, function: str, arguments: tuple[Any, ...]) -> Any:
    logs.configure(settings.log_level)
    store = Store(settings)
    try:
        return pkgutil.resolve_name(function)(store, *arguments)
    finally:
        store.close()
