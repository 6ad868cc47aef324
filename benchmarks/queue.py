"""Reading and working the review queue, with a small log and with a large one.

The argument is the number of decisions in the large log: a multiple of 10,000, and a million unless given. The store is
SQLite, or PostgreSQL under `.ci/with-postgres`.
"""

import random
import sys
from contextlib import closing
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

import orjson

from benchmarks.common import print_rows, timed
from creditgate.core.clock import as_text, new_id, now
from creditgate.decisions.writer import Entry, Writer
from creditgate.reviews.superseded import sweep
from tests.support.card import DOUBTFUL, RISKY, SAFE, publish
from tests.support.in_process import InProcess
from tests.support.queue import QUEUE, appeal
from tests.support.server import expect, new_database

BATCH = 10_000
APPEALS = 100
REPEATS = 15
SHARES = {"accept": 0.69, "decline": 0.30, "review": 0.01}
REPEATED_SHARE = 0.05  # Of the decisions, those on an application that was decided before.
PD_RANGES = {"accept": (0, 0.2), "review": (0.2, 0.5), "decline": (0.5, 1)}


def logged_row(answers, verdict, application_id, pd):
    """A row of the log, with an answer that the service once gave for this verdict."""
    fields = {"id": new_id("dec"), "application_id": application_id, "pd": pd}
    moment = now()
    answer = orjson.dumps(answers[verdict] | fields | {"created_at": as_text(moment)}).decode()
    fixed = {"created_by": "bench", "model": "bench", "release": 1, "features": orjson.dumps(SAFE).decode()}
    return fields | fixed | {"created_at": moment, "decision": verdict, "answer": answer}


def fill(service, answers, decisions):
    """Write decisions as the service does, without scoring them, and appeal against some declines."""
    chance = random.Random(0)
    with closing(Writer(service.store)) as writer:
        for start in range(0, decisions, BATCH):
            rows = []
            for number, verdict in enumerate(chance.choices(list(SHARES), list(SHARES.values()), k=BATCH), start):
                application = chance.randint(0, number) if chance.random() < REPEATED_SHARE else number
                rows.append(logged_row(answers, verdict, f"A-{application}", chance.uniform(*PD_RANGES[verdict])))
            writer.write([Entry(rows)])
    for case in service.read(QUEUE, decision="decline", limit=APPEALS)["items"]:
        appeal(service, case)
    if not service.store.is_sqlite:
        service.sql("ANALYZE")  # As autovacuum would have by now.


def milliseconds(request):
    seconds, response = timed(request, REPEATS)
    assert response.is_success, response.text
    return 1000 * seconds


def measure(decisions):
    """The milliseconds of each kind of request, by its name."""
    with TemporaryDirectory() as folder, new_database(Path(folder)) as url, InProcess(url) as service:
        publish(service, "bench")
        answers = {one["decision"]: one for one in map(partial(service.decide, "bench"), (SAFE, DOUBTFUL, RISKY))}
        fill(service, answers, decisions)

        def page(**options):
            return partial(service.get, QUEUE, params=options)

        requests = {
            "A page of 100, oldest first": page(),
            "A page of one model": page(model="bench"),
            "A page by PD": page(order="highest_pd"),
            "A page of declines, oldest first": page(decision="decline"),
            "A page of declines by PD": page(decision="decline", order="highest_pd"),
            "Search by application": page(application_id=f"A-{decisions // 2}", decision="decline"),
            "Summary": partial(service.get, f"{QUEUE}/summary"),
            "Scrape of the metrics": partial(service.get, "/metrics"),
            "Claim the next case": partial(service.post, f"{QUEUE}/next"),
        }
        times = {name: milliseconds(request) for name, request in requests.items()}
        cases = expect(service.get(f"{QUEUE}/summary"), 200)["cases"]
        print(f"With {decisions:,} decisions, {cases:,} cases are open.", flush=True)

        with closing(Writer(service.store)) as writer:
            writer.write([Entry([logged_row(answers, "review", "same", 0.3) for _ in range(BATCH)])])
        times[f"Summary, after one id was sent {BATCH:,} times"] = milliseconds(requests["Summary"])
        service.clock.advance(minutes=2)
        times["A sweep over 5,000 decisions"] = 1000 * timed(partial(sweep, service.store))[0]
        return times


def main(decisions=1_000_000):
    small, large = measure(BATCH), measure(decisions)
    rows = [(name, f"{small[name]:.0f}", f"{large[name]:.0f}") for name in small]
    print_rows(["Request", f"At {BATCH:,} decisions, ms", f"At {decisions:,}, ms"], rows)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
