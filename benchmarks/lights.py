"""How often monitoring raises a false alarm, and how often it catches a real fault.

python -m benchmarks.lights [--books 200] [--loans 25000] [--applications 25000] [--workers 1]

Each seeded book trains a model of its own, so the sampling error of training counts. From the first book to the last,
from none to half of the applications are declined. The books differ in their rules, reviews, exploration and releases.
Each is judged three times, by the functions that the service calls: unchanged, with a Gini that has fallen by 0.15,
and with twice the defaults.
"""

import argparse
from dataclasses import dataclass, replace

import numpy as np
import polars as pl
from joblib import Parallel, delayed
from scipy import special

from benchmarks.common import print_rows
from creditgate_models import Curve, DecisionPolicy, Exploration, Rule, Scorer, TrainingSettings, train
from creditgate_models.monitoring.baseline import Comparison, HeldOutSample
from creditgate_models.monitoring.booking import ReleasePeriod, deciding_rules
from creditgate_models.monitoring.checks import LIGHTS, Limits, drift_checks
from creditgate_models.monitoring.drifts import feature_drift, score_drift
from creditgate_models.monitoring.outcome_checks import outcome_checks
from creditgate_models.policy.book import decide_book
from creditgate_models.policy.calibration import adjusted_pds
from creditgate_models.policy.decision import VERDICTS
from creditgate_models.policy.exploration import is_explorable
from creditgate_models.scoring.inputs import ApplicationInput

FEATURES = ("debt", "income", "age", "bureau", "job")
SETTINGS = TrainingSettings(target="defaulted", kind="logistic", validation={"folds": 2})  # Quick to train.
MOST_DECLINED = 0.5
GINI_FALL = 0.15
TAKE_UP = 0.9


def applicants(rng, count):
    """Applicants of whom about a tenth would default, and each one's true PD.

    No model sees `searches`, which the rules read, or `hint`, which the reviewers see. Both tell of a hidden risk.
    """
    debt, income, age, bureau, hidden = rng.normal(size=(5, count))
    job = rng.choice(4, size=count, p=[0.6, 0.25, 0.12, 0.03])
    log_odds = -2.95 + 0.6 * debt - 0.4 * income - 0.4 * np.tanh(age) + 0.7 * bureau + 0.25 * job + 0.5 * hidden
    frame = pl.DataFrame(
        {
            "debt": special.expit(debt - 1).round(3),
            "income": np.exp(10.5 + 0.4 * income).round(-2),
            "age": (45 + 10 * age).clip(18, 90).round(),
            "bureau": pl.Series(list("ABCDE")).gather(np.digitize(bureau, [-1, -0.2, 0.6, 1.4])),
            "job": pl.Series(["permanent", "temporary", "own firm", "none"]).gather(job),
            "searches": 0.6 * hidden + 0.8 * rng.normal(size=count),
            "hint": 0.3 * hidden + 0.95 * rng.normal(size=count),
        }
    )
    return frame, special.expit(log_odds)


def draw_policy(rng, past, pds, declined, is_first):
    """A policy under which thresholds, rules and reviewers together decline about the share `declined`."""
    if not declined:
        return DecisionPolicy(review_pd=1, on_unseen="score")
    shift = 0 if is_first else rng.choice([0, 0.15])
    floor = rng.choice([None, 0.01])
    served = adjusted_pds(pds, shift, floor)
    rules = []
    if rng.random() < 2 / 3:
        too_many, many = np.quantile(past["searches"], [1 - 0.25 * declined, 1 - 0.4 * declined])
        rules = [
            Rule(code="TOO_MANY", when=f"searches > {too_many:.3f}", then="decline", text="Too many searches"),
            Rule(code="MANY", when=f"searches > {many:.3f}", then="review", text="Many searches"),
        ]
    on_pd = declined * (0.75 if rules else 0.88)
    review_pd, decline_pd, max_pd = np.quantile(served, [1 - on_pd - 0.3 * declined, 1 - on_pd, 1 - on_pd / 3])
    explores = rng.random() < 1 / 3 and max_pd > decline_pd
    return DecisionPolicy(
        review_pd=review_pd,
        decline_pd=decline_pd,
        log_odds_shift=shift,
        pd_floor=floor,
        rules=rules,
        inputs=[ApplicationInput(name="searches", type="number")] if rules else [],
        exploration=Exploration(share=0.05, max_pd=max_pd) if explores else None,
    )


@dataclass
class Book:
    """A trained model and a period of its decisions. A booked loan's `outcomes` hold its true PD, to draw from."""

    held_out: HeldOutSample
    periods: list
    drifts: list
    declined: float


