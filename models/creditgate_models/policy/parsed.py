"""A policy's expressions, parsed against its model, and the inputs that they need."""

from collections import Counter
from collections.abc import Iterable
from typing import TYPE_CHECKING

from creditgate_models.common.errors import InputError
from creditgate_models.common.messages import quoted_names
from creditgate_models.expressions.expression import Expression
from creditgate_models.expressions.inputs import ValueType
from creditgate_models.expressions.parser import parse_expression
from creditgate_models.expressions.scope import Scope
from creditgate_models.scoring.derived import Calculator, Derivation
from creditgate_models.scoring.inputs import ApplicationInput, input_of
from creditgate_models.scoring.model import Model, derivation_of

if TYPE_CHECKING:
    from creditgate_models.policy.decision_policy import DecisionPolicy

_ADVICE = "If callers send it, declare it among the policy's inputs."


class ParsedPolicy:
    """The expressions of a policy's rules and economics, checked against a model.

    Parameters
    ----------
    model : Model
        The model that the policy decides with.
    policy : DecisionPolicy
        The policy.

    Attributes
    ----------
    derivation : Derivation
        The model's derived features, and every input that an expression may read.
    rules : list of Expression
        Each rule's condition, in order.
    exposure, loss_given_default, margin : Expression or None
        None without economics.
    calculator : Calculator
        Computes all that a decision needs. That leaves out what only the margin reads.
    input_names : list of str
        All that a caller must send: the model's own features first.

    Raises
    ------
    InputError
        If an expression has a mistake, or two rules have one code.
    """

    def __init__(self, model: Model, policy: "DecisionPolicy") -> None:
        _refuse_repeated_codes([rule.code for rule in policy.rules])
        self.derivation = _derivation(model, policy.inputs)
        scope = _scope(self.derivation, has_grades=bool(policy.grades), advice=_ADVICE)
        self.rules = [
            parse_expression(rule.when, scope, expect="boolean", field=f"rules.{position}.when")
            for position, rule in enumerate(policy.rules)
        ]
        texts = {} if policy.economics is None else policy.economics.expression_texts
        amounts: dict[str, Expression] = {
            name: parse_expression(text, scope, expect="number", field=f"economics.{name}")
            for name, text in texts.items()
        }
        self.exposure = amounts.get("exposure")
        self.loss_given_default = amounts.get("loss_given_default")
        self.margin = amounts.get("margin")

        evaluated = [*self.rules, self.exposure, self.loss_given_default]
        names_read = [name for expression in evaluated if expression for name in expression.names]
        self.calculator = Calculator(self.derivation, [*model.derived_feature_names, *names_read])
        self.input_names = list(dict.fromkeys([*model.sent_feature_names, *self.calculator.input_names]))


def policy_scope(model: Model, inputs: Iterable[ApplicationInput], has_grades: bool, *, advice: str = _ADVICE) -> Scope:
    """Gather the names that a policy's expressions may use.

    Parameters
    ----------
    model : Model
        It brings its inputs, its derived features and its other features.
    inputs : iterable of ApplicationInput
        Further inputs. One with a feature's name says how expressions read that feature.
    has_grades : bool
        Whether the policy has a rating scale, without which there is no `grade`.
    advice : str
        Ends the error for an unknown name.

    Returns
    -------
    Scope
        Those names, with `pd` and `score`.
    """
    return _scope(_derivation(model, inputs), has_grades=has_grades, advice=advice)


def _scope(derivation: Derivation, *, has_grades: bool, advice: str) -> Scope:
    results: dict[str, ValueType] = {"pd": "number", "score": "number"}
    if has_grades:
        results["grade"] = "text"
    return Scope(derivation.scope_inputs, results, advice=advice)


def _derivation(model: Model, further_inputs: Iterable[ApplicationInput]) -> Derivation:
    """Join the inputs of a model and of a policy. A policy may not change how a derived feature is computed."""
    sent_names = set(model.sent_feature_names)
    inputs = {feature.name: input_of(feature) for feature in model.features if feature.name in sent_names}
    fixed_inputs = {item.name: item for item in model.inputs}
    derived_names = {feature.name for feature in model.derived}
    for item in further_inputs:
        if item.name in derived_names or fixed_inputs.get(item.name, item) != item:
            message = f"The model already defines {item.name!r}, so leave it out of the policy's inputs."
            raise InputError("repeated_name", message, "inputs")
        inputs[item.name] = item
    return derivation_of(model).with_inputs(item for name, item in inputs.items() if name not in fixed_inputs)


def _refuse_repeated_codes(codes: list[str]) -> None:
    repeated = [code for code, count in Counter(codes).items() if count > 1]
    if repeated:
        message = f"Each rule needs its own code, but {quoted_names(repeated)} is used more than once."
        raise InputError("repeated_rule_code", message, "rules")
