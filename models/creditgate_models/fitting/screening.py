"""Keeping identifiers, dates and leaks of the outcome out of a model, and training rows out of its validation.

A leak is a column that was filled in after the loan defaulted, such as a recovery amount. It makes a model look
excellent in training, and useless at acceptance. `_examine` holds the checks on a column, in order.
"""

import re
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any, TypeVar

import numpy as np

from creditgate_models.common.arrays import Floats, Ints
from creditgate_models.common.errors import InputError
from creditgate_models.common.records import Notice
from creditgate_models.data.columns import Column, Labels, as_columns, as_labels
from creditgate_models.data.loans import Loans
from creditgate_models.data.values import category_key
from creditgate_models.fitting.binning import Binned, bin_feature, is_numeric
from creditgate_models.fitting.data_checks.findings import DataFinding
from creditgate_models.fitting.options import FitOptions
from creditgate_models.metrics import Curve

CERTAIN_LEAK_GINI = 0.98
"""A feature that reaches this Gini alone is left out, unless the modeller keeps it."""

LIKELY_LEAK_GINI = 0.85
"""A feature that reaches this Gini alone is used, with a warning."""

_LEAK_INTERVALS = 50  # Finer than a model's bins, so that a narrow range of defaults stands out.
# Bins with at least this default rate have next to no good loans. A feature is suspect if such bins hold at least
# this number of defaults, and this share of them all.
_PURE_DEFAULT_RATE = 0.99
_MIN_PURE_DEFAULTS = 20
_MIN_PURE_SHARE = 0.25

_ID_NAME = re.compile(r"(?i:(^|[^a-z])(id|key|uuid|index|rownum)$)|[a-z](Id|ID)$")
_MIN_ID_VALUES = 30  # Fewer rows or distinct values than this say nothing about a column's purpose.
_MAX_ROWS_PER_ID = 100  # A column with an identifier's name may repeat its values, as a borrower's number does.
_DISTINCT_TEXT_SHARE = 0.9  # Text with more distinct values per row than this is an identifier, whatever its name.
# Where chance would give this many pairs of equal numbers, it gives none less than once in a million times.
_EXPECTED_REPEATS = 14

# Numbers are read as dates, such as 202401 or 20240131, only between these years.
_FIRST_YEAR = 1900
_END_YEAR = 2200
_FEW_DATES = 5  # So few distinct numbers can look like dates by chance.

_OVERLAP_MARGIN = 0.05  # The share of validation rows that may repeat training rows, beyond what chance explains.
_HASH_MULTIPLIER = 1_000_003
_MAX_REASONS_IN_ERROR = 10

_Options = TypeVar("_Options", bound=FitOptions)


@dataclass(frozen=True)
class Screening:
    """What the checks found in a sample, and what is then left to fit."""

    findings: tuple[DataFinding, ...]
    """Every finding, with what training does about it."""
    loans: Loans
    """The sample with its usable columns only, of which there may be none."""
    special_values: Mapping[str, tuple[float | str, ...]]
    """For each feature in which sentinels were found, all its special values."""
    refusal: InputError | None = None
    """The error of the first column that cannot be read."""

    @property
    def left_out(self) -> list[Notice]:
        """Why each other column was left out."""
        return [finding.notice for finding in self.findings if finding.action == "left_out"]

    @property
    def warnings(self) -> list[Notice]:
        """The notices about the usable columns, the target and the rows."""
        return [finding.notice for finding in self.findings if finding.action in ("warned", "special_value")]

    def applied_to(self, options: _Options) -> _Options:
        """Give the sentinels their bins, in every fit that is made with the result.

        Parameters
        ----------
        options : FitOptions
            The options that the sample was checked with.

        Returns
        -------
        FitOptions
            A copy of the same class, in which the sentinels are special values.
        """
        features = dict(options.features)
        for name, special_values in self.special_values.items():
            features[name] = options.of(name).model_copy(update={"special_values": special_values})
        return options.model_copy(update={"features": features})

    def require_features(self) -> None:
        """Refuse a sample that cannot be fitted.

        Raises
        ------
        InputError
            If a column cannot be read with its settings, or if no column is usable.
        """
        if self.refusal is not None:
            raise self.refusal
        if not self.loans.columns:
            reasons = " ".join(notice.message for notice in self.left_out[:_MAX_REASONS_IN_ERROR])
            raise InputError("no_features", f"No column is left to predict from. {reasons}".strip(), "exclude")


def check_loans(loans: Loans, options: FitOptions) -> Screening:
    """Run every check before fitting.

    Parameters
    ----------
    loans : Loans
        The training sample, with all candidate columns.
    options : FitOptions
        For the features' settings, and `max_categories`.

    Returns
    -------
    Screening
        The findings, and the columns that may be fitted.
    """
    findings = []
    refusal = None
    for name in loans.columns:
        try:
            finding = _examine(loans, name, options)
        except InputError as error:
            refusal = refusal or error
            notice = Notice(code=error.code, message=error.message, feature=name)
            finding = DataFinding(notice=notice, action="refused", settings={"exclude": [name]})
        if finding is not None:
            findings.append(finding)
    unusable = {finding.notice.feature for finding in findings if finding.action in ("refused", "left_out")}
    usable = loans.only([name for name in loans.columns if name not in unusable])
    return Screening(tuple(findings), usable, {}, refusal)


