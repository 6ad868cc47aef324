"""The process in which one job runs. A worker starts it, and names the job on its standard input."""

import os
import pkgutil
import signal
import sys
import threading

import joblib
import orjson

from creditgate.core import logs
from creditgate.core.offload import yield_to_serving
from creditgate.core.settings import Settings
from creditgate.core.store import UNREACHABLE, Store
from creditgate.jobs.lease import Lease, LeaseLost
from creditgate.jobs.worker import TRY_AGAIN

TASKS = {
    "training": "creditgate.training.tasks:train_version",
    "ranking": "creditgate.studies.tasks:rank",
    "comparison": "creditgate.studies.tasks:run_comparison",
    "scoring": "creditgate.scorings.tasks:score_dataset",
}


def main() -> int:
    order = orjson.loads(sys.stdin.buffer.readline())
    threading.Thread(target=_end_with_worker, daemon=True).start()
    yield_to_serving()
    settings = Settings(**order["settings"])
    logs.configure(settings.log_level)
    logs.request_id.set(order["job_id"])
    lease = Lease(Store(settings), order["job_id"], order["token"])
    try:
        kind, request, actor = lease.task()
        with joblib.parallel_config(n_jobs=settings.job_cores):
            pkgutil.resolve_name(TASKS[kind])(lease, actor, request)
    except LeaseLost:
        pass
    except UNREACHABLE:
        return TRY_AGAIN
    except Exception as error:
        from creditgate.core import problems  # Deferred: only a failed job pays for loading the web framework.

        lease.fail(problems.explain(error)[1])
    return 0


def _end_with_worker() -> None:
    os.read(sys.stdin.fileno(), 1)
    if hasattr(os, "killpg"):
        os.killpg(os.getpid(), signal.SIGKILL)  # This process leads a group of its own, with joblib's workers.
    os._exit(1)


if __name__ == "__main__":
    sys.exit(main())
