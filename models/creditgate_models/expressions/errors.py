"""The error for an expression that cannot be used."""

from creditgate_models.common.errors import InputError


class ExpressionError(InputError):
    """An expression is outside the language, names something unknown or mixes types. Its code is "invalid_expression".

    Parameters
    ----------
    reason : str
        What is wrong, and what to write instead. The message is this, after the position.
    position : int
        The character at which the fault starts, counted from 1.
    field : str or None, default "expression"
        The setting that holds the expression.
    suggestion : str, optional
        The nearest known name or function, or whatever else to write at that position.

    Examples
    --------
    >>> from creditgate_models import ExpressionError, Input, Scope, parse_expression
    >>> try:
    ...     parse_expression("2 * incme", Scope([Input(name="income", type="number")]))
    ... except ExpressionError as error:
    ...     print(error.position, error.suggestion)
    ...     print(error.message)
    5 income
    Position 5: 'incme' is not a known name. Did you mean income?
    """

    def __init__(
        self, reason: str, position: int, field: str | None = "expression", suggestion: str | None = None
    ) -> None:
        super().__init__("invalid_expression", f"Position {position}: {reason}", field)
        # pickle rebuilds an error by calling its class with `args`.
        self.args = (reason, position, field, suggestion)
        self.reason = reason
        """The message without the position."""
        self.position = position
        """The character at which the fault starts, counted from 1."""
        self.suggestion = suggestion
        """What to write at that position, or None if nothing is near."""
