"""The nodes of a checked expression, each with its exact meaning.

Every node has a `type`, and its value is of that type or null. Unless its docstring says otherwise, a node is null if
any of its operands is. Operands that are compared or chosen among have the same type: the parser has converted the
constants. Nothing raises an error and nothing has a side effect, so operands may be evaluated in any order, or not at
all.

Numbers are float64, and each step is rounded once, in the order of the tree. The parser has proved that no step
overflows or underflows, as long as each input is in the range of `magnitudes`. A step may give −0, which equals 0 and
never leaves the expression. No node occurs twice in a tree but a `Name`, so a tree is in proportion to its text.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import ClassVar, Literal, assert_never

from creditgate_models.expressions.inputs import Value, ValueType

ArithmeticOperator = Literal["+", "-", "*", "/"]
"""The operators of `Arithmetic`."""

ComparisonOperator = Literal["=", "<>", "<", "<=", ">", ">="]
"""The operators of `Comparison`."""


@dataclass(frozen=True, slots=True)
class Constant:
    """A fixed value, or null. Text is a `category_key`. A number is a float in range, of either sign, but not −0."""

    value: Value
    type: ValueType


@dataclass(frozen=True, slots=True)
class Name:
    """The value of an input, as `Input.reader` gives it, or of a result.

    So text is its `category_key`, `missing_values` are null, and `special_values` are still numbers. An input's number
    has been through `Bounded`, except that the reader refuses one that is too large. Where nothing can be refused, as
    in SQL, that is null. A result's number is as the model gave it.
    """

    key: str
    """The input's name as the scope spells it, or the `result_key`."""
    type: ValueType
    is_result: bool = False


@dataclass(frozen=True, slots=True)
class Bounded:
    """Null if the operand's size is above `magnitudes.LARGEST`, +0 if it is below `SMALLEST`, or else the operand.

    It occurs only at the root, and directly around a result's `Name`. So SQL may repeat the operand.
    """

    operand: "Node"
    type: ClassVar[ValueType] = "number"


@dataclass(frozen=True, slots=True)
class Negate:
    """The number with its sign reversed."""

    operand: "Node"
    type: ClassVar[ValueType] = "number"


@dataclass(frozen=True, slots=True)
class Absolute:
    """The number without its sign."""

    operand: "Node"
    type: ClassVar[ValueType] = "number"


@dataclass(frozen=True, slots=True)
class Arithmetic:
    """One IEEE 754 operation on two float64. Division is never of integers, and is null if `right` is 0."""

    operator: ArithmeticOperator
    left: "Node"
    right: "Node"
    type: ClassVar[ValueType] = "number"


@dataclass(frozen=True, slots=True)
class Comparison:
    """An exact comparison. Text and booleans have only = and <>. Text is equal if its characters are."""

    operator: ComparisonOperator
    left: "Node"
    right: "Node"
    type: ClassVar[ValueType] = "boolean"


@dataclass(frozen=True, slots=True)
class Between:
    """`operand >= low AND operand <= high`, of numbers or dates. With one end null, it is false or null."""

    operand: "Node"
    low: "Node"
    high: "Node"
    type: ClassVar[ValueType] = "boolean"


@dataclass(frozen=True, slots=True)
class In:
    """Whether the operand equals one of some constants. There is at least one, and none is null."""

    operand: "Node"
    options: tuple[Constant, ...]
    type: ClassVar[ValueType] = "boolean"


@dataclass(frozen=True, slots=True)
class IsNull:
    """Whether the operand, of any type, is null. It is never null itself."""

    operand: "Node"
    type: ClassVar[ValueType] = "boolean"


@dataclass(frozen=True, slots=True)
class Not:
    """The opposite of a condition. NOT IN, NOT BETWEEN and IS NOT NULL are this around the plain node."""

    operand: "Node"
    type: ClassVar[ValueType] = "boolean"


