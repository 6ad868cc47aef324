"""The commands that follow a live model: recording outcomes, and monitoring its decisions."""

from collections.abc import Sequence
from datetime import datetime
from pathlib import Path
from typing import Annotated, Literal

import typer

from creditgate.cli.aliases import DEFAULTED_COLUMN, OlderFlag
from creditgate.cli.files import check_output, import_file
from creditgate.cli.jobs import run_job
from creditgate.cli.options import (
    AsJson,
    DefaultValue,
    FairnessAttributes,
    ModelName,
    ReadOptions,
    SettingsFile,
    Since,
    Until,
    input_file,
)
from creditgate.cli.requests import given_flags, read_settings
from creditgate.cli.store import current_user, open_store
from creditgate.cli.terminal import print_json, print_table, print_warnings, printable, stderr, stdout
from creditgate.core.formatting import figure, percent
from creditgate.monitoring import service as monitoring
from creditgate.monitoring.schemas import Monitoring, MonitoringRequest
from creditgate.monitoring.series_schemas import MonthlyFigures
from creditgate.monitoring.series_text import default_rate_texts, gini_texts, psi_texts
from creditgate.outcomes.schemas import OutcomesRequest
from creditgate_models.common.messages import count_of
from creditgate_models.monitoring.checks import LIGHTS, Check, Light
from creditgate_models.monitoring.fairness import Fairness

_BAD_LIGHT_STATUS = 3  # The exit status 1 is an error, and 2 is a mistake in the flags.


def outcomes(
    name: ModelName,
    file: Annotated[Path, input_file("Applications, one in each row, with an id and an outcome.")],
    application_id_column: Annotated[
        str, typer.Option(help="The column with the ids under which the applications were decided.")
    ] = "application_id",
    target: Annotated[
        str | None,
        typer.Option(
            help="The column that says whether a loan defaulted. By default, 'defaulted'. "
            "Also spelt --defaulted-column."
        ),
    ] = None,
    defaulted_column: OlderFlag = None,
    default_value: DefaultValue = None,
    observed_at: Annotated[
        datetime | None, typer.Option(help="When the outcomes were true, in UTC. By default, now.")
    ] = None,
    read: ReadOptions = None,
) -> None:
    """Record whether the applications that a model decided went on to default.

    Monitoring needs these outcomes to test performance. Recording an application's outcome again corrects it, and rows
    with an empty outcome are passed over.

    \b
    Example:
      creditgate outcomes mortgage outcomes.csv --target defaulted
    """
    from creditgate.outcomes.tasks import record_from_dataset  # Deferred: `serve` must not load polars.

    target_fields = DEFAULTED_COLUMN.from_flags(target, defaulted_column, settings={})
    store = open_store()
    request = given_flags(
        dataset_id=import_file(store, file, read).id,
        default_value=default_value,
        observed_at=observed_at,
        application_id_column=application_id_column,
        **target_fields,
    )
    receipt = record_from_dataset(store, current_user(), name, OutcomesRequest.model_validate(request))
    stdout.print(f"Matched {count_of(receipt.matched, 'application')}, and corrected {receipt.corrected:,} of them.")
    print_warnings(receipt.warnings)


def monitor(
    name: ModelName,
    output: Annotated[
        Path | None,
        typer.Option(
            "--output", "-o", dir_okay=False, help="An .html file for the full report. By default, none is written."
        ),
    ] = None,
    since: Since = None,
    until: Until = None,
    version: Annotated[
        int | None, typer.Option(help="The version to test. By default, the one that made the period's last decision.")
    ] = None,
    horizon_months: Annotated[
        int | None, typer.Option(help="Count only outcomes that cover this many months. By default, all.")
    ] = None,
    drift_days: Annotated[
        int | None, typer.Option(help="The PSIs cover the last so many days. By default, the whole period.")
    ] = None,
    outcome_months: Annotated[
        int | None,
        typer.Option(help="The tests of outcomes cover the latest so many months of booking. By default, all."),
    ] = None,
    fairness: FairnessAttributes = None,
    fail_on: Annotated[
        Literal["red", "amber"] | None,
        typer.Option(help="Exit with the status 3 if the light is this or worse. By default, no light is a failure."),
    ] = None,
    settings: SettingsFile = None,
    as_json: AsJson = False,
) -> None:
    """Test a period's decisions for drift and performance.

    The command prints a traffic light for each check. The checks of performance need recorded outcomes. With
    --fail-on, the result is printed and the report is written whatever the light. An error has the exit status 1.

    \b
    Example:
      creditgate monitor mortgage --since 2025-01-01 --output monitoring.html
    """
    from creditgate.reports.tasks import monitoring_report  # Deferred: `serve` must not load matplotlib.

    if output is not None:
        check_output(output, input_file=None, suffixes=(".html",))
    store = open_store()
    request = read_settings(
        settings,
        since=since,
        until=until,
        version=version,
        horizon_months=horizon_months,
        drift_days=drift_days,
        outcome_months=outcome_months,
        fairness=fairness,
    )
    job = monitoring.request_monitoring(store, current_user(), name, MonitoringRequest.model_validate(request))
    run_job(store, job)
    result = monitoring.get_monitoring(store, name, job.id)
    if output is not None:
        output.write_text(monitoring_report(store, name, job.id), encoding="utf-8")
    if as_json:
        print_json(result)
    else:
        _print_monitoring(result)
    if fail_on is not None:
        _fail_on_light(result.light, fail_on)


