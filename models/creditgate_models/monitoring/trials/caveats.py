"""The warnings about what a trial's result leaves out, or cannot know."""

from collections.abc import Sequence

from creditgate_models.common.messages import count_of, quoted_names
from creditgate_models.common.records import Notice
from creditgate_models.monitoring.trials.records import TrialGroup, TrialOmission, TrialResult
from creditgate_models.policy.exploration import NOT_DRAWN
from creditgate_models.policy.exploration_cost import too_few_warning

_CAUSES_LISTED = 8  # The result's `left_out` has them all.
_CAUSES_IN_WORDS = {
    "absent_feature": "without {name}",
    "outside_declared_range": "with {name} outside its declared range",
    "invalid_weight": "without a valid weight in {name}",
    "erased": "erased",
    "decided_again": "decided again later",
}
_OTHER_CAUSE_IN_WORDS = "with a value of the wrong type for {name}"
_ROUNDING = 1e-9  # Relative. Sums of the same weights can differ in their last digits.


def omissions_in_words(omissions: Sequence[TrialOmission]) -> str:
    """List why rows were left out.

    Parameters
    ----------
    omissions : sequence of TrialOmission
        The causes, the commonest first.

    Returns
    -------
    str
        Such as "12 without 'income'; 1 erased".
    """
    entries = []
    for omission in omissions[:_CAUSES_LISTED]:
        cause = _CAUSES_IN_WORDS.get(omission.cause, _OTHER_CAUSE_IN_WORDS)
        entries.append(f"{omission.rows:,} {cause.format(name=quoted_names([omission.name]))}")
    other_rows = sum(omission.rows for omission in omissions[_CAUSES_LISTED:])
    if other_rows:
        entries.append(f"{other_rows:,} for other causes")
    return "; ".join(entries)


def caveats(result: TrialResult, *, unpriced_rows: int, live_mean_pd: float | None) -> list[Notice]:
    """Warn of all that a reader of a trial's figures should allow for.

    Parameters
    ----------
    result : TrialResult
        The figures.
    unpriced_rows : int
        The rows whose exposure, loss given default or margin is unknown.
    live_mean_pd : float or None
        The mean of the live policy's own PDs over those that it accepts. None if the policies give the same PDs.

    Returns
    -------
    list of Notice
        The warnings about rows, then outcomes, then PDs and money, then exploration.
    """
    warnings = []
    if result.left_out:
        rows = count_of(sum(omission.rows for omission in result.left_out), "row")
        message = f"All figures leave out {rows}: {omissions_in_words(result.left_out)}."
        warnings.append(Notice(code="rows_left_out", message=message))
    warnings += _outcome_warnings(result)
    if live_mean_pd is not None and result.live is not None:
        message = (
            "The two policies give different PDs. Expected figures use the proposed ones on both sides, so they favour "
            f"the proposed ranking. Those whom the live policy accepts have a mean PD of {live_mean_pd:.2%} by its own "
            f"PDs, and {result.live.accepted.mean_pd:.2%} by the proposed ones."
        )
        warnings.append(Notice(code="pds_differ", message=message))
    if unpriced_rows:
        message = (
            f"The exposure, loss given default or margin is unknown or impossible in {count_of(unpriced_rows, 'row')}. "
            "The amounts of money that need it leave those out."
        )
        warnings.append(Notice(code="economics_unknown", message=message))
    return warnings + _exploration_warnings(result)


def _exploration_warnings(result: TrialResult) -> list[Notice]:
    cost = result.proposed.exploration_cost
    if cost is None and (result.live is None or result.live.exploration_cost is None):
        return []
    message = (
        "A trial makes no draw for exploration. All who could be drawn count as declined, so the draw swaps nobody. "
        "Its cost is shown apart."
    )
    warnings = [Notice(code=NOT_DRAWN, message=message)]
    if cost is not None and cost.too_few:
        advice = "If the applications are booked loans only, try the policy on all applicants."
        warnings.append(too_few_warning(cost, advice))
    return warnings


def _outcome_warnings(result: TrialResult) -> list[Notice]:
    side = result.proposed
    groups = (side.accepted, side.reviewed, side.declined)
    outcomes = sum(group.outcomes for group in groups)
    if not outcomes:
        message = "No application has an outcome, so there are only expected figures, which come from the PDs."
        return [Notice(code="no_outcomes", message=message)]
    warnings = []
    if any(map(_lacks_outcomes, groups)):
        message = (
            f"There is an outcome for {outcomes:,.0f} of {count_of(result.applications, 'application')}. Default rates "
            "and realised money cover only those. If only booked loans have one, they are no fair sample of the rest."
        )
        warnings.append(Notice(code="partial_outcomes", message=message))
    if result.swapped_in is not None and _lacks_outcomes(result.swapped_in):
        unknown = result.swapped_in.applications - result.swapped_in.outcomes
        message = (
            f"There is no outcome for {unknown:,.0f} of the {count_of(result.swapped_in.applications, 'application')} "
            "swapped in. The proposed policy's default rate and realised money say nothing of those, so judge them by "
            "their PDs."
        )
        warnings.append(Notice(code="swapped_in_unknown", message=message))
    return warnings


def _lacks_outcomes(group: TrialGroup) -> bool:
    return group.outcomes < group.applications * (1 - _ROUNDING)
