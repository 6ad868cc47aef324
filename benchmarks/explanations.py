"""The search for what would change a decision, beside optbinning's counterfactuals, and on Creditgate's own models.

For the comparison, optbinning fits a scorecard, and Creditgate gets a copy with the same bins and points. Both are
asked about the same applicants and threshold, in turns, with every feature changeable. Times are processor time.
"""

import argparse
import statistics
import time
import warnings

import numpy as np
import pandas as pd
from optbinning.scorecard import Counterfactual

from benchmarks.common import print_rows, wide_book
from benchmarks.scorecard_peers import features_and_outcomes, optbinning, with_object_text
from creditgate_models import (
    Decider,
    DecisionPolicy,
    IsotonicClassifier,
    Model,
    ScorecardClassifier,
    Scorer,
    WoeLogisticClassifier,
    suggest_changes,
)
from tests.support.data import PUBLIC_BOOKS, PUBLIC_DATA

ACCEPTED_SHARE = 0.8
PEER_SECONDS = 10  # optbinning's default limit on its solver.

KINDS = {
    "compact": ScorecardClassifier(),
    "detailed": ScorecardClassifier(preset="detailed"),
    "logistic": WoeLogisticClassifier(),
    "isotonic": IsotonicClassifier(selection={"count": 6}),
}
RATIOS = {"ltv": "(LOAN + MORTDUE) / VALUE", "loan_share": "LOAN / VALUE"}
RULES = ["ltv > 1.1", "DELINQ >= 4", "LOAN > 40000 AND score < 560"]


def books(names):
    """The features and outcomes of made-up loans, and of the public data sets that are at hand."""
    for name in names:
        if name == "synthetic":
            yield name, *features_and_outcomes(wide_book(5000))
        elif (PUBLIC_DATA / f"{name}.csv").exists():
            target, default, unused = PUBLIC_BOOKS[name]
            book = pd.read_csv(PUBLIC_DATA / f"{name}.csv")
            yield name, with_object_text(book.drop(columns=[target, *unused])), (book[target] == default).to_numpy(int)


def fitted_peer(X, y):
    """Fit optbinning's scorecard. Its counterfactuals fail on a feature with one bin, so those are left out."""
    process = optbinning(X, y).binning_process_
    names = [name for name in X if len(process.get_binned_variable(name).splits) > (X[name].dtype == object)]
    return optbinning(X[names], y), X[names]


def copy_of(scorecard, X):
    """Write optbinning's scorecard as a Creditgate model."""
    features, tables = [], []
    for name, rows in scorecard.table(style="detailed").groupby("Variable", sort=False):
        rows = rows[[not (isinstance(label, str) and label == "Special") for label in rows["Bin"]]]
        splits = scorecard.binning_process_.get_binned_variable(name).splits
        if X[name].dtype == object:
            bins = {"type": "categorical", "groups": [list(group) for group in splits]}
        else:
            bins = {"type": "numeric", "edges": splits.tolist()}
        features.append({"name": name, "has_missing": True, "shares": (rows["Count"] / len(X)).tolist(), **bins})
        tables.append({"features": [name], "values": (rows["WoE"] * rows["Coefficient"]).tolist()})
    intercept = scorecard.estimator_.intercept_[0]
    model = Model(kind="logistic", link="logit", intercept=intercept, features=features, tables=tables)
    np.testing.assert_allclose(Scorer(model).predict(X), scorecard.predict_proba(X)[:, 1], atol=1e-5)
    return model


def as_application(row):
    return {name: None if pd.isna(value) else value for name, value in row.items()}


def timed(function, *arguments, **options):
    """The milliseconds of processor time that a call takes, and its result."""
    start = time.process_time()
    result = function(*arguments, **options)
    return 1000 * (time.process_time() - start), result


def peer_changes(peer, query, threshold, count):
    """Ask optbinning, and tell whether it found an answer."""
    constraints = ["max_outcome", "diversity_features"] if count > 1 else ["max_outcome"]
    peer.generate(
        query=query,
        y=threshold,
        outcome_type="probability",
        n_cf=count,
        max_changes=query.shape[1],
        objectives={"proximity": 1},  # Its default adds closeness to the data, which takes longer and has no twin here.
        hard_constraints=constraints,
        time_limit=PEER_SECONDS,
    )
    return peer.status in ("OPTIMAL", "FEASIBLE")