def _fail_on_light(light: Light | None, fail_on: Light) -> None:
    if light is None:
        stderr.print("There was nothing to check, so there is no light for --fail-on to judge.", soft_wrap=True)
    elif LIGHTS.index(light) >= LIGHTS.index(fail_on):
        stderr.print(f"The light is {light}.", style="red")
        raise typer.Exit(_BAD_LIGHT_STATUS)


def _print_monitoring(result: Monitoring) -> None:
    title = f"{count_of(result.decisions, 'decision')}, {percent(result.flag_rate)} flagged"
    rows = []
    for check in result.checks:
        value = percent(check.value, 2) if check.is_rate else figure(check.value)
        rows.append((check.title, check.light, value, figure(check.adjusted_p_value, 4)))
    print_table(title, ["Check", "Light", "Value", "Adjusted p"], rows, text_columns=2)
    _print_sentences(result.checks)
    _print_series(result.series)
    if result.rules:
        _print_rules(result)
    if result.expected_loss:
        stdout.print(f"The expected loss of the accepted is {figure(result.expected_loss['accept'], 0)}.")
    if result.range_counts:
        counts = [(name, figure(warned, 0), figure(refused, 0)) for name, warned, refused in result.range_counts]
        print_table("Numbers out of range", ["Feature", "Decisions warned", "Requests refused"], counts)
    for fairness in result.fairness:
        _print_fairness(fairness)
    print_warnings(result.warnings)


def _print_sentences(checks: Sequence[Check]) -> None:
    """Print each light with its sentence, the gravest first. Each is one line, so that it can be searched for."""
    for check in sorted(checks, key=lambda check: -LIGHTS.index(check.light)):
        stdout.print(f"{check.light.capitalize()}: {printable(check.text)}", soft_wrap=True)


def _print_series(series: Sequence[MonthlyFigures]) -> None:
    if not series:
        return
    application_rows = [
        (
            figures.month,
            figures.version,
            figure(figures.decisions, 0),
            percent(figures.approval_rate),
            percent(figures.mean_pd, 2),
            *psi_texts(figures),
        )
        for figures in series
    ]
    headings = ["Month", "Version", "Decisions", "Approved", "Mean PD", "Score PSI", "Feature PSI"]
    stdout.print()
    print_table("Applications by month", headings, application_rows)

    outcome_rows = [
        (
            figures.month,
            figures.version,
            figure(figures.outcomes, 0),
            figure(figures.defaults, 0),
            *default_rate_texts(figures),
            *gini_texts(figures),
        )
        for figures in series
        if figures.outcomes
    ]
    if outcome_rows:
        headings = ["Month", "Version", "Loans", "Defaults", "Rate", "Expected", "Gini", "Baseline"]
        print_table("Outcomes by month", headings, outcome_rows)


def _print_rules(result: Monitoring) -> None:
    rows = [
        (
            rule.code,
            figure(rule.fired, 0),
            figure(rule.unknown, 0),
            figure(rule.reviewed, 0),
            figure(rule.overrides, 0),
            figure(rule.outcomes, 0),
            percent(rule.default_rate.value),
        )
        for rule in result.rules
    ]
    print_table("Rules", ["Rule", "Fired", "Unknown", "Reviewed", "Overrides", "Outcomes", "Default rate"], rows)
    if result.rule_decline_share is not None:
        stdout.print(f"{percent(result.rule_decline_share)} of the declines are due to rules.")


def _print_fairness(fairness: Fairness) -> None:
    headings = ["Group", "Applied", "Flagged", "Ratio", "False alarms", "Recall", "Default rate", "Mean PD"]
    rows = [
        (
            group.name,
            figure(group.applications, 0),
            percent(group.flag_rate.value),
            figure(group.flag_rate_ratio.value, 2),
            percent(group.false_alarm_rate.value),
            percent(group.recall.value),
            percent(group.default_rate.value),
            percent(group.mean_pd),
        )
        for group in fairness.groups
    ]
    print_table(f"By {fairness.attribute}", headings, rows)
