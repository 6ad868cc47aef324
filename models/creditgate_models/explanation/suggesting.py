"""The search for what would change a decision, from its arguments to its verified results."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import Literal

from creditgate_models.common.arguments import as_instance, as_integer, as_items, refuse
from creditgate_models.common.errors import InputError
from creditgate_models.common.messages import MAX_QUOTED_LENGTH, describe_value, quoted_names
from creditgate_models.data.names import spellings
from creditgate_models.explanation.applicant import Applicant
from creditgate_models.explanation.best_values import Problem
from creditgate_models.explanation.bounds import Bounds
from creditgate_models.explanation.crossings import CrossingFinder
from creditgate_models.explanation.input_sets import SetSearch
from creditgate_models.explanation.judge import Judge
from creditgate_models.explanation.levers import make_levers
from creditgate_models.explanation.obstacles import Obstacles
from creditgate_models.explanation.records import AllowedDirection, ChangeSearch
from creditgate_models.explanation.work import OutOfWorkError, Work
from creditgate_models.policy.decision import Decider
from creditgate_models.policy.verdicts import Verdict
from creditgate_models.scoring.features import NumericFeature

DEFAULT_WORK_LIMIT = 100_000
"""The steps after which a search is cut short. They take a second or two, and most searches need under a thousand."""

MAX_SUGGESTIONS = 20
"""The most suggestions that can be asked for."""

_MAX_NAMES_IN_MESSAGE = 40


def suggest_changes(
    decider: Decider,
    application: Mapping[str, object],
    changeable: Sequence[str],
    *,
    directions: Mapping[str, AllowedDirection] | None = None,
    goal: Literal["better", "accept"] = "better",
    max_suggestions: int = 3,
    work_limit: int = DEFAULT_WORK_LIMIT,
) -> ChangeSearch:
    """Find the fewest and smallest changes to an application that would get a better decision.

    Parameters
    ----------
    decider : Decider
        The model and the policy that decided.
    application : mapping or pandas series
        As `Decider.decide` takes it.
    changeable : sequence of str
        The inputs that the applicant could change, from `decider.input_names`. They are matched without regard to
        case or stray spaces. It may be empty.
    directions : mapping, optional
        For some changeable numbers, the only way in which they may move: `higher` or `lower`. So `{"loan": "lower"}`
        never suggests borrowing more. A number that is missing or a special code may still be given any value.
    goal : {"better", "accept"}, default "better"
        With `better`, a `review` is good enough for an application that is declined.
    max_suggestions : int, default 3
        The most suggestions to give, from 1 to 20.
    work_limit : int, default 100,000
        The steps after which the search is cut short. It counts no time, so equal arguments give an equal result.

    Returns
    -------
    ChangeSearch
        The suggestions, each of which the decider has confirmed, and whether the search was complete.

    Raises
    ------
    InputError
        With the code `unknown_input` and the field `changeable`, if a name is a derived feature or is not read by the
        decider. With the field `directions`, if one is for an input that is not changeable or is no number. Also if the
        decider refuses the application.

    Notes
    -----
    The search is exact, by branch and bound, among values that a person can act on: round numbers within the ranges,
    whole numbers for a count, and common categories. It never suggests a blank or a special code. A change's size is
    the share of the training population that it crosses.

    Examples
    --------
    The model scores the ratio of the loan to the value, and a rule limits the loan:

    >>> from creditgate_models import Decider, DecisionPolicy, PointsTable, suggest_changes
    >>> table = PointsTable(
    ...     base_points=540,
    ...     inputs=[{"name": "loan", "type": "number"}, {"name": "value", "type": "number"}],
    ...     derived=[{"name": "ltv", "expression": "loan / value"}],
    ...     features=[{"name": "ltv", "edges": [0.8], "points": [20, -40]}],
    ... )
    >>> rule = {"code": "LARGE", "when": "loan > 200000", "then": "decline", "text": "The loan is too large"}
    >>> decider = Decider(table.as_model(), DecisionPolicy(review_pd=0.1, rules=[rule]))
    >>> found = suggest_changes(decider, {"loan": 190_000, "value": 210_000}, ["loan", "value"])
    >>> [(suggestion.features, suggestion.decision) for suggestion in found.suggestions]
    [({'value': 238000}, 'accept'), ({'loan': 167000}, 'accept')]
    """
    decider = as_instance(decider, "decider", Decider)
    names = changeable_names(decider, changeable)
    directions = allowed_directions(decider, names, {} if directions is None else directions)
    if not isinstance(goal, str) or goal not in ("better", "accept"):
        refuse("goal", f"must be 'better' or 'accept', not {describe_value(goal)}.")
    max_suggestions = as_integer(max_suggestions, "max_suggestions", 1, MAX_SUGGESTIONS)
    work = Work(as_integer(work_limit, "work_limit", 1))
    applicant = Applicant(decider, application)
    decision = applicant.result.decision
    if decision == "accept":
        return ChangeSearch(decision=decision, suggestions=(), complete=True, not_searched=(), work=0)

    good_enough: Verdict = "review" if decision == "decline" and goal == "better" else "accept"
    levers = []
    search = None
    with suppress(OutOfWorkError):
        finder = CrossingFinder(applicant, names, work)
        levers = make_levers(applicant, names, directions, finder, work)
        obstacles = Obstacles(applicant, levers, good_enough, finder)
        loosest_limit = obstacles.limit(obstacles.inputs)  # Before `rule_out`, it holds for all values.
        obstacles.rule_out(levers, work)
        bounds = Bounds(applicant, levers, obstacles, work)
        judge = Judge(applicant, good_enough, work)
        search = SetSearch(Problem(applicant, obstacles, bounds, judge, work), max_suggestions)
        search.run()
        if not search.suggestions and any(lever.has_gaps for lever in levers):
            work.is_complete &= bounds.lowest_total() > loosest_limit
    suggestions = () if search is None else search.suggestions
    changed = {name for suggestion in suggestions for name in suggestion.features}
    return ChangeSearch(
        decision=decision,
        suggestions=suggestions,
        complete=work.is_complete,
        not_searched=tuple(lever.name for lever in levers if not lever.is_searched and lever.name not in changed),
        restricted=tuple(lever.name for lever in levers if lever.name in directions and lever.own_number is not None),
        work=work.spent,
    )


def changeable_names(decider: Decider, changeable: Sequence[str]) -> list[str]:
    """Check the names of changeable inputs, without searching.

    Parameters
    ----------
    decider : Decider
        The model and the policy.
    changeable : sequence of str
        As `suggest_changes` takes them.

    Returns
    -------
    list of str
        The names as the decider spells them. They are in its order, so that the caller's order breaks no tie.

    Raises
    ------
    InputError
        With the code `unknown_input`, if a name is a derived feature or is not read by the decider.

    Examples
    --------
    >>> from creditgate_models import Decider, DecisionPolicy, PointsTable
    >>> table = PointsTable(base_points=540, features=[{"name": "ltv", "edges": [0.8], "points": [20, -40]}])
    >>> changeable_names(Decider(table.as_model(), DecisionPolicy(review_pd=0.1)), ["LTV"])
    ['ltv']
    """
    names = set()
    for given in dict.fromkeys(as_items(changeable, "changeable", str, allow_empty=True)):
        matches = [given] if given in decider.input_names else spellings(decider.input_names, [given])[given]
        if len(matches) != 1:
            raise InputError("unknown_input", _unknown_input_message(decider, given), "changeable")
        names.add(matches[0])
    return [name for name in decider.input_names if name in names]


def allowed_directions(
    decider: Decider, names: Sequence[str], directions: Mapping[str, AllowedDirection]
) -> dict[str, AllowedDirection]:
    """Check the directions of changeable inputs, without searching.

    Parameters
    ----------
    decider : Decider
        The model and the policy.
    names : sequence of str
        The changeable inputs, as `changeable_names` gives them.
    directions : mapping
        As `suggest_changes` takes them.

    Returns
    -------
    dict
        The directions, by the names as the decider spells them.

    Raises
    ------
    InputError
        If a direction is neither `higher` nor `lower`, contradicts another, or is not for a changeable number.

    Examples
    --------
    >>> from creditgate_models import Decider, DecisionPolicy, PointsTable
    >>> table = PointsTable(base_points=540, features=[{"name": "ltv", "edges": [0.8], "points": [20, -40]}])
    >>> allowed_directions(Decider(table.as_model(), DecisionPolicy(review_pd=0.1)), ["ltv"], {"LTV": "lower"})
    {'ltv': 'lower'}
    """
    if not isinstance(directions, Mapping):
        refuse("directions", f"must be a mapping from names to 'higher' or 'lower', not {describe_value(directions)}.")
    # If the model scores an input, that says whether it is a number.
    is_number = {item.name: item.type == "number" for item in decider.parsed.calculator.inputs}
    is_number |= {feature.name: isinstance(feature, NumericFeature) for feature in decider.scorer.model.features}

    allowed: dict[str, AllowedDirection] = {}
    for given in as_items(list(directions), "directions", str, allow_empty=True):
        direction = directions[given]
        quoted = repr(given[:MAX_QUOTED_LENGTH])
        if not isinstance(direction, str) or direction not in ("higher", "lower"):
            refuse("directions", f"must have 'higher' or 'lower' for {quoted}, not {describe_value(direction)}.")
        matches = [given] if given in names else spellings(names, [given])[given]
        if len(matches) != 1:
            raise InputError("unknown_input", f"directions has {quoted}, which is not in changeable.", "directions")
        if not is_number[matches[0]]:
            raise InputError("invalid_direction", f"directions has {quoted}, which is not a number.", "directions")
        if allowed.setdefault(matches[0], direction) != direction:
            raise InputError("invalid_direction", f"directions has both ways for {quoted}.", "directions")
    return allowed


def _unknown_input_message(decider: Decider, given: str) -> str:
    derivation = decider.parsed.derivation
    start = f"changeable has {given[:MAX_QUOTED_LENGTH]!r}"
    if derived := spellings(derivation.expressions, [given])[given]:
        ingredients = quoted_names(derivation.inputs_of(derived), most=_MAX_NAMES_IN_MESSAGE)
        return f"{start}, which is a derived feature. Name what it is made from: {ingredients}."
    known = quoted_names(decider.input_names, most=_MAX_NAMES_IN_MESSAGE)
    return f"{start}, which the decision does not read. It reads {known}."
