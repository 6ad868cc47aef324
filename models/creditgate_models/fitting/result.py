"""What a fit of any kind returns."""

from creditgate_models.base import Notice, Record
from creditgate_models.model import Model


class Coefficient(Record):
    """One line of a logistic regression on weights of evidence."""

    feature: str | None
    """Null for the intercept."""
    estimate: float
    standard_error: float
    z: float
    p_value: float
    vif: float | None
    """Variance inflation factor."""
    expected_sign: bool | None
    """Weight of evidence rises with safety, so a sound coefficient is negative."""


class Fit(Record):
    model: Model
    converged: bool = True
    coefficients: tuple[Coefficient, ...] | None = None
    left_out: tuple[Notice, ...] = ()
    """The candidate features that the model does not use, each with the reason."""
    warnings: tuple[Notice, ...] = ()
