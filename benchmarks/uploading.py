"""The upload of a large CSV file, as one whole request, against the time that pandas takes only to read it."""

import statistics
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd
import polars as pl
import psutil

from benchmarks.common import print_rows, timed
from benchmarks.reading import peak_megabytes
from tests.support.server import Server, expect

REPEATS = 3
WARM_UP_ROUNDS = 3
SURNAMES = ["Smith", "Müller", "García", "O'Neil", "Nguyễn", "Kowalski", "Dvořák", "Jones", "Rossi", "Öztürk", "Brown"]
CITIES = ["London", "Zürich", "São Paulo", "New York", "Kraków", "Leeds", "Washington, D.C.", "Málaga", "Lyon", "東京"]
PURPOSES = ["debt consolidation", "car", "home improvement", "credit card", "medical", "small business", "other"]
TRADES = ["Bakery", "Motors", "Logistics, Inc.", "& Sons", "Consulting", "Café", "Holdings, Ltd"]
PHRASES = [
    "wants to pay off two cards",
    "steady income, no arrears",
    'asked for the "flex" plan',
    "moved house last year",
    "called twice, no answer",
    "rénovation de la cuisine",
    "payslips checked",
    "owes €1,200 to a relative",
]


def numeric_book(rows):
    """24 columns: an id, amounts, ratios, counts and a flag. Every fourth has gaps."""
    rng = np.random.default_rng(0)
    columns = {"loan_id": 10_000_000 + np.arange(rows)}
    columns |= {f"amount_{at}": rng.lognormal(7 + at / 3, 1, rows).round(2) for at in range(8)}
    columns |= {f"ratio_{at}": rng.beta(2, 5, rows).round(3 + at % 4) for at in range(6)}
    columns |= {f"count_{at}": rng.poisson(2**at, rows) for at in range(8)}
    book = pl.DataFrame(columns).with_columns(defaulted=(rng.random(rows) < 0.05).astype(int))
    return book.with_columns(book[name].set(pl.Series(rng.random(rows) < 0.1), None) for name in book.columns[1::4])


def text_book(rows):
    """15 columns: ids, names, categories, dates, free text with commas and quotation marks, an amount and a flag."""
    rng = np.random.default_rng(0)

    def one_of(values):
        return pl.Series(values).gather(rng.integers(0, len(values), rows))

    def numbers(start, stop):
        return pl.Series(rng.integers(start, stop, rows))

    return pl.select(
        loan_id=pl.format("LN-{}", pl.Series(10_000_000 + rng.permutation(rows))),
        account=numbers(0, 10**10).cast(pl.String).str.zfill(10),
        surname=one_of(SURNAMES),
        employer=pl.format("{} {} {}", one_of(SURNAMES), one_of(TRADES), numbers(1, 300)),
        city=one_of(CITIES),
        postcode=pl.format("{}{} {}AB", one_of(["N", "SW", "LS", "EH"]), numbers(1, 99), numbers(1, 9)),
        purpose=one_of(PURPOSES),
        grade=one_of(list("ABCDEFG")),
        housing=one_of(["RENT", "OWN", "MORTGAGE", "N/A"]),
        applied=pl.from_epoch(numbers(1_500_000_000, 1_700_000_000)).dt.strftime("%Y-%m-%d %H:%M:%S"),
        opened=numbers(17_000, 20_000).cast(pl.Date),
        born=numbers(-7000, 12_000).cast(pl.Date).dt.strftime("%d/%m/%Y"),
        remark=pl.format("{}, {}; ref {}", one_of(PHRASES), one_of(PHRASES), numbers(0, 10**5)),
        amount=numbers(10, 400) * 100,
        defaulted=one_of(["no"] * 19 + ["yes"]),
    )


def processor_seconds(serving):
    """Of a process and its children, whether they still run or have ended."""
    return sum(sum(process.cpu_times()[:4]) for process in (serving, *serving.children()))


def measure(make_book, rows):
    """Take turns with pandas. Each upload goes to a new server, after small ones have started its two readers."""
    readings = []
    with TemporaryDirectory() as name:
        book = make_book(rows)
        book.write_csv(path := Path(name, "book.csv"))
        for _ in range(REPEATS):
            start = time.process_time()
            pandas_seconds, _ = timed(lambda: len(pd.read_csv(path)))
            readings.append((pandas_seconds, time.process_time() - start, *upload(path, book)))
        size = path.stat().st_size / 1e6
    pandas_seconds, pandas_processor, seconds, processor, *_ = map(statistics.median, zip(*readings, strict=True))
    *_, reader_peak, server_peak = map(max, zip(*readings, strict=True))
    ratios = (seconds / pandas_seconds, processor / pandas_processor)
    times = (f"{figure:.2f}" for figure in (pandas_seconds, seconds))
    return f"{size:.0f}", *times, *(f"{ratio:.1f}" for ratio in ratios), f"{reader_peak:.0f}", f"{server_peak:.0f}"


def upload(path, book):
    with TemporaryDirectory() as name, Server(f"sqlite:///{name}/store.db", Path(name), idle_seconds=600) as server:
        with ThreadPoolExecutor() as threads:
            for _ in range(WARM_UP_ROUNDS):  # The reader that starts first can take a whole round.
                list(threads.map(server.upload, [book.head(1000)] * 4))
        serving = psutil.Process(server.process.pid)
        start = processor_seconds(serving)
        with path.open("rb") as file:
            seconds, answer = timed(lambda: server.post("/v1/admin/datasets", content=file, timeout=None))
        assert expect(answer, 201)["rows"] == len(book)
        reader_peak = max(map(peak_megabytes, serving.children()))
        return seconds, processor_seconds(serving) - start, reader_peak, peak_megabytes(serving)


if __name__ == "__main__":
    row_count = int(sys.argv[1]) if sys.argv[1:] else 1_000_000
    print_rows(
        ["File", "MB", "pandas, s", "Upload, s", "Times pandas", "In processor time", "Reader, MB", "Server, MB"],
        [(label, *measure(make, row_count)) for label, make in (("Numbers", numeric_book), ("Text", text_book))],
    )
