"""The commands for rating scales, monotone series and migration matrices."""

from pathlib import Path
from typing import Annotated, Literal

import typer

from creditgate.cli.aliases import DATE_COLUMN, OUTCOME_COLUMN, RATING_COLUMN, OlderFlag
from creditgate.cli.artefacts import Outputs, run_calculation
from creditgate.cli.files import import_file
from creditgate.cli.options import AsJson, CsvFile, DefaultValue, PictureFile, ReadOptions, SettingsFile, input_file
from creditgate.cli.requests import read_settings, section_of, split_names, update_section
from creditgate.cli.store import open_store
from creditgate.cli.terminal import print_table, stdout
from creditgate.core.errors import InputError
from creditgate.core.formatting import figure, percent
from creditgate.datasets.schemas import Dataset
from creditgate.ratings.schemas import MIGRATIONS, SCALES, SERIES
from creditgate.training import service as training
from creditgate_models.data.grades import Order
from creditgate_models.ratings.migration.records import Migration
from creditgate_models.ratings.scales import Method, RatingScale
from creditgate_models.ratings.series import MonotoneSeries


def scale(
    file: Annotated[
        Path | None,
        input_file("Counts by grade, or one row for each loan. Without a file, --model or --settings gives the data."),
    ] = None,
    model: Annotated[
        str | None,
        typer.Option(
            help="In place of a file: cut the held-out loans of this model's latest version into grades by their PDs. "
            "By default, no model is used."
        ),
    ] = None,
    grade_column: Annotated[
        str, typer.Option(help="The column with the grades. Even its default overrides --settings.")
    ] = "grade",
    target: Annotated[
        str | None,
        typer.Option(
            help="The column with each grade's number of defaults, or each loan's outcome. By default, 'defaults'. "
            "Even that default overrides --settings. Also spelt --outcome-column."
        ),
    ] = None,
    outcome_column: OlderFlag = None,
    obligors_column: Annotated[
        str | None,
        typer.Option(
            help="The column with each grade's number of obligors. "
            "By default 'obligors' if the file has it, and otherwise each row is one loan."
        ),
    ] = None,
    default_value: DefaultValue = None,
    grade_order: Annotated[
        str | None,
        typer.Option(
            metavar="A,B,C",
            help="All the grades, in order. By default, counts keep the file's order, and loans are ordered as agency "
            "grades, numbers or single letters.",
        ),
    ] = None,
    order: Annotated[
        Order | None, typer.Option(help="Which end of the scale the grades start from. By default, best_first.")
    ] = None,
    method: Annotated[
        Method | None,
        typer.Option(help="How to fit the PDs. By default isotonic, which pools grades that are out of order."),
    ] = None,
    min_ratio: Annotated[
        float | None,
        typer.Option(
            help="For isotonic: each grade is at least this many times as risky as the next better one. "
            "By default, they may be equal."
        ),
    ] = None,
    min_gap: Annotated[
        float | None,
        typer.Option(
            help="For isotonic, in place of --min-ratio: each grade's PD exceeds the next better one's by at least "
            "this much, as a fraction. By default, they may be equal."
        ),
    ] = None,
    confidence: Annotated[
        float | None,
        typer.Option(
            help="As a fraction. For most_prudent: the confidence level, by default 0.9. "
            "For beta_posterior: the quantile to take; by default, the mean is taken."
        ),
    ] = None,
    correlation: Annotated[
        float | None, typer.Option(help="For most_prudent: the asset correlation, from 0 to 0.99. By default, none.")
    ] = None,
    settings: SettingsFile = None,
    read: ReadOptions = None,
    output: CsvFile = None,
    picture: PictureFile = None,
    as_json: AsJson = False,
) -> None:
    """Fit a PD to each grade that never falls as the grades get worse.

    The command prints the observed and fitted PDs, and how well other methods fit. To give each decision a grade, pass
    the id that it prints to `creditgate release --rating-scale-id`.

    \b
    Example:
      creditgate scale grades.csv --min-ratio 1.5 --picture scale.svg
    """
    outputs = Outputs(input_file=file, csv_file=output, picture_file=picture, as_json=as_json)
    store = open_store()
    request = read_settings(
        settings,
        order=order,
        method=method,
        min_ratio=min_ratio,
        min_gap=min_gap,
        confidence=confidence,
        correlation=correlation,
    )
    dataset_settings = section_of(request, "dataset")
    target_fields = OUTCOME_COLUMN.from_flags(target, outcome_column, dataset_settings, default="defaults")
    if model is not None:
        update_section(request, "model", name=model)
        request["model"].setdefault("version", training.get_model(store, model).latest_version)
    if file is not None:
        dataset = import_file(store, file, read)
        update_section(
            request,
            "dataset",
            dataset_id=dataset.id,
            grade_column=grade_column,
            **target_fields,
            obligors_column=obligors_column or _column_named_obligors(dataset),
            default_value=default_value,
            grade_order=split_names(grade_order),
        )
    run_calculation(store, SCALES, request, outputs, _print_scale)


