"""A version's ranges as a table of text, for its report and for the terminal."""

from collections.abc import Iterable, Sequence

from creditgate_models.scoring.bin_tables import FeatureTable
from creditgate_models.scoring.inputs import ApplicationInput
from creditgate_models.scoring.ranges import range_in_words

RANGE_HEADINGS = ("Feature", "Training saw", "Limits", "Declared")
"""The heading of each cell of a row."""


def range_rows(
    features: Sequence[FeatureTable], inputs: Iterable[ApplicationInput] = ()
) -> list[tuple[str, str, str, str]]:
    """Write a row for each feature, and then each other input, that has a training range or a declared one."""
    feature_names = {feature.name for feature in features}
    ranged: list[FeatureTable | ApplicationInput] = [*features]
    ranged += [entry for entry in inputs if entry.name not in feature_names]
    rows = []
    for feature in ranged:
        seen = feature.training_range
        declared = range_in_words(feature.range, seen) if feature.range else ""
        if seen:
            extremes = (seen.least, seen.most)
            saw = seen.in_words(extremes)
            if seen.usual != extremes:
                saw += f" ({seen.in_words(seen.usual)} without outliers)"
            rows.append((feature.name, saw, seen.in_words(seen.limits), declared))
        elif declared:
            rows.append((feature.name, "", "", declared))
    return rows
