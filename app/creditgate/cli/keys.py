from typing import Annotated

import typer

from creditgate.cli.local import open_store, user
from creditgate.cli.terminal import errors, out, print_table
from creditgate.core.actors import Role
from creditgate.core.paging import PageRequest
from creditgate.keys import service
from creditgate.keys.schemas import KeyRequest

app = typer.Typer(no_args_is_help=True, help="Create, list and revoke API keys.")


@app.command()
def create(
    name: Annotated[str, typer.Argument(help="Who will hold the key.")],
    role: Annotated[Role, typer.Option()] = "scorer",
) -> None:
    """Make a key, and print it alone on standard output."""
    key = service.create_key(open_store(), user(), KeyRequest(name=name, role=role))
    errors.print(f"Created {key.id}, with the role {role}. The key is not stored, so keep it now.", soft_wrap=True)
    print(key.key)


@app.command("list")
def list_keys() -> None:
    """List the keys, newest first."""
    keys = service.list_keys(open_store(), PageRequest(limit=1000)).items
    rows = [(key.id, key.name, key.role, "revoked" if key.revoked_at else "valid") for key in keys]
    print_table("Keys", ["Id", "Name", "Role", "State"], rows, text_columns=4)


@app.command()
def revoke(key_id: Annotated[str, typer.Argument(help="The id that `keys list` shows.")]) -> None:
    """Revoke a key. Running servers refuse it within a second."""
    out.print(f"Revoked the key of {service.revoke_key(open_store(), user(), key_id).name}.")
