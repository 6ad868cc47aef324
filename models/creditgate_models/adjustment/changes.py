"""What differs between a model and its parent, in figures and in plain words."""

from typing import Literal

from creditgate_models.common.records import Record

ChangeKind = Literal[
    "points", "bins", "shape", "wording", "feature_dropped", "feature_added", "pair_table", "base_points", "other"
]
"""What a change is about."""


class Change(Record):
    """One difference between a model and its parent.

    Examples
    --------
    >>> from creditgate_models.adjustment.changes import Change
    >>> Change(kind="base_points", before=580, after=590, text="The base points went from 580 to 590.").after
    590.0
    """

    kind: ChangeKind
    """What it is about."""
    feature: str | None = None
    """The feature, or the two features of a pair table. Null if it is about the whole model."""
    bin: str | None = None
    """The label of the bin or cell. Null if it is about no single one."""
    before: float | str | tuple[str, ...] | None = None
    """The parent's points, wording or bins. Null if it had none."""
    after: float | str | tuple[str, ...] | None = None
    """The new points, wording or bins. Null if there are none."""
    text: str
    """The change in plain words."""
