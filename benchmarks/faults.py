"""The long form of the fault suite: kills at random under load, on PostgreSQL, and then an audit.

The arguments are the number of kills and a seed. The tables and the WAL share one small disk, which is also filled.
An answer of 500 fails the run, but does not stop it. However the run ends, it prints the servers' account of each 500.
"""

import random
import sys
import time
from collections import Counter
from contextlib import closing, contextmanager, suppress
from pathlib import Path
from tempfile import TemporaryDirectory

from benchmarks.common import print_rows
from creditgate.core.limits import MAX_BATCH
from creditgate.core.store import UNREACHABLE
from tests.faults.load import Load
from tests.faults.site import Site
from tests.support.server import wait_for

VICTIMS = {"replica": 45, "database": 45, "worker": 10}  # Of 100 kills. Workers hold no decisions.
JOB_SHARE = 0.1  # Of the kills of replicas and databases, those that meet a training job.
KILLS_BETWEEN_OUTAGES = 25
BATCH_SIZES = {10: 900, 300: 90, 1000: 9, MAX_BATCH: 1}
DISK_MEGABYTES = 512
DISK_MEGABYTES_PER_KILL = 4


def has_running_job(site):
    """Queues a job if there is none."""
    site.restart_ended_workers()
    with suppress(*UNREACHABLE):
        statuses = site.sql("SELECT status FROM jobs WHERE status IN ('queued', 'running')")
        if not statuses:
            site.start_job(folds=3)
        return ("running",) in statuses
    return False


def refused(load, times=20):
    goal = load.failures["store_unavailable"] + times
    wait_for(lambda: load.failures["store_unavailable"] >= goal, 300)


def kill(site, load, victim, chance):
    if victim == "replica":
        site.kill_replica(chance.randrange(2))
        site.add_replica()
    elif victim == "worker":
        site.kill_worker(0)
    else:
        with site.postgres.killed():
            refused(load)


def fill_disk(site, load):
    with site.disk.full():
        refused(load)

    # With no room for its WAL, PostgreSQL shuts down. Starting it again is its supervisor's job.
    def is_up():
        if site.postgres.process.poll() is not None:
            site.postgres.start()
        return site.api.get("/health/ready").is_success

    wait_for(is_up)


@contextmanager
def showing_unexpected_errors(folder):
    """On the way out, print the lines of all replicas' logs that explain an answer of 500."""
    try:
        yield
    finally:
        for log in folder.glob("server-*.log"):
            for line in log.read_text().splitlines():
                if '"Unexpected error"' in line:
                    print(line, file=sys.stderr)


def main(kills=100, seed=0):
    chance = random.Random(seed)
    faults = Counter()
    recoveries = []
    started = time.monotonic()
    megabytes = DISK_MEGABYTES + DISK_MEGABYTES_PER_KILL * kills
    with (
        TemporaryDirectory() as name,
        showing_unexpected_errors(Path(name)),
        closing(Site("postgresql", Path(name), workers=1, megabytes=megabytes, wal_on_disk=True)) as site,
    ):
        with Load(site, callers=8, pause=0.1, seed=seed, batch_sizes=BATCH_SIZES, failures=(500, 503)) as load:
            for number in range(1, kills + 1):
                (victim,) = chance.choices(list(VICTIMS), list(VICTIMS.values()))
                if victim == "worker" or chance.random() < JOB_SHARE:
                    wait_for(lambda: has_running_job(site))
                    time.sleep(chance.uniform(0, 2))
                time.sleep(chance.uniform(0, 0.3))
                kill(site, load, victim, chance)
                faults[victim] += 1
                if number % KILLS_BETWEEN_OUTAGES == 0:
                    site.wait_until_ready()
                    with site.hung():
                        refused(load)
                    faults["frozen"] += 1
                    if site.disk.can_fill:
                        site.wait_until_ready()
                        fill_disk(site, load)
                        faults["full"] += 1
                back = time.monotonic()
                site.wait_until_ready()
                recoveries += [time.monotonic() - back] if victim == "database" else []
                load.advance()
                print(f"{number} kills, {load.answered:,} decisions", end="\r", file=sys.stderr)
        unanswered = load.audit()
        print(f"All {load.answered:,} are in the store, once. Jobs and replay are next.", file=sys.stderr)
        wait_for(lambda: has_running_job(site))  # So that a worker is up to finish the jobs.
        endings = site.audit_jobs()
        replay = site.command("replay")
        assert replay.returncode == 0, replay.stderr
    failed = load.failures["internal_error"]
    refusals = load.failures.total() - load.failures["connection"] - failed
    jobs = "; ".join(f"{count} {ending} at attempt {attempt}" for (ending, attempt), count in sorted(endings.items()))
    print_rows(
        ["Fault suite", f"{time.monotonic() - started:.0f} seconds"],
        [
            (
                "Replicas, workers and databases killed",
                f"{faults['replica']}, {faults['worker']}, {faults['database']}",
            ),
            ("Databases frozen, disks filled", f"{faults['frozen']}, {faults['full']}"),
            ("Decisions answered, each in the store once", f"{load.answered:,}"),
            ("Callers' steps", ", ".join(f"{count:,} {step}" for step, count in load.steps.most_common())),
            ("Logged, but the answer was lost", unanswered),
            ("Refused with 503", f"{refusals:,}"),
            ("Failed with 500", failed),
            ("Slowest refusal of a single decision, s", f"{load.slowest_refusal:.1f}"),
            ("Slowest return to ready once the database was back, s", f"{max(recoveries, default=0):.1f}"),
            ("Jobs", jobs),
            ("Replay", replay.stdout.strip()),
        ],
    )
    if failed:
        sys.exit("Some requests were answered with 500.")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