def series(
    file: Annotated[Path, input_file("A row for each step of the series, in order.")],
    column: Annotated[str, typer.Option(help="The column with the values.")],
    direction: Annotated[
        Literal["decreasing", "increasing"] | None,
        typer.Option(help="Which way the values must run. By default, decreasing."),
    ] = None,
    method: Annotated[
        Literal["isotonic", "exponential"] | None,
        typer.Option(help="Pool the values that are out of order, or fit an exponential curve. By default, isotonic."),
    ] = None,
    min_ratio: Annotated[
        float | None,
        typer.Option(
            help="For isotonic: of two neighbours, the larger is at least this many times the smaller. "
            "By default, they may be equal."
        ),
    ] = None,
    settings: SettingsFile = None,
    read: ReadOptions = None,
    output: CsvFile = None,
    picture: PictureFile = None,
    as_json: AsJson = False,
) -> None:
    """Smooth a series or a distribution so that it only falls, or only rises.

    \b
    Example:
      creditgate series losses.csv --column loss --direction decreasing
    """
    outputs = Outputs(input_file=file, csv_file=output, picture_file=picture, as_json=as_json)
    store = open_store()
    request = read_settings(settings, direction=direction, method=method, min_ratio=min_ratio)
    update_section(request, "dataset", dataset_id=import_file(store, file, read).id, column=column)
    run_calculation(store, SERIES, request, outputs, _print_series)


def migration(
    file: Annotated[
        Path, input_file("A matrix of counts, probabilities or rates, or with --history a rating history.")
    ],
    history: Annotated[
        str | None,
        typer.Option(
            metavar="ID,TIME,GRADE",
            help="The file is a rating history, with the obligor's id, the date and the grade in these three columns. "
            "By default, it is a matrix.",
        ),
    ] = None,
    method: Annotated[
        Literal["cohort", "duration"] | None,
        typer.Option(
            help="For a history: compare the grades at each period's start and end, or count every move per year at "
            "risk. By default, cohort."
        ),
    ] = None,
    states: Annotated[
        str | None,
        typer.Option(metavar="A,B,D", help="The states, in order. By default, they are taken from the file."),
    ] = None,
    default_state: Annotated[
        str | None,
        typer.Option(
            help="The state that means default. By default, one named D or Default, or a last state that nobody leaves."
        ),
    ] = None,
    withdrawn_state: Annotated[
        str | None, typer.Option(help="The state of a withdrawn rating. By default, one named NR, WR or Withdrawn.")
    ] = None,
    horizon: Annotated[
        list[float] | None,
        typer.Option(
            help="A time to project the matrix to, in years. By default, 1, 2, 3, 5 and 10 periods. Repeatable."
        ),
    ] = None,
    settings: SettingsFile = None,
    read: ReadOptions = None,
    output: CsvFile = None,
    picture: PictureFile = None,
    as_json: AsJson = False,
) -> None:
    """Smooth a migration matrix, and project its PDs over several years.

    After smoothing, no move between grades is likelier than a shorter one in the same direction. The command prints the
    smoothed matrix, and each grade's cumulative PD at each horizon.

    \b
    Example:
      creditgate migration matrix.csv --horizon 0.5 --horizon 5
    """
    outputs = Outputs(input_file=file, csv_file=output, picture_file=picture, as_json=as_json)
    store = open_store()
    history_columns = split_names(history)
    if history_columns is not None and len(history_columns) != 3:
        raise InputError("invalid_request", "--history takes three column names: the id, the date and the rating.")
    request = read_settings(
        settings,
        states=split_names(states),
        default_state=default_state,
        withdrawn_state=withdrawn_state,
        horizons=horizon,
    )
    if history_columns is not None:
        id_column, time_column, grade_column = history_columns
        history_settings = section_of(request, "history")
        time_fields = DATE_COLUMN.from_value(time_column, history_settings)
        grade_fields = RATING_COLUMN.from_value(grade_column, history_settings)
        update_section(request, "history", id_column=id_column, **time_fields, **grade_fields)
    source = "history" if "history" in request else "dataset"
    update_section(request, source, dataset_id=import_file(store, file, read).id, method=method)
    run_calculation(store, MIGRATIONS, request, outputs, _print_migration)


