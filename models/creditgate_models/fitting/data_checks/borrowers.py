"""Rows that are about the same borrower. Random folds put them on both sides, which flatters a model."""

from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from creditgate_models.common.arrays import Floats, Ints
from creditgate_models.common.records import Notice
from creditgate_models.data.columns import Column, Labels
from creditgate_models.fitting.data_checks.column_names import (
    names_classification,
    names_measure,
    names_moment,
    names_party,
    names_period,
    names_product,
    names_reference,
)
from creditgate_models.fitting.data_checks.disguised_times import counts_up_rows
from creditgate_models.fitting.data_checks.findings import DataFinding
from creditgate_models.fitting.data_checks.identifiers import MAX_ROWS_PER_ID, MIN_ID_VALUES, looks_like_references
from creditgate_models.fitting.data_checks.tallies import Tally

_REPEATING_SHARE = 0.05  # If fewer rows than this share a borrower, the validation figures hardly change.
_COPIED_SHARE = 0.1  # Real books have up to a few rows in a hundred that are alike, such as dormant accounts.
_CHANCE_COPIES = 1e-3  # A row's copies are telling if chance would give it fewer than this.
_AGREEMENT_RATIO = 0.25  # Copies differ in their outcome at most this often, compared with strangers.
_DENSE_SHARE = 0.5  # Serial numbers fill at least this share of their range.
_MOST_KEYS = 5  # So many columns are tried as a panel's key, which bounds the work on a wide table.
_HASH_MULTIPLIER = np.uint64(0x9E3779B97F4A7C15)

_FLATTERED = "Random folds then test the model on borrowers that it has seen, which flatters it."


def repeats_borrowers(tally: Tally) -> bool:
    """Tell whether a column identifies loans or borrowers, and has several rows for many of them.

    Parameters
    ----------
    tally : Tally
        The column.

    Returns
    -------
    bool
        False for a branch, a postcode or anything else that many borrowers share.
    """
    name = tally.name
    if not _has_small_groups(tally):
        return False
    if names_reference(name):
        return True
    if names_party(name):  # A column called "loan" may also hold its amount.
        is_serial = bool(tally.is_whole and _count_up(tally) and (tally.numbers[0] <= 1 or not names_product(name)))
        return bool(tally.categories) or is_serial or looks_like_references(tally)
    return not names_measure(name) and looks_like_references(tally)


def panel_key(columns: Iterable[Tally], times: Iterable[Tally]) -> Tally | None:
    """Find the column that tells a panel's loans apart, where neither its name nor its values show that.

    Parameters
    ----------
    columns : iterable of Tally
        The columns that may do so.
    times : iterable of Tally
        The columns that may hold the panel's time. They are read only if needed.

    Returns
    -------
    Tally or None
        A column of text or serial numbers, within each of whose values some time counts up the rows.
    """
    keys = [tally for tally in columns if _has_small_groups(tally) and _may_be_serial(tally)]
    keys = sorted(keys, key=lambda tally: -tally.ordinary)[:_MOST_KEYS]
    for time in times if keys else ():
        for key in keys:
            if key.name != time.name and key.ordinary > time.ordinary / 2 and counts_up_rows(time, key):
                return key
    return None


def borrower_finding(borrowers: Sequence[Tally]) -> DataFinding:
    """Say that rows repeat a borrower.

    Parameters
    ----------
    borrowers : sequence of Tally
        The columns that `repeats_borrowers`. The one with the fewest values is named: a customer, before their loans.

    Returns
    -------
    DataFinding
        With the code `repeated_borrowers`.
    """
    tally = min(borrowers, key=lambda borrower: (not borrower.is_ordinary.all(), borrower.ordinary))
    message = (
        f"{_repeating_share(tally):.0%} of the rows share their {tally.name!r} with another row. {_FLATTERED} "
        f"Set validation.method to group, and validation.column to {tally.name!r}."
    )
    settings = {"validation": {"method": "group", "column": tally.name}}
    if not tally.is_ordinary.all():
        message += " First fill in its gaps."
        settings = {}
    overrule = {}
    if not names_reference(tally.name):
        message += f" If it names no borrower or loan, set features.{tally.name}.keep."
        overrule = {"features": {tally.name: {"keep": True}}}
    notice = Notice(code="repeated_borrowers", message=message, feature=tally.name)
    return DataFinding(notice=notice, action="warned", settings=settings, overrule=overrule)


