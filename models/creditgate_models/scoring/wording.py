"""What a modeller can set about the wording of a reason."""

from typing import Annotated, Literal

from pydantic import Field

from creditgate_models.common.records import Record

FeatureCause = Literal["high", "low", "category", "missing", "special"]
"""What it is about a feature's value that raises the risk."""

Label = Annotated[str, Field(min_length=1, max_length=200)]
"""A feature's name in plain words."""


class Wording(Record):
    """The code and the text of a reason. Either may be left out.

    Examples
    --------
    >>> from creditgate_models.scoring.wording import Wording
    >>> Wording(text="You did not state your income").code is None
    True
    """

    code: str | None = Field(default=None, min_length=1, max_length=100)
    """A short code, for programs and letters."""
    text: str | None = Field(default=None, min_length=1, max_length=500)
    """The reason in words."""
