"""Which null values make an expression null, so that a message blames no other."""

from collections.abc import Callable, Mapping

from creditgate_models.expressions import tree
from creditgate_models.expressions.closures import compile_function
from creditgate_models.expressions.expression import Expression
from creditgate_models.expressions.inputs import Value


class NullTracer:
    """Follows a null back to the inputs that it comes from.

    Parameters
    ----------
    derived : mapping of str to Expression
        The derived features, by name. A null in one is followed into its expression.
    """

    def __init__(self, derived: Mapping[str, Expression]) -> None:
        self._derived = derived
        # By `id`, since a node's hash visits all nodes below it. Keeping the node keeps its id its own.
        self._functions: dict[int, tuple[tree.Node, Callable[[Mapping[str, Value]], Value]]] = {}

    def causes(self, root: tree.Node, values: Mapping[str, Value]) -> set[str]:
        """Find the names whose null reaches the root of a tree.

        Parameters
        ----------
        root : Node
            A tree that is null for these values.
        values : mapping
            One application's inputs and derived features.

        Returns
        -------
        set of str
            It lacks a name whose null is replaced, as by COALESCE, or stands in a branch that is not taken.
        """
        names: set[str] = set()
        waiting = [root]
        while waiting:
            node = waiting.pop()
            if not isinstance(node, tree.Name):
                waiting += [part for part in self._deciding_parts(node, values) if self._value(part, values) is None]
            elif node.key not in names:
                names.add(node.key)
                if node.key in self._derived:
                    waiting.append(self._derived[node.key].tree)
        return names

    def _deciding_parts(self, node: tree.Node, values: Mapping[str, Value]) -> list[tree.Node]:
        """List the operands that a node's value came from."""
        if isinstance(node, tree.NullIf):
            return [node.operand]
        if isinstance(node, tree.Match):
            operand = self._value(node.operand, values)
            chosen = next((result for constant, result in node.branches if constant.value == operand), node.default)
            return [node.operand, chosen]
        if not isinstance(node, tree.Case):
            return list(tree.children(node))
        passed_over: list[tree.Node] = []
        for condition, result in node.branches:
            if self._value(condition, values):
                return [*passed_over, result]
            passed_over.append(condition)
        return [*passed_over, node.default]

    def _value(self, node: tree.Node, values: Mapping[str, Value]) -> Value:
        if id(node) not in self._functions:
            self._functions[id(node)] = (node, compile_function(node))
        _, evaluate = self._functions[id(node)]
        return evaluate(values)
