"""The rules of a credit policy: conditions under which a decision is made stricter, whatever the PD.

The wording of a rule's reason and warning is logged with each decision, and a replay compares it. So it must stay as it
is for every release that has been stored.
"""

import datetime
import re
from collections.abc import Mapping
from typing import Annotated, Literal, NamedTuple

from pydantic import Field, StringConstraints

from creditgate_models.common.records import Notice, Record, is_empty
from creditgate_models.expressions.expression import Expression
from creditgate_models.expressions.inputs import Value
from creditgate_models.expressions.nulls import NullTracer
from creditgate_models.expressions.scope import result_key
from creditgate_models.scoring.derived import Derivation
from creditgate_models.scoring.reasons import Reason, ScoredValue

MAX_RULES = 200
"""The most rules that a policy may have."""

RULE_UNKNOWN = "rule_unknown"
"""The code of the warning for a rule whose condition is neither true nor false."""

RuleVerdict = Literal["review", "decline"]
"""What a rule can ask for. No rule can accept."""

# A list of codes is written with semicolons between them, so a code has none. Nor does it start as a formula would.
_Code = Annotated[str, StringConstraints(max_length=64, pattern=r"^\w([\w./ -]*\w)?$")]
_Text = Annotated[str, StringConstraints(strip_whitespace=True, min_length=1, max_length=500)]


class Rule(Record):
    """A condition under which an application is sent to review or declined, whatever its PD.

    Examples
    --------
    >>> from creditgate_models import Rule
    >>> rule = Rule(code="LTV", when="loan / value > 1", then="decline", text="The loan exceeds the property's value")
    >>> [rule.verdict(holds) for holds in (True, False, None)]
    ['decline', None, 'review']
    """

    code: _Code
    """The rule's name, and the code of its reason: letters and digits, with perhaps spaces or `_-./` between them."""
    when: str
    """The condition: an expression over inputs, derived features, `pd`, `score` and `grade`."""
    then: RuleVerdict
    """The mildest decision that an application can get if the condition holds."""
    text: _Text
    """The reason in words."""
    if_unknown: Literal["review", "fire", "pass"] = "review"
    """What to do if the condition is neither true nor false, as when an input is missing. `review` sends the
    application to review. `fire` does what `then` says. `pass` only warns."""
    unknown_text: _Text | None = Field(default=None, exclude_if=is_empty)
    """The reason in words if the condition is unknown. By default it says that the check could not be made, and which
    inputs were not given."""

    def verdict(self, holds: bool | None) -> RuleVerdict | None:
        """Say what the rule asks for, given the value of its condition.

        Parameters
        ----------
        holds : bool or None
            None if it is unknown.

        Returns
        -------
        str or None
            `review` or `decline`, or None if the rule lets the application pass.

        Examples
        --------
        >>> from creditgate_models import Rule
        >>> Rule(code="MINOR", when="age < 18", then="decline", text="Under age", if_unknown="fire").verdict(None)
        'decline'
        """
        if holds is not None:
            return self.then if holds else None
        if self.if_unknown == "pass":
            return None
        return self.then if self.if_unknown == "fire" else "review"


class FiredRule(NamedTuple):
    """A rule that fired on an application.

    Examples
    --------
    >>> from creditgate_models import FiredRule
    >>> FiredRule("MINOR", "decline", "Under age", unknown=False).then
    'decline'
    """

    code: str
    """The rule's code."""
    then: RuleVerdict
    """What it asked for."""
    text: str
    """The rule's text."""
    unknown: bool
    """True if it fired through `if_unknown`, and not because its condition held."""


class RuleCheck:
    """One rule, ready to be checked against applications.

    Parameters
    ----------
    rule : Rule
        The rule.
    condition : Expression
        Its `when`, parsed.
    derivation : Derivation
        The inputs and derived features that the condition may read.

    Attributes
    ----------
    rule : Rule
        As it was given.
    holds : callable
        From an application's values to True, False, or None if the condition is unknown.
    """

    def __init__(self, rule: Rule, condition: Expression, derivation: Derivation) -> None:
        self.rule = rule
        self.holds = condition.function()
        self._tree = condition.tree
        self._input_names = derivation.inputs_of(condition.names)
        self._tracer = NullTracer(derivation.expressions)
        self._keys = [*condition.names, *map(result_key, condition.results)]
        self._subject = ", ".join([*condition.names, *condition.results]) or rule.code

    def reason(self, values: Mapping[str, Value], *, unknown: bool) -> Reason:
        """Make the reason of a rule that fired.

        Parameters
        ----------
        values : mapping
            The application's values, as `holds` took them.
        unknown : bool
            Whether the condition was unknown. The rule's own text would then claim more than is known.

        Returns
        -------
        Reason
            Its `feature` lists the names that the condition reads. If there is only one, `value` is its value. The
            impact is 0, since a rule does not change the PD.
        """
        text = self.rule.text
        if unknown:
            text = self.rule.unknown_text or f'The check "{text}" could not be made{self._lack(values)}'
        value = _as_json(values[self._keys[0]]) if len(self._keys) == 1 else None
        return Reason(self._subject, self.rule.code, text, impact=0.0, cause="rule", value=value)

    def unknown_warning(self, values: Mapping[str, Value]) -> Notice:
        """Make the warning for a condition that is unknown.

        Parameters
        ----------
        values : mapping
            The application's values, as `holds` took them.

        Returns
        -------
        Notice
            With the code `rule_unknown`. It quotes none of the applicant's values.
        """
        verdict = self.rule.verdict(None)
        effect = "It was passed over" if verdict is None else f"It asks for {verdict} in that case"
        message = f"The rule {self.rule.code} could not be checked{self._lack(values)}. {effect}."
        return Notice(code=RULE_UNKNOWN, message=message)

    def _lack(self, values: Mapping[str, Value]) -> str:
        """End a sentence with the missing inputs to blame. Other causes are a special value and a division by zero."""
        causes = self._tracer.causes(self._tree, values)
        missing = [name for name in self._input_names if name in causes]
        if not missing:
            return " from the details given"
        return f": {', '.join(missing)} not given"


def unknown_rule_code(message: str) -> str:
    """Tell which rule a logged warning `rule_unknown` is about. A rule that is passed over is named nowhere else.

    Parameters
    ----------
    message : str
        As `RuleCheck.unknown_warning` words it.

    Returns
    -------
    str
        The rule's code.
    """
    # A code has no colon, so the names that may follow one cannot be taken for a part of it.
    match = re.match(r"The rule ([^:]+) could not be checked", message)
    assert match is not None
    return match[1]


def _as_json(value: Value) -> ScoredValue:
    return value.isoformat() if isinstance(value, datetime.date) else value
