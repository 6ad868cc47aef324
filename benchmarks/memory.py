"""A serving process's memory over a million single decisions."""

import sys
from pathlib import Path
from tempfile import TemporaryDirectory

import psutil

from benchmarks.common import print_rows, wide_book
from benchmarks.load import load
from tests.support.server import Server, new_database

STEPS = 5


def main(total=1_000_000):
    book = wide_book(20_000)
    rows = book.drop("defaulted").head(5000).to_dicts()
    bodies = [{"application_id": f"A-{at}", "features": row} for at, row in enumerate(rows)]
    with TemporaryDirectory() as name, new_database(folder := Path(name)) as url, Server(url, folder) as server:
        server.train("bench", server.upload(book), preset="detailed")
        server.release("bench")
        key, process = server.new_key("scorer")["key"], psutil.Process(server.process.pid)
        answered, readings = 0, []
        for goal in (total // 100, *range(total // STEPS, total + 1, total // STEPS)):
            while answered < goal:
                answered += load(server, "/v1/models/bench/decisions", bodies, key, 3, connections=64)["answers"]
            readings.append((answered, process.memory_info().rss / 1e6, process.num_fds(), process.num_threads()))
        assert server.sql("SELECT count(*) FROM decisions")[0][0] >= answered
    print_rows(
        ["Decisions", "Resident MB", "Open files", "Threads"],
        [(f"{count:,}", f"{megabytes:.1f}", files, threads) for count, megabytes, files, threads in readings],
    )


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
