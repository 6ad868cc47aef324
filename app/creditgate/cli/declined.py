"""The flags for declined applications, and printing what a version assumed about them."""

from pathlib import Path
from typing import Annotated, Any

import typer

from creditgate.cli.files import import_file
from creditgate.cli.requests import given_flags, update_section
from creditgate.cli.terminal import print_table, stdout
from creditgate.core.store import Store
from creditgate.training.declined_text import SENSITIVITY_HEADINGS, explored_factor_text, sensitivity_rows
from creditgate.training.schemas import Version

DeclinedColumn = Annotated[
    str | None, typer.Option(help="The column that marks the applications which were declined. By default, none does.")
]
"""`--declined-column`."""

DeclinedValue = Annotated[
    list[str] | None,
    typer.Option(
        help="A value of that column that means declined. By default, the column must hold 1/0 or true/false. "
        "Repeatable."
    ),
]
"""`--declined-value`."""

DeclinedFile = Annotated[
    Path | None,
    typer.Option(
        exists=True,
        dir_okay=False,
        help="A second file, of declined applications without outcomes. --read applies to both. By default, none.",
    ),
]
"""`--declined-file`."""

ProbabilityColumn = Annotated[
    str | None,
    typer.Option(
        help="The column with each declined application's chance of being explored, as a fraction. "
        "By default, none was explored."
    ),
]
"""`--probability-column`."""

OddsFactor = Annotated[
    float | None,
    typer.Option(
        help="Assume that the declined have this many times the odds of default of booked loans that look like them. "
        "By default, no outcome is assumed."
    ),
]
"""`--odds-factor`."""


def add_declined_flags(
    request: dict[str, Any],
    *,
    column: str | None,
    values: list[str] | None,
    probability_column: str | None,
    odds_factor: float | None,
) -> None:
    """Override a request's `declined` with the flags that were given. Without any, the request stays as it is."""
    flags = given_flags(column=column, values=values, probability_column=probability_column, odds_factor=odds_factor)
    if flags:
        update_section(request, "declined", **flags)


def add_declined_file(request: dict[str, Any], store: Store, file: Path | None, read: list[str] | None) -> None:
    """Store any file of declined applications, and name it in a request's `declined`."""
    if file is not None:
        update_section(request, "declined", dataset_id=import_file(store, file, read).id)


def print_declined(version: Version) -> None:
    """Print which of a version's outcomes were assumed, and how much that matters. Print nothing for other versions."""
    declined = version.declined
    if declined is None:
        return
    if declined.sensitivity:
        print_table("How much the odds factor matters", SENSITIVITY_HEADINGS, sensitivity_rows(declined))
    explored_factor = explored_factor_text(declined)
    if explored_factor is not None:
        stdout.print(explored_factor)
    said = " ".join(warning.message for warning in version.warnings)
    for sentence in (declined.assumption, declined.validation):
        if sentence not in said:
            stdout.print(sentence)
