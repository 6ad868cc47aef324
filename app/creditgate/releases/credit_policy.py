"""Checking a request's rules and economics against a version, and warning of those that may not work as meant."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from difflib import get_close_matches

from creditgate.core.errors import InputError
from creditgate.core.store import Store
from creditgate.releases.findings import suggests_protected_characteristic
from creditgate.releases.inputs import Categories, KnownInputs, find_inputs
from creditgate.releases.schemas import ReleaseRequest
from creditgate.releases.units import training_ranges, unit_warnings
from creditgate.training import service as training
from creditgate.training.schemas import Version
from creditgate_models.common.messages import quoted_names
from creditgate_models.common.records import Notice
from creditgate_models.data.values import category_key
from creditgate_models.expressions.errors import ExpressionError
from creditgate_models.expressions.expression import Expression
from creditgate_models.expressions.limits import MAX_LENGTH
from creditgate_models.expressions.parser import parse_expression
from creditgate_models.expressions.scope import Scope, result_key
from creditgate_models.policy.grading import GradeBand
from creditgate_models.policy.parsed import policy_scope
from creditgate_models.scoring.inputs import ApplicationInput
from creditgate_models.scoring.model import Model, derivation_of
from creditgate_models.training.unused_settings import unused

MAX_POLICY_LENGTH = 100_000
"""The most characters in all the expressions of a policy. Decisions may wait while a serving process parses them, which
at this length takes up to two seconds."""

_ADVICE = "If callers will send it, declare it with its type under inputs."
_LEAK_CODES = ("leak", "likely_leak")


@dataclass(frozen=True)
class _Entry:
    """One expression of a request."""

    field: str
    """Where it stands in the request, such as `rules.2.when`."""
    subject: str
    """How a warning about it starts, such as "The rule LTV"."""
    expression: Expression
    names: list[str]
    """The inputs and derived features that it reads, directly or not."""

    @property
    def is_rule(self) -> bool:
        return self.field.startswith("rules.")


def check_expressions(
    store: Store, name: str, request: ReleaseRequest, grades: Sequence[GradeBand]
) -> tuple[tuple[ApplicationInput, ...], list[Notice]]:
    """Check a request's rules and economics. Give the inputs that they read beyond the model's, and any warnings.

    Raises
    ------
    InputError
        If the expressions are too long, two rules have one code, an expression has a mistake or names a grade that the
        scale lacks, or a declared input contradicts the version.
    """
    if not request.expression_texts and not request.inputs:
        return (), []
    _refuse_too_much_text(request)
    _refuse_repeated_codes(request)
    version = training.get_version(store, name, request.version)
    model = training.load_model(store, name, request.version)
    known = find_inputs(store, version, model, request)
    scope = policy_scope(model, known.inputs.values(), bool(grades), advice=_ADVICE)
    entries = _parse(request, scope, model)

    ranges = training_ranges(model, known.inputs.values())
    warnings: list[Notice] = []
    for entry in entries:
        _refuse_unknown_grades(entry, grades)
        warnings += _category_warnings(entry, known.categories)
        warnings += unit_warnings(entry.subject, entry.expression, ranges)
        warnings += _leak_warnings(entry, version)
        if entry.is_rule:
            warnings += _rule_warnings(entry)
    names_read = dict.fromkeys(name for entry in entries for name in entry.names)
    warnings += _declaration_warnings(known, {*names_read, *(item.name for item in model.inputs)})
    return tuple(known.inputs[name] for name in names_read if name in known.inputs), warnings


def _refuse_too_much_text(request: ReleaseRequest) -> None:
    length = 0
    for field, text in request.expression_texts.items():
        length += len(text)
        if length > MAX_POLICY_LENGTH:
            message = (
                f"{field}: the expressions of a policy may have at most {MAX_POLICY_LENGTH:,} characters in all, "
                f"and {MAX_LENGTH:,} each. Look a long list up before the call, and send the result as an input."
            )
            raise InputError("invalid_request", message, field)


def _refuse_repeated_codes(request: ReleaseRequest) -> None:
    """Refuse codes that differ only in case too, since people and spreadsheets would take them for one."""
    first_positions: dict[str, int] = {}
    for position, rule in enumerate(request.rules):
        first = first_positions.setdefault(rule.code.casefold(), position)
        if first != position:
            message = f"rules.{position}.code: rules.{first} has the code {rule.code!r} too. Give each rule its own."
            raise InputError("repeated_rule_code", message, f"rules.{position}.code")


def _parse(request: ReleaseRequest, scope: Scope, model: Model) -> list[_Entry]:
    codes = {f"rules.{position}.when": rule.code for position, rule in enumerate(request.rules)}
    derivation = derivation_of(model)
    entries = []
    for field, text in request.expression_texts.items():
        code = codes.get(field)
        try:
            expression = parse_expression(text, scope, expect="number" if code is None else "boolean", field=field)
        except ExpressionError as error:
            error.message = f"{field if code is None else f'{field} ({code})'}: {error.message}"
            raise
        indirect_names = sorted(derivation.needed_for(expression.names).difference(expression.names))
        subject = f"The expression {field}" if code is None else f"The rule {code}"
        entries.append(_Entry(field, subject, expression, [*expression.names, *indirect_names]))
    return entries


def _refuse_unknown_grades(entry: _Entry, grades: Sequence[GradeBand]) -> None:
    compared = entry.expression.compared_texts().get(result_key("grade"), set())
    unknown = sorted(compared - {category_key(grade.name) for grade in grades})
    if unknown:
        names = quoted_names(grade.name for grade in grades)
        message = f"{entry.field}: the rating scale has no grade {quoted_names(unknown)}. Its grades are {names}."
        raise InputError("unknown_grade", message, entry.field)


def _category_warnings(entry: _Entry, categories: Mapping[str, Categories]) -> Iterator[Notice]:
    for name, compared in entry.expression.compared_texts().items():
        unseen = sorted(compared - categories.get(name, compared))
        if not unseen:
            continue
        message = f"{entry.subject} compares {name!r} with {quoted_names(unseen)}, which training never saw."
        nearest = get_close_matches(unseen[0], sorted(key for key in categories[name] if key is not None), n=1)
        if nearest:
            message += f" Did you mean {nearest[0]!r}?"
        yield Notice(code="unseen_category", message=message, feature=name)


def _leak_warnings(entry: _Entry, version: Version) -> Iterator[Notice]:
    leaks = {notice.feature for notice in version.warnings if notice.code in _LEAK_CODES}
    for name in entry.expression.names:
        if name in leaks:
            message = (
                f"{entry.subject} reads {name!r}, which training took for a leak of the outcome. "
                "Check that it is known at application."
            )
            yield Notice(code="reads_leak", message=message, feature=name)


def _rule_warnings(entry: _Entry) -> Iterator[Notice]:
    if not entry.expression.names and not entry.expression.results:
        message = f"{entry.subject} reads nothing, so it does the same to every application."
        yield Notice(code="constant_rule", message=message)
    for name in filter(suggests_protected_characteristic, entry.names):
        message = (
            f"{entry.subject} reads {name!r}, whose name suggests a personal characteristic. "
            "Check that it may lawfully be used in your lending decisions."
        )
        yield Notice(code="protected_characteristic", message=message, feature=name)


def _declaration_warnings(known: KnownInputs, names_read: set[str]) -> list[Notice]:
    return [
        unused(f"inputs.{given}", "no expression reads it, so callers need not send it", name)
        for name, given in known.declared_as.items()
        if name not in names_read
    ]
