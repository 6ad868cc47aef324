"""What a modeller can set about a whole training run: the sample, the fit and its validation."""

import datetime
from collections.abc import Sequence
from typing import Literal, Self

from pydantic import Field, model_validator

from creditgate_models.common.errors import InputError
from creditgate_models.common.records import Record, is_empty
from creditgate_models.data.columns import find_column
from creditgate_models.data.target import TargetValues
from creditgate_models.data.values import fold
from creditgate_models.fitting.derived_plan import with_derived_names
from creditgate_models.fitting.options import FitOptions, Selection
from creditgate_models.training.declined import Declined

_DEFAULT_TEST_SHARE = 0.25


class Validation(Record):
    """How to get PDs for loans that the fit did not see. The stored model is fitted on all training rows.

    Examples
    --------
    Test on the loans that started in 2022 or later:

    >>> from creditgate_models import Validation
    >>> Validation(method="time", column="start_month", test_from="2022-01-01").test_from
    datetime.date(2022, 1, 1)
    """

    method: Literal["out_of_fold", "group", "time", "dataset"] = "out_of_fold"
    """`out_of_fold` divides the rows at random into folds, and scores each fold by a fit to the others. `group` does
    the same, but keeps related rows in one fold. `time` scores the latest rows by a fit to the earlier ones.
    `dataset` scores a second table of loans."""
    folds: int | None = Field(default=None, ge=2, le=20)
    """The number of folds, for `out_of_fold` and `group`. By default 5, or 10 with fewer than 500 defaults."""
    column: str | None = None
    """For `group`, the column whose equal values mark related rows, such as a customer's id. For `time`, the column of
    dates or period numbers."""
    test_share: float = Field(default=_DEFAULT_TEST_SHARE, gt=0, lt=1)
    """For `time`: about this fraction of the rows is held out, from the latest back."""
    test_from: float | datetime.date | None = None
    """For `time`: the first date or period to hold out, in place of `test_share`."""

    @model_validator(mode="after")
    def _options_suit_method(self) -> Self:
        needs_column = self.method in ("group", "time")
        has_column = self.column is not None
        if has_column != needs_column:
            raise ValueError("column is needed by the methods group and time, and by no other")
        has_time_options = self.test_from is not None or self.test_share != _DEFAULT_TEST_SHARE
        if has_time_options and self.method != "time":
            raise ValueError("test_from and test_share need the method time")
        if self.folds is not None and self.method in ("time", "dataset"):
            raise ValueError("folds needs the method out_of_fold or group")
        return self


