"""Printing a proposal for a release."""

from creditgate.cli.terminal import print_warnings, printable, stdout
from creditgate.proposals.schemas import Proposal


def print_proposal(proposal: Proposal) -> None:
    """Print where a proposal stands, how it differs from the release that it would replace, and its warnings."""
    what = f"version {proposal.version}" if proposal.rollback_of is None else f"release {proposal.rollback_of} again"
    stdout.print(f"{proposal.model}: {proposal.created_by} proposes {what}, as {proposal.id}", style="bold")
    if proposal.note:
        stdout.print(f"Note: {printable(proposal.note)}")
    stdout.print(_standing(proposal))
    if proposal.replaces is None:
        stdout.print("\nIt is for the model's first release:")
    elif proposal.differences:
        stdout.print(f"\nIt differs from release {proposal.replaces}:")
    else:
        stdout.print(f"\nIt has the same version and policy as release {proposal.replaces}.")
    for difference in proposal.differences:
        stdout.print(f"- {printable(difference.text)}")
    stdout.print()
    print_warnings(proposal.warnings)
    stdout.print(_trial_text(proposal))


def _standing(proposal: Proposal) -> str:
    if proposal.status == "open":
        return "Nothing goes live until another admin approves it."
    if proposal.status == "overtaken":
        return f"Release {proposal.release} has overtaken it, so it can no longer be approved."
    result = "" if proposal.release is None else f", as release {proposal.release}"
    note = f" Their note: {printable(proposal.closing_note)}" if proposal.closing_note else ""
    return f"It was {proposal.status} by {proposal.closed_by}{result}.{note}"


def _trial_text(proposal: Proposal) -> str:
    trial = proposal.trial
    if trial is None:
        return "There is no trial, since the model had logged no applications."
    if trial.error is not None:
        return f"Its trial failed: {printable(trial.error.detail)}"
    if trial.status in ("queued", "running"):
        return f"Its trial is {trial.status}. `creditgate proposals show` prints it once a job worker has run it."
    return "Its trial was cancelled." if trial.status == "cancelled" else "Its trial on the logged applications:"
