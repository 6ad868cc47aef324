"""The checks before fitting, which keep identifiers, times and leaks of the outcome out of a model.

A leak is a column that was filled in after acceptance, such as a recovery amount or a payoff flag. It makes a model
look excellent in training, and useless at acceptance. `check_loans` runs every check, `_examine` holds those of one
column in their order, and the package `data_checks` has each check.
"""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any, TypeVar

import numpy as np

from creditgate_models.common.arrays import Floats, Ints
from creditgate_models.common.errors import InputError
from creditgate_models.common.records import Notice
from creditgate_models.data.columns import Column, Labels, as_columns, as_labels
from creditgate_models.data.loans import Loans
from creditgate_models.data.values import category_key
from creditgate_models.fitting.binning import bin_feature, is_numeric
from creditgate_models.fitting.data_checks.borrowers import (
    borrower_finding,
    copies_finding,
    panel_key,
    repeats_borrowers,
)
from creditgate_models.fitting.data_checks.column_names import names_measure, names_moment, names_party, names_reference
from creditgate_models.fitting.data_checks.default_leaks import (
    LEAK_INTERVALS,
    default_leak_finding,
    likely_leak_finding,
)
from creditgate_models.fitting.data_checks.disguised_times import (
    MOST_PERIODS,
    clock_finding,
    date_finding,
    period_finding,
)
from creditgate_models.fitting.data_checks.findings import DataFinding, column_finding
from creditgate_models.fitting.data_checks.good_leaks import good_leak_finding
from creditgate_models.fitting.data_checks.identifiers import MAX_ROWS_PER_ID, MIN_ID_VALUES, identifier_finding
from creditgate_models.fitting.data_checks.ingredients import with_inherited
from creditgate_models.fitting.data_checks.sentinels import find_sentinels, sentinel_finding
from creditgate_models.fitting.data_checks.tallies import Tally, tally_column
from creditgate_models.fitting.derived_columns import Derived
from creditgate_models.fitting.feature_options import FeatureOptions
from creditgate_models.fitting.options import FitOptions
from creditgate_models.fitting.reversed_classes import Target, reversed_finding

_OVERLAP_MARGIN = 0.05  # The share of validation rows that may repeat training rows, beyond what chance explains.
_HASH_MULTIPLIER = 1_000_003
_MAX_REASONS_IN_ERROR = 10
_DISTINCT_SHARE = 0.9  # With this many distinct values for each row, numbers are tried as identifiers first.
_LOWEST_DATE = 1_900  # As a year. Every other way to write a date gives a higher number.
_ALL_DISTINCT_SHARE = 0.98  # With this many distinct values for each row, too few rows can share a borrower.

_Options = TypeVar("_Options", bound=FitOptions)


@dataclass(frozen=True)
class Context:
    """What the checks may know of a sample, beyond its candidate features."""

    target: Target | None = None
    """How the outcome was written. Without it, the target is not checked."""
    other_columns: Mapping[str, Column] = field(default_factory=dict)
    """The columns that are no candidates. One of them may name the borrower."""
    weights_are_counts: bool | None = None
    """Whether a weight counts loans, and so is evidence. By default it does if all weights are whole."""
    has_random_folds: bool = False
    """Whether validation divides the rows at random, so that repeated borrowers would flatter it."""
    derived: Derived = field(default_factory=Derived)
    """The derived features. They and their ingredients are among the candidates or the other columns."""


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


@dataclass(frozen=True)
class _Sample:
    """A sample, with what the checks of all its columns share."""

    loans: Loans
    options: FitOptions
    row_loans: Floats
    """How many loans each row counts as evidence."""
    borrowers: Sequence[Tally] = ()
    """The columns whose equal values mark the rows of one loan or borrower."""
    keys: Sequence[str] = ()
    """Those of them that are identifiers, though their values alone do not show it."""

    def tally(self, name: str, column: Column, *, as_numbers: bool | None = None) -> Tally:
        if as_numbers is None:
            as_numbers = not isinstance(column, Labels)
        return tally_column(name, column, self.options, self.row_loans, self.loans.defaulted, as_numbers=as_numbers)


