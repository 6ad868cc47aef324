"""The validation report of unusual versions and releases."""

import re

import numpy as np
import polars as pl
import pytest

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


def test_a_separate_validation_dataset_is_named_in_the_lineage(bare):
    test_loans = bare.upload(random_book(2, rows=500))
    validation = {"method": "dataset", "dataset_id": test_loans}
    bare.train("m", bare.upload(random_book(1, rows=1000)), kind="logistic", include=["up"], validation=validation)
    text = report(bare)
    assert "On 500 held-out loans" in text
    assert re.search(f"Validation dataset .*: 500 rows, {test_loans}", text)
