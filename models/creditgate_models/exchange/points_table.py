"""A scorecard written by hand, as a table of points that can be turned into a model."""

from numbers import Number
from typing import Annotated, Any, Self

from pydantic import BeforeValidator, Field, ValidationError, field_validator, model_validator

from creditgate_models.common.errors import InputError
from creditgate_models.common.messages import quoted_names
from creditgate_models.common.records import Record, is_empty
from creditgate_models.data.values import category_key
from creditgate_models.expressions.errors import ExpressionError
from creditgate_models.fitting.options import SpecialValues
from creditgate_models.scoring.derived import MAX_DERIVED, Derivation, DerivedFeature
from creditgate_models.scoring.features import AS_PRINTED, Feature
from creditgate_models.scoring.inputs import ApplicationInput
from creditgate_models.scoring.model import Model, Scaling
from creditgate_models.scoring.ranges import DeclaredRange
from creditgate_models.scoring.wording import FeatureCause, Label, Wording


def _number_as_text(value: object) -> object:
    return str(value) if isinstance(value, Number) else value


Points = Annotated[float, Field(ge=-1e6, le=1e6)]
"""A number of score points. More points mean less risk."""
Category = Annotated[str, BeforeValidator(_number_as_text)]
"""One value of a categorical feature. A code that is given as a number becomes text."""


class FeaturePoints(Record):
    """One feature of a points table: its bins, and the points of each.

    Examples
    --------
    >>> from creditgate_models import PointsTable
    >>> employment = {"name": "employment", "categories": [["permanent", "retired"], "temporary"], "points": [10, -15]}
    >>> feature = PointsTable(features=[employment]).features[0]
    >>> list(zip(feature.categories, feature.points))
    [(('permanent', 'retired'), 10.0), ('temporary', -15.0)]
    """

    name: str
    """The name of the field in an application, or of one of the table's derived features."""
    edges: Annotated[tuple[float, ...], AS_PRINTED] | None = None
    """For a numeric feature: the rising edges between its intervals. A value equal to an edge belongs to the interval
    above it."""
    categories: Annotated[tuple[tuple[Category, ...] | Category, ...], AS_PRINTED] | None = None
    """For a categorical feature: its categories, singly or in groups that share their points."""
    special_values: SpecialValues = ()
    """For a numeric feature: codes, such as -999, that each have their own points."""
    range: DeclaredRange | None = None
    """For a numeric feature: the least and the most that a decision accepts, either of which may be null."""
    points: tuple[Points, ...] = Field(min_length=1)
    """The score points of each interval, category or group, and then of each special value."""
    missing_points: Points | None = None
    """The score points of a missing value. Without them it counts as unseen, and gets the feature's average."""
    shares: tuple[Annotated[float, Field(gt=0, le=1e15)], ...] | None = None
    """Each bin's share of the applicants, as fractions or counts, with missing last. They give the average that
    reasons compare with. By default, all bins count equally."""
    reason_code: str | None = None
    """The code of the reason that this feature gives. By default, it is made from the name."""
    reason_text: str | None = None
    """The text of that reason. By default, it is made from the name."""
    label: Label | None = None
    """The feature's name in plain words, such as "debt-to-income ratio", for the default texts of its reasons."""
    reasons: dict[FeatureCause, Wording] = Field(default_factory=dict)
    """A code and a text for each cause: `high`, `low`, `category`, `missing` or `special`."""
    bin_reasons: dict[str, Wording] = Field(default_factory=dict)
    """A code and a text for single bins, by their labels, such as "[25, 40)" or "missing"."""

    def __hash__(self) -> int:
        # The wordings are dictionaries, which have no hash. Equal features still agree on these fields.
        return hash((self.name, self.points))

    @field_validator("categories", "special_values", "points", "shares", mode="before")
    @classmethod
    def _has_an_order(cls, values: object) -> object:
        if isinstance(values, set | frozenset) and len(values) > 1:
            raise ValueError("give a list, since a set has no order in which to match bins with points")
        return values

    @field_validator("special_values")
    @classmethod
    def _are_distinct(cls, values: tuple[float | str, ...]) -> tuple[float | str, ...]:
        if len({category_key(value) for value in values}) < len(values):
            raise ValueError("each special value must appear once")
        return values

    @model_validator(mode="after")
    def _has_points_for_each_bin(self) -> Self:
        is_numeric = self.edges is not None
        is_categorical = self.categories is not None
        if is_numeric == is_categorical or (is_categorical and (self.special_values or self.range)):
            raise ValueError("give edges, perhaps with special_values and a range, or categories")
        if self.categories is None:
            interval_count = len(self.edges or ()) + 1
            bin_count = interval_count + len(self.special_values)
        else:
            bin_count = len(self.categories)
        if len(self.points) != bin_count:
            raise ValueError(f"{self.name!r} needs {bin_count} points")
        return self


