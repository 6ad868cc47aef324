"""The two columns that mark the declined rows of a dataset that is made from the log. This module loads polars."""

from collections.abc import Iterable
from itertools import count
from typing import get_args

import polars as pl

from creditgate.outcomes.logged_rows import Decliner, LoggedRow
from creditgate.training.declined import LoggedMarking
from creditgate_models.common.messages import count_of
from creditgate_models.common.records import Notice
from creditgate_models.data.values import fold

_DECLINED_COLUMN = "declined_by"
_PROBABILITY_COLUMN = "exploration_probability"
_NOT_DECLINED = "nobody"  # A word, since an empty cell would leave open whether the row was declined.


class DeclinedMarks:
    """Who declined each row of a dataset, gathered as the rows are written.

    Attributes
    ----------
    declined_count : int
        The rows that were declined, whether or not they were booked after all.
    explored_count : int
        Those of them that were drawn, and have an outcome.
    """

    def __init__(self) -> None:
        self._decliners: list[str] = []
        self._probabilities: list[float | None] = []
        self.declined_count = 0
        self.explored_count = 0

    def add(self, row: LoggedRow) -> None:
        """Note the dataset's next row."""
        self._decliners.append(row.declined_by or _NOT_DECLINED)
        self._probabilities.append(row.exploration_probability)
        self.declined_count += row.declined_by is not None
        self.explored_count += row.exploration_probability is not None and row.defaulted is not None

    def added_to(self, frame: pl.DataFrame, reserved_names: Iterable[str]) -> tuple[pl.DataFrame, LoggedMarking]:
        """Add both columns to the rows, and say what they are called.

        A logged key may be a feature, so it keeps its name. The new column is numbered if its name is one of the
        table's, or among `reserved_names`.
        """
        taken = {fold(name) for name in (*frame.columns, *reserved_names)}
        marking = LoggedMarking(
            column=_free_name(_DECLINED_COLUMN, taken),
            values=get_args(Decliner) if self.declined_count else (),
            probability_column=_free_name(_PROBABILITY_COLUMN, taken),
            explored=self.explored_count,
        )
        marked = frame.with_columns(
            pl.Series(marking.column, self._decliners, dtype=pl.String),
            pl.Series(marking.probability_column, self._probabilities, dtype=pl.Float64),
        )
        return marked, marking

    def warnings(self, marking: LoggedMarking) -> list[Notice]:
        """Say what a modeller should know before training with these rows."""
        if not self.declined_count:
            message = "No application of the same age as these loans was declined. Only those with an id count."
            return [Notice(code="none_declined", message=message)]
        by_rule = self._decliners.count("rule")
        if not by_rule:
            return []
        message = (
            f"A rule declined {count_of(by_rule, 'application')}, and no explored loan stands for such applicants. An "
            f"odds factor covers them too, unless declined.values names only the other values of {marking.column!r}."
        )
        return [Notice(code="declined_by_rule", message=message)]


def _free_name(name: str, taken: set[str]) -> str:
    """Keep a name if it is free, or else give it the lowest number from 2 that makes it so."""
    if name not in taken:
        return name
    return next(f"{name}_{number}" for number in count(2) if f"{name}_{number}" not in taken)