class TrainingSettings(FitOptions):
    """What to train a model on, how to fit it, and how to validate it. Only `target` is required.

    Examples
    --------
    >>> from creditgate_models import TrainingSettings
    >>> settings = TrainingSettings(target="status", default_value="charged off", kind="logistic", exclude=["loan_id"])
    >>> settings.validation.method
    'out_of_fold'
    """

    target: str
    """The column that says whether a loan defaulted. Rows where it is missing are left out."""
    default_value: TargetValues | None = None
    """The target's value, or values, that mean default. Needed unless it is 0/1, true/false or good/bad."""
    exclude: tuple[str, ...] = ()
    """Columns not to use, such as those that are unknown at acceptance. A derived feature may still read one."""
    exclude_if_present: tuple[str, ...] = ()
    """Further columns not to use, which the data need not have. Retraining keeps an exclusion here while its column
    is absent."""
    include: tuple[str, ...] | None = None
    """The only columns that may become features. By default, all may."""
    weight_column: str | None = None
    """The column that says how many loans each row stands for. By default, each row is one loan."""
    weights_are_counts: bool = False
    """True if each row is a count of identical loans, which can then be divided among folds. False if the rows are a
    weighted sample, so that each row stays in one fold and intervals allow for the weighting."""
    validation: Validation = Validation()
    """How to measure the model on loans that it did not see. By default, out of fold."""
    seed: int = Field(default=0, ge=0, lt=2**32)
    """Decides which rows share a fold. The fit itself has no random element."""
    declined: Declined | None = Field(default=None, exclude_if=is_empty)
    """How to use the applications that were declined. By default, the model learns from booked loans alone."""

    def resolved(self, columns: Sequence[str]) -> Self:
        """Spell every column in these settings as the data spell it.

        Parameters
        ----------
        columns : sequence of str
            The names of the data's columns.

        Returns
        -------
        TrainingSettings
            A copy with the data's spellings. For an isotonic model with neither `include` nor `selection`, the copy
            also has the default selection.

        Raises
        ------
        InputError
            If a setting names an unknown column, if the target also weights or splits the rows, if a derived feature's
            name is taken, if `weights_are_counts` is set without a `weight_column`, or if a column of `declined` has
            another role too.

        Examples
        --------
        >>> from creditgate_models import TrainingSettings
        >>> TrainingSettings(target="defaulted").resolved(["Income", "Defaulted"]).target
        'Defaulted'
        """
        settings = self._with_spellings_of(columns)
        if self.weights_are_counts and self.weight_column is None:
            raise InputError("invalid_request", "weights_are_counts needs a weight_column.", "weights_are_counts")
        if self.kind == "isotonic" and self.include is None and self.selection is None:
            settings = settings.model_copy(update={"selection": Selection()})
        if settings.target in (settings.weight_column, settings.validation.column):
            raise InputError("conflicting_columns", "The target cannot also weight or split the rows.", "target")
        other_roles = {settings.target, settings.weight_column, settings.validation.column}
        declined_columns = settings._declined_columns
        if len(set(declined_columns) - other_roles) < len(declined_columns):
            message = "Each column of declined must be one of its own, which is no target, weight or validation column."
            raise InputError("conflicting_columns", message, "declined")
        return settings

    def candidates(self, columns: Sequence[str]) -> list[str]:
        """List the columns that may become features.

        Parameters
        ----------
        columns : sequence of str
            The names of the data's columns. Call `resolved` first if the settings may spell them differently.

        Returns
        -------
        list of str
            The columns that are included, are not excluded, and have no other role, in their given order. Derived
            features follow them on the same terms.

        Examples
        --------
        >>> from creditgate_models import TrainingSettings
        >>> settings = TrainingSettings(target="defaulted", exclude=["loan_id"])
        >>> settings.candidates(["loan_id", "income", "age", "defaulted"])
        ['income', 'age']
        """
        names = dict.fromkeys([*columns, *self.derived])
        barred = {self.target, self.weight_column, self.validation.column, *self._declined_columns, *self.exclude}
        folded_exclusions = {fold(name) for name in self.exclude_if_present}
        barred |= {name for name in names if fold(name) in folded_exclusions}
        allowed = [name for name in names if name not in barred]
        if self.include is None:
            return allowed
        return [name for name in allowed if name in self.include]

    @property
    def _declined_columns(self) -> tuple[str, ...]:
        return () if self.declined is None else self.declined.columns

    def _with_spellings_of(self, columns: Sequence[str]) -> Self:
        def find(name: str | None, field: str) -> str | None:
            return None if name is None else find_column(columns, name, field)

        names = with_derived_names(columns, self)
        target = find(self.target, "target")
        exclude = tuple(find_column(names, name, "exclude") for name in self.exclude)
        include = None if self.include is None else tuple(find_column(names, name, "include") for name in self.include)
        weight_column = find(self.weight_column, "weight_column")
        features = self.features_in(names)
        validation_column = find(self.validation.column, "validation.column")
        resolved = self.model_copy(
            update={
                "target": target,
                "exclude": exclude,
                "include": include,
                "weight_column": weight_column,
                "features": features,
                "validation": self.validation.model_copy(update={"column": validation_column}),
            }
        )
        if self.declined is None:
            return resolved
        declined_columns = {
            "column": find(self.declined.column, "declined.column"),
            "probability_column": find(self.declined.probability_column, "declined.probability_column"),
        }
        return resolved.model_copy(update={"declined": self.declined.model_copy(update=declined_columns)})


def barred_columns(settings: TrainingSettings) -> dict[str, str]:
    """Name the columns that no derived feature may be made from, since no application has them.

    Parameters
    ----------
    settings : TrainingSettings
        Resolved settings.

    Returns
    -------
    dict of str to str
        Each one's role, in words.
    """
    roles = {settings.target: "the target", settings.weight_column: "the column of weights"}
    if settings.declined is not None:
        roles[settings.declined.column] = "the column that marks the declined"
        roles[settings.declined.probability_column] = "the chance of being explored"
    return {name: role for name, role in roles.items() if name is not None}
