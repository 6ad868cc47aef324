"""Single decisions a second: one Creditgate process with everything on, beside the usual ways to serve a model.

The services take turns, so that all meet the same noise, and each figure is the median of its turns.
"""

import os
import statistics
import sys
from contextlib import ExitStack
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple

import psutil

from benchmarks.common import print_rows, wide_book
from benchmarks.load import SERIAL, load
from tests.support.server import Server, new_database

TURNS, SECONDS = 15, 3
UVICORN = [sys.executable, "-m", "uvicorn", "--no-access-log", "--factory"]
MLSERVER = [Path(__file__).parents[1] / ".venv-mlserver/bin/python", "-m", "benchmarks.serving_peers"]


class Service(NamedTuple):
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


def start_all(stack, folder):
    book = wide_book(20_000)
    rows = book.drop("defaulted").head(500).to_dicts()
    bodies = [{"application_id": f"A-{SERIAL}", "features": row} for row in rows]
    services = {}
    for name, factory in (("a scikit-learn pipeline", "with_pipeline"), ("optbinning", "with_optbinning")):
        server = Server("", folder, command=[*UVICORN, f"benchmarks.serving_peers:{factory}"])
        services[f"FastAPI with {name}"] = Service(stack.enter_context(server), "/predict", bodies)
    server = stack.enter_context(MLServer("", folder, command=[*MLSERVER, folder / "mlserver"]))
    services["MLServer with the pipeline"] = Service(
        server, "/v2/models/bench/infer", list(map(as_inference_request, rows))
    )
    stores = {"SQLite": f"sqlite:///{folder}/store.db"}
    if "TEST_POSTGRES_URL" in os.environ:
        stores["PostgreSQL"] = stack.enter_context(new_database(folder))
    for name, url in stores.items():
        server = stack.enter_context(Server(url, folder))
        assert len(server.train("bench", server.upload(book))["features"]) == 20
        server.release("bench")
        key = server.new_key("scorer")["key"]
        services[f"Creditgate on {name}"] = Service(server, "/v1/models/bench/decisions", bodies, key)
    return services


def main():
    with TemporaryDirectory() as name, ExitStack() as stack:
        services = start_all(stack, Path(name))
        for service in services.values():
            service.load(2)
        turns = [[service.load(SECONDS) for service in services.values()] for _ in range(TURNS)]
        rows = []
        for at, (label, service) in enumerate(services.items()):
            own = [turn[at] for turn in turns]
            if service.server.database_url:
                assert service.server.sql("SELECT count(*) FROM decisions")[0][0] >= sum(run["answers"] for run in own)
            ratios = sorted(turn[at]["rate"] / turn[0]["rate"] for turn in turns)
            rate, median, p99 = (statistics.median(run[key] for run in own) for key in ("rate", "median", "p99"))
            ratio = f"{statistics.median(ratios):.1f} ({ratios[0]:.1f} to {ratios[-1]:.1f})" if at else "1"
            memory = psutil.Process(service.server.process.pid).memory_info().rss / 1e6
            rows.append((label, f"{rate:,.0f}", ratio, f"{median:.1f}", f"{p99:.1f}", f"{memory:.0f}"))
    print_rows(["Service", "Requests a second", "Ratio (range)", "Median ms", "p99 ms", "Resident MB"], rows)


if __name__ == "__main__":
    main()
