"""Derived features on the command line: the flag `--derived`, and their formulas in the terminal."""

from collections.abc import Mapping
from typing import Any

from creditgate.cli.requests import section_of
from creditgate.cli.terminal import print_table
from creditgate.core.errors import InputError
from creditgate_models.common.messages import MAX_QUOTED_LENGTH


def with_derived_flags(request: dict[str, Any], flags: list[str] | None) -> dict[str, Any]:
    """Add each `--derived` to a request's derived features. A flag replaces the settings' feature of the same name.

    Raises
    ------
    InputError
        If a flag is not NAME=EXPRESSION, or repeats a name.
    """
    if not flags:
        return request
    expressions: dict[str, str] = {}
    for flag in flags:
        name, sign, expression = (part.strip() for part in flag.partition("="))
        # In "loan >= 5000", the sign is a part of an expression that lacks its name.
        if not (name and sign) or name.endswith(("<", ">", "!")):
            message = f"--derived takes NAME=EXPRESSION, such as 'ltv=loan / value', not {flag[:MAX_QUOTED_LENGTH]!r}."
            raise InputError("invalid_request", message, "derived")
        if name in expressions:
            raise InputError("invalid_request", f"--derived gives {name!r} twice. Give it once.", f"derived.{name}")
        expressions[name] = expression
    return request | {"derived": section_of(request, "derived") | expressions}


def print_formulas(expressions: Mapping[str, str]) -> None:
    """Print a table of derived features, if there are any."""
    if expressions:
        rows = [(name, " ".join(expression.split())) for name, expression in expressions.items()]
        print_table("Derived features", ["Feature", "Formula"], rows, text_columns=2)
