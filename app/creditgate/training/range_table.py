"""A version's ranges as a table of text, for its report and for the terminal."""

from collections.abc import Iterable

from creditgate_models.scoring.bin_tables import FeatureTable
from creditgate_models.scoring.ranges import range_in_words

RANGE_HEADINGS = ("Feature", "Training saw", "Limits", "Declared")
"""The heading of each cell of a row."""


def range_rows(features: Iterable[FeatureTable]) -> list[tuple[str, str, str, str]]:
    """Write a row for each feature that has a training range or a declared one."""
    rows = []
    for feature in features:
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
