"""Single decisions a second: one Creditgate process with everything on, beside FastAPI with a pipeline."""

import sys
from pathlib import Path
from tempfile import TemporaryDirectory

import psutil

from benchmarks.common import print_rows, wide_book
from benchmarks.load import load
from tests.support.server import Server, new_database

SECONDS = 15
PEER = [sys.executable, "-m", "uvicorn", "--factory", "benchmarks.pipeline_peer:create_app", "--no-access-log"]


def measure(server, path, bodies, key):
    warm_up = load(server, path, bodies, key, 2)
    result = load(server, path, bodies, key, SECONDS)
    memory = psutil.Process(server.process.pid).memory_info().rss / 1e6
    return result | {"memory": memory, "answers": warm_up["answers"] + result["answers"]}


def main():
    book = wide_book(20_000)
    bodies = [
        {"application_id": f"A-{at}", "features": row}
        for at, row in enumerate(book.drop("defaulted").head(500).to_dicts())
    ]
    with TemporaryDirectory() as name, new_database(folder := Path(name)) as url:
        with Server(url, folder, command=PEER) as server:
            peer = measure(server, "/predict", bodies, "none")
        with Server(url, folder) as server:
            assert len(server.train("bench", server.upload(book))["features"]) == 20
            server.release("bench")
            ours = measure(server, "/v1/models/bench/decisions", bodies, server.new_key("scorer")["key"])
            assert server.sql("SELECT count(*) FROM decisions")[0][0] >= ours["answers"]
    results = {"FastAPI with a scikit-learn pipeline": peer, f"Creditgate on {url.partition(':')[0]}": ours}
    print_rows(
        ["Service", "Requests a second", "Ratio", "Median ms", "p99 ms", "Resident MB"],
        [
            (
                name,
                f"{r['rate']:,.0f}",
                f"{r['rate'] / peer['rate']:.1f}",
                f"{r['median']:.1f}",
                f"{r['p99']:.1f}",
                f"{r['memory']:.0f}",
            )
            for name, r in results.items()
        ],
    )


if __name__ == "__main__":
    main()