def check_loans(loans: Loans, options: FitOptions, context: Context | None = None) -> Screening:
    """Run every check before fitting.

    Parameters
    ----------
    loans : Loans
        The training sample, with all candidate columns.
    options : FitOptions
        For the features' settings, and `max_categories`.
    context : Context, optional
        What else is known of the sample. Without it, only the columns are checked.

    Returns
    -------
    Screening
        The findings, and the columns that may be fitted. Fit them with the options that its `applied_to` gives.
    """
    context = context or Context()
    sample = _read_sample(loans, options, context)
    by_column: dict[str, list[DataFinding]] = {}
    refusal = None
    for name in loans.columns:
        try:
            by_column[name] = _examine(sample, name)
        except InputError as error:
            refusal = refusal or error
            notice = Notice(code=error.code, message=error.message, feature=name)
            by_column[name] = [DataFinding(notice=notice, action="refused", settings={"exclude": [name]})]
    findings = _with_derived_findings(by_column, sample, context)
    unusable = {finding.notice.feature for finding in findings if finding.action in ("refused", "left_out")}
    usable = loans.only([name for name in loans.columns if name not in unusable])
    screening = Screening(tuple(findings), usable, _special_values(findings), refusal)

    about_target = None
    if context.target is not None:
        about_target = reversed_finding(usable, screening.applied_to(options), context.target, sample.row_loans)
    about_rows = None
    if context.has_random_folds and sample.borrowers:
        about_rows = borrower_finding(sample.borrowers)
    elif context.has_random_folds and not context.weights_are_counts:
        about_rows = copies_finding(usable.columns, loans.defaulted)
    return replace(screening, findings=tuple(filter(None, (about_target, *findings, about_rows))))


def screen(loans: Loans, options: FitOptions) -> tuple[Loans, list[Notice], list[Notice]]:
    """Leave out the columns that should not be features.

    These are times, identifiers, constants, columns with too many categories, and certain leaks. `check_loans` also
    finds sentinels, and checks the target and the rows.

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
        The columns that may leak the outcome, or may be times or identifiers.

    Raises
    ------
    InputError
        If no column is usable, or if one cannot be read with its settings.
    """
    screening = check_loans(loans, options)
    screening.require_features()
    warnings = [finding.notice for finding in screening.findings if finding.action == "warned"]
    return screening.loans, screening.left_out, warnings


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
    for finding in check_loans(loans, FitOptions()).findings:
        if finding.notice.code == "leak":
            warnings.append(likely_leak_finding(str(finding.notice.feature)).notice)
        elif finding.notice.code == "likely_leak":
            warnings.append(finding.notice)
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


def evidence_of_rows(loans: Loans, weights_are_counts: bool | None) -> Floats:
    """Work out how many loans each row counts as in the checks.

    Parameters
    ----------
    loans : Loans
        The sample.
    weights_are_counts : bool or None
        Whether a weight counts loans. With None, it does if all weights are whole.

    Returns
    -------
    ndarray
        The weights if they count loans, and otherwise ones.
    """
    if weights_are_counts is None:
        weights_are_counts = not (loans.weights % 1).any()
    return loans.weights if weights_are_counts else np.ones(len(loans))


def _with_derived_findings(
    by_column: Mapping[str, list[DataFinding]], sample: _Sample, context: Context
) -> list[DataFinding]:
    """List the candidates' findings, with what derived features inherit and what was found in their ingredients."""
    plan = context.derived.plan
    examined = dict(by_column)

    def codes_of(name: str) -> set[str]:
        if name not in examined:  # It is no candidate, so it is checked only now.
            examined[name] = []
            with suppress(InputError):  # Its settings as a feature may not suit it, and need not.
                alone = replace(sample.loans, columns={name: context.other_columns[name]})
                examined[name] = _examine(replace(sample, loans=alone), name)
        return {finding.notice.code for finding in examined[name]}

    findings = []
    for name, own in by_column.items():
        if name not in plan.expressions:
            findings += own
            continue
        findings += with_inherited(
            name,
            own,
            {ingredient: codes_of(ingredient) for ingredient in plan.ingredients_of(name)},
            plan.columns_of([name]),
            is_number=plan.expressions[name].type == "number",
            is_kept=sample.options.of(name).keep,
        )
    said = {(finding.notice.code, finding.notice.feature) for finding in findings}
    return findings + [new for new in context.derived.findings if (new.notice.code, new.notice.feature) not in said]


