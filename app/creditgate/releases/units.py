"""Warnings of a constant that seems to be in other units than what an expression compares it with."""

from collections.abc import Iterable, Iterator, Mapping

from creditgate_models.common.records import Notice
from creditgate_models.expressions import tree
from creditgate_models.expressions.closures import OPERATORS
from creditgate_models.expressions.expression import Expression
from creditgate_models.expressions.scope import result_key
from creditgate_models.scoring.features import NumericFeature
from creditgate_models.scoring.inputs import ApplicationInput
from creditgate_models.scoring.model import Model
from creditgate_models.scoring.ranges import TrainingRange, range_in_words, rounded

_ORDER_OPERATORS = ("<", "<=", ">", ">=")
_NULL = tree.Constant(None, "number")


def training_ranges(model: Model, inputs: Iterable[ApplicationInput]) -> dict[str, TrainingRange]:
    """Gather what training saw of each number that an expression may read, by its name."""
    numeric_features = [feature for feature in model.features if isinstance(feature, NumericFeature)]
    numbers: list[NumericFeature | ApplicationInput] = [*numeric_features, *model.inputs, *inputs]
    return {number.name: number.training_range for number in numbers if number.training_range}


def unit_warnings(subject: str, expression: Expression, ranges: Mapping[str, TrainingRange]) -> Iterator[Notice]:
    """Warn once for each name that is compared with an unlikely constant. `subject` starts each message."""
    constants: dict[str, list[float]] = {}
    for node in tree.walk(expression.tree):
        for key, number in _ordered_against(node):
            constants.setdefault(key, []).append(number)

    highest_pd = max(constants.get(result_key("pd"), [0]))
    if highest_pd > 1:
        message = (
            f"{subject} compares pd with {highest_pd:g}, but a PD is a fraction from 0 to 1. "
            f"For {highest_pd:g}%, write {highest_pd / 100:g}."
        )
        yield Notice(code="pd_in_percent", message=message)

    for name in expression.names:
        seen = ranges.get(name)
        if seen is None:
            continue
        lower, upper = seen.limits
        # Nought is the same in all units, and a test for a negative amount is a sound one.
        unlikely = [
            number
            for number in constants.get(name, [])
            if number and (not lower <= number <= upper or _always_holds(expression.tree, seen))
        ]
        if unlikely:
            span = range_in_words((rounded(seen.least), rounded(seen.most)), seen)
            message = f"{subject} compares {name!r} with {unlikely[0]:g}, but training saw it {span}. Check the units."
            yield Notice(code="constant_out_of_range", message=message, feature=name)


def _ordered_against(node: tree.Node) -> list[tuple[str, float]]:
    """List the numbers that one node puts in order with a bare name, each with that name's key."""
    is_order = isinstance(node, tree.Between) or (
        isinstance(node, tree.Comparison) and node.operator in _ORDER_OPERATORS
    )
    if not is_order:
        return []
    operands = [_bare(part) for part in tree.children(node)]
    keys = [part.key for part in operands if isinstance(part, tree.Name)]
    numbers = [part.value for part in operands if isinstance(part, tree.Constant) and isinstance(part.value, float)]
    return [(key, number) for key in keys for number in numbers]


def _always_holds(root: tree.Node, seen: TrainingRange) -> bool:
    """Tell whether a condition is one comparison of a name with a constant, and true of all that training saw."""
    if not isinstance(root, tree.Comparison) or not _ordered_against(root):
        return False
    compare = OPERATORS[root.operator]
    sides = [_bare(root.left), _bare(root.right)]
    return all(
        compare(*(side.value if isinstance(side, tree.Constant) else number for side in sides))
        for number in (seen.least, seen.most)
    )


def _bare(node: tree.Node) -> tree.Node:
    """Look through what the parser wraps a name in, to bound it or to make its special values null."""
    if isinstance(node, tree.Bounded):
        return _bare(node.operand)
    if isinstance(node, tree.Case) and all(result == _NULL for _, result in node.branches):
        return node.default
    return node