def screen(loans: Loans, options: FitOptions) -> tuple[Loans, list[Notice], list[Notice]]:
    """Leave out the columns that should not be features.

    These are dates, identifiers, constants, columns with too many categories, and certain leaks.

    Parameters
    ----------
    loans : Loans
        The training sample, with all candidate columns.
    options : FitOptions
        For the features' settings, and `max_categories`.

    Returns
    -------
    usable : Loans
        The sample with the other columns only.
    left_out : list of Notice
        Why each column was left out.
    warnings : list of Notice
        The usable columns that may leak the outcome.

    Raises
    ------
    InputError
        If no column is usable, or if one cannot be read with its settings.
    """
    screening = check_loans(loans, options)
    screening.require_features()
    return screening.loans, screening.left_out, screening.warnings


def leak_warnings(loans: Loans) -> list[Notice]:
    """Warn of the columns that seem to know the outcome, before any settings are chosen.

    Parameters
    ----------
    loans : Loans
        A sample. Any column that training could not read is passed over.

    Returns
    -------
    list of Notice
        One warning for each certain or likely leak.
    """
    warnings = []
    for name, column in loans.columns.items():
        if isinstance(column, Labels) and column.are_dates:  # A date of default gives itself away by being there.
            is_missing = np.array([value is None for value in column.values], dtype=np.float64)
            column = is_missing[column.codes]
        with suppress(InputError):
            finding = _examine(replace(loans, columns={name: column}), name, FitOptions())
            if finding is not None and finding.notice.code in ("leak", "likely_leak"):
                message = (
                    f"{name!r} singles out defaults suspiciously well. Exclude it unless it is known at acceptance."
                )
                warnings.append(Notice(code="likely_leak", message=message, feature=name))
    return warnings


def overlap_warnings(loans: Loans, test_frame: Any) -> list[Notice]:
    """Warn if validation rows repeat training rows clearly more often than training rows repeat each other.

    Parameters
    ----------
    loans : Loans
        The training sample, with the columns to compare.
    test_frame : table
        The validation loans.

    Returns
    -------
    list of Notice
        One warning, or none.
    """
    if not loans.columns:
        return []
    training_rows = _row_hashes(loans.columns)
    validation_rows = _row_hashes(as_columns(test_frame, list(loans.columns)))
    repeated_share = np.isin(validation_rows, training_rows).mean()
    _, occurrences = np.unique(training_rows, return_counts=True)
    share_by_chance = 1 - (occurrences == 1).sum() / len(training_rows)
    if repeated_share > share_by_chance + _OVERLAP_MARGIN:
        message = (
            f"{repeated_share:.0%} of the validation rows are also training rows, "
            "so the validation figures are flattering."
        )
        return [Notice(code="validated_on_training_rows", message=message)]
    return []


def _row_hashes(columns: dict[str, Column]) -> Ints:
    """Hash each row, so that rows with the same values in every column get the same number."""
    row_count = len(next(iter(columns.values())))
    hashes = np.zeros(row_count, dtype=np.int64)
    for position, column in enumerate(columns.values()):
        labels = as_labels(column)
        value_hashes = np.array([hash((position, category_key(value))) for value in labels.values])
        hashes = hashes * _HASH_MULTIPLIER + value_hashes[labels.codes]
    return hashes


def _examine(loans: Loans, name: str, options: FitOptions) -> DataFinding | None:
    """Find the first thing that is wrong with a column, if anything is."""
    column = loans.columns[name]
    feature_options = options.of(name)
    how_to_keep = f"To use it all the same, set features.{name}.keep."

    def finding(code: str, message: str, *, is_usable: bool = False) -> DataFinding:
        notice = Notice(code=code, message=f"{name!r} {message}", feature=name)
        return DataFinding(notice=notice, action="warned" if is_usable else "left_out", settings={"exclude": [name]})

    holds_dates = column.are_dates if isinstance(column, Labels) else _look_like_dates(column)
    if holds_dates and feature_options.type is None:
        return finding("date", "holds dates, which new applications will not repeat.")
    if not feature_options.keep and _is_identifier(name, column, holds_numbers=is_numeric(column, name, options)):
        return finding("identifier", f"looks like an identifier or a row number. {how_to_keep}")

    binned = bin_feature(loans, name, options, _LEAK_INTERVALS)
    if np.count_nonzero(binned.counts) < 2 and not binned.is_fixed:
        return finding("constant", "is empty, or has the same value in every row.")
    if not binned.ordered and binned.category_count > options.max_categories:
        return finding("too_many_categories", f"has more than {options.max_categories:,} categories.")

    gini = _lone_gini(binned, loans)
    if gini >= CERTAIN_LEAK_GINI and not feature_options.keep:
        return finding("leak", f"gives the outcome away (a Gini of {gini:.3f} alone). {how_to_keep}")
    if gini >= LIKELY_LEAK_GINI or _has_bins_of_defaults_only(binned):
        message = (
            "may leak the outcome: it singles out defaults suspiciously well. "
            "Exclude it unless it is known at acceptance."
        )
        return finding("likely_leak", message, is_usable=True)
    return None