def _row_hashes(columns: dict[str, Column]) -> Ints:
    """Hash each row, so that rows with the same values in every column get the same number."""
    row_count = len(next(iter(columns.values())))
    hashes = np.zeros(row_count, dtype=np.int64)
    for position, column in enumerate(columns.values()):
        labels = as_labels(column)
        value_hashes = np.array([hash((position, category_key(value))) for value in labels.values])
        hashes = hashes * _HASH_MULTIPLIER + value_hashes[labels.codes]
    return hashes


def _read_sample(loans: Loans, options: FitOptions, context: Context) -> _Sample:
    """Decide what counts as evidence, and find the columns that repeat a borrower."""
    sample = _Sample(loans, options, evidence_of_rows(loans, context.weights_are_counts))
    if loans.groups is not None:
        groups = sample.tally("group", loans.groups)
        return replace(sample, borrowers=[groups])

    columns = {**context.other_columns, **loans.columns}
    tallies = [
        sample.tally(name, column)
        for name, column in columns.items()
        if (names_reference(name) or not options.of(name).keep) and _may_name_borrowers(name, column)
    ]

    def is_time(tally: Tally) -> bool:
        return bool(date_finding(tally.name, columns[tally.name], is_kept=False) or clock_finding(tally))

    borrowers = [tally for tally in tallies if repeats_borrowers(tally) and not is_time(tally)]
    if borrowers or (sample.row_loans != 1).any():  # A table of counts has each pair of values once, as a panel does.
        keys = [tally.name for tally in borrowers if tally.is_whole and names_party(tally.name)]
        return replace(sample, borrowers=borrowers, keys=keys)
    key = panel_key(tallies, _possible_times(sample, columns))
    return sample if key is None or is_time(key) else replace(sample, borrowers=[key], keys=[key.name])


def _may_name_borrowers(name: str, column: Column) -> bool:
    """Rule out cheaply the many columns that cannot."""
    if isinstance(column, Labels):
        distinct = int(np.count_nonzero(np.bincount(column.codes)))
        return MIN_ID_VALUES <= distinct < _ALL_DISTINCT_SHARE * len(column) and not column.are_dates
    if names_measure(name) and not names_reference(name):
        return False
    return _whole_span(column) + 1 >= max(MIN_ID_VALUES, int(np.isfinite(column).sum()) / MAX_ROWS_PER_ID)


def _possible_times(sample: _Sample, columns: Mapping[str, Column]) -> Iterator[Tally]:
    """Yield the columns that could count a panel's periods. Dates are replaced by their ranks."""
    for name, column in columns.items():
        if not isinstance(column, Labels):
            if 1 < _whole_span(column) <= MOST_PERIODS:
                yield sample.tally(name, column)
        elif column.are_dates:
            _, ranks = np.unique([str(value) for value in column.values], return_inverse=True)
            yield sample.tally(name, ranks[column.codes].astype(np.float64))


def _whole_span(numbers: Floats) -> float:
    """Measure the range of whole numbers. It is 0 if any has a fraction."""
    finite = numbers[np.isfinite(numbers)]
    if not len(finite) or (np.floor(finite) != finite).any():
        return 0.0
    return float(finite.max()) - float(finite.min())


def _special_values(findings: Sequence[DataFinding]) -> dict[str, tuple[float | str, ...]]:
    return {
        name: tuple(settings["special_values"])
        for finding in findings
        if finding.action == "special_value"
        for name, settings in finding.settings["features"].items()
    }


