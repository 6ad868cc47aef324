"""Running the checks that come before a fit, and describing each column."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import Any

from creditgate_models.common.arguments import as_instance
from creditgate_models.common.records import Notice
from creditgate_models.data.columns import Column, as_columns
from creditgate_models.data.loans import Loans
from creditgate_models.fitting.data_checks.findings import DataFinding
from creditgate_models.fitting.fit import MAX_FEATURES
from creditgate_models.fitting.options import FitOptions
from creditgate_models.fitting.screening import Screening
from creditgate_models.inspection.records import ColumnInspection, ColumnUse, Inspection, InspectionFinding
from creditgate_models.inspection.starting_settings import as_inspection_finding, starting_settings
from creditgate_models.inspection.strength import measure_strength
from creditgate_models.inspection.values import bins_of, describe_values, is_percentage, read_values, read_words
from creditgate_models.training.sample import Sample, check_sample, prepare
from creditgate_models.training.settings import TrainingSettings
from creditgate_models.training.unused_settings import unused_in_sample

_ABOUT_ROWS = ("repeated_borrowers",)  # Such a finding names a column, but is no fault of it.


def inspect_book(frame: Any, settings: TrainingSettings) -> Inspection:
    """Run the checks that `train` runs before it fits, and describe each column. No model is fitted.

    Parameters
    ----------
    frame : table
        One row for each loan, as for `train`.
    settings : TrainingSettings
        As for `train`. Only `target` is required.

    Returns
    -------
    Inspection
        The book's size and default rate; each column's type, gaps, range and strength; what is suspect, and what
        training would do about it; and settings to start from.

    Raises
    ------
    InputError
        If the settings name an unknown column, or if the outcomes or the weights cannot be read. A feature that
        cannot be read is a finding, and no error, unless a derived feature is made from it.

    Notes
    -----
    The starting settings add to the given ones only what training would do by itself, such as leaving out an
    identifier, and what it needs to run at all. A finding that training only warns of is left for you to decide.

    A column's strength is measured on tenths of its numbers, or on its categories. Each loan is judged by the other
    loans of its bin, so a column that says nothing scores about 0, however many categories it has.

    Examples
    --------
    >>> from creditgate_models import TrainingSettings, inspect_book
    >>> from creditgate_models.synthetic import mortgage_book
    >>> inspection = inspect_book(mortgage_book(10_000), TrainingSettings(target="defaulted"))
    >>> inspection.column("loan_id").use, inspection.column("bureau_grade").use
    ('left_out', 'candidate')
    >>> TrainingSettings(**inspection.settings).exclude
    ('loan_id', 'start_month')
    """
    as_instance(settings, "settings", TrainingSettings)
    table = as_columns(frame)
    resolved, sample = prepare(table, settings)
    screening = check_sample(sample, resolved)
    options = screening.applied_to(resolved)
    data_findings = list(_all_findings(screening, sample, resolved))
    exclusions = [{"exclude": [notice.feature]} for notice in screening.left_out]
    findings = [as_inspection_finding(finding, is_moot=finding.settings in exclusions) for finding in data_findings]

    names = [*table, *resolved.derived]
    findings_by_column = defaultdict(list)
    for finding in findings:
        is_about_book = (
            finding.feature not in names or finding.feature == resolved.target or finding.code in _ABOUT_ROWS
        )
        findings_by_column[None if is_about_book else finding.feature].append(finding)

    loans = sample.loans
    columns = []
    usable = {**loans.columns, **sample.context.other_columns}
    for name in names:
        column = usable[name] if name in usable else table[name][sample.rows]
        use = _use_of(name, resolved, sample, findings_by_column[name])
        columns.append(_inspect_column(column, name, use, loans, options, findings_by_column[name]))

    target = table[resolved.target]
    default_values, _ = read_words(target[sample.rows[loans.defaulted == 1]])
    return Inspection(
        rows=len(target),
        usable_rows=len(loans),
        loans=loans.weights.sum(),
        defaults=loans.bads.sum(),
        default_rate=loans.default_rate,
        default_values=tuple(default_values),
        findings=tuple(findings_by_column[None]),
        columns=tuple(columns),
        settings=starting_settings(settings, list(table), findings),
        warnings=tuple(finding.notice for finding in data_findings),
    )


def _all_findings(screening: Screening, sample: Sample, settings: TrainingSettings) -> Iterator[DataFinding]:
    """Yield what the checks found, and whatever else training says before it fits."""
    yield from screening.findings
    known = {finding.notice for finding in screening.findings}
    for notice in (*sample.warnings, *unused_in_sample(settings, sample.loans.columns)):
        if notice not in known:
            yield DataFinding(notice=notice, action="warned")

    feature_count = len(screening.loans.columns)
    if feature_count > MAX_FEATURES and settings.selection is None:
        message = (
            f"A model takes at most {MAX_FEATURES} features, not {feature_count:,}. Exclude some, or use selection."
        )
        notice = Notice(code="too_many_features", message=message)
        yield DataFinding(notice=notice, action="refused", settings={"selection": {"method": "stepwise"}})
    if not feature_count:
        notice = Notice(code="no_features", message="No column is left to predict from.")
        yield DataFinding(notice=notice, action="refused")


def _use_of(name: str, settings: TrainingSettings, sample: Sample, findings: Sequence[InspectionFinding]) -> ColumnUse:
    if name == settings.target:
        return "target"
    if name == settings.weight_column:
        return "weight"
    if name == settings.validation.column:
        return "validation"
    if name not in sample.loans.columns:
        return "excluded"
    actions = {finding.action for finding in findings}
    if "refused" in actions:
        return "refused"
    return "left_out" if "left_out" in actions else "candidate"


def _inspect_column(
    column: Column,
    name: str,
    use: ColumnUse,
    loans: Loans,
    settings: TrainingSettings,
    findings: Sequence[InspectionFinding],
) -> ColumnInspection:
    is_feature = use not in ("target", "weight", "validation")  # Special and missing values apply to features only.
    values = read_values(column, name, settings if is_feature else FitOptions())
    strength = None
    if use != "target" and values.type != "date":
        strength = measure_strength(bins_of(values, loans), loans, weights_are_counts=settings.weights_are_counts)
    return ColumnInspection(
        name=name,
        expression=settings.derived.get(name),
        use=use,
        **describe_values(values, loans),
        percentage=is_percentage(column, values, settings.of(name)),
        information_value=None if strength is None else strength.information_value,
        gini=None if strength is None else strength.gini,
        findings=tuple(findings),
    )
