"""Completing a request's `declined` from its dataset, and from the version that is retrained. No rows are read."""

from collections.abc import Sequence
from typing import TypeVar

from creditgate.core.errors import InputError
from creditgate.datasets.schemas import Dataset
from creditgate.training.schemas import StoredDeclined, VersionSettings
from creditgate_models.common.messages import count_of, quoted_names
from creditgate_models.common.records import Notice, Record
from creditgate_models.data.target import default_values
from creditgate_models.data.values import category_key, fold
from creditgate_models.training.declined import Declined
from creditgate_models.training.settings import TrainingSettings

Request = TypeVar("Request", bound=TrainingSettings)
"""Training settings, or any request that extends them."""

MARKING_KEY = "declined"
"""The key of a dataset's `source` that holds its `LoggedMarking`."""

DECLINED_UNUSED = "declined_unused"
"""The code of the warning that a version's data had declined rows, from which nothing was learnt."""

EXPLORED_UNWEIGHTED = "explored_unweighted"
"""The code of the warning that the explored loans of a validation dataset each count once."""


class LoggedMarking(Record):
    """How a dataset that was made from the log marks its declined rows."""

    column: str
    """The column that says who declined each application."""
    values: tuple[str, ...]
    """The values that mean declined, also those that only a later log may have. Empty if no application was."""
    probability_column: str
    """The column with each application's chance of being explored."""
    explored: int
    """The number of explored loans with an outcome."""


def logged_marking(dataset: Dataset) -> LoggedMarking | None:
    """Read how a dataset marks its declined rows. None unless it was made from the log with `include_declined`."""
    marking = dataset.source.get(MARKING_KEY)
    return None if marking is None else LoggedMarking.model_validate(marking)


def marking_columns(dataset: Dataset) -> tuple[str, ...]:
    """Name the columns that were added to logged applications to mark the declined. No application has them."""
    marking = logged_marking(dataset)
    return () if marking is None else (marking.column, marking.probability_column)


def without_features(request: Request, columns: Sequence[str]) -> Request:
    """Keep some columns from becoming features, now and in any retraining."""
    if not columns:
        return request
    exclusions = tuple(dict.fromkeys([*request.exclude_if_present, *columns]))
    return request.model_copy(update={"exclude_if_present": exclusions})


def complete_declined(given: StoredDeclined | None, dataset: Dataset) -> tuple[StoredDeclined | None, list[Notice]]:
    """Fill in the columns of a dataset that was made from the log, and check that the result can be trained with.

    Such a dataset's explored loans are used without being asked for, since that assumes nothing.

    Returns
    -------
    declined : StoredDeclined or None
        What to train with.
    warnings : list of Notice
        One if the dataset has declined rows, and nothing can be learnt from them.

    Raises
    ------
    InputError
        If nothing says which applications were declined or how to use them, or if a value is none of the log's.
    """
    marking = logged_marking(dataset)
    asks_nothing = given is None or given == StoredDeclined()
    if marking is None and given is None:
        return None, []
    if marking is not None and asks_nothing and not marking.explored:
        return None, [_declined_unused()] if marking.values else []
    declined = given or StoredDeclined()
    if marking is not None and marking.values:
        declined = _filled_in(declined, marking)
    _check_complete(declined, dataset)
    return declined, []


def unweighted_warnings(declined: StoredDeclined | None, validation_dataset: Dataset) -> list[Notice]:
    """Warn if a validation dataset from the log has explored loans, and training will not read their chances."""
    marking = logged_marking(validation_dataset)
    if marking is None or not marking.explored:
        return []
    if declined is not None and fold(declined.probability_column or "") == fold(marking.probability_column):
        return []
    message = (
        f"The validation dataset has {count_of(marking.explored, 'explored loan')}. Each counts once, as any booked "
        f"loan does, because declined.probability_column is not {marking.probability_column!r}."
    )
    return [Notice(code=EXPLORED_UNWEIGHTED, message=message)]


