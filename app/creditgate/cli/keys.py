"""The commands that create, list and revoke API keys."""

from typing import Annotated

import typer

from creditgate.cli.options import LONGEST_LIST
from creditgate.cli.store import current_user, key_holder_or_user, open_store
from creditgate.cli.terminal import print_table, stderr, stdout
from creditgate.core.actors import Role
from creditgate.core.paging import PageRequest
from creditgate.keys import service as keys
from creditgate.keys.schemas import KeyRequest

app = typer.Typer(
    no_args_is_help=True, help="Create, list and revoke API keys.\n\n\b\nExample:\n  creditgate keys list"
)
"""The group of commands under `creditgate keys`."""


@app.command()
def create(
    name: Annotated[str, typer.Argument(help="Who will hold the key, as the audit trail should name them. No colons.")],
    role: Annotated[
        Role,
        typer.Option(
            help="A scorer makes and reads decisions, a reviewer reads and settles them, and an admin does everything. "
            "An auditor reads what an admin can, and changes nothing."
        ),
    ] = "scorer",
) -> None:
    """Make an API key, and print it alone on standard output.

    Only its hash is stored, so it cannot be shown again.

    \b
    Example:
      creditgate keys create loan-origination --role scorer
    """
    store = open_store()
    new_key = keys.create_key(store, key_holder_or_user(store), KeyRequest(name=name, role=role))
    stderr.print(f"Created {new_key.id}, with the role {role}. The key is not stored, so keep it now.", soft_wrap=True)
    print(new_key.key)


@app.command("list")
def list_keys() -> None:
    """List the keys' ids, holders and roles, newest first.

    \b
    Example:
      creditgate keys list
    """
    page = keys.list_keys(open_store(), PageRequest(limit=LONGEST_LIST))
    rows = [(key.id, key.name, key.role, "revoked" if key.revoked_at else "valid") for key in page.items]
    print_table("Keys", ["Id", "Name", "Role", "State"], rows, text_columns=4)


@app.command()
def revoke(key_id: Annotated[str, typer.Argument(help="The id that `keys list` shows.")]) -> None:
    """Revoke a key. Running servers refuse it within a second.

    \b
    Example:
      creditgate keys revoke "$KEY_ID"
    """
    key = keys.revoke_key(open_store(), current_user(), key_id)
    stdout.print(f"Revoked the key of {key.name}.")