def _examine(sample: _Sample, name: str) -> list[DataFinding]:
    """Find what is wrong with a column. One that is left out has no other finding, unless it is a date that leaks."""
    column = sample.loans.columns[name]
    feature_options = sample.options.of(name)
    if feature_options.type is None:
        date = date_finding(name, column, is_kept=feature_options.keep)
        if date is not None:
            return [date, *_leak_by_presence(sample, sample.tally(name, column))]

    holds_numbers = is_numeric(column, name, sample.options)
    tally = sample.tally(name, column, as_numbers=holds_numbers)
    findings = []
    sentinels = find_sentinels(tally) if holds_numbers and feature_options.special_values is None else ()
    if sentinels:
        findings.append(sentinel_finding(tally, sentinels, sample.options.special_values_of(name)))
        screening = Screening((), sample.loans, _special_values(findings))
        sample = replace(sample, options=screening.applied_to(sample.options))
        tally = sample.tally(name, column, as_numbers=True)

    stated = tally if names_measure(name) else _without_zero(tally)
    purpose = None if feature_options.keep else _purpose_finding(sample, stated)
    if purpose is not None and purpose.action == "left_out":
        return [purpose, *(_leak_by_presence(sample, stated) if purpose.notice.code == "date" else ())]
    fault = _content_finding(sample, tally)
    if fault is not None and fault.action == "left_out":
        return [fault]
    return [*findings, *filter(None, (purpose, fault))]


def _without_zero(tally: Tally) -> Tally:
    """Count 0 as missing if it lies far below all other numbers, since files write it for a date that they lack."""
    if len(tally.numbers) < 2 or tally.numbers[0] != 0 or tally.numbers[1] < _LOWEST_DATE:
        return tally
    slots = np.where(tally.slots == 0, tally.size - 1, tally.slots) - 1
    return replace(tally, slots=slots, numbers=tally.numbers[1:])


def _purpose_finding(sample: _Sample, tally: Tally) -> DataFinding | None:
    """Check whether a column is a time or an identifier. A plain case comes before a doubt."""
    has_fillers = len(tally.numbers) and not tally.is_ordinary.all()
    if has_fillers and sample.options.of(tally.name).type is None:
        date = date_finding(tally.name, tally.numbers, is_kept=False)
        if date is not None:
            return date
    checks = [clock_finding(tally), identifier_finding(tally, names_loans=tally.name in sample.keys)]
    if not names_moment(tally.name) and tally.ordinary >= _DISTINCT_SHARE * tally.is_ordinary.sum():
        checks.reverse()  # Long numbers that hardly repeat may also pass for seconds.
    found = [finding for finding in checks if finding is not None]
    if not found:
        return period_finding(tally, [borrower for borrower in sample.borrowers if borrower.name != tally.name])
    return min(found, key=lambda finding: finding.action != "left_out")


def _content_finding(sample: _Sample, tally: Tally) -> DataFinding | None:
    """Check whether a column says nothing, says too much to fit, or leaks the outcome."""
    name = tally.name
    options = sample.options
    binned = bin_feature(sample.loans, name, options, LEAK_INTERVALS)
    if np.count_nonzero(binned.counts) < 2 and not binned.is_fixed:
        return column_finding("constant", name, "is empty, or has the same value in every row.", "left_out")
    if not binned.ordered and binned.category_count > options.max_categories:
        predicate = f"has more categories than max_categories, which is {options.max_categories:,}."
        return column_finding("too_many_categories", name, predicate, "left_out")
    is_kept = options.of(name).keep
    borrowers = sample.borrowers[0].slots if sample.borrowers else None
    leak = default_leak_finding(binned, sample.loans, is_kept=is_kept)
    return leak or good_leak_finding(tally, borrowers, is_kept=is_kept)


def _leak_by_presence(sample: _Sample, tally: Tally) -> list[DataFinding]:
    """Check whether a date gives the outcome away by being there, as a date of default or of payoff does."""
    if tally.is_ordinary.all():
        return []
    name = tally.name
    presence = np.where(tally.is_ordinary, 1.0, np.nan)
    options = FitOptions(features={name: FeatureOptions(keep=sample.options.of(name).keep)})
    sample = replace(sample, loans=replace(sample.loans, columns={name: presence}), options=options)
    finding = _content_finding(sample, sample.tally(name, presence))
    if finding is not None and finding.notice.code == "leak":  # It only warns, since the column is left out already.
        return [likely_leak_finding(name)]
    return [finding] if finding is not None and finding.notice.code == "likely_leak" else []
