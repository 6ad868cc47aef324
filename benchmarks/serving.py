"""Single decisions a second: one Creditgate process with everything on, beside the usual ways to serve a model.

The services take turns, so that all meet the same noise, and each figure is the median of its turns. A ratio is a
service's rate over that of onnxruntime in the same turn.
"""

import argparse
import os
import statistics
import subprocess
import sys
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple

import numpy as np
import pandas as pd
import psutil

from benchmarks.common import print_rows, wide_book
from benchmarks.load import SERIAL, load
from benchmarks.serving_peers import loans, pipeline
from tests.support.server import Server, expect, new_database

ROOT = Path(__file__).parents[1]
UVICORN = [sys.executable, "-m", "uvicorn", "--no-access-log", "--factory"]
MLSERVER = [ROOT / ".venv-mlserver/bin/python", "-m", "benchmarks.serving_peers"]
REFERENCE = "onnxruntime"
"""The service that every run includes, and that ratios refer to."""

BOOK = wide_book(20_000)
APPLICANTS = BOOK.drop("defaulted").head(500).to_dicts()
BODIES = [{"application_id": f"A-{SERIAL}", "features": features} for features in APPLICANTS]


class Service(NamedTuple):
    """A running server, with its name in the table and the requests to send it."""

    label: str
    server: Server
    path: str
    bodies: list
    key: str = "none"

    def load(self, seconds):
        result = load(self.server, self.path, self.bodies, self.key, seconds)
        self.server.get(self.server.ready_path)  # Lets it work off what is left before the next one's turn.
        return result


class MLServer(Server):
    ready_path = "/v2/models/bench/ready"


def as_inference_request(features):
    inputs = [
        {"name": name, "shape": [1], "data": [value]}
        | (
            {"datatype": "BYTES", "parameters": {"content_type": "str"}}
            if isinstance(value, str)
            else {"datatype": "FP64"}
        )
        for name, value in features.items()
    ]
    return {"inputs": inputs, "parameters": {"content_type": "pd"}, "outputs": [{"name": "predict_proba"}]}


def start_fastapi(label, factory, stack, folder):
    """Serve the application that a function of `serving_peers` makes."""
    server = stack.enter_context(Server("", folder, command=[*UVICORN, f"benchmarks.serving_peers:{factory}"]))
    return Service(f"FastAPI with {label}", server, "/predict", BODIES)


def start_onnxruntime(stack, folder):
    """Serve the converted pipeline, and check that it answers with the PDs of the original, in single precision."""
    service = start_fastapi("the pipeline in onnxruntime", "with_onnxruntime", stack, folder)
    applicants = [*APPLICANTS, APPLICANTS[0] | {"amount_0": None}, APPLICANTS[0] | {"group_0": "unseen"}]
    served = [expect(service.server.post(service.path, json={"features": row}), 200)["pd"] for row in applicants]
    expected = pipeline(*loans()).predict_proba(pd.DataFrame(applicants))[:, 1]
    np.testing.assert_allclose(served, expected, rtol=0, atol=1e-6)
    return service


def start_mlserver(stack, folder):
    """Serve the pipeline with MLServer, whose environment is built on first use."""
    subprocess.run(["make", "--silent", ".venv-mlserver/.ready"], cwd=ROOT, check=True)
    server = stack.enter_context(MLServer("", folder, command=[*MLSERVER, folder / "mlserver"]))
    bodies = [as_inference_request(features) for features in APPLICANTS]
    return Service("MLServer with the pipeline", server, "/v2/models/bench/infer", bodies)


def start_creditgate(store, stack, folder):
    """Serve a released scorecard of all 20 features, on "SQLite" or "PostgreSQL"."""
    url = f"sqlite:///{folder}/store.db" if store == "SQLite" else stack.enter_context(new_database(folder))
    server = stack.enter_context(Server(url, folder))
    assert len(server.train("bench", server.upload(BOOK), preset="detailed")["features"]) == 20
    server.release("bench")
    key = server.new_key("scorer")["key"]
    return Service(f"Creditgate on {store}", server, "/v1/models/bench/decisions", BODIES, key)


STARTERS = {
    "onnxruntime": start_onnxruntime,
    "pipeline": partial(start_fastapi, "a scikit-learn pipeline", "with_pipeline"),
    "optbinning": partial(start_fastapi, "optbinning", "with_optbinning"),
    "mlserver": start_mlserver,
    "sqlite": partial(start_creditgate, "SQLite"),
    "postgresql": partial(start_creditgate, "PostgreSQL"),
}


def table_row(service, runs, reference_runs):
    """A service's figures, from its runs and those of the reference in the same turns."""
    ratios = [run["rate"] / reference["rate"] for run, reference in zip(runs, reference_runs, strict=True)]
    medians = {key: statistics.median(run[key] for run in runs) for key in ("rate", "median", "p99")}
    memory = psutil.Process(service.server.process.pid).memory_info().rss / 1e6
    return (
        service.label,
        f"{medians['rate']:,.0f}",
        "1" if runs is reference_runs else f"{statistics.median(ratios):.3f} ({min(ratios):.3f} to {max(ratios):.3f})",
        f"{medians['median']:.1f}",
        f"{medians['p99']:.1f}",
        f"{memory:.0f}",
    )


def parse_arguments():
    """The services, turns and seconds that the command line asks for."""
    available = [name for name in STARTERS if name != "postgresql" or "TEST_POSTGRES_URL" in os.environ]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--services",
        nargs="+",
        choices=available,
        default=available,
        help=f"by default all; {REFERENCE} always runs, and postgresql needs .ci/with-postgres",
    )
    parser.add_argument("--turns", type=int, default=15, help="for each service (default: %(default)s)")
    parser.add_argument("--seconds", type=int, default=3, help="of each turn (default: %(default)s)")
    arguments = parser.parse_args()
    if min(arguments.turns, arguments.seconds) < 1:
        parser.error("--turns and --seconds must be at least 1")
    return arguments


def main():
    arguments = parse_arguments()
    chosen = [name for name in STARTERS if name in (REFERENCE, *arguments.services)]
    with TemporaryDirectory() as folder, ExitStack() as stack:
        services = {name: STARTERS[name](stack, Path(folder)) for name in chosen}
        for service in services.values():
            service.load(2)  # Warms it up.
        runs = {name: [] for name in services}
        for _ in range(arguments.turns):
            for name, service in services.items():
                runs[name].append(service.load(arguments.seconds))
        for name, service in services.items():
            if service.server.database_url:
                [(stored,)] = service.server.sql("SELECT count(*) FROM decisions")
                assert stored >= sum(run["answers"] for run in runs[name])
        rows = [table_row(service, runs[name], runs[REFERENCE]) for name, service in services.items()]
    headings = ["Service", "Requests a second", "Ratio to onnxruntime (range)", "Median ms", "p99 ms", "Resident MB"]
    print_rows(headings, rows)


if __name__ == "__main__":
    main()
