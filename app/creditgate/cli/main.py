"""The list of commands, and how their errors reach the terminal."""

import importlib.metadata
import io
import pkgutil
import sys
from typing import Annotated

import typer
from pydantic import ValidationError
from sqlalchemy.exc import DBAPIError

from creditgate.cli.aliases import flag_to_suggest
from creditgate.cli.terminal import stderr
from creditgate.core.errors import InputError, RequestError
from creditgate.core.store import UNREACHABLE

_COMMANDS = {
    "demo": "creditgate.cli.demo:demo",
    "serve": "creditgate.cli.serving:serve",
    "worker": "creditgate.cli.serving:worker",
    "inspect": "creditgate.cli.inspections:inspect",
    "train": "creditgate.cli.training:train",
    "retrain": "creditgate.cli.retraining:retrain",
    "show": "creditgate.cli.training:show",
    "adjust": "creditgate.cli.adjustments:adjust",
    "trial": "creditgate.cli.trials:trial",
    "release": "creditgate.cli.releases:release",
    "rollback": "creditgate.cli.releases:rollback",
    "proposals": "creditgate.cli.proposals:app",
    "score": "creditgate.cli.scorings:score",
    "sample": "creditgate.cli.studies:sample",
    "rank": "creditgate.cli.studies:rank",
    "compare": "creditgate.cli.studies:compare",
    "scale": "creditgate.cli.ratings:scale",
    "series": "creditgate.cli.ratings:series",
    "migration": "creditgate.cli.ratings:migration",
    "forecast": "creditgate.cli.forecasts:forecast",
    "prior": "creditgate.cli.bayes:prior",
    "posterior": "creditgate.cli.bayes:posterior",
    "report": "creditgate.cli.reports:report",
    "explain": "creditgate.cli.explanations:explain",
    "outcomes": "creditgate.cli.monitoring:outcomes",
    "outcome-dataset": "creditgate.cli.retraining:outcome_dataset",
    "monitor": "creditgate.cli.monitoring:monitor",
    "schedule": "creditgate.cli.schedules:app",
    "export": "creditgate.cli.exchange:export",
    "import": "creditgate.cli.exchange:import_model",
    "replay": "creditgate.cli.maintenance:replay",
    "backup": "creditgate.cli.maintenance:backup",
    "restore": "creditgate.cli.maintenance:restore",
    "upgrade": "creditgate.cli.maintenance:upgrade",
    "keys": "creditgate.cli.keys:app",
    "webhooks": "creditgate.cli.webhooks:app",
}
"""Where each command's function is, in the order of `--help`."""

_FLAGS_OF_NESTED_FIELDS = {
    "declined.column": "--declined-column",
    "declined.values": "--declined-value",
    "declined.dataset_id": "--declined-file",
}
"""The flags that are not named after the last part of their field."""


def build(first_argument: str) -> typer.Typer:
    """Make the command-line application.

    Parameters
    ----------
    first_argument : str
        The first word after `creditgate`. If it names a command, only that one is loaded, since loading all takes a
        second. Any other text, such as "" or "--help", loads all.
    """
    app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False, rich_markup_mode=None)
    app.callback()(_global_options)
    names = [first_argument] if first_argument in _COMMANDS else list(_COMMANDS)
    for name in names:
        command = pkgutil.resolve_name(_COMMANDS[name])
        if isinstance(command, typer.Typer):
            app.add_typer(command, name=name)
        else:
            app.command(name)(command)
    return app


def _print_version(is_asked: bool) -> None:
    if is_asked:
        print(importlib.metadata.version("creditgate"))
        raise typer.Exit


def _global_options(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Print Creditgate's version and exit.")
    ] = False,
) -> None:
    """Credit acceptance scoring. Commands work on the store in CREDITGATE_DATABASE_URL, by default ./creditgate.db.

    \b
    Example:
      creditgate train --help
    """


def main() -> None:
    """Run the command in `sys.argv`. A user's mistake or an outage gives one line and the exit status 1."""
    if isinstance(sys.stdout, io.TextIOWrapper):  # A terminal may lack the characters of a user's data.
        sys.stdout.reconfigure(errors="backslashreplace")
    command_name = sys.argv[1] if len(sys.argv) > 1 else ""
    app = build(command_name)
    try:
        app()
    except (InputError, RequestError) as error:
        _fail(error.message + _flag_hint(error.field, app, command_name))
    except ValidationError as error:
        from creditgate.core import problems  # Deferred: most commands need no web framework.

        failure = problems.invalid(error.errors())
        _fail(failure.detail + _flag_hint(failure.field, app, command_name))
    except (*UNREACHABLE, DBAPIError) as error:
        driver_error = getattr(error, "orig", error)
        cause_on_one_line = " ".join(str(driver_error).split())
        _fail(f"Cannot use the database in CREDITGATE_DATABASE_URL: {cause_on_one_line}")
    except OSError as error:
        _fail(str(error))


def _flag_hint(field: str | None, app: typer.Typer, command_name: str) -> str:
    """Point to the running command's flag for a field, if it has one. Messages themselves name the API's fields."""
    commands = getattr(typer.main.get_command(app), "commands", {})
    if not field or command_name not in commands:
        return ""
    innermost_field = field.rpartition(".")[2]
    flag = flag_to_suggest(innermost_field, arguments=sys.argv[2:])
    flag = _FLAGS_OF_NESTED_FIELDS.get(field, flag)
    has_flag = any(flag in parameter.opts for parameter in commands[command_name].params)
    return f" See {flag}." if has_flag else ""


def _fail(message: str) -> None:
    stderr.print(f"Error: {message}", style="red", soft_wrap=True)
    sys.exit(1)
