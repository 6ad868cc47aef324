"""The acceptance study's commands: draw a sample from a panel, rank features, and compare models."""

import json
from pathlib import Path
from typing import Annotated, Any

import typer

from creditgate.cli.aliases import DEFAULT_COLUMN, OlderFlag
from creditgate.cli.derived import with_derived_flags
from creditgate.cli.files import check_output, import_file, write_output
from creditgate.cli.jobs import run_job
from creditgate.cli.options import (
    AsJson,
    DefaultValue,
    Derived,
    Exclude,
    ModelName,
    OutputTable,
    ReadOptions,
    SelectionMethod,
    SettingsFile,
    input_file,
)
from creditgate.cli.requests import read_settings
from creditgate.cli.store import current_user, open_store
from creditgate.cli.terminal import print_json, print_table, print_warnings, stdout
from creditgate.core.formatting import figure, percent
from creditgate.datasets import service as datasets
from creditgate.studies import service as studies
from creditgate.studies.schemas import AcceptanceSample, ComparisonRequest, RankingRequest, SampleRequest
from creditgate_models.common.records import Notice
from creditgate_models.scoring.model import Kind
from creditgate_models.training.report import Ranking


def sample(
    context: typer.Context,
    file: Annotated[Path, input_file("A panel: one row for each loan and date.")],
    output: OutputTable,
    id_column: Annotated[str, typer.Option(help="The column that identifies a loan.")],
    time_column: Annotated[str, typer.Option(help="The column of dates, or of period numbers.")],
    target: Annotated[
        str | None,
        typer.Option(
            help="The column that says whether the loan is in default at that time. Required. "
            "Also spelt --default-column."
        ),
    ] = None,
    default_column: OlderFlag = None,
    horizon: Annotated[
        int,
        typer.Option(
            help="How long to watch each loan for a default: in months for dates, and otherwise in periods. "
            "Even its default overrides --settings."
        ),
    ] = 12,
    default_value: DefaultValue = None,
    exclude: Exclude = None,
    settings: SettingsFile = None,
    read: ReadOptions = None,
    as_json: AsJson = False,
) -> None:
    """Make a sample to train on from a panel of loans over time.

    The sample has each loan's first observation, and a column default_within_horizon that says whether the loan
    defaulted within the horizon. The command prints how many rows it dropped, and why.

    \b
    Example:
      creditgate sample panel.parquet --output sample.csv --id-column loan_id \\
        --time-column month --target in_default
    """
    from creditgate.studies.tasks import make_sample  # Deferred: `serve` must not load polars.

    if target is None and default_column is None:
        context.fail("Missing option '--target'.")
    check_output(output, file)
    fields = read_settings(
        settings,
        id_column=id_column,
        time_column=time_column,
        horizon=horizon,
        default_value=default_value,
        exclude=exclude,
    )
    fields |= DEFAULT_COLUMN.from_flags(target, default_column, settings=fields)
    request = SampleRequest.model_validate(fields)
    store = open_store()
    panel = import_file(store, file, read)
    acceptance_sample = make_sample(store, current_user(), panel.id, request)
    write_output(store, datasets.blob_of(store, acceptance_sample.id), output)
    if as_json:
        print_json(acceptance_sample)
    else:
        _print_sample(acceptance_sample, output)


def rank(
    file: Annotated[Path, input_file("Past loans, one in each row.")],
    target: Annotated[str, typer.Option(help="The column that says whether a loan defaulted.")],
    selection: Annotated[
        SelectionMethod | None,
        typer.Option("--selection", "--method", help="How to rank the features. By default, stepwise."),
    ] = None,
    kind: Annotated[
        Kind | None, typer.Option(help="The kind of model behind the Ginis. By default, scorecard.")
    ] = None,
    default_value: DefaultValue = None,
    exclude: Exclude = None,
    settings: SettingsFile = None,
    read: ReadOptions = None,
    as_json: AsJson = False,
    derived: Derived = None,
) -> None:
    """Rank a file's features, with the Gini that each step reaches.

    Each row's Ginis are those of a model with that feature and all above it. No model is stored.

    \b
    Example:
      creditgate rank loans.csv --target defaulted --selection mrmr
    """
    fields = read_settings(
        settings,
        target=target,
        kind=kind,
        selection=None if selection is None else {"method": selection},
        default_value=default_value,
        exclude=exclude,
    )
    request = RankingRequest.model_validate(with_derived_flags(fields, derived))
    store = open_store()
    dataset = import_file(store, file, read)
    job = studies.request_ranking(store, current_user(), dataset.id, request)
    ranking = Ranking.model_validate(run_job(store, job))
    if as_json:
        print_json(ranking)
    else:
        _print_ranking(ranking)


