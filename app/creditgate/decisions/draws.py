"""Telling from a logged answer what exploration did with it. An erased answer still says so."""

from collections.abc import Mapping
from typing import Any

import sqlalchemy as sa

from creditgate.decisions.tables import decisions

# PostgreSQL must cast the text to JSON, which SQLite would take for a cast to a number.
_ANSWER = sa.type_coerce(sa.cast(decisions.c.answer, sa.JSON().with_variant(sa.Text(), "sqlite")), sa.JSON)

WAS_EXPLORED = (decisions.c.decision == "accept") & _ANSWER["exploration_probability"].as_float().is_not(None)
"""`was_explored` as a condition on the table of decisions. No index serves it."""


def was_explored(answer: Mapping[str, Any]) -> bool:
    """Tell whether an application was accepted by the draw. An answer from before exploration lacks the field."""
    return answer["decision"] == "accept" and answer.get("exploration_probability") is not None


def verdict_before_draw(answer: Mapping[str, Any]) -> str:
    """Give what the thresholds and the rules made of an application. Whatever makes no draw is compared with this."""
    return "decline" if was_explored(answer) else str(answer["decision"])