def _column_named_obligors(dataset: Dataset) -> str | None:
    for name in dataset.column_names:
        if name.lower() == "obligors":
            return name
    return None


def _print_scale(fitted: RatingScale) -> None:
    def risk_text(risk: float | None) -> str:
        return percent(risk, 3) if fitted.outcome == "rate" else figure(risk)

    grade_rows = [
        (
            grade.name,
            figure(grade.obligors, 0),
            f"{grade.defaults:,.10g}",
            risk_text(grade.observed),
            risk_text(grade.pd),
        )
        for grade in fitted.grades
    ]
    print_table(f"Rating scale ({fitted.method})", ["Grade", "Obligors", "Defaults", "Observed", "Fitted"], grade_rows)
    method_rows = [
        (fit.method, figure(fit.log_likelihood, 2), f"{fit.sse:.4g}", risk_text(fit.mean_pd))
        for fit in fitted.comparison
    ]
    print_table("Side by side", ["Method", "Log-likelihood", "SSE", "Mean"], method_rows)
    pooled_groups = [" + ".join(group) for group in fitted.groups if len(group) > 1]
    if pooled_groups:
        stdout.print(f"Pooled: {'; '.join(pooled_groups)}.")


def _print_series(fitted: MonotoneSeries) -> None:
    rows = [
        (f"{time:.6g}", f"{observed:.6g}", f"{estimate:.6g}")
        for time, observed, estimate in zip(fitted.times, fitted.observed, fitted.estimates, strict=True)
    ]
    print_table(f"Monotone series ({fitted.method})", ["Time", "Observed", "Estimate"], rows, text_columns=0)
    squared_errors = [f"{fit.sse:.4g} for {fit.method}" for fit in fitted.comparison]
    stdout.print(f"SSE: {', '.join(squared_errors)}.")


def _print_migration(result: Migration) -> None:
    matrix_rows = []
    for state, probabilities in zip(result.states, result.smoothed, strict=True):
        percentages = [figure(100 * probability, 2) for probability in probabilities]
        matrix_rows.append([state, *percentages])
    print_table("Smoothed, in %", ["From", *result.states], matrix_rows)
    if result.term_structures:
        _print_cumulative_pds(result)
    stdout.print(
        f"Violations: {len(result.violations)}. Pooled blocks: {len(result.pooled)}, losing "
        f"{figure(result.likelihood_lost, 4)} in log-likelihood."
    )


def _print_cumulative_pds(result: Migration) -> None:
    years = [f"{horizon.years:g}" for horizon in result.horizons]
    rows = []
    for term_structure in result.term_structures:
        pds = [percent(pd, 2) for pd in term_structure.cumulative]
        rows.append([term_structure.grade, *pds])
    print_table("Cumulative PD, by years", ["Grade", *years], rows)
