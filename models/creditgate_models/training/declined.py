"""What a modeller can set about the applications that were declined, and so have no outcome."""

from typing import Self

from pydantic import Field, model_validator

from creditgate_models.common.records import Record
from creditgate_models.data.target import TargetValues

# Lenders state factors of about 2 to 4. One beyond these limits leaves nothing of the fitted odds, and is a slip.
_LEAST_ODDS_FACTOR = 0.1
_MOST_ODDS_FACTOR = 100


class Declined(Record):
    """How to train with declined applications: by the real outcomes of explored loans, by assumed ones, or by both.

    A declined row has an outcome only if it was booked after all. If it also has a probability, it was *explored*:
    accepted at random. It then weighs 1 in the fit, and 1 / probability in validation. If it has none, a reviewer
    *overturned* the decline, and it is a loan like any other. The columns named here are never features.

    Examples
    --------
    Assume that the declined would have defaulted at twice the odds of booked loans that look like them:

    >>> from creditgate_models import Declined
    >>> Declined(column="decision", values="decline", odds_factor=2).odds_factor
    2.0
    """

    column: str | None = None
    """The column that marks the rows which the policy declined, also those that were booked after all. Without it, the
    declined are those in a second table, and the rows with a probability below 1."""
    values: TargetValues | None = None
    """That column's value, or values, that mean declined. Needed unless it is 1/0 or true/false."""
    probability_column: str | None = None
    """The column with each declined application's chance of being explored, as a fraction, whether or not it was drawn.
    It is empty where there was no such chance."""
    odds_factor: float | None = Field(default=None, ge=_LEAST_ODDS_FACTOR, le=_MOST_ODDS_FACTOR)
    """Assume that each declined application without an outcome has this many times the odds of default that a model of
    the loans booked without exploration gives it. By default, no outcome is assumed."""

    @model_validator(mode="after")
    def _is_complete(self) -> Self:
        if self.probability_column is None and self.odds_factor is None:
            raise ValueError("give probability_column, odds_factor or both")
        if self.values is not None and self.column is None:
            raise ValueError("values needs a column")
        if self.values == ():
            raise ValueError("values must name at least one value")
        return self

    @property
    def columns(self) -> tuple[str, ...]:
        """The columns that these settings name."""
        return tuple(name for name in (self.column, self.probability_column) if name is not None)
