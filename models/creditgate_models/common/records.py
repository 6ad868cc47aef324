"""The base of all settings and results, and the small records that all methods share."""

from typing import Annotated, Any

from pydantic import BaseModel, ConfigDict, Field

# Below 2**53, up to which a float64 holds every whole number.
_MAX_COUNT = 1e15

Probability = Annotated[float, Field(ge=0, le=1)]
"""A field that holds a fraction from 0 to 1."""

Count = Annotated[float, Field(ge=0, le=_MAX_COUNT)]
"""A field that holds a number of loans or events. It may be fractional, since rows can have weights."""


class Record(BaseModel):
    """An immutable, named value that is valid JSON and refuses unknown fields."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, use_attribute_docstrings=True)

    def __setstate__(self, state: dict[Any, Any]) -> None:
        # Unpickling fills in no defaults, and a saved record may be older than some of its fields.
        super().__setstate__(state)
        for name, field in type(self).model_fields.items():
            if name not in vars(self) and not field.is_required():
                vars(self)[name] = field.get_default(call_default_factory=True)


def is_empty(value: object) -> bool:
    """Tell whether a field holds nothing: None, False, 0 or an empty collection.

    A field that is added to the stored model gives this as its `exclude_if`. A model that does not use the field
    then has the same JSON, and so the same hash, as before.

    Parameters
    ----------
    value : object
        The field's value.

    Returns
    -------
    bool
        True if JSON should leave the field out.
    """
    return not value


class Notice(Record):
    """Something a reader of the result should know.

    Examples
    --------
    >>> from creditgate_models import Curve
    >>> notice = Curve.of(pds=[0.01, 0.02], defaulted=[0, 0]).metrics().warnings[0]
    >>> notice.code
    'one_class'
    >>> notice.message
    'Gini, AUC and KS are undefined: they need both defaults and good loans.'
    """

    code: str
    """The kind of notice. It is stable, for programs to branch on."""
    message: str
    """The notice in words, for people to read."""
    feature: str | None = None
    """The feature or column that it is about. Null if it is about no single one."""


class Estimate(Record):
    """A figure with its 95% interval. The bounds are null where the data cannot give one.

    Examples
    --------
    A default rate, from 2 defaults among 100 loans:

    >>> from creditgate_models import Curve
    >>> curve = Curve.of(pds=[0.02] * 100, defaulted=[1] * 2 + [0] * 98)
    >>> rate = curve.calibration()[0].default_rate
    >>> rate.value, round(rate.lower, 4), round(rate.upper, 4)
    (0.02, 0.0042, 0.0626)
    """

    value: float | None
    """The figure, in the unit of the field that holds this estimate. Null if the data cannot give it."""
    lower: float | None = None
    """The interval's lower bound, in the same unit."""
    upper: float | None = None
    """The interval's upper bound, in the same unit."""
