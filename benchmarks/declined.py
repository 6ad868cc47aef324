"""What training on accepted loans alone loses, and how much of that exploration and an odds factor recover.

Each seed divides a public book's borrowers at random. An old scorecard is fitted to 20% of them. It declines the
riskiest 30% of another 50%, the applicants, and their outcomes are hidden. New scorecards are trained on what is left,
and are tested on the last 30%, which nobody filtered. All settings are the defaults.
"""

import numpy as np
import polars as pl
from sklearn.metrics import roc_auc_score

from benchmarks.common import print_rows
from creditgate_models import Declined, Scorer, TrainingSettings, Validation, train
from tests.support.data import PUBLIC_BOOKS, PUBLIC_DATA, public_borrowers

BOOKS = ("UCI_Credit_Card", "hmeq", "lending_club_sample")
SEEDS = 8
OLD_SHARE = 0.2
APPLICANT_SHARE = 0.5
ACCEPTED_SHARE = 0.7
EXPLORING = Declined(column="declined", probability_column="chance")

ALL = "All outcomes, which nobody has"
ACCEPTED = "Accepted loans only"
EXPLORED = "5% of the declined explored"


def read_book(name):
    target, default, unused = PUBLIC_BOOKS[name]
    book = pl.read_csv(PUBLIC_DATA / f"{name}.csv", infer_schema_length=None)
    book = book.with_columns(bad=(pl.col(target) == default).cast(int), borrower=public_borrowers(name))
    return book.drop(target, *unused)


def as_seen(applicants, is_declined, draws, share):
    """What a lender knows that explores a share of the declined."""
    is_booked = pl.Series(~is_declined | (draws < share))
    return applicants.with_columns(
        bad=pl.when(is_booked).then("bad"),
        declined=is_declined,
        chance=pl.Series(np.where(is_declined, share, np.nan), nan_to_null=True),
    )


def gini(defaulted, pds):
    return 2 * roc_auc_score(defaulted, pds) - 1


def trial(book, seed):
    """Each model's Gini and mean PD of the declined on the test rows, and the validation figures with exploration."""
    rng = np.random.default_rng(seed)
    places = rng.random(book["borrower"].max() + 1)[book["borrower"].to_numpy()]
    old = book.filter(places < OLD_SHARE)
    applicants = book.filter((places >= OLD_SHARE) & (places < OLD_SHARE + APPLICANT_SHARE))
    test = book.filter(places >= OLD_SHARE + APPLICANT_SHARE)

    def model_of(loans, declined=None):
        exclude = [name for name in ("borrower", "declined", "chance") if name in loans.columns]
        validation = Validation(method="dataset")  # It takes one fit, and changes no model.
        settings = TrainingSettings(target="bad", exclude=exclude, validation=validation, declined=declined)
        return train(loans, settings, test_frame=test).model

    old_scorer = Scorer(model_of(old))
    old_pds = old_scorer.predict(applicants)
    cut_off = np.quantile(old_pds, ACCEPTED_SHARE)
    is_declined = old_pds > cut_off
    draws = rng.random(len(applicants))
    accepted = as_seen(applicants, is_declined, draws, 0)
    explored = as_seen(applicants, is_declined, draws, 0.05)

    validation = Validation(method="group", column="borrower", folds=5)
    exploring = train(explored, TrainingSettings(target="bad", validation=validation, declined=EXPLORING))
    models = {
        ALL: model_of(applicants),
        ACCEPTED: model_of(accepted),
        "An odds factor of 2": model_of(accepted, Declined(column="declined", odds_factor=2)),
        "An odds factor of 4": model_of(accepted, Declined(column="declined", odds_factor=4)),
        EXPLORED: exploring.model,
        "20% of the declined explored": model_of(as_seen(applicants, is_declined, draws, 0.2), EXPLORING),
    }
    would_be_declined = old_scorer.predict(test) > cut_off
    pds = {name: Scorer(model).predict(test) for name, model in models.items()}
    ginis = {name: gini(test["bad"], pds[name]) for name in models}
    return {
        "gini": ginis,
        "declined_pd": {name: pds[name][would_be_declined].mean() for name in models},
        "declined_rate": test["bad"].filter(would_be_declined).mean(),
        "validation": validation_figures(exploring, ginis[EXPLORED], applicants["bad"].mean()),
    }


