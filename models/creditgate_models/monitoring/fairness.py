"""How flags and errors fall on groups of applicants. This measures; it establishes no legal compliance."""

import math

import numpy as np

from creditgate_models.base import Estimate, Floats, InputError, Mask, Record
from creditgate_models.columns import Column
from creditgate_models.fitting.binning import bin_feature
from creditgate_models.loans import Loans
from creditgate_models.metrics import Z_95, proportion
from creditgate_models.options import FitOptions

MAX_GROUPS = 30
_NUMERIC_GROUPS = 5


class Group(Record):
    """With 95% intervals. A rate is null where the group has nobody to count it among."""

    name: str
    applications: int
    flag_rate: Estimate
    flag_rate_ratio: Estimate
    """To the reference group's, with Katz's interval."""
    with_outcome: int
    false_alarm_rate: Estimate
    recall: Estimate
    default_rate: Estimate
    mean_pd: float | None
    """Of those with an outcome, to set beside their default rate."""


class Fairness(Record):
    attribute: str
    reference: str
    """The largest group."""
    groups: tuple[Group, ...]


def fairness(attribute: str, column: Column, flagged: Mask, pds: Floats, defaulted: Floats) -> Fairness:
    """By an attribute, scored or not. Over ten numbers are cut into fifths. An unknown outcome is NaN."""
    loans = Loans({attribute: column}, np.zeros(len(pds)), np.ones(len(pds)))
    binned = bin_feature(loans, attribute, FitOptions(), MAX_GROUPS)
    if binned.ordered > 10:
        binned = bin_feature(loans, attribute, FitOptions(), _NUMERIC_GROUPS)
    elif binned.ordered:
        as_codes = FitOptions.model_validate({"features": {attribute: {"type": "categorical"}}})
        binned = bin_feature(loans, attribute, as_codes, MAX_GROUPS)
    if binned.size > MAX_GROUPS:
        raise InputError(
            "too_many_groups", f"{attribute!r} has more than {MAX_GROUPS} values. Group them first.", "fairness"
        )
    members = [(name, rows) for at, name in enumerate(binned.feature.labels) if (rows := binned.bins == at).any()]
    reference, largest = max(members, key=lambda member: member[1].sum())
    groups = []
    for name, rows in members:
        goods, bads = rows & (defaulted == 0), rows & (defaulted == 1)
        known = goods | bads
        groups.append(
            Group(
                name=name,
                applications=int(rows.sum()),
                flag_rate=_share(flagged[rows]),
                flag_rate_ratio=Estimate(value=1) if name == reference else _ratio(flagged[rows], flagged[largest]),
                with_outcome=int(known.sum()),
                false_alarm_rate=_share(flagged[goods]),
                recall=_share(flagged[bads]),
                default_rate=_share(bads[known]),
                mean_pd=pds[known].mean() if known.any() else None,
            )
        )
    return Fairness(attribute=attribute, reference=reference, groups=tuple(groups))


def _share(events: Mask) -> Estimate:
    return proportion(int(events.sum()), len(events))


def _ratio(own: Mask, reference: Mask) -> Estimate:
    if not (own.any() and reference.any()):
        return Estimate(value=0 if reference.any() else None)
    ratio = own.mean() / reference.mean()
    reach = math.exp(Z_95 * math.sqrt(sum(1 / side.sum() - 1 / len(side) for side in (own, reference))))
    return Estimate(value=ratio, lower=ratio / reach, upper=ratio * reach)
