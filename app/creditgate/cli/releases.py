"""The commands that make a version live with its policy, and go back to an earlier release."""

import sys
from collections.abc import Iterable
from typing import Annotated, Any

import typer

from creditgate.cli.options import LARGEST_NUMBER, AsJson, ModelName, SettingsFile, VersionNumber
from creditgate.cli.policy_files import PolicyPath, read_policy_file
from creditgate.cli.policy_text import policy_text
from creditgate.cli.proposal_text import print_proposal
from creditgate.cli.requests import given_flags, read_settings, section_of
from creditgate.cli.store import key_holder_or_user, open_store
from creditgate.cli.terminal import print_json, print_table, print_warnings, stdout
from creditgate.core.formatting import figure, percent
from creditgate.core.offload import work_alone
from creditgate.core.store import Store
from creditgate.proposals import service as proposals
from creditgate.proposals.schemas import Proposal
from creditgate.releases import service as releases
from creditgate.releases.cutoff_text import cutoff_score
from creditgate.releases.exploration_text import BOOKED_ONLY, COST_TITLE, cost_rows, describe_cost, describe_exploration
from creditgate.releases.findings import RED_CODES
from creditgate.releases.money_table import MoneyTable
from creditgate.releases.repeating import request_of
from creditgate.releases.schemas import Policy, Release, ReleaseCheck, ReleaseRequest, RollbackRequest
from creditgate.training import service as training
from creditgate_models.common.messages import count_of
from creditgate_models.policy.thresholds import Cutoff

_RATE_SOURCES = ("long_run_rate", "forecast_id", "posterior_id")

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
    policy_path: PolicyPath = None,
    check: Annotated[
        bool,
        typer.Option(
            "--check",
            help="Check the policy and run its examples, but release nothing. The exit status is 1 if it would be "
            "refused. By default, it is released.",
        ),
    ] = False,
    prints_policy: Annotated[
        bool,
        typer.Option(
            "--print",
            help="Print a release as a policy file, in YAML or with --json in JSON, and release nothing. "
            "By default, a release is made.",
        ),
    ] = False,
    release_number: Annotated[
        int | None,
        typer.Option(
            "--release", min=1, max=LARGEST_NUMBER, help="With --print: the release's number. By default, the live one."
        ),
    ] = None,
) -> None:
    """Make a version live with its credit policy, or check or print a policy.

    The command prints what each threshold does on the version's held-out loans. Rules, economics, exploration and
    examples come from a policy file. Where releases need approval, it makes a proposal, and nothing goes live yet.
    A threshold's RULE is one of these:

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
      creditgate release mortgage --print > policy.yaml
      creditgate release mortgage --policy policy.yaml --check
    """
    flags = given_flags(
        version=version,
        review_threshold=_parse_rule(review_threshold),
        decline_threshold=_parse_rule(decline_threshold),
        rating_scale_id=rating_scale_id,
        pd_floor=pd_floor,
        note=note,
    )
    level_flags = given_flags(long_run_rate=long_run_rate, forecast_id=forecast_id)
    if prints_policy:
        if flags or level_flags or settings or policy_path or check:
            raise typer.BadParameter("--print shows a stored release, so it goes only with --release and --json.")
        _print_policy_file(open_store(), name, release_number, as_json=as_json)
        return
    if release_number is not None:
        raise typer.BadParameter("--release goes with --print. To make that release live again, use rollback.")

    policy_file = read_policy_file(policy_path)
    fields = policy_file.fields | read_settings(settings, **flags)
    if level_flags:
        fields["calibration"] = _calibration_with(section_of(fields, "calibration"), level_flags)
    store = open_store()
    fields.setdefault("version", training.get_model(store, name).latest_version)
    work_alone()
    result: Release | ReleaseCheck | Proposal
    with policy_file.naming_lines(fields):
        request = ReleaseRequest.model_validate(fields)
        if check:
            result = releases.check_release(store, name, request)
        else:
            result = proposals.release_or_propose(store, key_holder_or_user(store), name, request)
    print_result(store, name, result, as_json=as_json)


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
    propose: Annotated[
        bool,
        typer.Option(
            "--propose",
            help="Only propose the rollback, for another admin to approve. By default, it goes live at once.",
        ),
    ] = False,
) -> None:
    """Make an earlier release live again.

    This adds a new release that repeats the earlier one's version and its whole policy, so the history stays whole.
    Its exploration draws the same applications as the earlier one's. Where releases need approval, a rollback to one
    that was never approved may have to be proposed.

    \b
    Example:
      creditgate rollback mortgage --release 1 --note "Too many reviews"
    """
    store = open_store()
    request = RollbackRequest(release=release_number, note=note)
    act = proposals.propose_rollback if propose else releases.roll_back
    print_result(store, name, act(store, key_holder_or_user(store), name, request), as_json=as_json)


