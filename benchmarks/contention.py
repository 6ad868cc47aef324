"""Decision latency on an idle server, and while the same server runs a training job."""

from pathlib import Path
from tempfile import TemporaryDirectory

from benchmarks.common import print_rows, wide_book
from benchmarks.load import load
from tests.support.server import Server, expect, new_database, wait_for

SECONDS = 10


def main():
    book = wide_book(20_000)
    bodies = [{"features": row} for row in book.drop("defaulted").head(500).to_dicts()]
    with TemporaryDirectory() as name, new_database(folder := Path(name)) as url, Server(url, folder) as server:
        server.train("bench", server.upload(book), preset="detailed")
        server.release("bench")
        key, large = server.new_key("scorer")["key"], server.upload(wide_book(500_000))

        def measure():
            return {n: load(server, "/v1/models/bench/decisions", bodies, key, SECONDS, n) for n in (1, 16)}

        load(server, "/v1/models/bench/decisions", bodies, key, 2)
        results = {"Idle": measure()}
        request = {"dataset_id": large, "target": "defaulted", "validation": {"folds": 20}}
        job = f"/v1/admin/jobs/{server.submit('/v1/admin/models/large/train', **request)['id']}"
        wait_for(lambda: server.read(job)["progress"] > 0)
        results["Training"] = measure()
        expect(server.post(f"{job}/cancel"), 200)  # Refused if the job did not last through the measurement.
    print_rows(
        ["Connections", "Server", "Requests a second", "Median ms", "p99 ms"],
        [
            (n, state, f"{by[n]['rate']:,.0f}", f"{by[n]['median']:.1f}", f"{by[n]['p99']:.1f}")
            for n in (1, 16)
            for state, by in results.items()
        ],
    )


if __name__ == "__main__":
    main()
