"""Cut-offs in a lender's terms, and thresholds that are given as a score."""

import itertools

import numpy as np
import pytest
from pydantic import ValidationError

from creditgate_models import (
    Curve,
    Cutoff,
    Decider,
    DecisionPolicy,
    InputError,
    PointsTable,
    Scaling,
    Scorer,
    ThresholdRule,
    choose_threshold,
    cutoff_table,
    score_book,
)
from creditgate_models.policy.calibration import adjusted_model
from creditgate_models.policy.score_scale import score_range

NO_LOANS = Curve(*[np.zeros(0)] * 5)
SCALINGS = [
    Scaling(),
    Scaling(points=500, odds=1, points_to_double=50),
    Scaling(points=0, odds=19, points_to_double=7),
    Scaling(points=-300, odds=0.2, points_to_double=13.7),
    Scaling(points=900_000, odds=30, points_to_double=9),
    Scaling(points=660, odds=72, points_to_double=1_000_000),
]


def at_score(score):
    return ThresholdRule(rule="score", value=score)


def whole_card(scaling, seed=0):
    """A model of whole points, every applicant that it can tell apart, and their scores as sums of integers."""
    points = np.random.default_rng(seed).integers(-9, 10, size=(4, 4))
    base = round(scaling.points)
    features = [{"name": f"x{at}", "edges": [1, 2, 3], "points": row.tolist()} for at, row in enumerate(points)]
    model = PointsTable(base_points=base, scaling=scaling, features=features).as_model()
    bins = np.array(list(itertools.product(range(4), repeat=4)))
    applicants = {f"x{at}": bins[:, at] for at in range(4)}
    return model, applicants, base + points[np.arange(4), bins].sum(axis=1)


def counts(cutoff):
    return cutoff.true_positives, cutoff.false_positives, cutoff.false_negatives, cutoff.true_negatives


@pytest.mark.parametrize("scaling", SCALINGS)
@pytest.mark.parametrize("whole_points", [False, True])
@pytest.mark.parametrize("points_lost", [0, 3])
def test_a_score_at_the_threshold_crosses_it_and_the_next_does_not(scaling, whole_points, points_lost):
    model, applicants, scores = whole_card(scaling)
    model = model.model_copy(update={"whole_points": whole_points})
    scores = scores - points_lost
    for threshold in np.unique(scores).tolist():
        pd = choose_threshold(NO_LOANS, at_score(threshold), scaling).threshold
        policy = DecisionPolicy(review_pd=pd, log_odds_shift=points_lost / scaling.factor)
        assert score_book(model, applicants, policy)["flagged"].to_list() == (scores <= threshold).tolist()
        decider = Decider(model, policy)
        for row in np.flatnonzero((scores == threshold) | (scores == threshold + 1)):
            application = {name: values[row] for name, values in applicants.items()}
            assert decider.decide(application).flagged == (scores[row] == threshold)


def test_a_floor_holds_the_score_down_to_where_it_crosses():
    model, applicants, _ = whole_card(Scaling())
    floor = 1 / 51  # A score of 600.
    for threshold, is_everyone_flagged in [(600, True), (599, False)]:
        pd = choose_threshold(NO_LOANS, at_score(threshold), Scaling()).threshold
        book = score_book(model, applicants, DecisionPolicy(review_pd=pd, pd_floor=floor))
        assert book["flagged"].all() == is_everyone_flagged


@pytest.mark.parametrize("scaling", SCALINGS)
def test_rows_of_a_whole_card_have_whole_scores_and_the_counts_of_those_scores(scaling):
    model, applicants, scores = whole_card(scaling)
    defaulted = np.random.default_rng(1).random(len(scores)) < 0.3
    rows = cutoff_table(Curve.of(Scorer(model).predict(applicants), defaulted), 1000, scaling)
    assert [row.score for row in rows] == sorted(set(scores.tolist()), reverse=True)
    for row in rows[1:]:
        is_approved = scores > row.score
        assert row.approval_rate == pytest.approx(is_approved.mean())
        assert row.accepted_default_rate == pytest.approx(defaulted[is_approved].mean())
    assert (rows[0].approval_rate, rows[0].accepted_default_rate) == (0, None)


@pytest.mark.parametrize("scaling", SCALINGS)
@pytest.mark.parametrize("seed", range(3))
def test_a_rows_score_flags_the_same_loans_even_among_pds_that_nearly_tie(scaling, seed):
    random = np.random.default_rng(seed)
    centres = np.repeat([1e-12, 1e-6, 0.003, 1 / 51, 0.5, 0.97, 1 - 1e-6], 30)
    pds = centres + np.minimum(centres, 1 - centres) * 10 ** random.uniform(-16, -4, len(centres))
    curve = Curve.of(pds, random.random(len(pds)) < 0.4)
    searched = [ThresholdRule(rule="max_flag_rate", value=rate) for rate in (0.3, 0.5, 0.9)]
    rows = cutoff_table(curve, 1000, scaling) + [choose_threshold(curve, rule, scaling) for rule in searched]
    assert len(rows) > 30
    for row in rows:
        assert counts(choose_threshold(curve, at_score(row.score), scaling)) == counts(row)


@pytest.mark.parametrize("scaling", SCALINGS)
def test_the_pd_of_a_score_threshold_has_that_score(scaling):
    for score in round(scaling.points) + np.arange(-20, 20, 0.5):
        pd = choose_threshold(NO_LOANS, at_score(score), scaling).threshold
        assert choose_threshold(NO_LOANS, ThresholdRule(rule="fixed", value=pd), scaling).score == score


def test_a_threshold_that_flags_all_or_none_by_its_pd_has_no_score():
    curve = Curve.of([0.1, 0.2], [0, 1])
    cutoffs = [choose_threshold(curve, ThresholdRule(rule="fixed", value=pd), Scaling()) for pd in (0, 1)]
    assert [(cutoff.score, cutoff.approval_rate) for cutoff in cutoffs] == [(None, 0), (None, 1)]


@pytest.mark.parametrize("score", [0.05, 1, 5, -560, 5600, 1e300, -1e300])
def test_a_score_far_off_the_scale_is_refused(score):
    with pytest.raises(InputError, match="To give a PD, use the rule fixed"):
        choose_threshold(Curve.of([0.1, 0.2], [0, 1]), at_score(score), Scaling())


def test_the_rule_needs_a_value_and_a_scaling():
    for value in (None, float("nan"), float("inf")):
        with pytest.raises(ValidationError):
            at_score(value)
    with pytest.raises(InputError, match="scaling is needed by the rule score"):
        choose_threshold(Curve.of([0.1, 0.2], [0, 1]), at_score(560))


def test_a_cutoff_that_was_stored_without_the_lenders_terms_gets_its_approval_rate():
    stored = Cutoff.of(0.1, tp=1, fp=1, fn=2, tn=4).model_dump(exclude={"score", "approval_rate"})
    cutoff = Cutoff.model_validate(stored)
    assert (cutoff.score, cutoff.approval_rate) == (None, 0.75)


def test_the_range_of_scores_is_that_of_all_applicants_after_the_shift_and_the_floor():
    model, _, scores = whole_card(Scaling())
    assert score_range(model) == (scores.min(), scores.max())
    assert score_range(adjusted_model(model, np.log(2), floor=1 / 26)) == (scores.min() - 20, 580)