def print_result(store: Store, name: str, result: Release | ReleaseCheck | Proposal, *, as_json: bool) -> None:
    """Print a model's release, the check of one, or the proposal for one."""
    if as_json:
        print_json(result)
    elif isinstance(result, Proposal):
        print_proposal(result)
    else:
        print_release(result, held_out=training.get_version(store, name, result.version).held_out)


def _parse_rule(text: str | None) -> dict[str, str | None] | None:
    """Turn `rule` or `rule=value` into the API's threshold rule."""
    if text is None:
        return None
    rule, _, value = text.partition("=")
    return {"rule": rule, "value": value or None}


def _calibration_with(calibration: dict[str, Any], flags: dict[str, Any]) -> dict[str, Any]:
    """Lay the flags over a file's calibration. A flag that names another source of the rate replaces all of it."""
    has_other_source = any(calibration.get(source) is not None for source in _RATE_SOURCES if source not in flags)
    return flags if has_other_source else calibration | flags


def _print_policy_file(store: Store, name: str, number: int | None, *, as_json: bool) -> None:
    stored = releases.live_release(store, name) if number is None else releases.get_release(store, name, number)
    request = request_of(store, stored)
    text = f"{request.model_dump_json(indent=2)}\n" if as_json else policy_text(stored, request)
    sys.stdout.buffer.write(text.encode())  # The file is UTF-8, whatever the terminal is.


def print_release(release: Release | ReleaseCheck, *, held_out: bool = True) -> None:
    """Print what a release's thresholds do on its version's validation loans, then its other parts and warnings."""
    policy = release.policy
    cutoffs = [("Review", policy.review_threshold.expected)]
    if policy.decline_threshold is not None:
        cutoffs.append(("Decline", policy.decline_threshold.expected))
    if isinstance(release, Release):
        title = f"{release.model}: version {release.version} is live, as release {release.release}"
    else:
        title = f"The policy suits version {release.version}. Nothing was released"
    print_cutoffs(title, cutoffs)
    if not held_out and policy.review_threshold.expected.flag_rate is not None:
        stdout.print("These figures are not from held-out loans, so they may flatter the model.")
    if policy.calibration is not None:
        shift = policy.calibration.log_odds_shift
        rate = percent(policy.calibration.rate, 2)
        stdout.print(f"PDs are shifted by {shift:+.3f} in log-odds, to a rate of {rate}.")
    _print_rules_and_economics(policy)
    _print_exploration(policy)
    if policy.examples:
        without_draw = "" if policy.exploration is None else ", without a draw"
        stdout.print(f"{count_of(len(policy.examples), 'example')} passed{without_draw}.")
    print_warnings(warning for warning in release.warnings if warning.code not in RED_CODES)
    for warning in release.warnings:
        if warning.code in RED_CODES:
            stdout.print(f"Red finding ({warning.code}): {warning.message}", style="red")


def _print_rules_and_economics(policy: Policy) -> None:
    if policy.rules:
        rows = [(rule.code, _on_one_line(rule.when), rule.then, rule.if_unknown) for rule in policy.rules]
        headings = ["Code", "When", "Then", "If unknown"]
        print_table("Rules, which the figures above leave out", headings, rows, text_columns=len(headings))
    if policy.economics is not None:
        texts = policy.economics.expression_texts
        settings = policy.economics.model_dump(exclude_defaults=True) | texts
        parts = [(name, _on_one_line(str(value))) for name, value in settings.items()]
        print_table("Economics", ["Setting", "Value"], parts, text_columns=2)
    if policy.money is not None:
        _print_money(policy.money)


def _print_exploration(policy: Policy) -> None:
    if policy.exploration is None:
        return
    cost = policy.exploration_cost
    if cost is not None and cost.explorable:
        print_table(COST_TITLE, ["", "Expected"], cost_rows([cost]))
    stdout.print(f"A draw accepts {describe_exploration(policy.exploration)}. The other figures leave it out.")
    if cost is not None:
        stdout.print(f"{describe_cost(cost)} {BOOKED_ONLY}")


def _print_money(money: MoneyTable) -> None:
    cutoffs = [("Review", money.review), ("Decline", money.decline), ("Best", money.best)]
    digits = money.decimals
    rows = []
    for label, cutoff in cutoffs:
        if cutoff is not None:
            amounts = (cutoff.expected_loss, cutoff.realised_profit, cutoff.capital)
            rates = (percent(cutoff.threshold, 2), percent(cutoff.approval_rate))
            rows.append((label, *rates, *(figure(amount, digits) for amount in amounts)))
    headings = ["", "From PD", "Approved", "Expected loss", "Realised profit", "Capital"]
    print_table("In money, without the loans that rules decline", headings, rows)


def _on_one_line(expression: str) -> str:
    return " ".join(line.strip() for line in expression.splitlines())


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
