"""The command that tries a policy before its release."""

from pathlib import Path
from typing import Annotated

import typer

from creditgate.cli.files import check_output, import_file, write_output
from creditgate.cli.jobs import run_job
from creditgate.cli.options import (
    AsJson,
    ModelName,
    ReadOptions,
    SettingsFile,
    Since,
    Until,
    VersionNumber,
    input_file,
)
from creditgate.cli.policy_files import PolicyPath, read_policy_file
from creditgate.cli.requests import read_settings
from creditgate.cli.store import current_user, open_store
from creditgate.cli.terminal import print_json, print_table, print_warnings, stderr, stdout
from creditgate.core.formatting import figure, percent
from creditgate.releases.exploration_text import COST_TITLE, cost_rows
from creditgate.scorings import service as scorings
from creditgate.training import service as training
from creditgate.trials import service as trials
from creditgate.trials.comparison import compare_sides, describe_basis, describe_explorations, exploration_costs
from creditgate.trials.schemas import Trial, TrialRequest
from creditgate_models.common.messages import count_of
from creditgate_models.monitoring.trials.records import TrialGroup, TrialSide


def trial(
    name: ModelName,
    file: Annotated[
        Path | None,
        input_file("Applications, one in each row, with any outcomes. Without it, the logged applications are used."),
    ] = None,
    policy: PolicyPath = None,
    version: VersionNumber = None,
    target: Annotated[
        str | None,
        typer.Option(help="The file's column that says whether a loan defaulted. By default, the version's target."),
    ] = None,
    default_value: Annotated[
        list[str] | None,
        typer.Option(
            help="A value of the target that means that the loan defaulted. By default, as in training. Repeatable."
        ),
    ] = None,
    since: Since = None,
    until: Until = None,
    output: Annotated[
        Path | None,
        typer.Option(
            "--output", "-o", dir_okay=False, help="An .html file for the full report. By default, none is written."
        ),
    ] = None,
    changes: Annotated[
        Path | None,
        typer.Option(
            dir_okay=False,
            help="A .csv or .parquet file for the rows or decisions whose verdict would change. "
            "By default, none is written.",
        ),
    ] = None,
    read: ReadOptions = None,
    settings: SettingsFile = None,
    as_json: AsJson = False,
) -> None:
    """Try a policy on a file or on the logged applications, beside the live release.

    The policy is checked as a release is. Nothing goes live, and no decision is logged.

    \b
    Example:
      creditgate trial mortgage loans.csv --policy policy.yaml --output trial.html
    """
    if output is not None:
        check_output(output, file, suffixes=(".html",))
    if changes is not None:
        check_output(changes, file)
    policy_file = read_policy_file(policy)
    store = open_store()
    request = policy_file.fields | read_settings(
        settings, version=version, target=target, default_value=default_value, since=since, until=until
    )
    request.setdefault("version", training.get_model(store, name).latest_version)
    if file is not None:
        request["dataset_id"] = import_file(store, file, read).id
    with policy_file.naming_lines(request):
        job = trials.request_trial(store, current_user(), name, TrialRequest.model_validate(request))
    run_job(store, job)
    result = trials.get_trial(store, name, job.id)
    if output is not None:
        from creditgate.reports.tasks import trial_report  # Deferred: `serve` must not load matplotlib.

        output.write_text(trial_report(store, name, job.id), encoding="utf-8")
    if changes is not None:
        if result.file is None:
            stderr.print(f"Warning: {changes} is not written, since no live release was compared.", style="yellow")
        else:
            write_output(store, scorings.blob_of(store, job.id), changes)
    if as_json:
        print_json(result)
    else:
        print_trial(result)


def print_trial(result: Trial) -> None:
    """Print a trial's main figures, the verdicts that change, and its warnings."""
    title = f"Version {result.version} on {count_of(result.applications, 'application')}"
    rows = [(row.title, row.live, row.proposed, row.change) for row in compare_sides(result)]
    print_table(title, ["", "Live", "Proposed", "Change"], rows)
    stdout.print(describe_basis(result))
    if result.swapped_in is not None and result.swapped_out is not None:
        _print_swaps(result, result.swapped_in, result.swapped_out)
    if result.proposed.rules:
        _print_rules(result.proposed)
    if costs := exploration_costs(result):
        print_table(COST_TITLE, ["", *costs], cost_rows(list(costs.values())))
        stdout.print(describe_explorations(result))
    print_warnings(result.warnings)


def _print_swaps(result: Trial, swapped_in: TrialGroup, swapped_out: TrialGroup) -> None:
    groups = [("Swapped in", swapped_in), ("Swapped out", swapped_out)]
    for move in result.moves:
        if move.applications and move.live != move.proposed:
            groups.append((f"{move.live} to {move.proposed}", move))
    rows = [
        (
            title,
            figure(group.applications, 0),
            percent(group.mean_pd),
            figure(group.outcomes, 0),
            percent(group.default_rate.value),
        )
        for title, group in groups
    ]
    print_table("Verdicts that change", ["", "Applications", "Mean PD", "Outcomes", "Default rate"], rows)


def _print_rules(side: TrialSide) -> None:
    rows = [
        (
            rule.code,
            figure(rule.fired.applications, 0),
            figure(rule.unknown, 0),
            figure(rule.fired_alone, 0),
            figure(rule.stopped_alone.applications, 0),
            figure(rule.stopped_alone.outcomes, 0),
            percent(rule.stopped_alone.default_rate.value),
        )
        for rule in side.rules
    ]
    headings = ["Rule", "Fired", "Unknown", "Fired alone", "Stopped alone", "Their outcomes", "Their default rate"]
    print_table("The proposed rules", headings, rows)
