"""Which input or result a name in an expression stands for."""

from typing import NamedTuple, NoReturn

from creditgate_models.common.messages import MAX_QUOTED_LENGTH, quoted_names
from creditgate_models.data.names import name_key
from creditgate_models.expressions.errors import ExpressionError
from creditgate_models.expressions.hints import ADVICE_ON_NAMES, nearest
from creditgate_models.expressions.inputs import Input
from creditgate_models.expressions.scope import INPUT_PREFIX, RESULT_PREFIX, Scope, result_key
from creditgate_models.expressions.tokens import Token, written_name
from creditgate_models.expressions.tree import Name


class Meaning(NamedTuple):
    """All that an expression needs to know about a name."""

    node: Name
    missing_values: tuple[str, ...] = ()
    special_values: tuple[float, ...] = ()


def look_up(token: Token, scope: Scope) -> Meaning:
    """Find what a name stands for.

    Parameters
    ----------
    token : Token
        A name.
    scope : Scope
        The known names.

    Returns
    -------
    Meaning
        Of the one input or result that it matches.

    Raises
    ------
    ExpressionError
        If it matches none, or several.
    """
    prefix = None if token.prefix is None else name_key(token.prefix)
    inputs = scope.inputs_called(token.content) if prefix in (None, INPUT_PREFIX) else []
    result = scope.result_called(token.content) if prefix in (None, RESULT_PREFIX) else None
    if inputs and result is not None:
        reason = (
            f"{token.shown} is both an input and a result. "
            f"Write {INPUT_PREFIX}.{written_name(inputs[0].name)} for what is sent, "
            f"or {result_key(result)} for what the model gives."
        )
        raise ExpressionError(reason, token.position)
    if result is not None:
        return Meaning(Name(result_key(result), scope.results[result], is_result=True))
    if not inputs:
        _refuse_unknown(token, scope)
    return _meaning_of_input(inputs, token, scope)


def _meaning_of_input(inputs: list[Input], token: Token, scope: Scope) -> Meaning:
    entry, *others = inputs
    if others:
        reason = f"{token.shown} could be any of {quoted_names(entry.name for entry in inputs)}. Spell one exactly."
        raise ExpressionError(reason, token.position)
    if entry.name in map(result_key, scope.results):
        raise ExpressionError(f"The input {token.shown} has the full name of a result. Rename it.", token.position)
    return Meaning(Name(entry.name, entry.type), entry.missing_values, entry.special_values)


def _refuse_unknown(token: Token, scope: Scope) -> NoReturn:
    whole_name = token.content if token.prefix is None else f"{token.prefix}.{token.content}"
    sentences = [f"{whole_name[:MAX_QUOTED_LENGTH]!r} is not a known name."]
    suggestion = _nearest_name(token, whole_name, scope)
    if advice := ADVICE_ON_NAMES.get(token.written.upper()):
        sentences.append(advice)
    if suggestion:
        sentences.append(f"Did you mean {suggestion}?")
    if token.written.startswith('"') and token.prefix is None:
        as_text = "'" + token.content[:MAX_QUOTED_LENGTH].replace("'", "''") + "'"
        sentences.append(f"Double quotes are for names. If this is text, write {as_text}.")
        suggestion = suggestion or as_text
    elif not advice and not suggestion:
        known = dict.fromkeys([*scope.results, *scope.inputs])
        sentences.append(f"The names are {quoted_names(known)}." if known else "No name can be used here.")
        sentences.append("Text goes in 'single quotes'.")
    raise ExpressionError(" ".join([*sentences, scope.advice]).strip(), token.position, suggestion=suggestion)


def _nearest_name(token: Token, whole_name: str, scope: Scope) -> str | None:
    """Find the nearest name, written so that it would be accepted."""
    known = [*scope.inputs, *scope.results]
    is_dotted_input = bool(scope.inputs_called(whole_name))
    name = nearest(whole_name if is_dotted_input else token.content, known) or nearest(whole_name, known)
    if name is None:
        return None
    is_ambiguous = scope.inputs_called(name) and scope.result_called(name) is not None
    return f"{INPUT_PREFIX}.{written_name(name)}" if is_ambiguous else written_name(name)
