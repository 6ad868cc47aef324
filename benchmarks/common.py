"""Data, timing and printing that the benchmarks share."""

import time

import numpy as np
import polars as pl


def wide_book(rows, numeric=15, categorical=5, seed=0):
    """Synthetic loans in which every feature matters, with about 10% defaults."""
    rng = np.random.default_rng(seed)
    columns, log_odds = {}, np.full(rows, -2.8)
    for at in range(numeric):
        values = rng.normal(size=rows)
        log_odds += (-1) ** at * (0.4 * np.tanh(values) + 0.1 * values)
        columns[f"amount_{at}"] = np.exp(values + 5).round(2)
    for at in range(categorical):
        codes = rng.integers(0, 6, rows)
        log_odds += 0.15 * (codes - 2.5)
        columns[f"group_{at}"] = pl.Series(list("abcdef")).gather(codes)
    return pl.DataFrame(columns).with_columns(defaulted=(rng.random(rows) < 1 / (1 + np.exp(-log_odds))).astype(int))


def timed(function, repeats=1):
    """The shortest time of some calls, and the last result."""
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        result = function()
        times.append(time.perf_counter() - start)
    return min(times), result


def print_rows(headings, rows):
    """A Markdown table."""
    for row in (headings, ["---"] * len(headings), *rows):
        print("| " + " | ".join(map(str, row)) + " |", flush=True)
    print()
