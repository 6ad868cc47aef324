"""The attributes by which groups are compared. They are not known in advance, so they are read from the log."""

from array import array
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
import orjson
import polars as pl
import sqlalchemy as sa

from creditgate.decisions.service import ROWS_PER_READ
from creditgate.decisions.tables import decisions
from creditgate.jobs.lease import Lease
from creditgate.monitoring.keyset import pages
from creditgate.monitoring.logged import READING_SHARE_OF_PROGRESS
from creditgate_models.data.columns import Labels
from creditgate_models.data.names import spellings
from creditgate_models.scoring.model import Model
from creditgate_models.scoring.scorer import Scorer

PROGRESS_AFTER_ATTRIBUTES = 0.95
"""The most that the job's progress can be when `read_attributes` returns."""

_SHARE_OF_PROGRESS = PROGRESS_AFTER_ATTRIBUTES - READING_SHARE_OF_PROGRESS


class AttributeValues:
    """The value that each tested application has for one attribute, by which groups are compared.

    Parameters
    ----------
    name : str
        The attribute's name, as the request spells it.
    feature_names : sequence of str
        The names of the model's features, and of the inputs that they are made from.

    Attributes
    ----------
    ambiguous_count : int
        How many applications spell the attribute in several ways, none of them exact. They count as missing.
    """

    def __init__(self, name: str, feature_names: Sequence[str]) -> None:
        # An attribute that is one of the model's features is read under the model's name, so it has the scored value.
        matching_features = spellings(feature_names, [name])[name]
        self._key = matching_features[0] if len(matching_features) == 1 else name
        self._feature_names = feature_names
        self._codes = array("i")
        self._code_by_value: dict[Any, int] = {}
        self.ambiguous_count = 0

    @property
    def is_logged(self) -> bool:
        """Whether any application has a value for the attribute."""
        return any(value is not None for value in self._code_by_value)

    def add(self, features: dict[str, Any]) -> None:
        """Note the next application's value. An object or a list counts as missing."""
        value = features[self._key] if self._key in features else self._value_under_other_spelling(features)
        if isinstance(value, dict | list):
            value = None
        next_code = len(self._code_by_value)
        self._codes.append(self._code_by_value.setdefault(value, next_code))

    def as_labels(self) -> Labels:
        """Give the values as a column, with one entry for each tested application."""
        return Labels(np.array(self._codes), list(self._code_by_value))

    def _value_under_other_spelling(self, features: dict[str, Any]) -> Any:
        """Find the value as scoring would find it beside the model's features. It is None unless just one key fits."""
        keys = spellings(features, [*self._feature_names, self._key])[self._key]
        if len(keys) > 1:
            self.ambiguous_count += 1
        return features[keys[0]] if len(keys) == 1 else None


class Attributes(NamedTuple):
    """What the tested applications say of the attributes that a request names."""

    by_name: dict[str, AttributeValues]
    """The values of each attribute."""
    last_keys: list[str]
    """The keys of the last application's features, which show what could have been asked for."""


def read_attributes(
    lease: Lease, name: str, tested: pl.DataFrame, model: Model, attribute_names: Sequence[str]
) -> Attributes:
    """Read attributes from the logged features. Without any names, nothing is read.

    Parameters
    ----------
    lease : Lease
        The job that reads, whose progress is reported.
    name : str
        The model's name.
    tested : polars.DataFrame
        Rows of `read_decisions` that one version made, oldest first. Each attribute gets a value for each row.
    model : Model
        That version's model.
    attribute_names : sequence of str
        The attributes, as the request spells them.
    """
    scorer = Scorer(model)
    derived_names = model.derived_feature_names
    by_name = {each: AttributeValues(each, [*scorer.input_names, *derived_names]) for each in attribute_names}
    if not by_name or tested.is_empty():
        return Attributes(by_name, [])

    last_features: dict[str, Any] = {}
    for features in _logged_features(lease, name, tested["id"]):
        if features is not None:
            if derived_names:  # As in scoring, a key that was sent under such a name does not count.
                values = scorer.feature_values(features)
                features.update({derived: values[derived] for derived in derived_names})
            last_features = features
        for attribute in by_name.values():
            attribute.add(features or {})
    return Attributes(by_name, list(last_features))


def _logged_features(lease: Lease, name: str, ids: pl.Series) -> Iterator[dict[str, Any] | None]:
    """Yield the features of the decisions with these rising ids, or None for one that has been erased since."""
    query = sa.select(*decisions.c["id", "features"]).where(decisions.c.model == name, decisions.c.id <= ids[-1])
    read_count = 0
    for rows in pages(lease.store, query, decisions.c.id, start=decisions.c.id >= ids[0], size=ROWS_PER_READ):
        lease.progress(READING_SHARE_OF_PROGRESS + _SHARE_OF_PROGRESS * read_count / len(ids), "Reading attributes")
        wanted = set(ids.slice(read_count, len(rows)))
        for decision_id, features_json in rows:
            if decision_id in wanted:
                read_count += 1
                yield orjson.loads(features_json)
