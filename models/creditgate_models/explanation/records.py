"""What a search for changes finds."""

from typing import Literal

from creditgate_models.common.records import Record
from creditgate_models.policy.verdicts import Verdict

NewValue = bool | int | float | str
"""A value that can be suggested. It is never null, and a whole number is an `int`."""

Direction = Literal["higher", "lower", "other", "given"]
"""How a new value stands to the applicant's own."""

AllowedDirection = Literal["higher", "lower"]
"""The only way in which a number may be changed."""


class InputChange(Record):
    """A new value for one input.

    Examples
    --------
    >>> from creditgate_models import Decider, DecisionPolicy, PointsTable, suggest_changes
    >>> table = PointsTable(base_points=540, features=[{"name": "ltv", "edges": [0.8], "points": [20, -40]}])
    >>> decider = Decider(table.as_model(), DecisionPolicy(review_pd=0.1))
    >>> suggest_changes(decider, {"ltv": 0.95}, ["ltv"]).suggestions[0].changes
    (InputChange(name='ltv', value=0.79, direction='lower'),)
    """

    name: str
    """The input's name, as the model or the policy spells it."""
    value: NewValue
    """The value to send. A percentage is a fraction. Only this value is promised, and not all beyond it."""
    direction: Direction
    """`higher` or `lower` for a number, and `other` for a category or a flag. `given` if the applicant's own value was
    missing or a special code."""


class Suggestion(Record):
    """Some changes that together get a better decision, while every other input stays as it is.

    Examples
    --------
    >>> from creditgate_models import Decider, DecisionPolicy, PointsTable, suggest_changes
    >>> table = PointsTable(base_points=540, features=[{"name": "ltv", "edges": [0.8], "points": [20, -40]}])
    >>> decider = Decider(table.as_model(), DecisionPolicy(review_pd=0.1))
    >>> suggestion = suggest_changes(decider, {"ltv": 0.95}, ["ltv"]).suggestions[0]
    >>> suggestion.features, suggestion.decision
    ({'ltv': 0.79}, 'accept')
    """

    changes: tuple[InputChange, ...]
    """At least one, in the order of the decider's `input_names`."""
    decision: Verdict
    """What the decider gave the changed application, without a draw for exploration."""
    pd: float
    """The changed application's PD, as a fraction."""
    score: float
    """The same in score points."""
    size: float
    """The shares of the training population that the changes cross, added up. Each is a fraction."""

    @property
    def features(self) -> dict[str, NewValue]:
        """The new values by name, to be laid over the application."""
        return {change.name: change.value for change in self.changes}


class ChangeSearch(Record):
    """The result of a search for what would change a decision.

    Examples
    --------
    No suggestion from a complete search means that there is none, in the directions that were allowed:

    >>> from creditgate_models import Decider, DecisionPolicy, PointsTable, suggest_changes
    >>> table = PointsTable(base_points=540, features=[{"name": "ltv", "edges": [0.8], "points": [20, -40]}])
    >>> decider = Decider(table.as_model(), DecisionPolicy(review_pd=0.01))
    >>> found = suggest_changes(decider, {"ltv": 0.95}, ["ltv"])
    >>> found.decision, found.suggestions, found.complete
    ('review', (), True)
    """

    decision: Verdict
    """The decision on the application as it is, without a draw for exploration. So it is `decline` for one that a draw
    accepted."""
    suggestions: tuple[Suggestion, ...]
    """Those with the fewest changes first, and among them the smallest. None changes all the inputs of another. There
    are none for an `accept`."""
    complete: bool
    """False if the search was cut short. Each suggestion still gets its decision, but there may be smaller or further
    ones. Also false if none was found, but one could lie between the round numbers that were tried for a formula."""
    not_searched: tuple[str, ...]
    """The changeable inputs whose other values are not known: dates, text whose other categories are rare, and text
    that the model does not score, unless a suggestion changes it. Nothing is claimed about changing them."""
    restricted: tuple[str, ...] = ()
    """The inputs for which only higher or only lower numbers were tried, as `directions` asked. Nothing is claimed
    about changing them the other way."""
    work: int
    """The steps that the search took, in the unit of `work_limit`."""
