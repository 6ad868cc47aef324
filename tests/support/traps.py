"""Honest books of many kinds, into which tests plant the traps of real ones."""

import numpy as np
import polars as pl
from scipy import optimize, special

from creditgate_models import TrainingSettings
from creditgate_models.training.sample import check_sample, prepare


def findings(book, target="bad", **settings):
    settings, sample = prepare(book, TrainingSettings(target=target, **settings))
    return check_sample(sample, settings).findings


def found(book, **settings):
    """The code, the column and the action of each finding."""
    return {(item.notice.code, item.notice.feature, item.action) for item in findings(book, **settings)}


def outcomes(rng, log_odds, rate):
    shift = optimize.brentq(lambda shift: special.expit(log_odds + shift).mean() - rate, -60, 60)
    return (rng.random(len(log_odds)) < special.expit(log_odds + shift)).astype(int)


def plain_book(rng, rows=None, rate=None):
    rows = rows or int(rng.integers(3_000, 12_000))
    x = rng.normal(size=rows).round(3)
    z = rng.normal(size=rows).round(3)
    return pl.DataFrame({"x": x, "z": z, "bad": outcomes(rng, 0.8 * x - 0.4 * z, rate or rng.uniform(0.04, 0.25))})


def real_features(rng, rows):
    """Real features that resemble identifiers, times or sentinels."""
    return {
        "income": rng.lognormal(np.log(rng.choice([20_000, 45_000])), rng.choice([0.03, 0.1, 0.5]), rows).round(),
        "salary": rng.normal(rng.choice([20_000, 45_000]), 1_500, rows).round(rng.choice([0, -2])),
        "house_price": rng.lognormal(np.log(rng.choice([3e5, 4e7, 1.5e9])), 0.5, rows).round(),
        "loan": rng.lognormal(9.5, 0.6, rows).round(-2),
        "limit": np.minimum(rng.lognormal(8.5, 0.8, rows).round(), rng.choice([9_999, 25_000])),
        "product_amount": rng.choice([499, 999, 1_999, 2_999, 9_999], rows),
        "savings": np.where(rng.random(rows) < 0.4, 0, rng.lognormal(8, 1.5, rows).round(2)),
        "account_balance": rng.normal(500, 900, rows).round(),
        "age": rng.integers(18, 80, rows),
        "term": rng.choice([12, 24, 36, 48, 60, 120, 360], rows),
        "repayment_period": rng.integers(6, 61, rows),
        "months_on_book": rng.integers(0, 120, rows),
        "months_employed": rng.exponential(50, rows).round(),
        "days_past_due": np.where(rng.random(rows) < 0.8, 0, rng.integers(1, 90, rows)),
        "days_birth": -rng.integers(7_500, 25_000, rows),
        "time_at_address": rng.integers(0, 30, rows),
        "year_of_birth": rng.integers(1945, 2004, rows),
        "year_built": 2024 - rng.exponential(25, rows).round(),
        "price_index": rng.normal(180, 25, rows).round(rng.choice([0, 2])),
        "enquiries": rng.poisson(1.2, rows),
        "pay_status": rng.choice(np.arange(-2, 5), rows, p=[0.1, 0.2, 0.5, 0.1, 0.06, 0.03, 0.01]),
        "utilisation": rng.beta(1, 2, rows).round(3),
        "owner": (rng.random(rows) < rng.uniform(0.03, 0.6)).astype(int),
    }


def clean_book(seed):
    """A book without a trap, of a random size, default rate, strength, order and naming."""
    rng = np.random.default_rng(seed)
    rows = int(np.exp(rng.uniform(np.log(400), np.log(30_000))))
    features = real_features(rng, rows)
    features = {name: features[name] for name in rng.choice(list(features), 10, replace=False).tolist()}
    strength = rng.normal(size=rows)
    log_odds = -rng.uniform(0.5, 1.6) * strength
    for values in features.values():
        log_odds += rng.normal(0, 0.25) * ((values - values.mean()) / values.std()).clip(-3, 3)
    features["score"] = (690 + 70 * strength).round().clip(300, rng.choice([780, 850]))
    features["grade"] = np.array(list("EDCBA"))[np.digitize(strength, [-1.5, -0.8, 0, 0.8])]
    if seed % 2:
        features = {f"x{place}": values for place, values in enumerate(features.values())}
    rate = np.exp(rng.uniform(np.log(max(0.004, 20 / rows)), np.log(0.35)))
    book = pl.DataFrame(features).with_columns(bad=outcomes(rng, log_odds, rate))
    return book.sort(rng.choice(book.columns), descending=seed % 5 == 0) if seed % 3 else book


def panel(rng, loans, monthly_pd, periods=36, payoff_share=0.06):
    """A row for each loan and period. `payoff` marks the period in which a loan is repaid, for some its first."""
    x = rng.normal(size=loans).round(3)
    start = rng.integers(1, periods + 1, loans)
    to_default = rng.geometric(special.expit(special.logit(monthly_pd) + 0.6 * x))
    to_payoff = np.where(rng.random(loans) < payoff_share, 0, rng.geometric(0.01, loans))
    last_age = np.minimum.reduce([to_default, to_payoff, periods - start])
    loan = np.repeat(np.arange(loans), last_age + 1)
    age = np.arange(len(loan)) - np.searchsorted(loan, loan)
    in_default = age == to_default[loan]
    return pl.DataFrame(
        {
            "id": loan + 1,
            "time": start[loan] + age,
            "months_on_book": age,
            "x": x[loan],
            "payoff": ((age == to_payoff[loan]) & ~in_default).astype(int),
            "bad": in_default.astype(int),
        }
    )
