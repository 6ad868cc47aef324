"""The validation report of unusual versions and releases."""

import html
import re

import numpy as np
import polars as pl
import pytest

from creditgate.releases.findings import protected_characteristic_notes
from creditgate_models import PointsTable
from tests.support.card import CARD, DOUBTFUL, RISKY, SAFE, fixed
from tests.support.data import book_of, random_book

MODEL = "/v1/admin/models/m"


def report(service, number=1):
    """The report's text, without its styles, plots and tags."""
    page = service.get(f"{MODEL}/versions/{number}/report").raise_for_status().text
    text = " ".join(re.sub(r"(?s)<style>.*?</style>|<svg.*?</svg>|<[^>]*>", " ", page).split())
    assert not re.search(r"\b(nan|inf|None)\b", text)
    return text


def import_card(service, card=CARD):
    loans = pl.DataFrame([SAFE, DOUBTFUL, RISKY] * 200).with_columns(bad=np.resize([0, 0, 1, 0, 1, 1, 0, 0, 0], 600))
    service.create(f"{MODEL}/versions", points_table=card, dataset_id=service.upload(loans), target="bad")


def test_a_model_without_features_is_red_and_has_one_band(bare):
    loans = bare.upload(book_of((0, 400, 100), (1, 400, 100)))
    bare.train("m", loans, kind="logistic", selection={"method": "stepwise"}, validation={"folds": 2})
    text = report(bare)
    assert "Red: resolve" in text
    assert "uses 0 features" in text


def test_a_wrong_sign_is_one_finding(bare):
    random = np.random.default_rng(0)
    first = random.normal(size=4000)
    second = first + random.normal(scale=0.6, size=4000)
    defaulted = random.random(4000) < 1 / (1 + np.exp(2 - 2 * first + 0.8 * second))
    loans = pl.DataFrame({"first": first, "second": second, "defaulted": defaulted})
    version = bare.train("m", bare.upload(loans), kind="logistic", validation={"folds": 2})
    assert "wrong_sign" in [warning["code"] for warning in version["warnings"]]
    text = report(bare)
    assert (text.count("against_raw_rates"), text.count("wrong_sign")) == (1, 0)


def test_few_distinct_scores_give_no_empty_band(bare):
    import_card(bare)
    bands = re.search(r"95% interval (.*) Cut-offs on", report(bare))[1]
    assert re.findall(r"(Over \d+, up to \d+|Over \d+|Up to \d+) (\d+) ", bands) == [
        ("Over 520", "200"),
        ("Over 480, up to 520", "200"),
        ("Up to 480", "200"),
    ]


@pytest.mark.parametrize(("pd", "approved"), [(0, "0.0%"), (1, "100.0%")])
def test_a_release_that_flags_all_or_none_has_no_score(bare, pd, approved):
    import_card(bare)
    bare.release("m", review_threshold=fixed(pd))
    assert f"At the cut-off of release 1, it approves {approved} of those loans" in report(bare)


def test_the_verdict_quotes_a_decline_threshold_that_is_milder_than_the_default_review(bare):
    import_card(bare)
    bare.release("m", decline_threshold={"rule": "score", "value": 590})
    assert "flags a score of 590 or less, it approves 0.0%" in report(bare)


def test_the_verdict_gives_the_shares_that_are_declined_and_reviewed(bare):
    import_card(bare)
    review, decline = ({"rule": "score", "value": score} for score in (520, 480))
    bare.release("m", review_threshold=review, decline_threshold=decline)
    assert "It declines 33.3% of the loans, at a score of 480 or less, and sends 33.3% to review." in report(bare)


def test_a_protected_characteristic_is_found_by_whole_words_of_a_name():
    protected = ["SEX", "personal_status", "foreign worker", "ApplicantAge", "age_in_years", "yearOfBirth", "AGE2"]
    others = ["CLAGE", "mortgage", "account_age", "AgeOfCar", "Essex", "grace_period", "status", "ménage"]
    features = [{"name": name, "edges": [1], "points": [0, 1]} for name in protected + others]
    notes = protected_characteristic_notes(PointsTable(features=features).as_model())
    assert [note.feature for note in notes] == protected


def test_a_protected_characteristic_and_a_refits_tie_are_notes_in_a_green_report(bare):
    loans = book_of((0, 900, 100), (1, 900, 100), (2, 700, 300))
    loans = loans.rename({loans.columns[0]: "age"})
    version = bare.train("m", bare.upload(loans), validation={"folds": 2})
    assert version["warnings"] == []
    assert re.search("Green: .* Note The name 'age' .* may lawfully be used", html.unescape(report(bare)))
    new_loans = bare.upload(loans.sample(fraction=0.5, seed=0).with_columns(pl.col("age") + 0.25))
    edits = {"features": {"age": {"edges": [1, 2]}}, "refit": True, "dataset_id": new_loans}
    bare.run(f"{MODEL}/versions/1/adjustments", note="Split", **edits)
    text = report(bare, 2)
    assert ("tied_by_refit" in text, "equal_neighbours" in text, "Green: " in text) == (True, False, True)


def test_a_separate_validation_dataset_is_named_in_the_lineage(bare):
    test_loans = bare.upload(random_book(2, rows=500))
    validation = {"method": "dataset", "dataset_id": test_loans}
    bare.train("m", bare.upload(random_book(1, rows=1000)), kind="logistic", include=["up"], validation=validation)
    text = report(bare)
    assert "On 500 held-out loans" in text
    assert re.search(f"Validation dataset .*: 500 rows, {test_loans}", text)


@pytest.mark.parametrize("is_held_out", [False, True])
def test_an_adjusted_version_shows_its_parent_who_changed_what_and_why_and_the_cost(bare, is_held_out):
    settings = {"kind": "logistic", "include": ["up", "down", "kind"], "validation": {"folds": 2}}
    bare.train("m", bare.upload(random_book(1, rows=2000)), **settings)
    new_loans = {"dataset_id": bare.upload(random_book(2, rows=900))} if is_held_out else {}
    edits = {"drop": ["down"], "features": {"up": {"points": {"missing": 90}}}}
    bare.run(f"{MODEL}/versions/1/adjustments", note="Policy 7 forbids <b>down</b>", **edits, **new_loans)
    adjustment = bare.read(f"{MODEL}/versions/2")["adjustment"]

    verdict, lineage = html.unescape(report(bare, 2)).split(" Lineage Dataset ")
    assert "Red: resolve" in verdict
    assert "missing_scores_best" in verdict
    assert "dropped by hand" in verdict
    assert ("These figures are not held-out" in verdict) != is_held_out
    assert "Parent m, version 1" in lineage
    assert "Who env:admin Why Policy 7 forbids <b>down</b>" in lineage
    assert all(change["text"] in lineage for change in adjustment["changes"])
    loans = "held-out loans" if is_held_out else "loans that are not held-out"
    ginis = f"from {adjustment['gini_before']:.4f} to {adjustment['gini_after']:.4f}, on {loans}"
    assert f"Cost in Gini {adjustment['gini_cost']:.4f}: {ginis}" in lineage
