"""The room that decisions take in each database, and the time to back them up, restore them and replay them."""

import subprocess
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

import orjson

from benchmarks.common import print_rows, timed, wide_book
from tests.support.postgres import postgres
from tests.support.server import COMMAND, Server, environment

BATCH = 10_000


def store_bytes(server):
    if server.database_url.startswith("sqlite"):
        return server.sql("SELECT page_count * page_size FROM pragma_page_count, pragma_page_size")[0][0]
    return server.sql("SELECT pg_database_size(current_database())")[0][0]


def seconds(url, *arguments):
    return timed(lambda: subprocess.run([*COMMAND, *arguments], env=environment(url), check=True, capture_output=True))[
        0
    ]


def measure(url, new_url, file, total):
    with Server(url, file.parent) as server:
        server.train("bench", server.upload(wide_book(20_000)), preset="detailed")
        server.release("bench")
        empty = store_bytes(server)
        for seed in range(1, total // BATCH + 1):
            rows = wide_book(BATCH, seed=seed).drop("defaulted").to_dicts()
            batch = [{"application_id": f"{seed}-{at}", "features": row} for at, row in enumerate(rows)]
            response = server.post("/v1/models/bench/decisions/batch", content=orjson.dumps({"applications": batch}))
            assert response.is_success, response.text
        room = store_bytes(server) - empty
    times = [seconds(url, "backup", file), seconds(new_url, "restore", file), seconds(new_url, "replay")]
    return f"{room / total:,.0f}", f"{file.stat().st_size / total:,.0f}", *(f"{time:.0f}" for time in times)


def main(total=200_000):
    with TemporaryDirectory() as name, postgres() as database:
        folder = Path(name)
        stores = {
            "SQLite": [f"sqlite:///{folder}/{file}.db" for file in ("old", "new")],
            "PostgreSQL": [database.url(), database.new_database("restored")],
        }
        rows = [(kind, *measure(*urls, folder / kind, total)) for kind, urls in stores.items()]
    print_rows([f"{total:,} decisions", "Bytes each", "In a backup", "Backup, s", "Restore, s", "Replay, s"], rows)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
