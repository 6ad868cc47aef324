"""The values of one input at which a bin, a rule or a range flips, while the other inputs stay as they are.

As a function of one input, every number in an expression is one of a few quotients of polynomials: one for each way
through its CASEs and the like. So a comparison can flip only at a root of the difference of two such quotients. Taking
every way, whether or not it can be reached, gives some crossings at which nothing flips, and misses none.
"""

import math
from collections.abc import Collection, Iterable, Iterator
from itertools import product, zip_longest
from typing import NamedTuple

import numpy as np

from creditgate_models.data.values import number_or_text
from creditgate_models.explanation.applicant import Applicant
from creditgate_models.explanation.work import Work
from creditgate_models.expressions import tree
from creditgate_models.expressions.closures import compile_function
from creditgate_models.expressions.expression import Expression
from creditgate_models.expressions.magnitudes import LARGEST
from creditgate_models.scoring.features import Feature, NumericFeature

_MAX_QUOTIENTS = 256  # For one node. A sum of eight CASEs on changeable inputs has so many.
_MAX_DEGREE = 8
_TRUSTED_DIGITS = 12  # A root's further digits are rounding error, which would hide that it is a round number.
_IMAGINARY_ERROR = 1e-6  # Rounding can split a double root into two that are this far from real, for their size.

_Polynomial = tuple[float, ...]
"""The coefficients, from the constant up."""

_Quotient = tuple[_Polynomial, _Polynomial]
"""A numerator and a denominator."""

_ONE: _Polynomial = (1.0,)
_THE_INPUT: _Quotient = ((0.0, 1.0), _ONE)


class _Test(NamedTuple):
    """A place where one value is compared with others."""

    subject: tree.Node
    """What is compared."""
    others: tuple[tree.Node, ...]
    """What it is compared with."""
    is_equality: bool
    """Whether it matters that they are equal, and not which is larger."""


class Crossings(NamedTuple):
    """Where something flips as one input moves."""

    numbers: set[float]
    """Each is a crossing. Which side the number itself belongs to is not known."""
    exact: set[float]
    """Those of them at which an equality holds, so that no number nearby will do."""
    can_shift: bool
    """Whether another changeable input, or the PD, can move one of them."""


