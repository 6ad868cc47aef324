"""The command that forecasts a default or loss rate."""

from pathlib import Path
from typing import Annotated, Any, Literal

import typer

from creditgate.cli.aliases import OUTCOME_COLUMN, PERIOD_COLUMN, OlderFlag
from creditgate.cli.artefacts import Outputs, run_calculation
from creditgate.cli.files import import_file
from creditgate.cli.options import AsJson, CsvFile, DefaultValue, PictureFile, ReadOptions, SettingsFile, input_file
from creditgate.cli.requests import read_settings, section_of, update_section
from creditgate.cli.store import open_store
from creditgate.cli.terminal import print_table, printable, stdout
from creditgate.core.formatting import figure, percent
from creditgate.core.store import Store
from creditgate.forecasts.schemas import FORECASTS
from creditgate.training import service as training
from creditgate_models.forecast.records import BackTest, Forecast


def forecast(
    file: Annotated[
        Path | None,
        input_file(
            "A band table, current loans, or loans over several periods. "
            "Without a file, --model or --settings gives the data."
        ),
    ] = None,
    weights_are_counts: Annotated[
        bool,
        typer.Option(
            "--weights-are-counts",
            "--counts",
            help="The band table's weights are numbers of loans, which gives intervals. "
            "By default, they may be on any scale.",
        ),
    ] = False,
    model: Annotated[
        str | None,
        typer.Option(
            help="Score the file with this model's live version, or its latest if none is live. With no file, score "
            "its logged applications. By default, nothing is scored."
        ),
    ] = None,
    exposure_column: Annotated[
        str | None,
        typer.Option(
            help="The column with each band's or current loan's exposure, in any currency. "
            "By default, exposure is not forecast."
        ),
    ] = None,
    time_column: Annotated[
        str | None,
        typer.Option(
            help="The column of dates or periods. It asks for a back-test over the periods, and a forecast of the "
            "last. By default, there is no back-test. Also spelt --period-column."
        ),
    ] = None,
    period_column: OlderFlag = None,
    period: Annotated[
        Literal["month", "quarter", "year"] | None,
        typer.Option(help="With --time-column: group dates into these periods. By default, each value is a period."),
    ] = None,
    window: Annotated[
        int | None,
        typer.Option(help="With --time-column: how many earlier periods each forecast starts from. By default, 1."),
    ] = None,
    lag: Annotated[
        int | None,
        typer.Option(
            help="With --time-column: after how many periods an outcome is known, such as 4 for one-year outcomes of "
            "quarters. By default, 1."
        ),
    ] = None,
    target: Annotated[
        str | None,
        typer.Option(
            help="The column that says whether a loan defaulted. Required with --time-column, here or in --settings. "
            "Also spelt --outcome-column."
        ),
    ] = None,
    outcome_column: OlderFlag = None,
    band_column: Annotated[
        str | None,
        typer.Option(
            help="With --time-column: the column with each loan's band or grade. "
            "Give one of this, --pd-column and --model."
        ),
    ] = None,
    pd_column: Annotated[
        str | None,
        typer.Option(
            help="With --time-column: the column with each loan's PD, as a fraction. "
            "Give one of this, --band-column and --model."
        ),
    ] = None,
    period_name: Annotated[
        str | None,
        typer.Option(
            help="What to call the period that is forecast, such as 2026-Q1. "
            "By default, a history and logged applications name their own."
        ),
    ] = None,
    default_value: DefaultValue = None,
    settings: SettingsFile = None,
    read: ReadOptions = None,
    output: CsvFile = None,
    picture: PictureFile = None,
    as_json: AsJson = False,
) -> None:
    """Forecast a default or loss rate from the shift in a book's scores.

    By default the file is a band table: a row for each score band, with its name first, and the columns
    reference_weight, reference_rate and current_weight. With --model it holds the current loans. With --time-column it
    holds loans over several periods, with their outcomes where those are known.

    The command prints three estimates and a recommended rate. Act on the recommended one.

    \b
    Example:
      creditgate forecast loans.csv --time-column issued --period quarter \\
        --target defaulted --band-column grade --picture forecast.svg
    """
    outputs = Outputs(input_file=file, csv_file=output, picture_file=picture, as_json=as_json)
    store = open_store()
    request = read_settings(settings, weights_are_counts=weights_are_counts or None, period_name=period_name)
    history_settings = section_of(request, "history")
    time_fields = PERIOD_COLUMN.from_flags(time_column, period_column, history_settings)
    target_fields = OUTCOME_COLUMN.from_flags(target, outcome_column, history_settings)
    dataset_id = None if file is None else import_file(store, file, read).id
    model_version = None if model is None else _live_or_latest_version(store, model)

    if time_fields:
        update_section(
            request,
            "history",
            dataset_id=dataset_id,
            **time_fields,
            period=period,
            window=window,
            lag=lag,
            **target_fields,
            band_column=band_column,
            pd_column=pd_column,
            default_value=default_value,
            model=model_version,
        )
    elif model_version is not None:
        update_section(request, "model", dataset_id=dataset_id, exposure_column=exposure_column)
        request["model"] = model_version | request["model"]  # The settings may name another version.
        if file is None:
            request["model"].setdefault("decisions", {})  # A period without bounds: the whole log.
    elif file is not None:
        update_section(request, "dataset", dataset_id=dataset_id, exposure_column=exposure_column)
    run_calculation(store, FORECASTS, request, outputs, _print_forecast)


def _live_or_latest_version(store: Store, name: str) -> dict[str, Any]:
    model = training.get_model(store, name)
    return {"name": name, "version": model.live_version or model.latest_version}


def _print_forecast(result: Forecast) -> None:
    rows = [
        (
            estimator.replace("_", " "),
            estimate.status,
            percent(estimate.rate, 2),
            " to ".join(percent(bound, 2) for bound in estimate.interval or ()),
            figure(estimate.exposures[0], 0) if estimate.exposures else None,
        )
        for estimator, estimate in result.estimates
    ]
    reference = percent(result.reference_rate, 2)
    if result.reference_period is not None:
        reference += f" in {result.reference_period}"
    stdout.print(printable(result.title), style="bold")
    title = f"From a reference rate of {reference}, with an R² of {percent(result.r_squared)}"
    print_table(title, ["Estimator", "Status", "Rate", "95% interval", "Exposure"], rows, text_columns=2)
    if result.back_test and result.back_test.scores:
        _print_back_test(result.back_test)
    stdout.print(f"Recommended: {percent(result.recommended.rate, 2)}. {result.recommended.why}", style="bold")


def _print_back_test(back_test: BackTest) -> None:
    rows = [
        (
            method.replace("_", " "),
            figure(100 * errors.mean_absolute_error, 2),
            figure(100 * errors.largest_error, 2),
            figure(100 * errors.bias, 2),
        )
        for method, errors in back_test.scores.items()
    ]
    title = f"Back-test over {len(back_test.windows)} periods, in percentage points"
    print_table(title, ["Method", "Mean error", "Largest", "Bias"], rows)