def compare(name, X, y, applicants):
    """Give a row of the table for one suggestion, and a row for three."""
    scorecard, X = fitted_peer(X, y)
    peer = Counterfactual(scorecard).fit(X)
    model = copy_of(scorecard, X)
    pds = Scorer(model).predict(X)
    threshold = float(np.quantile(pds, ACCEPTED_SHARE))
    decider = Decider(model, DecisionPolicy(review_pd=threshold))
    refused = X[pds > threshold].sample(applicants, random_state=0)
    for count in (1, 3):
        own_times, peer_times, own_changes, their_changes = [], [], [], []
        for position, row in enumerate(refused.to_dict("records")):
            own_time, found = timed(suggest_changes, decider, as_application(row), list(X), max_suggestions=count)
            peer_time, is_solved = timed(peer_changes, peer, refused.iloc[[position]], threshold, count)
            assert found.complete
            own_times.append(own_time)
            peer_times.append(peer_time)
            if is_solved and (fewest := fewest_changes(peer, threshold)):
                own_changes.append(len(found.suggestions[0].changes))
                their_changes.append(fewest)
        own, theirs = statistics.median(own_times), statistics.median(peer_times)
        changes = f"{np.mean(own_changes):.1f} and {np.mean(their_changes):.1f}"
        yield f"{name} ({X.shape[1]})", count, f"{own:.1f}", f"{theirs:,.0f}", f"{theirs / own:.0f}", changes


def fewest_changes(peer, threshold):
    """Count the features in the shortest of optbinning's answers whose own PD is below the threshold, or give 0."""
    answers = peer.display(show_only_changes=True, show_outcome=True)
    enough = answers[answers.pop("outcome").to_numpy() < threshold]
    is_changed = enough.map(lambda cell: not (isinstance(cell, str) and cell == "-"))
    return int(min(is_changed.sum(axis=1), default=0))


def own_models(name, X, y, applicants):
    """Give a row of the table for each kind of model. Every suggestion is sent to the decider again."""
    cases = [(kind, estimator, []) for kind, estimator in KINDS.items()]
    if name == "hmeq":
        rules = [{"code": f"R{at}", "when": when, "then": "review", "text": when} for at, when in enumerate(RULES)]
        cases.append(("compact, 2 ratios, 3 rules", ScorecardClassifier(derived=RATIOS), rules))
    for kind, estimator, rules in cases:
        model = estimator.fit(X, y).model_
        threshold = float(np.quantile(Scorer(model).predict(X), ACCEPTED_SHARE))
        known = {*model.input_names, *(item.name for item in model.inputs)}
        inputs = [{"name": each, "type": "number"} for each in ("LOAN", "DELINQ") if rules and each not in known]
        decider = Decider(model, DecisionPolicy(review_pd=threshold, rules=rules, inputs=inputs))
        applications = map(as_application, X.sample(frac=1, random_state=0).head(10 * applicants).to_dict("records"))
        refused = [each for each in applications if decider.decide(each).flagged][:applicants]
        times, results = zip(
            *(timed(suggest_changes, decider, each, decider.input_names) for each in refused), strict=True
        )
        for application, found in zip(refused, results, strict=True):
            assert all(not decider.decide(application | each.features).flagged for each in found.suggestions)
        complete = f"{sum(found.complete for found in results)} of {len(results)}"
        yield name, kind, len(decider.input_names), f"{statistics.median(times):.1f}", f"{max(times):,.0f}", complete


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--applicants", type=int, default=5, help="for each comparison with optbinning")
    parser.add_argument("--own-applicants", type=int, default=50, help="for each of Creditgate's own models")
    parser.add_argument("--books", nargs="+", default=["synthetic", "hmeq", "german_credit"])
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")
    if arguments.applicants:
        print_rows(
            ["Data (features)", "Suggestions", "Creditgate, ms", "optbinning, ms", "Times as fast", "Inputs changed"],
            [row for book in books(arguments.books) for row in compare(*book, arguments.applicants)],
        )
    if arguments.own_applicants:
        print_rows(
            ["Data", "Model", "Changeable inputs", "Median, ms", "Slowest, ms", "Complete"],
            [row for book in books(arguments.books) for row in own_models(*book, arguments.own_applicants)],
        )


if __name__ == "__main__":
    main()