class CrossingFinder:
    """Finds the crossings of an application's changeable inputs.

    Parameters
    ----------
    applicant : Applicant
        The application.
    changeable : collection of str
        The inputs that may change.
    work : Work
        It is marked as incomplete if an expression is too involved to be solved.
    """

    def __init__(self, applicant: Applicant, changeable: Collection[str], work: Work) -> None:
        self._applicant = applicant
        self._changeable = frozenset(changeable)
        self._work = work
        self._movers_by_node: dict[int, frozenset[str]] = {}  # By `id`, since a node's hash visits all nodes below it.
        self._quotients_by_node: dict[tuple[int, str], set[_Quotient]] = {}

        expressions = [*applicant.derived.values(), *applicant.decider.parsed.rules]
        # The list keeps every node alive, so that its id stays its own.
        self._tests = [test for expression in expressions for test in _tests_in(expression.tree)]
        for name, expression in applicant.derived.items():
            if name in applicant.features and expression.type == "number":
                limits = _constants(_turning_points(applicant.features[name]))
                self._tests.append(_Test(tree.Name(name, "number"), limits, is_equality=False))
        self._tests_by_mover: dict[str, list[tuple[_Test, frozenset[str]]]] = {}
        for test in self._tests:
            movers = frozenset().union(*map(self._movers, (test.subject, *test.others)))
            for name in movers:
                self._tests_by_mover.setdefault(name, []).append((test, movers))

    def crossings(self, name: str) -> Crossings:
        """Find the crossings that expressions give a numeric input. Its own edges are not among them."""
        numbers: set[float] = set()
        exact: set[float] = set()
        can_shift = False
        for test, movers in self._tests_by_mover.get(name, ()):
            if test.subject.type == "number":
                roots = self._roots(test, name)
                numbers |= roots
                if test.is_equality:
                    exact |= roots
                can_shift |= len(movers) > 1
        return Crossings(numbers, exact, can_shift)

    def compared_constants(self, name: str) -> list[object]:
        """List the constants that an input is compared with, directly or through an expression."""
        constants: list[object] = []
        for test, _ in self._tests_by_mover.get(name, ()):
            sides = (test.subject, *test.others)
            for side in sides:
                if isinstance(side, tree.Constant) and side.value is not None:
                    constants.append(side.value)
        return list(dict.fromkeys(constants))

    def result_crossings(self, key: str, condition: Expression) -> set[float]:
        """Find the PDs or the scores at which a rule's condition can flip. The key is a `result_key`."""
        tests = [test for test in _tests_in(condition.tree) if test.subject.type == "number"]
        return {root for test in tests for root in self._roots(test, key)}

    def _roots(self, test: _Test, key: str) -> set[float]:
        """Find the values of an input or a result at which the sides of a numeric test can be equal."""
        subjects = self._quotients(test.subject, key)
        others = {quotient for other in test.others for quotient in self._quotients(other, key)}
        self._work.spend(len(subjects) * len(others))
        roots: set[float] = set()
        for subject, other in product(subjects, others):
            numerator, _ = _combined("-", subject, other)
            roots.update(_real_roots(numerator))
        return roots

    def _movers(self, node: tree.Node) -> frozenset[str]:
        """Find the changeable inputs and the results that a node depends on."""
        if id(node) not in self._movers_by_node:
            if not isinstance(node, tree.Name):
                movers = frozenset().union(*map(self._movers, tree.children(node)))
            elif node.is_result:
                movers = frozenset([node.key])
            else:
                movers = self._applicant.inputs_of([node.key]) & self._changeable
            self._movers_by_node[id(node)] = movers
        return self._movers_by_node[id(node)]

    def _quotients(self, node: tree.Node, key: str) -> set[_Quotient]:
        """Find all that a numeric node can be, as a function of one input or result. Null is left out."""
        if isinstance(node, tree.Constant):
            return _as_quotients(node.value)
        if (id(node), key) not in self._quotients_by_node:
            quotients = self._work_out(node, key)
            is_too_steep = any(len(part) > _MAX_DEGREE + 1 for quotient in quotients for part in quotient)
            if is_too_steep or len(quotients) > _MAX_QUOTIENTS:
                self._work.is_complete = False
                quotients = set()
            self._quotients_by_node[id(node), key] = quotients
        return self._quotients_by_node[id(node), key]

    def _work_out(self, node: tree.Node, key: str) -> set[_Quotient]:
        values = self._applicant.state.values
        if isinstance(node, tree.Elapsed) or not self._movers(node):
            return _as_quotients(compile_function(node)(values))
        if isinstance(node, tree.Name):
            if node.key in self._applicant.derived:
                return self._quotients(self._applicant.derived[node.key].tree, key)
            return {_THE_INPUT} if node.key == key else _as_quotients(values[node.key])
        if isinstance(node, tree.Arithmetic):
            lefts = self._quotients(node.left, key)
            rights = self._quotients(node.right, key)
            self._work.spend(len(lefts) * len(rights))
            return {_combined(node.operator, left, right) for left, right in product(lefts, rights)}
        quotients = {quotient for part in _possible_results(node) for quotient in self._quotients(part, key)}
        if isinstance(node, tree.Negate | tree.Absolute):
            negated = {(_product(numerator, (-1.0,)), denominator) for numerator, denominator in quotients}
            return negated if isinstance(node, tree.Negate) else quotients | negated
        return quotients