def declined_to_repeat(
    settings: VersionSettings, version: int, given: StoredDeclined | None, dataset: Dataset
) -> tuple[StoredDeclined | None, list[Notice]]:
    """Find what `declined` is when a version is retrained. Its columns carry over, and its odds factor never does.

    Parameters
    ----------
    settings : VersionSettings
        The settings to repeat.
    version : int
        The number of the version that has them.
    given : StoredDeclined or None
        What the request to retrain says.
    dataset : Dataset
        The new dataset.

    Returns
    -------
    declined : StoredDeclined or None
        What to ask training for. `complete_declined` has yet to fill it in.
    warnings : list of Notice
        One if the version had declined applications, and the new dataset has none to use.

    Raises
    ------
    InputError
        If the version assumed outcomes, the dataset has declined rows, and the request says nothing about them.
    """
    previous = settings.declined
    asks_nothing = given is None or given == StoredDeclined()
    if previous is None:
        return None if asks_nothing else given, []
    marking = logged_marking(dataset)
    declined = _with_carried_columns(given or StoredDeclined(), previous, dataset)
    has_declined_rows = bool(declined.columns) if marking is None else bool(marking.values)
    if given is None and has_declined_rows and previous.odds_factor is not None:
        message = (
            f"Version {version} assumed outcomes for the declined, at an odds factor of {previous.odds_factor:g}. "
            "That is not carried over: give declined.odds_factor again, or an empty declined to assume nothing."
        )
        raise InputError("odds_factor_required", message, "declined.odds_factor")
    has_explored_loans = declined.probability_column is not None if marking is None else bool(marking.explored)
    if not asks_nothing or (has_declined_rows and has_explored_loans):
        return declined, []
    message = (
        f"Version {version} was trained with declined applications, and this one learns from booked loans alone. "
        "It may understate the risk of those who would be declined."
    )
    return None, [Notice(code="declined_not_carried_over", message=message)]


def _filled_in(declined: StoredDeclined, marking: LoggedMarking) -> StoredDeclined:
    changes: dict[str, object] = {}
    if declined.column is None or fold(declined.column) == fold(marking.column):
        _check_values(declined, marking)
        changes["column"] = marking.column
        changes["values"] = marking.values if declined.values is None else declined.values
    if declined.probability_column is None and marking.explored:
        changes["probability_column"] = marking.probability_column
    return declined.model_copy(update=changes)


def _check_values(declined: StoredDeclined, marking: LoggedMarking) -> None:
    """Refuse a value that the log never writes. Those whom it was meant to name would pass for accepted."""
    if declined.values is None:
        return
    known_keys = {category_key(value) for value in marking.values}
    for value in default_values(declined.values):
        if category_key(value) not in known_keys:
            message = f"{value!r} is no decliner in {marking.column!r}. Choose from {quoted_names(marking.values)}."
            raise InputError("unknown_declined_value", message, "declined.values")


def _with_carried_columns(declined: StoredDeclined, previous: Declined, dataset: Dataset) -> StoredDeclined:
    """Add an earlier training's columns, as far as a file has them and the request names no others."""
    if "decisions_of" in dataset.source:  # A logged key with such a name is something that a caller sent.
        return declined
    columns = {fold(name) for name in dataset.column_names}
    changes: dict[str, object] = {}
    if declined.column is None and previous.column is not None and fold(previous.column) in columns:
        changes["column"] = previous.column
        changes["values"] = previous.values if declined.values is None else declined.values
    probability_column = previous.probability_column
    if declined.probability_column is None and probability_column is not None and fold(probability_column) in columns:
        changes["probability_column"] = probability_column
    return declined.model_copy(update=changes)


def _check_complete(declined: StoredDeclined, dataset: Dataset) -> None:
    if not declined.columns and declined.dataset_id is None:
        if logged_marking(dataset) is not None:
            message = "This dataset has no declined applications. Leave out declined, or take a longer period."
        elif "decisions_of" in dataset.source:
            message = "This dataset has only booked loans. Make it again with include_declined."
        else:
            message = "Say which applications were declined: with declined.column, or as a second dataset."
        raise InputError("no_declined", message, "declined.column")
    if declined.values is not None and declined.column is None:
        raise InputError("invalid_request", "declined.values needs declined.column.", "declined.column")
    if declined.probability_column is None and declined.odds_factor is None:
        message = (
            "No explored loan shows how the declined would have done. "
            "State an assumption in declined.odds_factor, or name a declined.probability_column."
        )
        raise InputError("odds_factor_required", message, "declined.odds_factor")


def _declined_unused() -> Notice:
    message = (
        "No declined application was explored, and no odds factor was stated. So the model learns from booked loans "
        "alone, and may understate the risk of those who would be declined."
    )
    return Notice(code=DECLINED_UNUSED, message=message)
