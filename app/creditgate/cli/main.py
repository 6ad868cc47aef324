"""The list of commands, and how their errors reach the terminal."""

import importlib.metadata
import io
import sys
from typing import Annotated

import typer
from pydantic import ValidationError

from creditgate.cli import bayes, demo, forecasts, keys, models, oversight, ratings, serving, studies
from creditgate.cli.terminal import errors
from creditgate.core.errors import InputError, Refusal
from creditgate.core.store import UNREACHABLE

app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False, rich_markup_mode=None)
for command in (
    demo.demo,
    serving.serve,
    serving.worker,
    models.train,
    models.show,
    models.release,
    models.rollback,
    models.score,
    studies.sample,
    studies.rank,
    studies.compare,
    ratings.scale,
    ratings.series,
    ratings.migration,
    forecasts.forecast,
    bayes.prior,
    bayes.posterior,
    oversight.report,
    oversight.outcomes,
    oversight.monitor,
    oversight.export,
):
    app.command()(command)
app.command("import")(oversight.import_model)
app.add_typer(keys.app, name="keys")


def _print_version(asked: bool) -> None:
    if asked:
        print(importlib.metadata.version("creditgate"))
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[bool, typer.Option("--version", callback=_print_version, help="Print the version.")] = False,
) -> None:
    """Credit acceptance scoring. Commands work on the store in CREDITGATE_DATABASE_URL, by default ./creditgate.db."""


def main() -> None:
    if isinstance(sys.stdout, io.TextIOWrapper):  # A terminal may lack the characters of a user's data.
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        app()
    except (InputError, Refusal) as error:
        _fail(error.message.replace("with default_value", "with --default-value"))
    except ValidationError as error:
        from creditgate.core import problems  # Deferred: most commands need no web framework.

        _fail(problems.invalid(error.errors()).detail)
    except UNREACHABLE as error:
        _fail(f"Cannot use the database in CREDITGATE_DATABASE_URL: {getattr(error, 'orig', error)}")
    except OSError as error:
        _fail(str(error))


def _fail(message: str) -> None:
    errors.print(f"Error: {message}", style="red", soft_wrap=True)
    sys.exit(1)
