"""A feature's bins, from its rows in a points table. Each value that had a bin must still have exactly one."""

import math
from collections.abc import Callable, Sequence
from itertools import pairwise
from typing import NoReturn, TypeVar

from creditgate_models.adjustment.cells import MISSING, Group, Interval, Special, read_group, read_numeric_bin
from creditgate_models.adjustment.rebinning import regrouped, with_fields, with_special_values
from creditgate_models.adjustment.sheet_rows import SavedRow, refuse_file
from creditgate_models.common.errors import InputError
from creditgate_models.common.messages import MAX_QUOTED_LENGTH, quoted_names
from creditgate_models.data.values import category_key, fold, format_number
from creditgate_models.scoring.features import CategoricalFeature, Feature, NumericFeature

_Bin = TypeVar("_Bin")

_MAX_CATEGORIES_LISTED = 10


def read_bins(old: Feature, rows: Sequence[SavedRow]) -> tuple[Feature, list[SavedRow]]:
    """Read the bins that a feature's rows describe.

    Parameters
    ----------
    old : Feature
        The feature as it was exported.
    rows : sequence of SavedRow
        Its rows, in any order. There is at least one.

    Returns
    -------
    feature : Feature
        A copy with those bins, and with the old shares.
    rows : list of SavedRow
        The row of each of its bins.

    Raises
    ------
    InputError
        For a bin that cannot be read, a gap or an overlap. It names the row.
    """
    for row in rows:
        if not row.bin:
            row.refuse('The bin is blank. For blank values write "missing", and otherwise delete the row.')
    missing_rows = [row for row in rows if fold(row.bin) == MISSING]
    stated_rows = [row for row in rows if fold(row.bin) != MISSING]
    if len(missing_rows) > 1:
        missing_rows[1].refuse(f"{old.name!r} has a bin for missing values in row {missing_rows[0].number} already.")
    feature: Feature
    if isinstance(old, NumericFeature):
        feature, stated_rows = _read_numeric(old, stated_rows, rows)
    else:
        feature, stated_rows = _read_categorical(old, stated_rows, rows)
    if old.has_missing and not missing_rows:
        _refuse_gap(old, rows, "missing values", "Put that row back, and give it the points that you want.")
    return feature.model_copy(update={"has_missing": bool(missing_rows)}), [*stated_rows, *missing_rows]


def _refuse_gap(feature: Feature, rows: Sequence[SavedRow], values: str, advice: str) -> NoReturn:
    refuse_file(f"Row {rows[0].number} and the other rows of {feature.name!r} have no bin for {values}. {advice}")


def _read(row: SavedRow, read_cell: Callable[[str], _Bin]) -> _Bin:
    try:
        return read_cell(row.bin)
    except ValueError as error:
        row.refuse(str(error))


def _read_numeric(
    old: NumericFeature, rows: Sequence[SavedRow], all_rows: Sequence[SavedRow]
) -> tuple[NumericFeature, list[SavedRow]]:
    intervals: list[tuple[Interval, SavedRow]] = []
    special_rows: dict[str | None, SavedRow] = {}
    old_keys = [category_key(value) for value in old.special_values]
    feature = old
    for row in rows:
        definition = _read(row, read_numeric_bin)
        if not isinstance(definition, Special):
            intervals.append((definition, row))
            continue
        key = category_key(definition.value)
        if key in special_rows:
            row.refuse(f"{old.name!r} has this special value in row {special_rows[key].number} already.")
        special_rows[key] = row
        if key not in old_keys:
            try:
                feature = with_special_values(feature, [definition.value])
            except InputError as error:
                row.refuse(error.message)
    for key in old_keys:
        if key not in special_rows:
            advice = "Put that row back, and give it the points that you want."
            _refuse_gap(old, all_rows, f"the special value {key}", advice)
    if not intervals:
        _refuse_gap(old, all_rows, "ordinary numbers", 'Add a row for "any number".')

    intervals.sort(key=lambda entry: entry[0])
    _check_intervals(old.name, intervals)
    feature = with_fields(feature, edges=[interval.lower for interval, _ in intervals[1:]])
    ordered_rows = [row for _, row in intervals]
    return feature, [*ordered_rows, *(special_rows[category_key(value)] for value in feature.special_values)]


