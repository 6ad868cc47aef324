"""The search for what would change a decision, from its arguments to its verified results."""

from collections.abc import Mapping, Sequence
from typing import Literal

from creditgate_models.explanation.records import ChangeSearch
from creditgate_models.policy.decision import Decider

DEFAULT_WORK_LIMIT = 100_000
"""The steps after which a search is cut short. They take a second or two, and most searches need under a thousand."""


def suggest_changes(
    decider: Decider,
    application: Mapping[str, object],
    changeable: Sequence[str],
    *,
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
        decider. Also if the decider refuses the application.
    """
    raise NotImplementedError
