"""Small books with known answers, and the public data sets where they are at hand."""

import os
import shutil
from pathlib import Path

import numpy as np
import polars as pl
import pytest
from scipy import sparse, spatial

PUBLIC_DATA = Path(os.environ.get("CREDIT_DATA_DIR") or Path(__file__).parents[3] / "shared" / "data")
PUBLIC_BOOKS = {  # The target, its value for default, and the columns that are no features.
    "german_credit": ("default", 2, []),
    "hmeq": ("BAD", 1, []),
    "lending_club_sample": ("loan_status", "Charged Off", ["issue_d"]),
    "UCI_Credit_Card": ("default.payment.next.month", 1, ["ID"]),
    "thomas_uk": ("BAD", 1, []),
    "sba_california": ("Default", 1, []),
    "polish_5year": ("class", 1, []),
}


def public_file(name):
    if not (PUBLIC_DATA / name).exists():
        pytest.skip(f"{name} is not distributed with the project; set CREDIT_DATA_DIR to a folder that has it")
    return PUBLIC_DATA / name


def public_folds(name):
    """Row i is in fold i mod 5, except that hmeq's near-copies share a fold. The outcome plays no part."""
    return public_borrowers(name) % 5


def public_borrowers(name):
    """Each row's borrower, numbered from 0. Only hmeq's near-copies share one."""
    import pandas as pd  # The other helpers also run where pandas is not installed.

    book = pd.read_csv(public_file(f"{name}.csv"))
    if name != "hmeq":
        return np.arange(len(book))
    tolerances = pd.Series({"MORTDUE": 8000, "VALUE": 8000, "CLAGE": 12, "CLNO": 1.5, "YOJ": 2.5})
    places = np.c_[(book[tolerances.index] / tolerances).fillna(-7), 3 * pd.get_dummies(book[["JOB", "REASON"]])]
    near = spatial.KDTree(places).query_pairs(1.6, output_type="ndarray")
    links = sparse.coo_array((np.ones(len(near)), near.T), (len(book),) * 2)
    _, borrowers = sparse.csgraph.connected_components(links)
    return borrowers


def book_of(*cells, name="x"):
    """One feature, from (value, good loans, defaults) triples."""
    rows = [(value, outcome) for value, goods, bads in cells for outcome in [0] * goods + [1] * bads]
    return pl.DataFrame({name: [row[0] for row in rows], "defaulted": [row[1] for row in rows]}, strict=False)


def three_groups(a="A", b="B", z="Z"):
    """Weights of evidence: ln 5, ln(10/9) and ln(1/9)."""
    return book_of((a, 90, 2), (b, 80, 8), (z, 10, 10))


def random_book(seed, rows=3000, interaction=0.0):
    """Rising, falling, U-shaped, categorical and useless features, with gaps and a special code."""
    rng = np.random.default_rng(seed)
    up, down, bowl, noise = rng.normal(size=(4, rows))
    kind = rng.integers(0, 3, rows)
    log_odds = -2.3 + 0.8 * up - 0.6 * down + 0.5 * bowl**2 + 0.5 * (kind - 1) + interaction * (up > 0) * (down < 0)
    return pl.DataFrame(
        {
            "up": pl.Series(np.where(rng.random(rows) < 0.1, np.nan, up), nan_to_null=True),
            "down": np.where(rng.random(rows) < 0.05, -999, down),
            "bowl": bowl,
            "noise": noise,
            "kind": np.array(["low", "mid", "O'Neil"])[kind],
            "defaulted": (rng.random(rows) < 1 / (1 + np.exp(-log_odds))).astype(int),
        }
    )


def low_default_book(seed, rows=22_000):
    """About 0.5% defaults, and 30 candidates of which x0, x1, x2 and x20 matter. x5 echoes x0."""
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(rows, 30))
    X[:, 5] += X[:, 0]
    X[:, 20:] = np.digitize(X[:, 20:], [-1, 0, 0.7, 1.5])
    log_odds = -6.6 + 0.7 * X[:, 0] + 0.8 * np.maximum(X[:, 1], 0) - 0.4 * X[:, 2] + 0.3 * X[:, 20]
    book = pl.DataFrame(X, schema=[f"x{at}" for at in range(30)])
    return book.with_columns(defaulted=(rng.random(rows) < 1 / (1 + np.exp(-log_odds))).astype(int))


def program(name):
    if (path := shutil.which(name)) is None and not os.environ.get("CI"):
        pytest.skip(f"{name} is not installed")
    assert path is not None, f"CI needs {name}"
    return path