def validation_figures(trained, true_gini, true_rate):
    """How far validation is from the truth, with the weights and without."""
    held_out = trained.held_out
    metrics = trained.report.metrics.validation
    rate = trained.report.declined.default_rate
    return {
        "explored": trained.report.declined.explored,
        "explored_defaults": held_out.defaulted[held_out.weights > 1].sum(),
        "true_gini": true_gini,
        "true_rate": true_rate,
        "gini_error": metrics.gini - true_gini,
        "rate_error": rate.value - true_rate,
        "plain_gini_error": gini(held_out.defaulted, held_out.pds) - true_gini,
        "plain_rate_error": held_out.defaulted.mean() - true_rate,
        "gini_covered": metrics.gini_interval[0] <= true_gini <= metrics.gini_interval[1],
        "rate_covered": rate.lower <= true_rate <= rate.upper,
        "warned": any(notice.code == "few_explored_loans" for notice in trained.report.warnings),
    }


def standard_error(values):
    return np.std(values, ddof=1) / np.sqrt(len(values))


def with_error(values, sign=""):
    return f"{np.mean(values):{sign}.3f} ± {standard_error(values):.3f}"


def recovered(gains, losses):
    """The ratio of two means over the same seeds, with its standard error by the delta method."""
    share = gains.mean() / losses.mean()
    return f"{share:.0%} ± {standard_error(gains - share * losses) / abs(losses.mean()):.0%}"


def print_book(name, trials):
    ginis = {model: np.array([result["gini"][model] for result in trials]) for model in trials[0]["gini"]}
    losses = ginis[ALL] - ginis[ACCEPTED]
    rows = []
    for model, values in ginis.items():
        gains = values - ginis[ACCEPTED]
        gain = "" if model == ACCEPTED else with_error(gains, "+")
        share = "" if model in (ALL, ACCEPTED) else recovered(gains, losses)
        rows.append(
            (model, with_error(values), gain, share, with_error([result["declined_pd"][model] for result in trials]))
        )
    true_rate = np.mean([result["declined_rate"] for result in trials])
    print_rows([name, "Gini", "Gain", "Recovered", f"Mean PD of the declined (true: {true_rate:.3f})"], rows)


def print_validation(figures_by_name):
    rows = []
    for name, figures in figures_by_name.items():
        runs = pl.DataFrame(figures)
        for label, key in (("Gini", "gini"), ("Default rate", "rate")):
            errors = runs[f"{key}_error"].to_numpy()
            row = (
                f"{name}: {runs['explored'].mean():.0f} explored, {runs['explored_defaults'].mean():.0f} defaulted",
                label,
                f"{runs[f'true_{key}'].mean():.3f}",
                with_error(runs[f"plain_{key}_error"].to_numpy(), "+"),
                with_error(errors, "+"),
                f"{np.sqrt(np.mean(errors**2)):.3f}",
                f"{runs[f'{key}_covered'].sum()} of {len(runs)}",
                f"{runs['warned'].sum()} of {len(runs)}",
            )
            rows.append(row)
    errors = ["Error, unweighted", "Error, weighted", "RMS error, weighted"]
    print_rows(["Book", "Figure", "Truth", *errors, "In the interval", "Warned"], rows)


def main():
    figures = {}
    for name in BOOKS:
        book = read_book(name)
        trials = [trial(book, seed) for seed in range(SEEDS)]
        print_book(name, trials)
        figures[name] = [result["validation"] for result in trials]
    print_validation(figures)


if __name__ == "__main__":
    main()
