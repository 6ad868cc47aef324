"""The changes that a modeller can ask for."""

from typing import Annotated, Self

from pydantic import Field, model_validator

from creditgate_models.common.records import Record
from creditgate_models.exchange.points_table import Category, Points
from creditgate_models.fitting.options import SpecialValues
from creditgate_models.scoring.features import AS_PRINTED
from creditgate_models.scoring.wording import FeatureCause, Label, Wording

WORDING_FIELDS = ("reason_code", "reason_text", "label", "reasons", "bin_reasons")
"""The fields of a feature that word its reasons. They have no bearing on any PD."""

# The limits of a stored model and of a points table.
_MAX_EDGES = 1000
_MAX_GROUPS = 10_000
_MAX_FEATURES = 300

_Group = Annotated[tuple[Category, ...], Field(min_length=1), AS_PRINTED]
_Merge = Annotated[tuple[str, ...], Field(min_length=2, max_length=_MAX_GROUPS)]


class FeatureEdit(Record):
    """Changes to one feature. What is left out stays as it is.

    A bin is named by its label, as the points table prints it. Any one of its categories also names a group.

    Examples
    --------
    >>> from creditgate_models import FeatureEdit
    >>> FeatureEdit(edges=[25, 40], points={">= 40": 30}).changes_bins
    True
    """

    edges: Annotated[tuple[float, ...], Field(max_length=_MAX_EDGES), AS_PRINTED] | None = None
    """For a numeric feature: all of its new edges, in rising order."""
    groups: Annotated[tuple[_Group, ...], Field(min_length=1, max_length=_MAX_GROUPS)] | None = None
    """For a categorical feature: lists of categories that each make one bin. Other categories stay in their groups."""
    merge: tuple[_Merge, ...] = Field(default=(), max_length=_MAX_GROUPS)
    """Lists of present bins that each become one bin. Intervals must be neighbours."""
    add_special_values: SpecialValues = ()
    """For a numeric feature: codes, such as -999, that each get a bin."""
    add_missing: bool = False
    """Give missing values a bin, if they have none."""
    points: dict[str, Points] = Field(default_factory=dict, max_length=_MAX_GROUPS)
    """New points, by the labels that the bins have after this edit. A new bin that is not listed gets the mean of the
    points that its loans had. A refit does not fit a feature that has any points set by hand."""
    keep_points: bool = False
    """Whether a refit is to leave all of this feature's points as they are."""
    reason_code: str | None = Field(default=None, min_length=1, max_length=100)
    """The code of the feature's reason. Null brings back the default."""
    reason_text: str | None = Field(default=None, min_length=1, max_length=500)
    """The text of that reason, for a value that was stated. Null brings back the default."""
    label: Label | None = None
    """The feature's name in plain words, for its default texts. Null brings back the default."""
    reasons: dict[FeatureCause, Wording | None] = Field(default_factory=dict)
    """A new code or text for each cause that is listed. Null removes that cause's own wording."""
    bin_reasons: dict[str, Wording | None] = Field(default_factory=dict, max_length=_MAX_GROUPS)
    """The same for single bins, by the labels that they have after this edit."""

    @model_validator(mode="after")
    def _has_one_way_to_rebin(self) -> Self:
        ways = [self.edges is not None, self.groups is not None, bool(self.merge)]
        if sum(ways) > 1:
            raise ValueError("give only one of edges, groups and merge")
        return self

    @property
    def changes_bins(self) -> bool:
        """Whether it says anything about the feature's bins."""
        has_new_bins = self.edges is not None or self.groups is not None
        return has_new_bins or bool(self.merge or self.add_special_values or self.add_missing)


class PairEdit(Record):
    """New points for a table over two features, or its removal.

    Examples
    --------
    >>> from creditgate_models import PairEdit
    >>> PairEdit(features=["age", "income"], points=[[None, 0], [None, None]]).drop
    False
    """

    features: tuple[str, str]
    """The feature of the table's rows, and that of its columns."""
    points: tuple[tuple[Points | None, ...], ...] | None = None
    """The points of each cell, row by row. Null leaves a cell as it is."""
    drop: bool = False
    """Remove the table. The two features keep their own points."""

    @model_validator(mode="after")
    def _does_one_thing(self) -> Self:
        if self.drop == (self.points is not None):
            raise ValueError("give either points or drop")
        return self


class Edits(Record):
    """Changes to a model's bins, points and reasons.

    Examples
    --------
    >>> from creditgate_models import Edits
    >>> edits = Edits(features={"age": {"merge": [["< 25", "[25, 40)"]]}}, drop=["postcode"], refit=True)
    >>> edits.features["age"].merge
    (('< 25', '[25, 40)'),)
    """

    features: dict[str, FeatureEdit] = Field(default_factory=dict, max_length=_MAX_FEATURES)
    """The changes to each feature, by its name."""
    drop: tuple[str, ...] = Field(default=(), max_length=_MAX_FEATURES)
    """Features to remove, with their pair tables. Their average points move to the base points."""
    pairs: tuple[PairEdit, ...] = Field(default=(), max_length=_MAX_FEATURES)
    """Changes to tables over two features."""
    base_points: Points | None = None
    """The new base points. A refit leaves them as they are."""
    refit: bool = False
    """Whether to fit again the features with no points set by hand. Bins and pair tables stay as they are."""