def _tests_in(root: tree.Node) -> Iterator[_Test]:
    """Go through the places in a tree where its value can jump. A divisor is compared with 0."""
    for node in tree.walk(root):
        match node:
            case tree.Comparison():
                yield _Test(node.left, (node.right,), is_equality=node.operator in ("=", "<>"))
            case tree.Between():
                yield _Test(node.operand, (node.low, node.high), is_equality=False)
            case tree.In():
                yield _Test(node.operand, node.options, is_equality=True)
            case tree.Match():
                yield _Test(node.operand, tuple(constant for constant, _ in node.branches), is_equality=True)
            case tree.NullIf():
                yield _Test(node.operand, (node.other,), is_equality=False)  # Where they are equal, it is only null.
            case tree.Arithmetic(operator="/"):
                yield _Test(node.right, _constants([0.0]), is_equality=False)


def _possible_results(node: tree.Node) -> tuple[tree.Node, ...]:
    """List the operands whose value a node can take, but for its sign."""
    if isinstance(node, tree.Case | tree.Match):
        return (*(result for _, result in node.branches), node.default)
    if isinstance(node, tree.NullIf):
        return (node.operand,)
    return tree.children(node)


def _turning_points(feature: Feature) -> list[float]:
    """List the numbers at which a feature changes its bin, or leaves a range."""
    if isinstance(feature, NumericFeature):
        limits = feature.training_range.limits if feature.training_range else ()
        codes = (*feature.special_values, *feature.unseen_special_values, *map(number_or_text, feature.missing_values))
        points = [*feature.edges, *limits, *(feature.range or ()), *codes]
    else:
        points = [number_or_text(category) for group in feature.groups for category in group]
    return [point for point in points if isinstance(point, float)]


def _constants(numbers: Iterable[float]) -> tuple[tree.Node, ...]:
    return tuple(tree.Constant(number, "number") for number in numbers)


def _as_quotients(value: object) -> set[_Quotient]:
    return {((value,), _ONE)} if isinstance(value, float) else set()


def _combined(operator: tree.ArithmeticOperator, left: _Quotient, right: _Quotient) -> _Quotient:
    left_top, left_bottom = left
    right_top, right_bottom = right
    if operator == "*":
        return _product(left_top, right_top), _product(left_bottom, right_bottom)
    if operator == "/":
        return _product(left_top, right_bottom), _product(left_bottom, right_top)
    sign = 1.0 if operator == "+" else -1.0
    if left_bottom == right_bottom:  # As in a sum of shares of one income, whose degree need not rise.
        return _sum(left_top, right_top, sign), left_bottom
    top = _sum(_product(left_top, right_bottom), _product(right_top, left_bottom), sign)
    return top, _product(left_bottom, right_bottom)


def _sum(first: _Polynomial, second: _Polynomial, sign: float) -> _Polynomial:
    return tuple(one + sign * other for one, other in zip_longest(first, second, fillvalue=0.0))


def _product(first: _Polynomial, second: _Polynomial) -> _Polynomial:
    coefficients = [0.0] * (len(first) + len(second) - 1)
    for (first_power, one), (second_power, other) in product(enumerate(first), enumerate(second)):
        coefficients[first_power + second_power] += one * other
    return tuple(coefficients)


def _real_roots(polynomial: _Polynomial) -> list[float]:
    """Find the roots that an input can be. A constant has none, even if it is 0."""
    while polynomial and polynomial[-1] == 0:
        polynomial = polynomial[:-1]
    monic = [coefficient / polynomial[-1] for coefficient in polynomial]
    if len(monic) < 2 or not all(map(math.isfinite, monic)):
        return []
    if len(monic) == 2:
        roots = [-monic[0]]
    else:
        complex_roots = np.roots(monic[::-1]).tolist()
        roots = [root.real for root in complex_roots if abs(root.imag) <= _IMAGINARY_ERROR * abs(root)]
    return [float(f"{root:.{_TRUSTED_DIGITS}g}") + 0.0 for root in roots if abs(root) <= LARGEST]
