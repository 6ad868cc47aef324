"""Marking the categories that only a few training loans have, so that no applicant is told of one."""

from creditgate_models.data.columns import as_labels
from creditgate_models.data.loans import Loans
from creditgate_models.data.values import category_key
from creditgate_models.fitting.evidence import FEW_LOANS
from creditgate_models.fitting.result import Fit
from creditgate_models.scoring.features import CategoricalFeature


def with_rare_categories_marked(result: Fit, loans: Loans) -> Fit:
    """Give each categorical feature of a fitted model its `rare_categories`.

    Parameters
    ----------
    result : Fit
        The fit.
    loans : Loans
        The sample that it was fitted to.

    Returns
    -------
    Fit
        A copy with the same PDs.
    """
    features = tuple(
        _marked(feature, loans) if isinstance(feature, CategoricalFeature) else feature
        for feature in result.model.features
    )
    return result.model_copy(update={"model": result.model.model_copy(update={"features": features})})


def _marked(feature: CategoricalFeature, loans: Loans) -> CategoricalFeature:
    labels = as_labels(loans.columns[feature.name])
    counts, _ = loans.tally(labels.codes, len(labels.values))
    count_by_key: dict[str | None, float] = {}
    for value, count in zip(labels.values, counts.tolist(), strict=True):
        if count:
            key = category_key(value)
            count_by_key[key] = count_by_key.get(key, 0.0) + count
    categories = [category for group in feature.groups for category in group]
    rare = [category for category in categories if count_by_key.get(category_key(category), 0.0) < FEW_LOANS]
    return feature.model_copy(update={"rare_categories": tuple(rare)})
