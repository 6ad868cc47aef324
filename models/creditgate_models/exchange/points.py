"""A scorecard written by hand."""

from typing import Annotated, Self

from pydantic import Field, ValidationError, model_validator

from creditgate_models.base import InputError, Record
from creditgate_models.model import Model, Scaling
from creditgate_models.options import SpecialValues

Points = Annotated[float, Field(ge=-1e6, le=1e6)]


class FeaturePoints(Record):
    name: str
    edges: tuple[float, ...] | None = None
    """For a numeric feature. A value equal to an edge belongs to the interval above it."""
    categories: tuple[tuple[str, ...] | str, ...] | None = None
    """Or the categories, singly or in groups."""
    special_values: SpecialValues = ()
    points: tuple[Points, ...] = Field(min_length=1)
    """For each interval or category, and then each special value."""
    missing_points: Points | None = None
    """Without them, a missing value counts as unseen."""
    shares: tuple[Annotated[float, Field(gt=0, le=1e15)], ...] | None = None
    """Each bin's share of the applicants, missing last. Reasons compare with their average. By default, equal."""
    reason_code: str | None = None
    reason_text: str | None = None

    @model_validator(mode="after")
    def _has_points_for_each_bin(self) -> Self:
        if (self.edges is None) == (self.categories is None) or (self.categories is not None and self.special_values):
            raise ValueError("give edges, perhaps with special_values, or categories")
        bins = (
            len(self.categories)
            if self.categories is not None
            else len(self.edges or ()) + 1 + len(self.special_values)
        )
        if len(self.points) != bins:
            raise ValueError(f"{self.name!r} needs {bins} points")
        return self


class PointsTable(Record):
    """The score is the base points plus each feature's, and `scaling` turns it into a PD."""

    base_points: Points = 0
    scaling: Scaling = Scaling()
    features: tuple[FeaturePoints, ...] = Field(min_length=1, max_length=300)

    def as_model(self) -> Model:
        features, tables = [], []
        for own in self.features:
            points = [*own.points, *([] if own.missing_points is None else [own.missing_points])]
            shares = own.shares or [1.0] * len(points)
            feature = own.model_dump(include={"name", "reason_code", "reason_text"})
            feature |= {
                "has_missing": own.missing_points is not None,
                "shares": [share / sum(shares) for share in shares],
            }
            if own.categories is None:
                feature |= {"type": "numeric", "edges": own.edges, "special_values": own.special_values}
            else:
                feature |= {
                    "type": "categorical",
                    "groups": [(group,) if isinstance(group, str) else group for group in own.categories],
                }
            features.append(feature)
            tables.append({"features": [own.name], "values": [-value / self.scaling.factor for value in points]})
        intercept = (self.scaling.offset - self.base_points) / self.scaling.factor
        try:
            return Model.model_validate(
                {
                    "kind": "scorecard",
                    "link": "logit",
                    "intercept": intercept,
                    "features": features,
                    "tables": tables,
                    "scaling": self.scaling,
                }
            )
        except ValidationError as error:
            raise InputError(
                "invalid_points_table", error.errors()[0]["msg"].removeprefix("Value error, "), "points_table"
            ) from None