class PointsTable(Record):
    """A scorecard written by hand. The score is the base points plus each feature's, and `scaling` turns it into a PD.

    Examples
    --------
    >>> from creditgate_models import PointsTable, Scorer
    >>> table = PointsTable(
    ...     base_points=580,
    ...     features=[
    ...         {"name": "loan_to_value", "edges": [0.8, 1], "points": [25, 0, -30], "missing_points": -10},
    ...         {"name": "employment", "categories": [["permanent", "retired"], "temporary"], "points": [10, -15]},
    ...     ],
    ... )
    >>> round(Scorer(table.as_model()).score({"loan_to_value": 0.9, "employment": "retired"}).score)
    590
    """

    base_points: Points = 0
    """The score points that every applicant starts with."""
    scaling: Scaling = Scaling()
    """The odds of good loans to defaults that each score stands for."""
    features: tuple[FeaturePoints, ...] = Field(min_length=1, max_length=300)
    """The features, each with its bins and their points."""
    inputs: tuple[ApplicationInput, ...] = Field(default=(), exclude_if=is_empty)
    """What the derived features are made from, each with its name and type."""
    derived: tuple[DerivedFeature, ...] = Field(default=(), max_length=MAX_DERIVED, exclude_if=is_empty)
    """Values that are computed from those inputs, in order. A feature of the same name gives one its points."""

    def as_model(self) -> Model:
        """Turn the table into a stored model, which can be scored, exported or served.

        Returns
        -------
        Model
            A scorecard with one table for each feature.

        Raises
        ------
        InputError
            If the features do not make a model, as when edges do not rise or a category appears twice, or if an
            expression has a mistake.

        Notes
        -----
        A model holds log-odds of default. With the `offset` and `factor` of the scaling, they are
        (offset − score) / factor.

        Examples
        --------
        By default, a score of 600 stands for 50 good loans to one default.

        >>> from creditgate_models import PointsTable, Scorer
        >>> table = PointsTable(base_points=600, features=[{"name": "age", "edges": [25], "points": [-20, 0]}])
        >>> round(Scorer(table.as_model()).score({"age": 40}).pd, 4)
        0.0196
        """
        _check_expressions(self.inputs, self.derived)
        model_fields = {
            "kind": "scorecard",
            "link": "logit",
            "intercept": (self.scaling.offset - self.base_points) / self.scaling.factor,
            "features": [_model_feature(feature) for feature in self.features],
            "tables": [_model_table(feature, self.scaling) for feature in self.features],
            "scaling": self.scaling,
            "inputs": self.inputs,
            "derived": self.derived,
        }
        try:
            model = Model.model_validate(model_fields)
        except ValidationError as error:
            raise InputError("invalid_points_table", _first_fault(error), "points_table") from None
        for feature in model.features:
            _check_bin_reasons(feature)
        return model


def _check_expressions(inputs: tuple[ApplicationInput, ...], derived: tuple[DerivedFeature, ...]) -> None:
    """Refuse a mistake in a derived feature, with its name and its position. The model's validation would hide both."""
    try:
        Derivation(inputs, derived)
    except ExpressionError as error:
        error.message = f"{error.field}: {error.message}"
        raise


def _check_bin_reasons(feature: Feature) -> None:
    """Refuse a wording for a bin that the feature lacks, since no applicant would ever get it."""
    unknown_labels = sorted(feature.bin_reasons.keys() - feature.labels)
    if unknown_labels:
        known = quoted_names(feature.labels, most=20)
        message = f"{feature.name!r} has no bin {quoted_names(unknown_labels)} to word. Its bins are {known}."
        raise InputError("invalid_points_table", message, "points_table")


def _points_by_bin(feature: FeaturePoints) -> list[float]:
    """List the points of all of a feature's bins, with missing last."""
    if feature.missing_points is None:
        return list(feature.points)
    return [*feature.points, feature.missing_points]


def _model_feature(feature: FeaturePoints) -> dict[str, Any]:
    """Describe a feature's bins as a stored model does."""
    shares = feature.shares or [1.0] * len(_points_by_bin(feature))
    total_share = sum(shares)
    fields: dict[str, Any] = {
        "name": feature.name,
        "reason_code": feature.reason_code,
        "reason_text": feature.reason_text,
        "label": feature.label,
        "reasons": feature.reasons,
        "bin_reasons": feature.bin_reasons,
        "has_missing": feature.missing_points is not None,
        "shares": [share / total_share for share in shares],
    }
    if feature.categories is None:
        numeric_fields = {"edges": feature.edges, "special_values": feature.special_values, "range": feature.range}
        return fields | {"type": "numeric", **numeric_fields}
    groups = [(group,) if isinstance(group, str) else group for group in feature.categories]
    return fields | {"type": "categorical", "groups": groups}


def _model_table(feature: FeaturePoints, scaling: Scaling) -> dict[str, Any]:
    """Turn a feature's points into a stored model's table of log-odds."""
    log_odds = [-points / scaling.factor for points in _points_by_bin(feature)]
    return {"features": [feature.name], "values": log_odds}


def _first_fault(error: ValidationError) -> str:
    """Word the first fault that the model's validation found."""
    fault = error.errors()[0]
    message = fault["msg"].removeprefix("Value error, ")
    if fault["type"] == "value_error":
        return message
    # pydantic's own messages do not say what they are about. Its path also names the feature's type, which is no field.
    path = ".".join(str(step) for step in fault["loc"] if step not in ("numeric", "categorical"))
    return f"{path}: {message}."