def copies_finding(columns: Mapping[str, Column], defaulted: Floats) -> DataFinding | None:
    """Check whether many rows are exact copies of others, far beyond chance.

    Parameters
    ----------
    columns : mapping of str to Column
        The usable features.
    defaulted : ndarray
        1 for a default, else 0.

    Returns
    -------
    DataFinding or None
        With the code `repeated_borrowers`.
    """
    if not columns:
        return None
    _, patterns, sizes = np.unique(_row_hashes(columns), return_inverse=True, return_counts=True)
    is_copy = sizes[patterns] > 1
    if is_copy.mean() < _COPIED_SHARE:
        return None
    log_chance = np.full(len(defaulted), np.log(len(defaulted)))
    for column in columns.values():
        _, values, counts = np.unique(_codes(column), return_inverse=True, return_counts=True)
        log_chance += np.log(counts / len(defaulted))[values]
    is_copy &= log_chance < np.log(_CHANCE_COPIES)
    if is_copy.mean() < _COPIED_SHARE or not _agree_in_outcome(patterns[is_copy], defaulted[is_copy]):
        return None
    message = (
        f"{is_copy.mean():.0%} of the rows have an exact copy, far more than chance explains. {_FLATTERED} "
        "Remove the copies, or set validation.method to group, and validation.column to a column that names the "
        "borrower."
    )
    return DataFinding(notice=Notice(code="repeated_borrowers", message=message), action="warned")


def _has_small_groups(tally: Tally) -> bool:
    """Tell whether many values have a few rows each, and the name does not say why."""
    if tally.ordinary < MIN_ID_VALUES or not (tally.is_whole or tally.categories):
        return False
    if tally.ordinary < tally.is_ordinary.sum() / MAX_ROWS_PER_ID or _repeating_share(tally) < _REPEATING_SHARE:
        return False
    return not (names_classification(tally.name) or names_period(tally.name) or names_moment(tally.name))


def _may_be_serial(tally: Tally) -> bool:
    """Tell a loan's number from its amount, which is also the same in all its rows."""
    if names_measure(tally.name):
        return False
    return bool(tally.categories) or _count_up(tally) or bool((np.diff(tally.slots) >= 0).all())


def _repeating_share(tally: Tally) -> float:
    rows = np.bincount(tally.slots, minlength=tally.size)[: tally.ordinary]
    return float(rows[rows > 1].sum() / len(tally.slots))


def _count_up(tally: Tally) -> bool:
    """Tell whether the numbers fill most of their range, as serial numbers do."""
    return tally.ordinary > _DENSE_SHARE * tally.span


def _codes(column: Column) -> Ints:
    """Give equal values equal whole numbers."""
    if isinstance(column, Labels):
        return column.codes.astype(np.int64)
    return np.where(np.isnan(column), np.nan, column + 0.0).view(np.int64)  # One NaN and one zero.


def _row_hashes(columns: Mapping[str, Column]) -> Ints:
    hashes = np.zeros(len(next(iter(columns.values()))), dtype=np.uint64)
    for column in columns.values():
        hashes = (hashes ^ _codes(column).view(np.uint64)) * _HASH_MULTIPLIER
        hashes ^= hashes >> np.uint64(29)  # Round floats differ in their high bits only.
    return hashes.view(np.int64)


def _agree_in_outcome(patterns: Ints, defaulted: Floats) -> bool:
    """Tell whether equal rows share their outcome, as copies do. Strangers whose features are tied do not."""
    sizes = np.bincount(patterns)
    defaults = np.bincount(patterns, defaulted)
    rate = defaulted.mean()
    differing = (defaults * (sizes - defaults) / np.maximum(sizes - 1, 1)).sum()
    return bool(differing < _AGREEMENT_RATIO * len(defaulted) * rate * (1 - rate))
