"""The reason that each bin of a model can give, for tables that people read."""

from creditgate_models.common.arguments import as_instance
from creditgate_models.scoring.better_values import ROUNDING_ERROR, BetterValues
from creditgate_models.scoring.features import Feature
from creditgate_models.scoring.model import Model
from creditgate_models.scoring.reason_finder import ONE_POINT, judge
from creditgate_models.scoring.reason_texts import BinReason, FeatureWording
from creditgate_models.scoring.scorer import Scorer


def bin_reasons(model: Model) -> dict[str, list[BinReason | None]]:
    """List the reason that each bin of each feature gives, under the reason method `cause`.

    Parameters
    ----------
    model : Model
        A model of any kind.

    Returns
    -------
    dict of str to list of BinReason or None
        By the feature's name, an entry for each of its `labels`. It is None if the bin can never be a reason.

    Notes
    -----
    In a pair table or a lattice, the other features decide whether a bin is a reason, and may decide on which side the
    better values lie. The entry is then the reason as it is when they are at their average, if it is one then.

    Examples
    --------
    >>> from creditgate_models import PointsTable
    >>> income = {"name": "income", "edges": [30_000], "points": [-20, 30], "missing_points": -25}
    >>> reasons = bin_reasons(PointsTable(features=[income]).as_model())
    >>> [reason and reason.text for reason in reasons["income"]]
    ['Income too low', None, 'Income not given']
    """
    scorer = Scorer(as_instance(model, "model", Model))
    # In a sum of PDs, a low enough PD makes a point of any fall.
    needed = ONE_POINT / model.scaling.factor if model.link == "logit" else ROUNDING_ERROR
    return {
        name: _feature_reasons(BetterValues(scorer, position), needed) for position, name in enumerate(scorer.names)
    }


def withheld_reason_texts(model: Model) -> dict[str, list[str]]:
    """Find the intervals and categories that give a default text, although their feature has a `reason_text`.

    Parameters
    ----------
    model : Model
        A model of any kind.

    Returns
    -------
    dict of str to list of str
        By the feature's name, the labels of such bins. A feature that has none is left out.

    Examples
    --------
    >>> from creditgate_models import PointsTable
    >>> lines = {"name": "lines", "edges": [3, 20], "points": [-20, 20, -20], "reason_text": "Too many credit lines"}
    >>> withheld_reason_texts(PointsTable(features=[lines]).as_model())
    {'lines': ['< 3']}
    """
    worded = [feature for feature in as_instance(model, "model", Model).features if feature.reason_text]
    reasons = bin_reasons(model) if worded else {}
    labels_by_name = {feature.name: _bins_with_default_text(feature, reasons[feature.name]) for feature in worded}
    return {name: labels for name, labels in labels_by_name.items() if labels}


def _bins_with_default_text(feature: Feature, reasons: list[BinReason | None]) -> list[str]:
    wordings = [*feature.reasons.values(), *feature.bin_reasons.values()]
    own_texts = {feature.reason_text, *(wording.text for wording in wordings)}
    return [
        label
        for label, reason in zip(feature.labels, reasons, strict=True)
        if reason is not None and reason.cause not in ("missing", "special") and reason.text not in own_texts
    ]


def _feature_reasons(better_values: BetterValues, needed: float) -> list[BinReason | None]:
    wording = FeatureWording(better_values)
    largest_impacts = better_values.largest_impacts().tolist()
    largest_falls = better_values.largest_falls()
    reasons = []
    for number in range(better_values.feature.size):
        falls = better_values.average_falls[number]
        by_lower, by_higher = falls if max(falls) >= needed else largest_falls[number]
        is_reason, higher_is_best, is_between = judge(largest_impacts[number], by_lower, by_higher, needed)
        reason = wording.reason(number, higher_is_best=higher_is_best, is_between=is_between)
        reasons.append(reason if is_reason else None)
    return reasons
