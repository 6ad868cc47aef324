"""The result of inspecting a table of loans."""

from typing import Any, Literal

from pydantic import Field

from creditgate_models.common.arguments import as_instance
from creditgate_models.common.records import Count, Notice, Probability, Record, is_empty
from creditgate_models.data.columns import find_column
from creditgate_models.fitting.data_checks.findings import Action

ColumnType = Literal["numeric", "categorical", "date"]
"""How training reads a column."""

ColumnUse = Literal["candidate", "left_out", "refused", "excluded", "target", "weight", "validation"]
"""What training does with a column."""


class InspectionFinding(Notice):
    """Something suspect, what training does about it, and the settings that settle it.

    Examples
    --------
    >>> from creditgate_models import TrainingSettings, inspect_book
    >>> from creditgate_models.synthetic import mortgage_book
    >>> inspection = inspect_book(mortgage_book(2_000), TrainingSettings(target="defaulted"))
    >>> finding = inspection.column("loan_id").findings[0]
    >>> finding.code, finding.action, finding.settings, finding.in_settings
    ('identifier', 'left_out', {'exclude': ['loan_id']}, True)
    """

    action: Action
    """`refused`: training stops. `left_out`: the column is no feature. `special_value`: some of its values get bins of
    their own. `warned`: training goes on unchanged."""
    settings: dict[str, Any]
    """The training settings that accept the finding. Empty if the data must change instead."""
    overrule: dict[str, Any]
    """The training settings to use if the data are right as they are. Empty if there are none."""
    in_settings: bool
    """Whether the inspection's `settings` include this finding's. They never do for a choice that only the modeller
    can make."""


class CommonValue(Record):
    """One of a column's commonest values.

    Examples
    --------
    >>> from creditgate_models import TrainingSettings, inspect_book
    >>> loans = {"home": ["own", "rent", "rent", "Rent"], "defaulted": [0, 0, 0, 1]}
    >>> commonest = inspect_book(loans, TrainingSettings(target="defaulted")).column("home").most_common[0]
    >>> commonest.value, commonest.rows, round(commonest.default_rate, 2)
    ('rent', 3, 0.33)
    """

    value: str
    """The value as text, cut to 200 characters."""
    rows: int
    """The number of usable rows that have it."""
    default_rate: Probability
    """The fraction of their loans that defaulted."""


class ColumnInspection(Record):
    """One column, as training would see it. The figures are from the usable rows.

    Examples
    --------
    >>> from creditgate_models import TrainingSettings, inspect_book
    >>> loans = {"income": [20, 35, None, 50], "defaulted": [0, 0, 1, 0]}
    >>> income = inspect_book(loans, TrainingSettings(target="defaulted")).column("income")
    >>> income.type, income.minimum, income.maximum, income.missing_share, income.missing_default_rate
    ('numeric', 20.0, 50.0, 0.25, 1.0)
    """

    name: str
    """The column's name."""
    expression: str | None = Field(default=None, exclude_if=is_empty)
    """How it is computed, if it is a derived feature. Otherwise absent."""
    type: ColumnType
    """How training reads it. True and false are categories."""
    use: ColumnUse
    """`candidate`: the fit may use it. `left_out`: a check takes it out. `refused`: it cannot be read, so training
    stops. `excluded`: the settings take it out. The others are the columns that the settings give a role."""
    missing: int
    """The number of rows without a value."""
    missing_share: Probability
    """Their fraction of the rows."""
    missing_default_rate: Probability | None
    """The fraction of their loans that defaulted. Null if no value is missing."""
    distinct: int
    """The number of different values, not counting missing. Spellings of one category count once."""
    minimum: float | str | None
    """The lowest number, apart from special values, or the earliest date. Null if there is none."""
    median: float | None
    """The middle one of those numbers, by rows. Null if there is none."""
    maximum: float | str | None
    """The highest of those numbers, or the latest date. Null if there is none."""
    most_common: tuple[CommonValue, ...]
    """Up to ten values that occur more than once; or all values, if there are no more than ten."""
    percentage: bool
    """Whether it was written with percent signs. Its numbers are fractions: 12.5% is 0.125."""
    information_value: float | None
    """Its information value (IV) alone, with each loan left out of its own bin, so that many categories cannot inflate
    it. Null for the target and for dates."""
    gini: float | None
    """Its Gini alone, from 0 to 1, measured in the same way. Null for the target and for dates."""
    findings: tuple[InspectionFinding, ...]
    """What is suspect about it."""


class Inspection(Record):
    """What training would find in a table of loans, with settings to start from.

    Examples
    --------
    >>> from creditgate_models import TrainingSettings, inspect_book
    >>> from creditgate_models.synthetic import mortgage_book
    >>> inspection = inspect_book(mortgage_book(2_000), TrainingSettings(target="defaulted"))
    >>> inspection.rows, inspection.settings["exclude"]
    (2000, ['loan_id', 'start_month'])
    """

    rows: int
    """The number of rows in the table."""
    usable_rows: int
    """Those that training would use: the rows with an outcome, and a weight above zero."""
    loans: Count
    """The number of loans that they stand for. Without weights, each row is one."""
    defaults: Count
    """How many of those loans defaulted."""
    default_rate: Probability
    """`defaults` as a fraction of `loans`."""
    default_values: tuple[str, ...]
    """The target's values that were read as a default."""
    findings: tuple[InspectionFinding, ...]
    """What is suspect about the book as a whole, such as its target, or rows that repeat a borrower."""
    columns: tuple[ColumnInspection, ...]
    """Every column, in the table's order, and then each derived feature."""
    settings: dict[str, Any]
    """Training settings to start from: those that were given, and those of each finding that has `in_settings`."""
    warnings: tuple[Notice, ...]
    """The findings of the book and of all columns, as training words them."""

    @property
    def all_findings(self) -> list[InspectionFinding]:
        """The findings of the book, and then those of each column.

        Examples
        --------
        >>> from creditgate_models import TrainingSettings, inspect_book
        >>> loans = {"income": [20, 35, 50], "branch": ["A", "A", "A"], "defaulted": [1, 0, 0]}
        >>> inspection = inspect_book(loans, TrainingSettings(target="defaulted"))
        >>> [finding.code for finding in inspection.all_findings if finding.feature == "branch"]
        ['constant']
        """
        return [*self.findings, *(finding for column in self.columns for finding in column.findings)]

    def column(self, name: str) -> ColumnInspection:
        """Look up one column.

        Parameters
        ----------
        name : str
            The column's name, in any case.

        Returns
        -------
        ColumnInspection
            What was found in it.

        Raises
        ------
        InputError
            If there is no such column.

        Examples
        --------
        >>> from creditgate_models import TrainingSettings, inspect_book
        >>> loans = {"Income": [20, 35, 50], "defaulted": [1, 0, 0]}
        >>> inspect_book(loans, TrainingSettings(target="defaulted")).column("income").median
        35.0
        """
        names = [column.name for column in self.columns]
        spelling = find_column(names, as_instance(name, "name", str), "name")
        return self.columns[names.index(spelling)]
