"""The commands that read, approve, reject and withdraw proposals for releases."""

from typing import Annotated

import typer

from creditgate.cli.options import LONGEST_LIST, AsJson
from creditgate.cli.proposal_text import print_proposal
from creditgate.cli.releases import print_result
from creditgate.cli.store import key_holder_or_user, open_store
from creditgate.cli.terminal import print_json, stdout
from creditgate.cli.trials import print_trial
from creditgate.proposals import service as proposals
from creditgate.proposals.schemas import (
    ApprovalRequest,
    Proposal,
    ProposalQuery,
    ProposalStatus,
    RejectionRequest,
    WithdrawalRequest,
)
from creditgate.releases import approval_setting
from creditgate.trials import service as trials

app = typer.Typer(
    no_args_is_help=True,
    help="Read, approve, reject and withdraw proposed releases.\n\n\b\nExample:\n  creditgate proposals list",
)
"""The group of commands under `creditgate proposals`."""

_ProposalId = Annotated[str, typer.Argument(help="The id that `proposals list` shows.")]
_Note = Annotated[str | None, typer.Option(help="Your remark, which is kept with the proposal. By default, none.")]


@app.command("list")
def list_proposals(
    model: Annotated[str | None, typer.Option(help="Only this model's proposals. By default, every model's.")] = None,
    status: Annotated[ProposalStatus | None, typer.Option(help="Only those with this status. By default, all.")] = None,
    as_json: AsJson = False,
) -> None:
    """List the proposals, newest first, and say whether releases need approval.

    \b
    Example:
      creditgate proposals list --status open
    """
    store = open_store()
    page = proposals.list_proposals(store, ProposalQuery(model=model, status=status, limit=LONGEST_LIST))
    if as_json:
        print_json(page)
        return
    for item in page.items:  # A table would break the ids across lines.
        stdout.print(f"{item.id}  {item.status}  {item.model} v{item.version}  by {item.created_by}", soft_wrap=True)
    if not page.items:
        stdout.print("No proposals were found.")
    stdout.print("Releases need approval." if approval_setting.is_required(store) else "Releases need no approval.")


@app.command()
def show(proposal_id: _ProposalId, as_json: AsJson = False) -> None:
    """Show a proposal: how it differs from the live release, its warnings, and its trial on the logged applications.

    \b
    Example:
      creditgate proposals show "$PROPOSAL_ID"
    """
    store = open_store()
    proposal = proposals.get_proposal(store, proposal_id)
    if as_json:
        print_json(proposal)
        return
    print_proposal(proposal)
    if proposal.trial is not None and proposal.trial.status == "succeeded":
        print_trial(trials.get_trial(store, proposal.model, proposal.trial.job_id))


@app.command()
def approve(proposal_id: _ProposalId, note: _Note = None, as_json: AsJson = False) -> None:
    """Put another person's proposal live.

    You act in the name of the admin key in CREDITGATE_PERSONAL_KEY, which this command needs.

    \b
    Example:
      creditgate proposals approve "$PROPOSAL_ID" --note "Agreed in committee"
    """
    store = open_store()
    release = proposals.approve(store, key_holder_or_user(store), proposal_id, ApprovalRequest(note=note))
    print_result(store, release.model, release, as_json=as_json)


@app.command()
def reject(
    proposal_id: _ProposalId,
    note: Annotated[str, typer.Option(help="Your reason, for the proposer.")],
    as_json: AsJson = False,
) -> None:
    """Turn down another person's proposal.

    \b
    Example:
      creditgate proposals reject "$PROPOSAL_ID" --note "Too many reviews"
    """
    store = open_store()
    proposal = proposals.reject(store, key_holder_or_user(store), proposal_id, RejectionRequest(note=note))
    _print_closed(proposal, as_json=as_json)


@app.command()
def withdraw(proposal_id: _ProposalId, note: _Note = None, as_json: AsJson = False) -> None:
    """Take back your own proposal.

    \b
    Example:
      creditgate proposals withdraw "$PROPOSAL_ID"
    """
    store = open_store()
    proposal = proposals.withdraw(store, key_holder_or_user(store), proposal_id, WithdrawalRequest(note=note))
    _print_closed(proposal, as_json=as_json)


def _print_closed(proposal: Proposal, *, as_json: bool) -> None:
    if as_json:
        print_json(proposal)
    else:
        stdout.print(f"The proposal of version {proposal.version} of {proposal.model} is {proposal.status}.")