def _look_like_dates(numbers: Floats) -> bool:
    """Tell whether the numbers are all like 202401, or all like 20240131."""
    first_month = _FIRST_YEAR * 100
    end_month = _END_YEAR * 100
    end_day = end_month * 100
    in_range = (numbers > first_month) & (numbers < end_day)
    if not (in_range | np.isnan(numbers)).all():
        return False
    values = np.unique(numbers[in_range])
    if len(values) <= _FEW_DATES:
        return False
    if values.max() < end_month:
        year_months = values
    else:
        year_months, days = np.divmod(values, 100)
        if not np.isin(days, range(1, 32)).all():
            return False
    months = year_months % 100
    return bool(year_months.min() > first_month and np.isin(months, range(1, 13)).all())


def _is_identifier(name: str, column: Column, *, holds_numbers: bool) -> bool:
    row_count = len(column)
    if row_count < _MIN_ID_VALUES:
        return False
    distinct = np.unique(column.codes if isinstance(column, Labels) else column[np.isfinite(column)])
    has_many_values = len(distinct) >= _MIN_ID_VALUES and len(distinct) > row_count / _MAX_ROWS_PER_ID
    if has_many_values and _ID_NAME.search(name):
        return True
    if isinstance(column, Labels):
        return len(distinct) > _DISTINCT_TEXT_SHARE * row_count and not holds_numbers

    has_fractions = (distinct % 1).any()
    if has_fractions or len(distinct) < row_count:
        return False
    # Distinct whole numbers are an identifier if they are packed too closely to be distinct by chance, or if they
    # count up the rows.
    span = distinct[-1] - distinct[0] + 1
    expected_repeats = row_count * (row_count - 1) / (2 * span)
    increments = np.diff(column)
    return bool(expected_repeats > _EXPECTED_REPEATS or (increments == increments[0]).all())


def _lone_gini(binned: Binned, loans: Loans) -> float:
    """Measure a feature's Gini alone."""
    gini = _leave_one_out_gini(binned, loans)
    # An interval can straddle the value at which a number separates the classes, so try the raw values too.
    if binned.ordered > 2 and _might_separate(binned):
        column = loans.columns[binned.name]
        if not isinstance(column, Labels) and not np.isnan(column).any():
            raw_gini = Curve.of(column, loans.defaulted, loans.weights).gini() or 0.0
            return max(gini, abs(raw_gini))
    return gini


def _leave_one_out_gini(binned: Binned, loans: Loans) -> float:
    """Score each loan by the default rate of the other loans in its bin, so that tiny bins cannot look like a leak."""
    bins = binned.bins
    defaulted = loans.defaulted
    weights = loans.weights
    left_out_weights = np.minimum(weights, 1.0)  # A row that stands for several loans leaves out only one.
    if left_out_weights.min() == 1:
        # The rows of one bin and outcome then score alike, so one row can stand for them all, which is faster.
        totals = np.r_[binned.counts - binned.defaults, binned.defaults]
        occurs = totals > 0
        bins = np.tile(np.arange(binned.size), 2)[occurs]
        defaulted = np.repeat([0.0, 1.0], binned.size)[occurs]
        weights = totals[occurs]
        left_out_weights = np.ones(len(weights))
    other_defaults = binned.defaults[bins] - left_out_weights * defaulted
    other_loans = binned.counts[bins] - left_out_weights
    # One more loan, at the book's default rate, gives a rate to a bin that has no other.
    rates = (other_defaults + loans.default_rate) / (other_loans + 1)
    return Curve.of(rates, defaulted, weights).gini() or 0.0


def _might_separate(binned: Binned) -> bool:
    """Tell whether some order within the bins would give the raw values the Gini of a likely leak."""
    goods = binned.counts - binned.defaults
    bads = binned.defaults
    if binned.size > binned.ordered or not (goods.any() and bads.any()):
        return True
    # The Gini is the net share of the pairs of a default and a good loan in which the default has the higher value.
    goods_below_less_above = 2 * np.cumsum(goods) - goods - goods.sum()
    net_pairs_between_bins = abs(bads @ goods_below_less_above)
    pairs_within_bins = bads @ goods
    return bool(net_pairs_between_bins + pairs_within_bins >= LIKELY_LEAK_GINI * goods.sum() * bads.sum())


def _has_bins_of_defaults_only(binned: Binned) -> bool:
    """Tell whether bins with next to no good loans hold many of the defaults, as a recovery amount's would."""
    is_pure = binned.defaults >= _PURE_DEFAULT_RATE * binned.counts
    suspect_defaults = max(_MIN_PURE_DEFAULTS, _MIN_PURE_SHARE * binned.defaults.sum())
    return bool(binned.defaults[is_pure].sum() >= suspect_defaults)
