"""A checked expression, and the ways to evaluate it."""

from collections.abc import Callable, Mapping
from functools import cached_property

from creditgate_models.expressions.closures import compile_function
from creditgate_models.expressions.inputs import Series, Value, ValueType
from creditgate_models.expressions.scope import result_key
from creditgate_models.expressions.tree import Comparison, Constant, In, Match, Name, Node, NullIf, walk


class Expression:
    """An expression whose names and types have been checked. `parse_expression` makes one.

    Examples
    --------
    >>> from creditgate_models import Input, Scope, parse_expression
    >>> debt, income = Input(name="debt", type="number"), Input(name="income", type="number")
    >>> ratio = parse_expression("Debt / Income", Scope([debt, income]))
    >>> ratio.type, ratio.names
    ('number', ('debt', 'income'))
    >>> ratio.function()({"debt": 10.0, "income": 40.0})
    0.25
    >>> columns = {"debt": debt.read_column([10, 5]), "income": income.read_column([40, 0])}
    >>> ratio.column(columns, rows=2).to_list()
    [0.25, None]
    """

    def __init__(self, text: str, tree: Node) -> None:
        # Parsed expressions are cached and shared, so neither can be set.
        self._text = text
        self._tree = tree

    def __repr__(self) -> str:
        return f"<Expression {self._text!r}>"

    @property
    def text(self) -> str:
        """The expression as it was written."""
        return self._text

    @property
    def tree(self) -> Node:
        """What it means, for Creditgate's own compilers. The classes of the nodes are not public."""
        return self._tree

    @property
    def type(self) -> ValueType:
        """The type of its value: "number", "text", "boolean" or "date"."""
        return self.tree.type

    @cached_property
    def names(self) -> tuple[str, ...]:
        """The inputs that it reads, as the scope spells them, in the order in which they first appear."""
        return self._keys(of_results=False)

    @cached_property
    def results(self) -> tuple[str, ...]:
        """The results that it reads, such as "pd", in the order in which they first appear."""
        return tuple(key.removeprefix(result_key("")) for key in self._keys(of_results=True))

    def function(self) -> Callable[[Mapping[str, Value]], Value]:
        """Make a function that evaluates the expression for one application.

        Returns
        -------
        callable
            From a mapping of values to the expression's value, which is None for null. The mapping has each of
            `names`, as `Input.reader` gives it, and each of `results` under a key such as "decision.pd".
        """
        return compile_function(self.tree)

    def column(self, values: Mapping[str, Series], rows: int) -> Series:
        """Evaluate the expression for many applications. Each gets exactly what `function` would give it.

        Parameters
        ----------
        values : mapping of str to polars.Series
            Each of `names`, as `Input.read_column` gives it, and each of `results` under a key such as "decision.pd".
        rows : int
            The length of the columns. An expression that has no name needs it too.

        Returns
        -------
        polars.Series
            Of Float64, String, Boolean or Date.

        Raises
        ------
        InputError
            If a column is absent or has another length.
        """
        from creditgate_models.expressions.series import evaluate  # Deferred: a serving process loads no polars.

        return evaluate(self.tree, values, rows)

    def compared_texts(self) -> dict[str, set[str]]:
        """Find the categories that the expression looks for, so that a misspelt one can be noticed.

        Returns
        -------
        dict of str to set of str
            For each input or result of the type text, the constants that its bare name is compared with. They are in
            the form in which categories are compared, which is in lower case.
        """
        texts: dict[str, set[str]] = {}
        for node in walk(self.tree):
            sides = _compared_with_each_other(node)
            constants = {side.value for side in sides if isinstance(side, Constant) and isinstance(side.value, str)}
            for side in sides:
                if isinstance(side, Name) and constants:
                    texts.setdefault(side.key, set()).update(constants)
        return texts

    def _keys(self, *, of_results: bool) -> tuple[str, ...]:
        names = (node for node in walk(self.tree) if isinstance(node, Name))
        return tuple(dict.fromkeys(name.key for name in names if name.is_result == of_results))


def _compared_with_each_other(node: Node) -> tuple[Node, ...]:
    match node:
        case Comparison(_, first, second) | NullIf(first, second):
            return (first, second)
        case In():
            return (node.operand, *node.options)
        case Match():
            return (node.operand, *(constant for constant, _ in node.branches))
    return ()