def draw_book(rng, declined, loan_count, application_count, features=FEATURES):
    """Train a model on new loans, and let one to three releases of it decide on new applications."""
    past, past_pds = applicants(rng, loan_count)
    loans = past.select(features).with_columns(defaulted=(rng.random(loan_count) < past_pds).astype(int))
    trained = train(loans, SETTINGS)
    model, held_out = trained.model, trained.held_out
    scorer = Scorer(model)

    new, true_pds = applicants(rng, application_count)
    model_pds = scorer.predict(new)
    releases = rng.integers(0, rng.integers(1, 4), application_count)
    periods, approved_count = [], 0
    for release in np.unique(releases):
        share = declined * (1 if release == 0 else rng.uniform(0.7, 1.1))
        policy = draw_policy(rng, past, held_out.pds, share, is_first=release == 0)
        is_own = releases == release
        own = new.filter(is_own)
        decided = decide_book(model, own, policy)
        is_approved = approvals(rng, policy, decided, own["hint"].to_numpy())
        approved_count += is_approved.sum()
        is_booked = is_approved & (rng.random(len(own)) < TAKE_UP)
        held_out_verdicts = decide_book(model, past[held_out.rows], policy).rule_verdicts
        period = ReleasePeriod(
            policy=policy,
            pds=decided.pds,
            model_pds=model_pds[is_own],
            outcomes=np.where(is_booked, true_pds[is_own], np.nan),
            rules=deciding_rules(decided.rule_verdicts.T, len(own)),
            held_out_rules=deciding_rules(held_out_verdicts.T, len(held_out.rows)),
        )
        periods.append(period)

    fitted = trained.fitted_curve
    drifts = [score_drift(fitted.pds, fitted.goods + fitted.bads, model_pds)]
    drifts += [feature_drift(item, bin_counts(item, past), bin_counts(item, new)) for item in model.features]
    sample = HeldOutSample(held_out.pds, held_out.defaulted, held_out.weights, held_out.folds)
    return Book(sample, periods, drifts, declined=1 - approved_count / application_count)


def approvals(rng, policy, decided, hints):
    """Who is approved in the end. Reviewers accept about 60%, favouring a low PD and a good hint."""
    draws = rng.random(len(hints))
    leaning = 0.4 - hints - np.log(decided.pds / policy.review_pd).clip(-1, 1)
    is_approved = decided.verdicts == VERDICTS.index("accept")
    is_approved |= (decided.verdicts == VERDICTS.index("review")) & (draws < special.expit(leaning))
    if policy.exploration:
        any_rule_fired = decided.rule_verdicts.any(axis=1)
        is_approved |= is_explorable(policy, decided.pds, False, any_rule_fired) & (draws < policy.exploration.share)
    return is_approved


def bin_counts(feature, frame):
    return np.bincount(feature.locate(frame[feature.name]), minlength=feature.size + 1).astype(float)


def with_lower_gini(book):
    """Make a function that pulls true PDs towards their mean. That scales the Gini, and keeps the default rate."""
    booked = Comparison(None, book.periods)
    kept = 1 - GINI_FALL / Curve.of(booked.pds, booked.defaulted).gini()
    return lambda pds: kept * pds + (1 - kept) * booked.defaulted.mean()


def judge(rng, book, change=lambda pds: pds):
    """Draw the booked loans' outcomes from their changed true PDs. Give all checks, and the comparison."""
    periods = []
    for period in book.periods:
        defaulted = rng.random(len(period.pds)) < change(period.outcomes)
        periods.append(replace(period, outcomes=np.where(period.is_booked, defaulted, np.nan)))
    comparison = Comparison(book.held_out, periods)
    return [*drift_checks(book.drifts, Limits()), *outcome_checks(comparison, (), Limits()).checks], comparison


def worst(checks, kind=None):
    return max((check.light for check in checks if kind in (None, check.kind)), key=LIGHTS.index, default="green")


def try_book(seed, declined, loan_count, application_count, features):
    """One book's figures, with the lights of its three cases."""
    rng = np.random.default_rng(seed)
    book = draw_book(rng, declined, loan_count, application_count, features)
    checks, comparison = judge(rng, book)
    validation_gini = Curve.of(book.held_out.pds, book.held_out.defaulted).gini()
    return {
        "declined": book.declined,
        "defaults": comparison.defaulted.sum(),
        "fall": comparison.baseline.gini - comparison.ranking.gini,
        "fall_since_validation": validation_gini - comparison.ranking.gini,
        "unchanged": worst(checks),
        "lower_gini": worst(judge(rng, book, with_lower_gini(book))[0], "gini"),
        "doubled": worst(judge(rng, book, lambda pds: 2 * pds)[0], "level"),
    }


def run(books, loan_count, application_count, features=FEATURES, workers=1):
    """A row for each book. The number of workers does not change the result."""
    trials = (
        delayed(try_book)(seed, declined, loan_count, application_count, features)
        for seed, declined in enumerate(np.linspace(0, MOST_DECLINED, books))
    )
    return pl.DataFrame(Parallel(n_jobs=workers, verbose=10 if workers > 1 else 0)(trials))


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--books", type=int, default=200)
    parser.add_argument("--loans", type=int, default=25_000, help="Each book's training loans.")
    parser.add_argument("--applications", type=int, default=25_000, help="Each book's monitored applications.")
    parser.add_argument("--workers", type=int, default=1)
    options = parser.parse_args()
    found = run(options.books, options.loans, options.applications, workers=options.workers)

    print(f"{options.books} books, each of {options.loans:,} training loans and {options.applications:,} applications.")
    print(f"Declined: {found['declined'].min():.0%} to {found['declined'].max():.0%}.", end=" ")
    print(f"Defaults in an unchanged period: {found['defaults'].min():,.0f} to {found['defaults'].max():,.0f}.")
    print(f"Its mean fall in Gini: {found['fall'].mean():.3f} from the baseline,", end=" ")
    print(f"and {found['fall_since_validation'].mean():.3f} from validation.\n")
    cases = [
        ("Unchanged", "The worst", "unchanged"),
        (f"Gini lower by {GINI_FALL}", "Gini", "lower_gini"),
        ("Default rate doubled", "Default rate", "doubled"),
    ]
    rows = [[case, check, *(f"{(found[key] == light).mean():.1%}" for light in LIGHTS)] for case, check, key in cases]
    print_rows(["Book", "Light", *map(str.capitalize, LIGHTS)], rows)


if __name__ == "__main__":
    main()
