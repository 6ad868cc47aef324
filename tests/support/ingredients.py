"""A book whose risk lies in ratios and spans of its columns, and those values worked out in plain Python."""

import datetime
from functools import cache

import numpy as np
import polars as pl

NO_INCOME = -999

FORMULAS = {
    "ltv": "loan / value",
    "monthly": "loan / (income / 12)",
    "days": "DAYS_BETWEEN(opened, applied)",
    "is_stretched": "ltv > 0.8 AND NOT guaranteed",
    "band": "CASE WHEN job = 'Own' THEN '2' WHEN job = 'staff' THEN '1' END",
}


@cache
def ingredient_book(seed=0, rows=1500):
    """Some values are 0 or missing, and some incomes are a code."""
    rng = np.random.default_rng(seed)
    value = rng.lognormal(12, 0.6, rows).round(-2)
    ltv = rng.uniform(0.3, 1.2, rows)
    days = rng.integers(30, 3000, rows)
    job = rng.choice(["own", "Staff", "none"], rows)
    guaranteed = rng.random(rows) < 0.3
    log_odds = -4 + 3.5 * ltv - days / 2000 + (job == "own") - guaranteed
    applied = [datetime.date(2020, 1, 1) + datetime.timedelta(int(day)) for day in rng.integers(0, 900, rows)]
    chance = rng.random(rows)
    return pl.DataFrame(
        {
            "loan": (value * ltv).round(-2),
            "value": pl.Series(np.select([chance < 0.03, chance < 0.06], [0, np.nan], value), nan_to_null=True),
            "income": np.where(rng.random(rows) < 0.1, NO_INCOME, rng.lognormal(10.5, 0.4, rows).round(-1)),
            "opened": [date - datetime.timedelta(int(count)) for date, count in zip(applied, days, strict=True)],
            "applied": applied,
            "job": job,
            "guaranteed": guaranteed,
            "defaulted": (rng.random(rows) < 1 / (1 + np.exp(-log_odds))).astype(int),
        }
    )


def by_hand(row):
    """The values of `FORMULAS` for one row."""
    ltv = row["loan"] / row["value"] if row["value"] else None
    return {
        "ltv": ltv,
        "monthly": None if row["income"] == NO_INCOME else row["loan"] / (row["income"] / 12),
        "days": float((row["applied"] - row["opened"]).days),
        "is_stretched": False if row["guaranteed"] else None if ltv is None else ltv > 0.8,
        "band": {"own": "2", "staff": "1"}.get(row["job"].lower()),
    }


def precomputed(book, names=FORMULAS):
    """The book with these derived features as ordinary columns, in the order of their names."""
    computed = pl.DataFrame([by_hand(row) for row in book.iter_rows(named=True)], infer_schema_length=None)
    return book.hstack(computed.select(sorted(names)))


def as_sent(row):
    """A row as JSON brings it, without its outcome."""
    return {
        name: value.isoformat() if isinstance(value, datetime.date) else value
        for name, value in row.items()
        if name != "defaulted"
    }
