"""Computing a sample's derived features, and deciding how the columns that they are made from are read.

Those columns become the model's `inputs`. The features are then computed by `scoring.derived.Derivation` from these
very inputs, as they are at every decision, so training and serving cannot disagree.
"""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from functools import cache

import numpy as np

from creditgate_models.common.arrays import Floats
from creditgate_models.common.errors import InputError
from creditgate_models.common.messages import quoted_names
from creditgate_models.common.records import Notice
from creditgate_models.data.columns import Column, Labels, as_labels
from creditgate_models.data.loans import Loans
from creditgate_models.data.values import category_key, format_number
from creditgate_models.expressions.inputs import ValueType, read_date
from creditgate_models.fitting.binning import is_numeric
from creditgate_models.fitting.data_checks.findings import DataFinding
from creditgate_models.fitting.data_checks.sentinels import find_sentinels, sentinel_finding
from creditgate_models.fitting.data_checks.tallies import tally_column
from creditgate_models.fitting.derived_plan import DerivedPlan, plan_derived
from creditgate_models.fitting.options import FitOptions
from creditgate_models.fitting.result import Fit
from creditgate_models.fitting.training_ranges import with_range
from creditgate_models.scoring.derived import Derivation
from creditgate_models.scoring.features import NumericFeature
from creditgate_models.scoring.inputs import ApplicationInput, input_of
from creditgate_models.scoring.model import Model

_TRUTH_WORDS = ("true", "false")


@dataclass(frozen=True)
class Derived:
    """A sample's derived features, without their values. By default there are none."""

    plan: DerivedPlan = field(default_factory=lambda: DerivedPlan({}))
    """The features, with what each is made from."""
    inputs: tuple[ApplicationInput, ...] = ()
    """How each of those columns is read, in the table's order."""
    findings: tuple[DataFinding, ...] = ()
    """The sentinels in those columns, the faults of their ranges, and the categories that are looked for in vain."""

    def added_to(self, result: Fit) -> Fit:
        """Make a model compute its derived features itself.

        Parameters
        ----------
        result : Fit
            A fit that had them as columns.

        Returns
        -------
        Fit
            A copy whose model has all of them, used or not, since rules may use them. It does not repeat a warning
            that is among `findings`.
        """
        if not self.inputs:
            return result
        model = Model.model_validate(dict(result.model) | {"inputs": self.inputs, "derived": self.plan.features})
        known = {finding.notice for finding in self.findings}
        warnings = tuple(notice for notice in result.warnings if notice not in known)
        return result.model_copy(update={"model": model, "warnings": warnings})


def derive(
    loans: Loans, options: FitOptions, barred: Mapping[str, str], row_loans: Floats | None
) -> tuple[Derived, dict[str, Column]]:
    """Compute the derived features of a sample.

    Parameters
    ----------
    loans : Loans
        The sample, with all of the table's columns but the barred ones.
    options : FitOptions
        For `derived`, and for how each column is read. Its features are spelt as the columns are.
    barred : mapping of str to str
        The columns that no expression may read, each with its role, such as "the target".
    row_loans : ndarray or None
        How many loans each row counts as evidence of a sentinel. With None, no sentinels are looked for.

    Returns
    -------
    derived : Derived
        What the model and the checks need to know.
    columns : dict of str to Column
        The values of each derived feature, in the order of `options.derived`.

    Raises
    ------
    InputError
        For a mistake in an expression, or a value that cannot be read in a column that one uses.
    """
    if not options.derived:
        return Derived(), {}
    types = {name: expression_type(column, name, options) for name, column in loans.columns.items()}
    plan = plan_derived(options, types, barred)
    used_columns = sorted(plan.columns, key=list(loans.columns).index)

    inputs = []
    findings: list[DataFinding] = []
    for name in used_columns:
        if types[name] == "number":
            number_input, input_findings = _number_input(loans, name, options, row_loans)
            inputs.append(number_input)
            findings += input_findings
        else:
            inputs.append(ApplicationInput(name=name, type=types[name], missing_values=options.missing_values))

    columns = Derivation(inputs, plan.features).derived_columns(loans.columns, list(options.derived))
    findings += _unknown_categories(plan, loans.columns | columns)
    return Derived(plan, tuple(inputs), tuple(findings)), {name: columns[name] for name in options.derived}


