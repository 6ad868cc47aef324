"""What only the panel behind an acceptance sample could show, for training and inspections to repeat."""

from collections.abc import Collection, Iterable

from creditgate.datasets.schemas import Dataset
from creditgate_models.common.records import Notice


def panel_warnings(dataset: Dataset, candidates: Collection[str], known: Iterable[Notice]) -> list[Notice]:
    """Repeat that a sample's flag of default looked reversed in its panel, or that a candidate leaked there.

    Parameters
    ----------
    dataset : Dataset
        Any dataset. Only an acceptance sample has such warnings.
    candidates : collection of str
        The columns that the settings allow as features.
    known : iterable of Notice
        What the checks of the sample itself found. A leak among these is not repeated.
    """
    accused = {notice.feature for notice in known if notice.code in ("leak", "likely_leak")}
    warnings = []
    for notice in dataset.sample_warnings:
        if notice.code == "reversed_classes":
            message = f"Draw this sample from its panel again. {notice.message}"
            warnings.append(notice.model_copy(update={"message": message}))
        elif notice.code == "likely_leak" and notice.feature in candidates and notice.feature not in accused:
            warnings.append(notice)
    return warnings