def compare(
    name: ModelName,
    file: Annotated[Path, input_file("A panel, or past loans with one in each row.")],
    settings: Annotated[
        Path,
        typer.Option(
            exists=True,
            dir_okay=False,
            help="A JSON file with the fields of the API's request: the candidates, and either a panel or a target.",
        ),
    ],
    read: ReadOptions = None,
    as_json: AsJson = False,
) -> None:
    """Train several candidate models, and test them on the same loans.

    Each candidate becomes a version of the named model, so any can be released. The command prints their Ginis, and
    whether the best one's lead is more than chance.

    \b
    Example:
      creditgate compare mortgage loans.csv --settings study.json

    \b
    where study.json holds:
      {"target": "defaulted",
       "candidates": [{"kind": "scorecard"}, {"kind": "logistic"}]}
    """
    request = read_settings(settings)
    store = open_store()
    request["dataset_id"] = import_file(store, file, read).id
    job = studies.request_comparison(store, current_user(), name, ComparisonRequest.model_validate(request))
    comparison = run_job(store, job)
    if as_json:
        print(json.dumps(comparison, indent=2))
    else:
        print_comparison(comparison)


def _print_sample(acceptance_sample: AcceptanceSample, output: Path) -> None:
    rows = [("Panel", f"{acceptance_sample.panel_rows:,}")]
    for reason, count in acceptance_sample.dropped:
        rows.append((f"Dropped: {reason.replace('_', ' ')}", f"{count:,}"))
    rows.append(("Sample", f"{acceptance_sample.rows:,}"))
    print_table(str(output), ["", "Rows"], rows)
    default_rate = percent(acceptance_sample.default_rate, 2)
    stdout.print(f"{acceptance_sample.defaults:,} default within the horizon ({default_rate}).")
    print_warnings(acceptance_sample.warnings)


def _print_ranking(ranking: Ranking) -> None:
    headings = ["Feature", "Selected", "Score", "Training Gini", "Held-out Gini"]
    rows = [
        (
            step.feature,
            "yes" if step.selected else "",
            f"{step.score:.4g}",
            figure(step.train_gini),
            figure(step.held_out_gini),
        )
        for step in ranking.steps
    ]
    print_table(f"Ranking by {ranking.selection.method}", headings, rows, text_columns=2)
    print_warnings(ranking.warnings)


def print_comparison(comparison: dict[str, Any]) -> None:
    """Print the result of a comparison job, whose models are listed best first."""
    _print_ginis(comparison)
    _print_flags(comparison["models"])
    _print_paired_tests(comparison)
    stdout.print(comparison["conclusion"])
    print_warnings(Notice(**warning) for warning in comparison["warnings"])
    _print_model_warnings(comparison["models"])
    stdout.print()


def _print_ginis(comparison: dict[str, Any]) -> None:
    title = f"Gini, on {comparison['test_loans']:,} test loans with {comparison['test_defaults']:,} defaults"
    rows = [
        (
            model["name"],
            model["version"],
            len(model["features"]),
            figure(model["train_gini"]),
            figure(model["test"]["gini"]["value"]),
            _interval_text(model["test"]["gini"]),
        )
        for model in comparison["models"]
    ]
    print_table(title, ["Model", "Version", "Features", "Training", "Test", "95% interval"], rows)


def _print_flags(models: list[dict[str, Any]]) -> None:
    headings = {
        "precision": "Precision",
        "recall": "Recall",
        "f1": "F1",
        "false_alarm_rate": "False alarms",
        "flag_rate": "Flagged",
    }
    rows = []
    for model in models:
        cells = [percent(model["test"][metric]["value"]) for metric in headings]
        rows.append([model["name"], *cells])
    print_table("Flags on the test loans", ["Model", *headings.values()], rows)


def _print_paired_tests(comparison: dict[str, Any]) -> None:
    best_model, *other_models = comparison["models"]
    leads_of_best = comparison["differences"][: len(other_models)]  # The pairs with the best model come first.
    rows = [
        (lead["second"], figure(lead["gini"]["value"]), _interval_text(lead["gini"]), figure(lead["adjusted_p_value"]))
        for lead in leads_of_best
    ]
    title = f"The lead of {best_model['name']}, by paired test"
    print_table(title, ["Over", "Gini", "95% interval", "Adjusted p"], rows)


def _print_model_warnings(models: list[dict[str, Any]]) -> None:
    """Print each warning once, with the names of the models that have it."""
    names_by_message: dict[str, list[str]] = {}
    for model in models:
        for warning in model["warnings"]:
            names_by_message.setdefault(warning["message"], []).append(model["name"])
    for message, names in names_by_message.items():
        stdout.print(f"Warning ({', '.join(names)}): {message}", style="yellow")


def _interval_text(estimate: dict[str, float | None]) -> str:
    return f"{figure(estimate['lower'], 2)} to {figure(estimate['upper'], 2)}"
