"""The commands that make a version live, and go back to an earlier release."""

from collections.abc import Iterable
from typing import Annotated

import typer

from creditgate.cli.options import AsJson, ModelName, SettingsFile, VersionNumber
from creditgate.cli.requests import read_settings, update_section
from creditgate.cli.store import current_user, open_store
from creditgate.cli.terminal import print_json, print_table, print_warnings, stdout
from creditgate.core.formatting import figure, percent
from creditgate.releases import service as releases
from creditgate.releases.cutoff_text import cutoff_score
from creditgate.releases.findings import RED_CODES
from creditgate.releases.schemas import Release, ReleaseRequest, RollbackRequest
from creditgate.training import service as training
from creditgate_models.policy.thresholds import Cutoff

_Note = Annotated[str | None, typer.Option(help="Your reason, which is kept with the release. By default, none.")]


def release(
    name: ModelName,
    version: VersionNumber = None,
    review_threshold: Annotated[
        str | None,
        typer.Option(
            "--review-threshold",
            "--review",
            metavar="RULE",
            help="The rule for the PD or score from which an application goes to review. By default, max_f1.",
        ),
    ] = None,
    decline_threshold: Annotated[
        str | None,
        typer.Option(
            "--decline-threshold",
            "--decline",
            metavar="RULE",
            help="The rule for the PD or score from which an application is declined. By default, none is declined.",
        ),
    ] = None,
    long_run_rate: Annotated[
        float | None,
        typer.Option(
            help="Shift the PDs so that their mean over the training loans is this fraction. "
            "By default, they are not shifted."
        ),
    ] = None,
    forecast_id: Annotated[
        str | None,
        typer.Option(
            "--forecast-id",
            "--forecast",
            help="In place of --long-run-rate: shift the PDs to the recommended rate of this stored forecast. "
            "By default, they are not shifted.",
        ),
    ] = None,
    pd_floor: Annotated[
        float | None,
        typer.Option(help="The lowest PD to serve, as a fraction of at most 0.5. By default, there is no floor."),
    ] = None,
    rating_scale_id: Annotated[
        str | None,
        typer.Option(
            "--rating-scale-id",
            "--rating-scale",
            help="The id of a stored rating scale, which gives each decision a grade. By default, there are no grades.",
        ),
    ] = None,
    note: _Note = None,
    settings: SettingsFile = None,
    as_json: AsJson = False,
) -> None:
    """Make a version live, with its thresholds for review and decline.

    The command prints what each threshold does on the version's held-out loans. A RULE is one of these:

    \b
      max_f1              the best balance of precision and recall
      max_flag_rate=0.05  flag at most this fraction of applications
      min_recall=0.6      catch at least this fraction of defaults
      min_cost=20         the lowest cost, if a missed default costs
                          as much as this many false alarms
      max_profit          the highest profit, under the economics
      fixed=0.03          flag from this PD, as a fraction
      score=560           flag this score and all lower ones

    \b
    Example:
      creditgate release mortgage --review-threshold max_flag_rate=0.1 \\
        --decline-threshold fixed=0.3
    """
    store = open_store()
    request = read_settings(
        settings,
        version=version,
        review_threshold=_parse_rule(review_threshold),
        decline_threshold=_parse_rule(decline_threshold),
        rating_scale_id=rating_scale_id,
        pd_floor=pd_floor,
        note=note,
    )
    if long_run_rate is not None or forecast_id is not None:
        update_section(request, "calibration", long_run_rate=long_run_rate, forecast_id=forecast_id)
    request.setdefault("version", training.get_model(store, name).latest_version)
    live_release = releases.create_release(store, current_user(), name, ReleaseRequest.model_validate(request))
    if as_json:
        print_json(live_release)
    else:
        print_release(live_release, held_out=training.get_version(store, name, live_release.version).held_out)


def rollback(
    name: ModelName,
    release_number: Annotated[
        int | None,
        typer.Option(
            "--release",
            "--to",
            help="The number of the release to return to. By default, the one before the live one, "
            "or after a rollback the one before the release that it repeats.",
        ),
    ] = None,
    note: _Note = None,
    as_json: AsJson = False,
) -> None:
    """Make an earlier release live again.

    This adds a new release that repeats the earlier one's version and thresholds, so the history stays whole.

    \b
    Example:
      creditgate rollback mortgage --release 1 --note "Too many reviews"
    """
    store = open_store()
    request = RollbackRequest(release=release_number, note=note)
    live_release = releases.roll_back(store, current_user(), name, request)
    if as_json:
        print_json(live_release)
    else:
        print_release(live_release, held_out=training.get_version(store, name, live_release.version).held_out)


def _parse_rule(text: str | None) -> dict[str, str | None] | None:
    """Turn `rule` or `rule=value` into the API's threshold rule."""
    if text is None:
        return None
    rule, _, value = text.partition("=")
    return {"rule": rule, "value": value or None}


def print_release(release: Release, *, held_out: bool = True) -> None:
    """Print what a release's thresholds do on its version's validation loans, with its calibration and warnings."""
    policy = release.policy
    cutoffs = [("Review", policy.review_threshold.expected)]
    if policy.decline_threshold is not None:
        cutoffs.append(("Decline", policy.decline_threshold.expected))
    print_cutoffs(f"{release.model}: version {release.version} is live, as release {release.release}", cutoffs)
    if not held_out and policy.review_threshold.expected.flag_rate is not None:
        stdout.print("These figures are not from held-out loans, so they may flatter the model.")
    if policy.calibration is not None:
        shift = policy.calibration.log_odds_shift
        rate = percent(policy.calibration.rate, 2)
        stdout.print(f"PDs are shifted by {shift:+.3f} in log-odds, to a rate of {rate}.")
    print_warnings(warning for warning in release.warnings if warning.code not in RED_CODES)
    for warning in release.warnings:
        if warning.code in RED_CODES:
            stdout.print(f"Red finding ({warning.code}): {warning.message}", style="red")


def print_cutoffs(title: str, cutoffs: Iterable[tuple[str, Cutoff]]) -> None:
    """Print what each cut-off approves and what it flags, given pairs of a row's label and its cut-off."""
    approval_rows = []
    flag_rows = []
    for label, cutoff in cutoffs:
        score = cutoff_score(cutoff.score)
        approval_rows.append(
            (
                label,
                score,
                percent(cutoff.threshold, 2),
                percent(cutoff.approval_rate),
                percent(cutoff.accepted_default_rate, 2),
            )
        )
        flag_rows.append(
            (
                label,
                score,
                percent(cutoff.flag_rate),
                percent(cutoff.precision),
                percent(cutoff.recall),
                figure(cutoff.f1),
                percent(cutoff.false_alarm_rate),
            )
        )
    print_table(title, ["", "Score", "From PD", "Approved", "Default rate if approved"], approval_rows)
    flag_headings = ["", "Score", "Flagged", "Precision", "Recall", "F1", "False alarms"]
    print_table("A score at or below a threshold is flagged", flag_headings, flag_rows)
