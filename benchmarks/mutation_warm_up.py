"""Imported once by the process from which mutmut forks each mutant's run, so that no run pays for start-up.

Nothing here may compute with polars: its threads do not survive a fork.
"""

import gc
import pkgutil
from tempfile import TemporaryDirectory

import pytest  # noqa: F401
import scipy.stats  # noqa: F401

import tests.conftest  # noqa: F401
from creditgate.run_job import TASKS
from tests.support.in_process import InProcess

for task in (*TASKS.values(), "creditgate.exchange.tasks:import_version", "creditgate.records.tasks:write_log"):
    pkgutil.resolve_name(task)

with TemporaryDirectory() as folder, InProcess(f"sqlite:///{folder}/store.db") as service:
    service.get("/v1/no-such-route")  # FastAPI prepares each route when it first tries to match it.

gc.freeze()
