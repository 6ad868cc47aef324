"""The commands that make a dataset from the log, and that train a model again."""

from pathlib import Path
from typing import Annotated, Any

import typer

from creditgate.cli.declined import (
    DeclinedColumn,
    DeclinedFile,
    DeclinedValue,
    OddsFactor,
    ProbabilityColumn,
    add_declined_file,
    add_declined_flags,
)
from creditgate.cli.files import check_output, import_file, write_output
from creditgate.cli.jobs import run_job
from creditgate.cli.options import AsJson, ModelName, OutputTable, ReadOptions, Since, Until, input_file
from creditgate.cli.requests import given_flags, update_section
from creditgate.cli.store import current_user, open_store
from creditgate.cli.terminal import print_json, print_warnings, stderr, stdout
from creditgate.cli.training import print_version
from creditgate.core.errors import InputError
from creditgate.core.store import Store
from creditgate.datasets import service as datasets
from creditgate.outcomes import service as outcomes
from creditgate.outcomes.schemas import LogDatasetRequest
from creditgate.training import service as training
from creditgate.training.declined import logged_marking
from creditgate.training.schemas import RetrainRequest, StoredDeclined
from creditgate_models.common.messages import count_of
from creditgate_models.common.records import Notice

_HorizonMonths = Annotated[
    int | None,
    typer.Option(
        help="Count only outcomes that cover this many months after their decision. By default, every outcome is final."
    ),
]


def retrain(
    name: ModelName,
    file: Annotated[
        Path | None, input_file("Past loans, one in each row. Without it, the model's logged applications are used.")
    ] = None,
    since: Since = None,
    until: Until = None,
    horizon_months: _HorizonMonths = None,
    odds_factor: OddsFactor = None,
    assume_nothing: Annotated[
        bool,
        typer.Option(
            "--assume-nothing",
            help="Assume no outcomes, although the version that is retrained did. "
            "By default, such a version needs --odds-factor again.",
        ),
    ] = False,
    declined_column: DeclinedColumn = None,
    declined_value: DeclinedValue = None,
    declined_file: DeclinedFile = None,
    probability_column: ProbabilityColumn = None,
    read: ReadOptions = None,
    as_json: AsJson = False,
) -> None:
    """Train a model's next version on its own log, or on a file.

    It takes the settings of the live version, or else of the latest. From the log come the loans with an outcome, and
    the declined applications of the same age. Explored loans stand for the declined, and --odds-factor assumes outcomes
    for them. The version makes no decisions until you release it.

    \b
    Example:
      creditgate retrain mortgage --horizon-months 12 --odds-factor 2
    """
    period = given_flags(since=since, until=until, horizon_months=horizon_months)
    if file is not None and period:
        raise InputError("invalid_request", "--since, --until and --horizon-months choose from the log. Give no file.")
    if assume_nothing and odds_factor is not None:
        raise InputError("invalid_request", "Give --odds-factor or --assume-nothing, and not both.")
    fields: dict[str, Any] = {}
    if assume_nothing:
        update_section(fields, "declined")
    add_declined_flags(
        fields,
        column=declined_column,
        values=declined_value,
        probability_column=probability_column,
        odds_factor=odds_factor,
    )
    StoredDeclined.model_validate(fields.get("declined", {}))  # A mistake is refused before the log is read.

    store = open_store()
    add_declined_file(fields, store, declined_file, read)
    if file is None:
        made = _make_dataset(store, name, LogDatasetRequest(**period, include_declined=True))
        stderr.print(f"The log: {_contents(made)}.", style="dim")
        for warning in made["warnings"]:  # Standard output is for the version, which may be JSON.
            stderr.print(f"Warning: {warning['message']}", style="yellow")
        fields["dataset_id"] = made["dataset_id"]
    else:
        fields["dataset_id"] = import_file(store, file, read).id
    request = RetrainRequest.model_validate(fields)
    job = training.request_retraining(store, current_user(), name, request.dataset_id, request.declined)
    trained = training.get_version(store, name, run_job(store, job)["version"])
    if as_json:
        print_json(trained)
    else:
        print_version(trained)


def outcome_dataset(
    name: ModelName,
    output: OutputTable,
    since: Since = None,
    until: Until = None,
    horizon_months: _HorizonMonths = None,
    include_declined: Annotated[
        bool,
        typer.Option(
            "--include-declined",
            help="Add the declined, and any other application of the loans' age. By default, they are left out.",
        ),
    ] = False,
    target: Annotated[
        str | None, typer.Option(help="The outcome column's name. By default, the one that the model was trained with.")
    ] = None,
) -> None:
    """Write a model's logged applications to a file, with their outcomes.

    Use it to train on the log with other settings, or with other tools. To keep the settings, use `creditgate retrain`.

    \b
    Example:
      creditgate outcome-dataset mortgage --include-declined --output applications.csv
    """
    check_output(output, input_file=None)
    request = LogDatasetRequest(
        since=since, until=until, horizon_months=horizon_months, include_declined=include_declined, target=target
    )
    store = open_store()
    made = _make_dataset(store, name, request)
    write_output(store, datasets.blob_of(store, made["dataset_id"]), output)
    stdout.print(f"Wrote {_contents(made)}.")
    marking = logged_marking(datasets.get_dataset(store, made["dataset_id"]))
    if marking is not None and marking.values:
        flags = [f"--declined-column {marking.column}"]
        flags += [f"--declined-value {value}" for value in marking.values]
        flags.append(f"--probability-column {marking.probability_column}")
        stdout.print(f"To train with the declined, give: {' '.join(flags)}", soft_wrap=True)
    print_warnings(Notice.model_validate(warning) for warning in made["warnings"])


def _make_dataset(store: Store, name: str, request: LogDatasetRequest) -> dict[str, Any]:
    return run_job(store, outcomes.request_dataset(store, current_user(), name, request))


def _contents(made: dict[str, Any]) -> str:
    """Say in a few words what the job's result counts."""
    contents = f"{count_of(made['rows'], 'application')}, with {count_of(made['defaults'], 'default')}"
    if not made["declined_included"]:
        return contents
    return f"{contents}. {made['declined_included']:,} were declined, and {made['explored']:,} of those explored"
