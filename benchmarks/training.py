"""Training on 150,000 rows of 20 features beside optbinning and EBM, on one thread, and memory at a million by 30.

EBM is stopped after two minutes, or after the number of seconds given as the argument.
"""

import multiprocessing
import sys
import warnings
from functools import partial
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks.common import print_rows, timed, wide_book
from creditgate_models import ScorecardClassifier, TrainingSettings, train

ROWS = 150_000
SETTINGS = TrainingSettings(target="defaulted")


def interacting_book(rows, numeric=15):
    """The wide book with six interactions, so that pair tables have to be fitted too."""
    book, rng = wide_book(rows, numeric), np.random.default_rng(1)
    values = np.log(book.select(book.columns[:12]).to_numpy()) - 5
    log_odds = -2.8 + 0.4 * np.tanh(values).sum(axis=1) + 0.3 * (values[:, :6] * values[:, 6:]).sum(axis=1)
    extra = rng.random(rows) < 1 / (1 + np.exp(-log_odds))
    return book.with_columns(defaulted=book["defaulted"].to_numpy() | extra)


def fit_ebm(report):
    from benchmarks.scorecard_peers import ebm, features_and_outcomes

    sample = features_and_outcomes(interacting_book(ROWS))
    report.send("started")
    report.send(timed(lambda: ebm(*sample))[0])


def train_a_million(report):
    """The peak counts the whole process, with the data frame. The peers are not loaded in it."""
    book = interacting_book(1_000_000, numeric=25)
    report.send("started")
    seconds, _ = timed(lambda: train(book, SETTINGS))
    peak = next(line for line in Path("/proc/self/status").read_text().splitlines() if line.startswith("VmHWM"))
    report.send((seconds, int(peak.split()[1]) * 1024 / 1e6))


def in_own_process(function, patience=None):
    """What the function reports after it has started, or None if that takes too long."""
    context = multiprocessing.get_context("spawn")
    receiver, sender = context.Pipe(duplex=False)
    process = context.Process(target=function, args=(sender,))
    process.start()
    sender.close()
    try:
        receiver.recv()
        return receiver.recv() if receiver.poll(patience) else None
    finally:
        process.kill()
        process.join()


def main():
    from benchmarks.scorecard_peers import features_and_outcomes, optbinning

    warnings.simplefilter("ignore")
    threadpool_limits(1)
    rows = []
    sample = features_and_outcomes(interacting_book(ROWS))
    theirs, _ = timed(partial(optbinning, *sample), repeats=2)
    for preset in ("compact", "detailed"):
        ours, _ = timed(partial(ScorecardClassifier(preset=preset).fit, *sample), repeats=2)
        rows.append((f"One fit, {preset}", f"{ours:.1f}", "optbinning", f"{theirs:.1f}", f"{theirs / ours:.1f}"))
    book, patience = interacting_book(ROWS), float(sys.argv[1]) if sys.argv[1:] else 120
    ours, _ = timed(lambda: train(book, SETTINGS))
    theirs = in_own_process(fit_ebm, patience)
    over, theirs = ("over ", patience) if theirs is None else ("", theirs)
    job = "The whole job, compact, with five folds"
    rows.append((job, f"{ours:.1f}", "One EBM fit, two bags", f"{over}{theirs:.0f}", f"{over}{theirs / ours:.1f}"))
    print_rows([f"{ROWS:,} rows", "Creditgate, s", "Peer", "Peer, s", "Times as fast"], rows)
    seconds, peak = in_own_process(train_a_million)
    print_rows(["A million rows by 30 features", "Seconds", "Peak MB"], [(job, f"{seconds:.0f}", f"{peak:.0f}")])


if __name__ == "__main__":
    main()
