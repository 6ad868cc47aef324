"""The names that an expression may use."""

from collections.abc import Iterable, Mapping
from types import MappingProxyType
from typing import get_args

from creditgate_models.common.errors import argument_error
from creditgate_models.data.names import name_key
from creditgate_models.expressions.inputs import Input, ValueType

INPUT_PREFIX = "application"
"""Written with a dot before a name, it says that the name is an input's."""

RESULT_PREFIX = "decision"
"""Written with a dot before a name, it says that the name is a result's."""

_NO_RESULTS: Mapping[str, ValueType] = MappingProxyType({})


def result_key(name: str) -> str:
    """Give the key under which an expression looks for a result among its values.

    Parameters
    ----------
    name : str
        The result's name, such as "pd".

    Returns
    -------
    str
        A key that differs from that of an input with the same name.

    Examples
    --------
    >>> result_key("pd")
    'decision.pd'
    """
    return f"{RESULT_PREFIX}.{name}"


class Scope:
    """The names that an expression may use, with their types.

    Parameters
    ----------
    inputs : iterable of Input
        What an application brings. A derived feature is an input of the expressions that come after it.
    results : mapping of str to str, optional
        The type of each result of the model, such as `{"pd": "number"}`. Among an expression's values, a result's
        key is its name after "decision.".
    advice : str, optional
        A sentence that ends the error for an unknown name.

    Examples
    --------
    >>> from creditgate_models import Input, Scope, parse_expression
    >>> scope = Scope([Input(name="loan", type="number")], {"pd": "number"})
    >>> parse_expression("pd * loan", scope).function()({"loan": 2000.0, "decision.pd": 0.25})
    500.0
    """

    def __init__(
        self, inputs: Iterable[Input], results: Mapping[str, ValueType] = _NO_RESULTS, *, advice: str = ""
    ) -> None:
        if not isinstance(results, Mapping) or any(kind not in get_args(ValueType) for kind in results.values()):
            raise argument_error("results", "must map each name to number, text, boolean or date.")
        self.inputs: Mapping[str, Input] = MappingProxyType(_by_name(inputs))
        """The inputs, by name."""
        self.results: Mapping[str, ValueType] = MappingProxyType(dict(results))
        """The type of each result, by name."""
        self.advice = advice
        """The sentence that ends the error for an unknown name."""
        self._inputs_by_key: dict[str, list[Input]] = {}
        for entry in self.inputs.values():
            self._inputs_by_key.setdefault(name_key(entry.name), []).append(entry)

    def inputs_called(self, written: str) -> list[Input]:
        """Find the inputs that a name could stand for.

        Parameters
        ----------
        written : str
            The name as it is written in an expression, without quotes.

        Returns
        -------
        list of Input
            The one that is spelt exactly so, or else all that differ only in case, spacing or Unicode form.
        """
        if written in self.inputs:
            return [self.inputs[written]]
        return list(self._inputs_by_key.get(name_key(written), ()))

    def result_called(self, written: str) -> str | None:
        """Find the result that a name stands for.

        Parameters
        ----------
        written : str
            The name as it is written in an expression, without quotes.

        Returns
        -------
        str or None
            The result's own name, or None if there is none.
        """
        return next((name for name in self.results if name_key(name) == name_key(written)), None)


def _by_name(inputs: Iterable[Input]) -> dict[str, Input]:
    by_name: dict[str, Input] = {}
    for entry in inputs:
        if not isinstance(entry, Input):
            raise argument_error("inputs", 'must hold only Input, such as Input(name="income", type="number").')
        first = by_name.setdefault(entry.name, entry)
        if first is not entry and first != entry:  # Comparing records is slow.
            raise argument_error("inputs", f"has two different entries called {entry.name!r}.")
    return by_name
