"""Outcomes from a file, and a dataset from the log."""

import math
from collections import Counter
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, NamedTuple

import orjson
import polars as pl

from creditgate.core.actors import Actor
from creditgate.core.errors import InputError
from creditgate.core.store import Store
from creditgate.datasets.tasks import load, save
from creditgate.datasets.tracing import Origin
from creditgate.files.options import ReadOptions
from creditgate.files.reader import read_table
from creditgate.jobs.lease import Lease
from creditgate.outcomes import service
from creditgate.outcomes.declined_columns import DeclinedMarks
from creditgate.outcomes.logged_columns import LoggedColumns
from creditgate.outcomes.logged_rows import logged_rows
from creditgate.outcomes.schemas import DEFAULT_TARGET, LogDatasetRequest, OutcomesReceipt, OutcomesRequest
from creditgate.training import service as training
from creditgate.training.declined import MARKING_KEY
from creditgate_models.common.records import Notice
from creditgate_models.data.columns import find_column
from creditgate_models.data.target import read_outcomes
from creditgate_models.data.values import category_key
from creditgate_models.scoring.model import Model
from creditgate_models.training.settings import TrainingSettings


class _Target(NamedTuple):
    """A dataset's outcome column, and what it holds for each outcome."""

    column: str
    good_value: object = 0
    default_value: object = 1

    def value_of(self, defaulted: int | None) -> object:
        """Write an outcome as the column holds it. No outcome is an empty cell."""
        if defaulted is None:
            return None
        return self.default_value if defaulted else self.good_value


def record_from_dataset(store: Store, actor: Actor, name: str, request: OutcomesRequest) -> OutcomesReceipt:
    """Store the outcomes in a dataset under the model `name`. Rows without an id or an outcome are passed over."""
    frame = load(store, str(request.dataset_id))
    id_column = find_column(frame.columns, request.application_id_column, "application_id_column")
    target_column = find_column(frame.columns, request.target_column, request.target_field)
    ids = frame[id_column].cast(pl.String)
    flags = read_outcomes(frame[target_column], request.default_value, request.target_field)
    given = (
        (application_id, bool(flag))
        for application_id, flag in zip(ids, flags.tolist(), strict=True)
        if application_id is not None and not math.isnan(flag)
    )
    return service.record_outcomes(store, actor, name, given, request.observed_at)


def build_dataset(lease: Lease, actor: Actor, job: dict[str, Any]) -> None:
    """Run the job that makes a dataset of a model's logged applications with a mature outcome, and any declined.

    The logged features go through the file reader, so they are typed as an upload's would be.

    Parameters
    ----------
    lease : Lease
        The job's lease, through which it reports.
    actor : Actor
        Who asked for the dataset.
    job : dict
        The fields of a `LogDatasetRequest`, and the model's name as "model".

    Raises
    ------
    InputError
        If no decision in the period has a mature outcome.
    """
    store = lease.store
    name = job.pop("model")
    request = LogDatasetRequest.model_validate(job)
    model = training.get_model(store, name)
    version = training.get_version(store, name, model.live_version or model.latest_version)
    target = _choose_target(version.settings, request)
    stored = training.load_model(store, name, version.version)
    columns = LoggedColumns(stored, target.column)
    counts = Counter[str]()
    marks = DeclinedMarks()
    decision_ids = []
    with TemporaryDirectory() as folder:
        path = Path(folder, "loans.jsonl")
        with path.open("wb") as file:
            for row in logged_rows(lease, name, request, counts):
                counts["defaults"] += row.defaulted or 0
                marks.add(row)
                decision_ids.append(row.decision_id)
                record = columns.record(row.features) | {target.column: target.value_of(row.defaulted)}
                file.write(orjson.dumps(record, option=orjson.OPT_APPEND_NEWLINE))
        if not path.stat().st_size:
            raise InputError("no_outcomes", "No decision in that period has a mature outcome.")
        frame, reader_notes = read_table(path, ReadOptions(decimal="point"), store.settings)

    options = request.model_dump(mode="json", exclude={"name", "target"}, exclude_defaults=True)
    source = {"decisions_of": name, **options}
    if request.include_declined:
        frame, marking = marks.added_to(frame, reserved_names=_model_names(stored, version.settings))
        source[MARKING_KEY] = marking.model_dump(mode="json")
        warnings = marks.warnings(marking)
    else:
        warnings = [_declined_missing(counts["declined"])]
    # The reader's first note is about the temporary file's format.
    notes = [*(warning.message for warning in warnings), *reader_notes[1:]]
    dataset_name = request.name or f"{name}: logged loans"
    # Callers may send a percentage as a fraction, so the log need not show that it is one.
    ranges = {table.name: table.training_range for table in version.features}
    ranges |= {item.name: item.training_range for item in stored.inputs}
    percentages = [column for column, seen in ranges.items() if seen and seen.percentage]
    origin = Origin(name, pl.Series(decision_ids, dtype=pl.String))
    # An erasure takes the lease away, so that no row is stored that was read before it.
    dataset = save(
        store,
        actor,
        frame,
        dataset_name,
        source,
        notes,
        percentage_columns=percentages,
        origin=origin,
        check=lease.confirm,
    )
    with lease.publish() as (_, result):
        result.update(
            rows=len(frame),
            defaults=counts["defaults"],
            declined=counts["declined"],
            no_mature_outcome=counts["no_mature_outcome"],
            declined_included=marks.declined_count,
            explored=marks.explored_count,
            dataset_id=dataset.id,
            target=target.column,
            warnings=[warning.model_dump() for warning in warnings],
        )


def _model_names(model: Model, settings: TrainingSettings | None) -> list[str]:
    """Name what a model reads and derives, which its retraining will too."""
    derived_in_training = () if settings is None else settings.derived
    return [*model.input_names, *(feature.name for feature in model.derived), *derived_in_training]


def _declined_missing(declined_count: int) -> Notice:
    message = (
        f"Declined applicants are missing unless they have an outcome: {declined_count:,} were left out here. "
        "A model trained on this learns nothing about such applicants, and may understate their risk. "
        "To add them, make the dataset with include_declined."
    )
    return Notice(code="declined_missing", message=message)


def _choose_target(settings: TrainingSettings | None, request: LogDatasetRequest) -> _Target:
    """Choose the outcome column that the request names, or else one that the model's training settings can read."""
    if request.target is not None:
        return _Target(request.target)
    if settings is None:
        return _Target(DEFAULT_TARGET)
    default_values = settings.default_value if isinstance(settings.default_value, tuple) else (settings.default_value,)
    if default_values[0] is None:
        return _Target(settings.target)
    zero_means_default = any(category_key(value) == "0" for value in default_values)
    return _Target(settings.target, good_value=1 if zero_means_default else 0, default_value=default_values[0])
