"""The commands that show and set a model's monitoring schedule, and list its runs."""

from datetime import datetime
from typing import Annotated

import typer

from creditgate.cli.options import LONGEST_LIST, AsJson, ModelName, SettingsFile
from creditgate.cli.requests import read_settings
from creditgate.cli.store import current_user, open_store
from creditgate.cli.terminal import print_json, print_table, stdout
from creditgate.core.errors import InputError
from creditgate.core.formatting import figure, percent
from creditgate.core.paging import PageRequest
from creditgate.core.store import Store
from creditgate.schedules import service as schedules
from creditgate.schedules.schemas import MonitoringRun, MonitoringSchedule
from creditgate_models.common.messages import count_of

_RUNS_LISTED = 20  # About a screenful.
_UNIT_SECONDS = {"day": 86_400, "hour": 3600, "minute": 60, "second": 1}

app = typer.Typer(
    no_args_is_help=True,
    help="Show and set when a model is monitored, and list its runs."
    "\n\n\b\nExample:\n  creditgate schedule runs mortgage",
)
"""The group of commands under `creditgate schedule`."""


@app.command()
def show(name: ModelName, as_json: AsJson = False) -> None:
    """Show when and how a model is monitored by itself.

    \b
    Example:
      creditgate schedule show mortgage
    """
    _print_schedule(name, schedules.get_schedule(open_store(), name), as_json)


@app.command("set")
def set_schedule(
    name: ModelName,
    enabled: Annotated[
        bool | None, typer.Option("--enabled/--disabled", help="Whether runs are started. By default, as it is.")
    ] = None,
    every_seconds: Annotated[
        int | None, typer.Option(help="The seconds between runs: 86400 is a day. By default, as it is.")
    ] = None,
    next_run_at: Annotated[
        str | None,
        typer.Option(
            metavar="TIME",
            help="When the next run is due: 'now', or a time such as 2025-01-31T02:00, in UTC unless it has a zone. "
            "By default, as it is, or one interval from now if the interval changes.",
        ),
    ] = None,
    horizon_months: Annotated[
        int | None, typer.Option(help="Count only outcomes that cover this many months. By default, as it is.")
    ] = None,
    drift_days: Annotated[
        int | None, typer.Option(help="The PSIs cover the last so many days. By default, as it is.")
    ] = None,
    outcome_months: Annotated[
        int | None,
        typer.Option(help="The tests of outcomes cover the latest so many months of booking. By default, as it is."),
    ] = None,
    history_days: Annotated[
        int | None, typer.Option(help="A run reads the decisions of the last so many days. By default, as it is.")
    ] = None,
    fairness: Annotated[
        list[str] | None,
        typer.Option(help="An attribute whose groups are to be compared. By default, as they are. Repeatable."),
    ] = None,
    settings: SettingsFile = None,
    as_json: AsJson = False,
) -> None:
    """Change a model's monitoring schedule. What you do not give stays as it is.

    Runs need a job worker: `creditgate serve` or `creditgate worker`. To change the limits, or to set a field to null,
    use --settings.

    \b
    Example:
      creditgate schedule set mortgage --next-run-at 2025-01-31T02:00 --horizon-months 12
    """
    store = open_store()
    changes = read_settings(
        settings,
        enabled=enabled,
        every_seconds=every_seconds,
        next_run_at=None if next_run_at is None else _parse_time(store, next_run_at),
        horizon_months=horizon_months,
        drift_days=drift_days,
        outcome_months=outcome_months,
        history_days=history_days,
        fairness=fairness,
    )
    if not changes:
        raise InputError("no_change", "Say what to change, for example with --every-seconds or --disabled.")
    unchanged = schedules.get_schedule(store, name).model_dump(exclude={"next_run_at"})
    if isinstance(changes.get("limits"), dict):
        changes["limits"] = unchanged["limits"] | changes["limits"]
    schedule = MonitoringSchedule.model_validate(unchanged | changes)
    _print_schedule(name, schedules.set_schedule(store, current_user(), name, schedule), as_json)


