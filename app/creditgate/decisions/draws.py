"""Telling from a logged answer what exploration did with it. An erased answer still says so."""

from collections.abc import Mapping
from typing import Any


def was_explored(answer: Mapping[str, Any]) -> bool:
    """Tell whether an application was accepted by the draw. An answer from before exploration lacks the field."""
    return answer["decision"] == "accept" and answer.get("exploration_probability") is not None


def verdict_before_draw(answer: Mapping[str, Any]) -> str:
    """Give what the thresholds and the rules made of an application. Whatever makes no draw is compared with this."""
    return "decline" if was_explored(answer) else str(answer["decision"])