def _check_intervals(name: str, intervals: list[tuple[Interval, SavedRow]]) -> None:
    """Refuse sorted intervals unless each number is in exactly one."""
    for interval, row in intervals:
        if interval.lower >= interval.upper:
            row.refuse(f"The interval {row.bin[:MAX_QUOTED_LENGTH]!r} is empty. Its lower edge comes first.")
    for (below, row_below), (above, row) in pairwise(intervals):
        advice = "An edge must be the same in both of its rows."
        if below.upper < above.lower:
            span = f"from {format_number(below.upper)} to below {format_number(above.lower)}"
            row.refuse(f"{name!r} has a gap between row {row_below.number} and this one, {span}. {advice}")
        if below.upper > above.lower:
            row.refuse(f"In {name!r}, {row.bin!r} overlaps {row_below.bin!r} in row {row_below.number}. {advice}")
    lowest, first_row = intervals[0]
    if math.isfinite(lowest.lower):
        edge = format_number(lowest.lower)
        first_row.refuse(f'{name!r} has a gap below {edge}. Its lowest bin must be open, as in "< 25".')
    highest, last_row = intervals[-1]
    if math.isfinite(highest.upper):
        edge = format_number(highest.upper)
        last_row.refuse(f'{name!r} has a gap from {edge} upward. Its highest bin must be open, as in ">= 40".')


def _read_categorical(
    old: CategoricalFeature, rows: Sequence[SavedRow], all_rows: Sequence[SavedRow]
) -> tuple[CategoricalFeature, list[SavedRow]]:
    definitions = [_read(row, read_group) for row in rows]
    groups = [list(definition.categories) for definition in definitions]
    missing_keys = {None, *map(category_key, old.missing_values)}
    row_by_key: dict[str | None, SavedRow] = {}
    known_keys = {category_key(category) for group in old.groups for category in group}
    for row, group in zip(rows, groups, strict=True):
        for category in group:
            key = category_key(category)
            shown = category[:MAX_QUOTED_LENGTH]
            if key in missing_keys or (key == MISSING and key not in known_keys):
                row.refuse(f'{shown!r} means missing. Blanks keep a row of their own, whose bin is "missing".')
            if key in row_by_key:
                row.refuse(f"The category {shown!r} of {old.name!r} is in row {row_by_key[key].number} already.")
            row_by_key[key] = row
    _add_rests(old, rows, definitions, groups, row_by_key)

    lost = [category for group in old.groups for category in group if category_key(category) not in row_by_key]
    if lost:
        advice = "Each category needs a row. If a spreadsheet changed its spelling, put it in double quotes."
        _refuse_gap(old, all_rows, quoted_names(lost, _MAX_CATEGORIES_LISTED), advice)
    feature = regrouped(old, groups)
    return feature, [row_by_key[category_key(group[0])] for group in feature.groups]


def _add_rests(
    old: CategoricalFeature,
    rows: Sequence[SavedRow],
    definitions: Sequence[Group],
    groups: list[list[str]],
    row_by_key: dict[str | None, SavedRow],
) -> None:
    """Give each row that asks for the rest of an exported group those of its categories that no row names."""
    taken_rests: set[int] = set()
    for row, definition, group in zip(rows, definitions, groups, strict=True):
        for number in definition.rests:
            if number in taken_rests or not 0 <= number < len(old.groups):
                row.refuse(f"The rest of group {number + 1} is in another row too, or there was no such group.")
            taken_rests.add(number)
            rest = [category for category in old.groups[number] if category_key(category) not in row_by_key]
            group.extend(rest)
            row_by_key.update(dict.fromkeys(map(category_key, rest), row))
        if not group:
            row.refuse("No category is left for this bin. Delete the row.")