def expression_type(column: Column, name: str, options: FitOptions) -> ValueType:
    """Decide a column's type in expressions.

    Parameters
    ----------
    column : Column
        Its values.
    name : str
        Its name.
    options : FitOptions
        For its own settings, and the special and missing values.

    Returns
    -------
    {"number", "text", "boolean", "date"}
        It is a number just where the column would be a numeric feature.
    """
    if isinstance(column, Labels) and column.are_dates:
        return "date"
    try:
        if is_numeric(column, name, options):
            return "number"
    except InputError:  # It should hold numbers, but has text. That matters only if an expression reads it.
        return "number"
    if not isinstance(column, Labels):
        return "text"

    missing_keys = {None, *map(category_key, options.missing_values)}

    def all_stated(test: Callable[[object], bool]) -> bool:
        outcomes = (test(value) for value in _occurring(column) if category_key(value) not in missing_keys)
        return next(outcomes, False) and all(outcomes)

    if all_stated(lambda value: str(value).strip().lower() in _TRUTH_WORDS):
        return "boolean"
    if options.of(name).type is None and all_stated(lambda value: read_date(value) is not None):
        return "date"
    return "text"


def _number_input(
    loans: Loans, name: str, options: FitOptions, row_loans: Floats | None
) -> tuple[ApplicationInput, list[DataFinding]]:
    """Describe a column of numbers as a numeric feature would be described, with its codes and its ranges."""
    column = loans.columns[name]
    is_numeric(column, name, options)  # It refuses stray words, and says what to do about them.
    special_values = options.special_values_of(name)
    findings = []
    if row_loans is not None and options.of(name).special_values is None:
        tally = tally_column(name, column, options, row_loans, loans.defaulted, as_numbers=True)
        sentinels = find_sentinels(tally)
        if sentinels:
            finding = sentinel_finding(tally, sentinels, special_values)
            findings.append(finding.model_copy(update={"notice": _sentinel_notice(name, sentinels)}))
            special_values = (*special_values, *sentinels)

    uncut = NumericFeature(
        name=name,
        special_values=special_values,
        missing_values=options.missing_values,
        has_missing=True,
    )
    feature, notices = with_range(uncut, loans, options.of(name))
    findings += [DataFinding(notice=notice, action="warned") for notice in notices]
    return input_of(feature), findings


def _unknown_categories(plan: DerivedPlan, columns: Mapping[str, Column]) -> Iterator[DataFinding]:
    """Warn of text that an expression looks for and that no loan has, since it may be misspelt."""

    @cache
    def keys_in(name: str) -> set[str | None]:
        return set(map(category_key, _occurring(as_labels(columns[name]))))

    for name, expression in plan.expressions.items():
        for compared, texts in expression.compared_texts().items():
            unknown = sorted(text for text in texts if category_key(text) not in keys_in(compared))
            if unknown:
                message = f"No loan has {quoted_names(unknown)} for {compared!r}. Check the spelling in derived.{name}."
                yield DataFinding(
                    notice=Notice(code="unknown_category", message=message, feature=name), action="warned"
                )


def _occurring(column: Labels) -> Iterator[object]:
    """Yield the values that some row has."""
    return (column.values[code] for code in np.flatnonzero(np.bincount(column.codes)).tolist())


def _sentinel_notice(name: str, sentinels: tuple[float, ...]) -> Notice:
    shown = ", ".join(map(format_number, sentinels))
    meaning = "seems to be a code, and counts" if len(sentinels) == 1 else "seem to be codes, and count"
    message = (
        f"In {name!r}, {shown} {meaning} as missing in derived features. "
        f"To confirm or overrule that, set features.{name}.special_values."
    )
    return Notice(code="sentinel", message=message, feature=name)