@app.command()
def runs(
    name: ModelName,
    limit: Annotated[int, typer.Option(min=1, max=LONGEST_LIST, help="The most runs to list.")] = _RUNS_LISTED,
    as_json: AsJson = False,
) -> None:
    """List a model's scheduled runs, newest first, with their lights and main figures.

    \b
    Example:
      creditgate schedule runs mortgage --limit 7
    """
    page = schedules.list_runs(open_store(), name, PageRequest(limit=limit))
    if as_json:
        print_json(page)
    elif page.items:
        _print_runs(name, page.items)
    else:
        stdout.print(f"{name} has had no scheduled run.")


def _parse_time(store: Store, text: str) -> datetime:
    if text == "now":
        with store.read() as connection:
            return store.present(connection).replace(microsecond=0)
    try:
        return datetime.fromisoformat(text)
    except ValueError:
        message = "--next-run-at must be 'now', or a date and time such as 2025-01-31T02:00."
        raise InputError("invalid_time", message) from None


def _print_schedule(name: str, schedule: MonitoringSchedule, as_json: bool) -> None:
    if as_json:
        print_json(schedule)
        return
    if not schedule.enabled:
        next_run = "none: the schedule is disabled"
    elif schedule.next_run_at is None:
        next_run = "one interval after a job worker sees the model live"
    else:
        next_run = _time_text(schedule.next_run_at)
    limits = schedule.limits
    rows = [
        ("Interval", _interval_text(schedule.every_seconds)),
        ("Next run", next_run),
        ("A run reads", _length_text(schedule.history_days, "day", if_none="the whole log")),
        ("PSIs cover", _length_text(schedule.drift_days, "day", if_none="the version's whole life")),
        ("Tests of outcomes cover", _length_text(schedule.outcome_months, "month", if_none="the version's whole life")),
        ("Horizon", _length_text(schedule.horizon_months, "month", if_none="none: every outcome is final")),
        ("Fairness", ", ".join(schedule.fairness) or "none"),
        ("Limits of a PSI", _limits_text(*limits.psi)),
        ("Limits of a fall in Gini", _limits_text(*limits.gini_fall)),
        ("Limits of a p-value", _limits_text(*limits.p_value)),
    ]
    print_table(f"The schedule of {name}", ["Setting", "Value"], rows, text_columns=2)


def _print_runs(name: str, listed: list[MonitoringRun]) -> None:
    headings = ["Due", "Result", "Version", "Score PSI", "Gini", "Default rate"]
    rows = [(_time_text(run.due_at), _result_text(run), run.version, *_figure_cells(run)) for run in listed]
    print_table(f"The runs of {name}", headings, rows, text_columns=2)
    for run in listed:
        subject = f"The run due at {_time_text(run.due_at)}"
        if run.missed:
            stdout.print(f"{subject} stands in for {count_of(run.missed, 'earlier time')} too.", soft_wrap=True)
        if run.error is not None:
            stdout.print(f"{subject} failed as {run.error.code}. {run.error.detail}", style="red", soft_wrap=True)


def _result_text(run: MonitoringRun) -> str:
    if run.status != "succeeded":
        return run.status
    return run.light or "no light"


def _figure_cells(run: MonitoringRun) -> tuple[str, ...]:
    figures = run.figures
    if figures is None:
        return ("", "", "")
    return (figure(figures.score_psi), figure(figures.gini), percent(figures.default_rate, 2))


def _time_text(moment: datetime) -> str:
    return f"{moment:%Y-%m-%dT%H:%M:%SZ}"


def _interval_text(seconds: int) -> str:
    """Write an interval in the largest unit that divides it."""
    unit = next(unit for unit, length in _UNIT_SECONDS.items() if seconds % length == 0)
    return count_of(seconds // _UNIT_SECONDS[unit], unit)


def _length_text(count: int | None, unit: str, *, if_none: str) -> str:
    return if_none if count is None else count_of(count, unit)


def _limits_text(amber: float, red: float) -> str:
    return f"amber {amber:g}, red {red:g}"
