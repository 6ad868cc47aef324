"""Exploration: accepting a few of those who are declined on PD alone, to learn how such applicants repay.

Logged decisions are replayed with `draw`, so what it gives for an id and a secret must never change.
"""

import hmac
from numbers import Integral
from typing import TYPE_CHECKING, overload

import numpy as np
from pydantic import field_validator

from creditgate_models.common.arguments import refuse
from creditgate_models.common.arrays import Floats, Mask
from creditgate_models.common.records import Record

if TYPE_CHECKING:
    from creditgate_models.policy.decision_policy import DecisionPolicy

MIN_SHARE = 1e-6
"""The lowest share. Below one in a million, no lender's book would hold an explored loan."""

MIN_SECRET_BYTES = 16
"""The shortest secret. 128 random bits cannot be found by trying."""

NOT_DRAWN = "exploration_not_drawn"
"""The code of the warning that a result was worked out without the draw."""

_DRAW_BITS = 53  # As many as a float holds exactly, so the number stays below 1.
_DIGEST_BITS = 256


class Exploration(Record):
    """Accept a share of the applications that are declined on PD alone, chosen by a draw.

    An application is never drawn against a rule. The outcomes of those that are drawn show how the others would have
    repaid.

    Examples
    --------
    >>> from creditgate_models import Decider, DecisionPolicy, Exploration, PointsTable
    >>> table = PointsTable(base_points=540, features=[{"name": "ltv", "edges": [0.8], "points": [20, -40]}])
    >>> policy = DecisionPolicy(review_pd=0.1, decline_pd=0.3, exploration=Exploration(share=0.05, max_pd=0.5))
    >>> decider = Decider(table.as_model(), policy)
    >>> result = decider.decide({"ltv": 0.95}, application_id="A-1", secret=b"not random, so only for show")
    >>> result.decision, result.exploration_probability
    ('decline', 0.05)
    """

    share: float
    """The chance that such an application is accepted, as a fraction: 0.05 for one in twenty."""
    max_pd: float
    """The highest PD that can be drawn, as a fraction and as it is served. It must be above the decline threshold."""

    @field_validator("share", "max_pd", mode="before")
    @classmethod
    def _is_no_boolean(cls, value: object) -> object:
        if isinstance(value, bool | np.bool_):  # True would be read as 1, which accepts them all.
            raise ValueError("should be a fraction, such as 0.05")
        return value

    @field_validator("share")
    @classmethod
    def _is_a_share(cls, share: float) -> float:
        if share < MIN_SHARE:
            raise ValueError(f"should be at least {MIN_SHARE:f}. To explore nobody, leave exploration out")
        if share > 1:
            raise ValueError("should be a fraction of at most 1, such as 0.05 for 5%")
        return share

    @field_validator("max_pd")
    @classmethod
    def _is_a_pd(cls, max_pd: float) -> float:
        if not 0 < max_pd <= 1:
            raise ValueError("should be a PD above 0 and at most 1, such as 0.4 for 40%")
        return max_pd


@overload
def is_explorable(policy: "DecisionPolicy", pds: float, has_unseen: bool, any_rule_fired: bool) -> bool: ...
@overload
def is_explorable(
    policy: "DecisionPolicy", pds: Floats, has_unseen: bool | Mask, any_rule_fired: bool | Mask
) -> Mask: ...
def is_explorable(
    policy: "DecisionPolicy", pds: float | Floats, has_unseen: bool | Mask, any_rule_fired: bool | Mask
) -> bool | Mask:
    """Tell whether exploration can draw an application, for one or for arrays of many.

    Parameters
    ----------
    policy : DecisionPolicy
        Without `exploration`, no application can be drawn.
    pds : float or array of float
        Fractions, with the policy's shift and floor already applied.
    has_unseen : bool or array of bool
        Whether the applicant has a value that training never saw, or a number that is out of range.
    any_rule_fired : bool or array of bool
        Whether a rule fired. One that only asks for a review counts, and so does one that fired through `if_unknown`.

    Returns
    -------
    bool or array of bool
        True if the PD is from the decline threshold up to `max_pd`, and a lower PD would have been accepted.
    """
    if policy.exploration is None or policy.decline_pd is None:
        return np.zeros(pds.shape, dtype=bool) if isinstance(pds, np.ndarray) else False
    is_in_band = (pds >= policy.decline_pd) & (pds <= policy.exploration.max_pd)
    is_stopped = any_rule_fired | (has_unseen & (policy.on_unseen == "review"))
    if isinstance(pds, np.ndarray):
        return np.logical_and(is_in_band, np.logical_not(is_stopped))
    return bool(is_in_band and not is_stopped)


def draw(application_id: str | int, secret: bytes | None) -> float:
    """Give an application its number in the draw. It is explored if the number is below the share.

    Parameters
    ----------
    application_id : str or int
        A whole number counts as its digits. Text counts exactly as it is written.
    secret : bytes
        At least `MIN_SECRET_BYTES` random bytes.

    Returns
    -------
    float
        The first 53 bits of HMAC-SHA256 of the id in UTF-8, as a fraction from 0 to below 1. Without the secret it
        cannot be told from a uniform random number.

    Raises
    ------
    InputError
        If the id is empty or of another type, or the secret is missing or too short.
    """
    if not isinstance(secret, bytes) or len(secret) < MIN_SECRET_BYTES:
        refuse("secret", f"must be at least {MIN_SECRET_BYTES} random bytes, such as secrets.token_bytes() gives.")
    is_id = isinstance(application_id, str | Integral) and not isinstance(application_id, bool)
    if not is_id or application_id == "":
        refuse("application_id", "must be text that is not empty, or a whole number.")
    digest = hmac.digest(secret, str(application_id).encode(errors="surrogatepass"), "sha256")
    first_bits = int.from_bytes(digest, "big") >> (_DIGEST_BITS - _DRAW_BITS)
    return first_bits / (1 << _DRAW_BITS)