@dataclass(frozen=True, slots=True)
class Logical:
    """Two or more conditions, in SQL's three-valued logic.

    AND is false if any is false, and OR is true if any is true. Failing that, either is null if any is null.
    """

    operator: Literal["AND", "OR"]
    operands: tuple["Node", ...]
    type: ClassVar[ValueType] = "boolean"


@dataclass(frozen=True, slots=True)
class Case:
    """The result of the first branch whose condition is true, or else `default`. A null condition is passed over."""

    branches: tuple[tuple["Node", "Node"], ...]
    """At least one pair of a condition and a result."""
    default: "Node"
    """A null `Constant` if there is no ELSE."""
    type: ValueType


@dataclass(frozen=True, slots=True)
class Match:
    """SQL's simple CASE: the result of the branch whose constant equals the operand.

    If none does, or the operand is null, it is `default`.
    """

    operand: "Node"
    branches: tuple[tuple[Constant, "Node"], ...]
    """At least one pair of a constant and a result. The constants differ, and none is null."""
    default: "Node"
    """A null `Constant` if there is no ELSE."""
    type: ValueType


@dataclass(frozen=True, slots=True)
class Coalesce:
    """The first of two or more operands that is not null, or null if all are."""

    operands: tuple["Node", ...]
    type: ValueType


@dataclass(frozen=True, slots=True)
class NullIf:
    """Null if `operand` equals `other`, and otherwise `operand`, also if `other` is null."""

    operand: "Node"
    other: "Node"
    type: ValueType


@dataclass(frozen=True, slots=True)
class Extreme:
    """The least or the greatest of two or more numbers or dates. It is null if any of them is.

    That is what SQLite's MIN and MAX do, whereas PostgreSQL's LEAST and GREATEST skip a null. No step reaches a size
    of 1e308, so that can stand in for null there, and no operand need be repeated.
    """

    function: Literal["LEAST", "GREATEST"]
    operands: tuple["Node", ...]
    type: ValueType


@dataclass(frozen=True, slots=True)
class Elapsed:
    """The whole days or the completed years from one date to another. It is negative if `end` comes first.

    Dates are Gregorian, in the years 1 to 9999. For years, write each date as the number YYYYMMDD, divide the
    difference by 10,000, and drop the fraction (towards 0). So a year from 29 February is complete on 1 March.
    """

    unit: Literal["days", "years"]
    start: "Node"
    end: "Node"
    type: ClassVar[ValueType] = "number"


Node = (
    Constant
    | Name
    | Bounded
    | Negate
    | Absolute
    | Arithmetic
    | Comparison
    | Between
    | In
    | IsNull
    | Not
    | Logical
    | Case
    | Match
    | Coalesce
    | NullIf
    | Extreme
    | Elapsed
)
"""Any node."""


def children(node: Node) -> tuple[Node, ...]:
    """List a node's operands, in the order in which they are written.

    Parameters
    ----------
    node : Node
        Any node.

    Returns
    -------
    tuple of Node
        The nodes directly below it.
    """
    match node:
        case Constant() | Name():
            return ()
        case Bounded() | Negate() | Absolute() | IsNull() | Not():
            return (node.operand,)
        case Arithmetic(_, first, second) | Comparison(_, first, second) | Elapsed(_, first, second):
            return (first, second)
        case NullIf():
            return (node.operand, node.other)
        case Between():
            return (node.operand, node.low, node.high)
        case In():
            return (node.operand, *node.options)
        case Logical() | Coalesce() | Extreme():
            return node.operands
        case Case():
            return (*(part for branch in node.branches for part in branch), node.default)
        case Match():
            return (node.operand, *(part for branch in node.branches for part in branch), node.default)
        case _:
            assert_never(node)


def walk(root: Node) -> Iterator[Node]:
    """Go through a tree, each node before its operands.

    Parameters
    ----------
    root : Node
        Any node.

    Yields
    ------
    Node
        The root and every node below it. Names and constants come in the order in which they are written.
    """
    waiting = [root]
    while waiting:
        node = waiting.pop()
        yield node
        waiting.extend(reversed(children(node)))
