"""What a reason is, its default code, and the order in which reasons are given.

`reason_finder` chooses an applicant's reasons, and `reason_texts` words them.

Neither the choice nor the default wording is stored with a model, and a logged decision must replay exactly. So do not
simply edit them, which would change every old release too. Keep them for those, and add a `ReasonMethod` by which a new
release chooses the new way.

A PMML document cannot call this code, so `exchange.pmml_reasons` spells out the same steps, and a test compares them.
"""

from typing import Any, Literal, NamedTuple, Self

from creditgate_models.common.arrays import Floats, Ints
from creditgate_models.scoring.wording import FeatureCause

ReasonMethod = Literal["cause", "average"]
"""How reasons are chosen and worded. `average` is the method of release 0.1.0, for replaying its decisions."""

Cause = Literal[FeatureCause, "rule"]
"""What it is that counts against an applicant. `rule` is kept for rules of credit policy, and no feature has it."""

ScoredValue = bool | int | float | str | None
"""A feature's value, in a type that JSON has."""

DEFAULT_MAX_REASONS = 4
"""How many reasons a decision gives unless its policy says otherwise."""

NO_REASON = -1
"""Fills the ranks for which an applicant has no reason left."""


class _ReasonItems(NamedTuple):
    """The four items that programs unpack from a reason."""

    feature: str
    """The feature's name."""
    code: str
    """A short code, for programs and letters."""
    text: str
    """The reason in words."""
    impact: float
    """How far this feature raises the risk above the average applicant's, in log-odds; for an isotonic model, in PD.
    If several features give the same code, it is their sum, and the other fields are those of the worst one."""


class Reason(_ReasonItems):
    """A feature that counts against an applicant.

    It unpacks and compares as a tuple of `feature`, `code`, `text` and `impact`. Read `cause` and `value` by name.

    Examples
    --------
    >>> from creditgate_models import Reason
    >>> reason = Reason("ltv", "LTV", "The loan is large for the property", 0.6, cause="high", value=0.95)
    >>> feature, code, text, impact = reason
    >>> code, reason.cause, reason.value
    ('LTV', 'high', 0.95)
    """

    cause: Cause | None = None
    """`high`, `low`, `category`, `missing` or `special`. None under the reason method `average`."""
    value: ScoredValue = None
    """The value that was scored. None for a blank, and under the reason method `average`."""

    def __new__(
        cls, feature: str, code: str, text: str, impact: float, cause: Cause | None = None, value: ScoredValue = None
    ) -> Self:
        """Make the tuple, and keep the other two fields beside it."""
        reason = tuple.__new__(cls, (feature, code, text, impact))
        reason.cause = cause
        reason.value = value
        return reason

    def __repr__(self) -> str:
        fields = ", ".join(f"{name}={value!r}" for name, value in self._asdict().items())
        return f"Reason({fields})"

    def _asdict(self) -> dict[str, Any]:
        """Give the fields by name. Without a cause they are the four items, as such reasons were always logged."""
        fields = super()._asdict()
        if self.cause is not None:
            fields["cause"] = self.cause
            fields["value"] = self.value
        return fields

    def _replace(self, **changes: Any) -> Self:
        return type(self)(**self._asdict() | changes)


def default_reason_code(feature_name: str) -> str:
    """Make the code of a feature's reason from its name.

    Parameters
    ----------
    feature_name : str
        The feature's name.

    Returns
    -------
    str
        The name in capitals, with underscores between its words.

    Examples
    --------
    >>> default_reason_code("loan to value")
    'LOAN_TO_VALUE'
    """
    return _as_words(feature_name).upper().replace(" ", "_")


def average_reason_text(feature_name: str) -> str:
    """Word the reason of a feature that has no text of its own, under the reason method `average`.

    Parameters
    ----------
    feature_name : str
        The feature's name.

    Returns
    -------
    str
        A sentence without its full stop.

    Examples
    --------
    >>> average_reason_text("loan_to_value")
    'Loan to value indicates more risk than for the average applicant'
    """
    words = _as_words(feature_name)
    subject = words[:1].upper() + words[1:]
    return f"{subject} indicates more risk than for the average applicant"


def rank_reasons(impacts: list[float] | Floats, max_reasons: int) -> list[int] | Ints:
    """Put the reasons in order, for one applicant or for many.

    Only an impact above 0 is ranked. The largest comes first, and equal ones keep the order of the model's features.

    Parameters
    ----------
    impacts : list of float or array of float
        Each feature's impact: a list for one applicant, or a matrix with a row for each.
    max_reasons : int
        How many ranks to fill. There are never more ranks than features.

    Returns
    -------
    list of int or array of int
        For each rank, the feature's position. A list ends with the last reason, and the rows of a matrix are filled up
        with `NO_REASON`.

    Examples
    --------
    >>> import numpy as np
    >>> rank_reasons([0.2, -0.5, 0.9, 0.0], 3)
    [2, 0]
    >>> rank_reasons(np.array([[0.2, -0.5, 0.9, 0.0]]), 3).tolist()
    [[2, 0, -1]]
    """
    if isinstance(impacts, list):  # For so few numbers, Python's own sort is several times as quick.
        positions = [position for position, impact in enumerate(impacts) if impact > 0]
        return sorted(positions, key=impacts.__getitem__, reverse=True)[:max_reasons]
    benefits = -impacts  # Sorts rise, so this puts the worst feature first.
    ranked = benefits.argsort(kind="stable")[..., :max_reasons]
    benefits.sort()
    ranked[benefits[..., :max_reasons] >= 0] = NO_REASON
    return ranked


def _as_words(feature_name: str) -> str:
    return " ".join(feature_name.replace("_", " ").split())
