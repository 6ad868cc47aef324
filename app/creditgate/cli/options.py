"""The arguments and options that several commands take, each with its help text."""

from datetime import datetime
from pathlib import Path
from typing import Annotated, Literal

import typer

LARGEST_NUMBER = 2**31 - 1
"""The largest number of a version or a release. The store keeps it in a 32-bit integer."""

LONGEST_LIST = 1000
"""How many models or keys a command lists: one page, of the largest size."""

SelectionMethod = Literal["mrmr", "stepwise"]
"""The ways to rank and select features."""

ModelName = Annotated[str, typer.Argument(help="The model's name.")]
"""The argument that names a model."""

VersionNumber = Annotated[
    int | None, typer.Option(min=1, max=LARGEST_NUMBER, help="The version's number. By default, the latest.")
]
"""`--version`."""

ReadOptions = Annotated[
    list[str] | None,
    typer.Option(
        "--read",
        metavar="OPTION=VALUE",
        help="How to read the file, such as decimal=comma or sheet=2. It takes the options of an upload to the API. "
        "By default, they are worked out from the file. Repeatable.",
    ),
]
"""`--read`."""

SettingsFile = Annotated[
    Path | None,
    typer.Option(
        exists=True,
        dir_okay=False,
        help="A JSON file with any fields of the API's request. Flags override it. By default, none is read.",
    ),
]
"""`--settings`."""

DefaultValue = Annotated[
    list[str] | None,
    typer.Option(
        help="A value of the target that means that the loan defaulted. "
        "By default, the target must hold 0/1, true/false or good/bad. Repeatable."
    ),
]
"""`--default-value`."""

Exclude = Annotated[list[str] | None, typer.Option(help="A column not to use. By default, none. Repeatable.")]
"""`--exclude`."""

Derived = Annotated[
    list[str] | None,
    typer.Option(
        metavar="NAME=EXPRESSION",
        help="A feature to compute from the columns, such as 'ltv=loan / value'. By default, none. Repeatable.",
    ),
]
"""`--derived`."""

FairnessAttributes = Annotated[
    list[str] | None,
    typer.Option(
        "--fairness",
        help="A column, scored or not, whose groups are to be compared for fairness. By default, none. Repeatable.",
    ),
]
"""`--fairness`."""

Since = Annotated[
    datetime | None, typer.Option(help="Take the decisions made from this time on, in UTC. By default, from the first.")
]
"""`--since`."""

Until = Annotated[
    datetime | None, typer.Option(help="Take the decisions made before this time, in UTC. By default, up to the last.")
]
"""`--until`."""

OutputTable = Annotated[Path, typer.Option("--output", "-o", dir_okay=False, help="A .csv or .parquet file to write.")]
"""`--output`, for a command whose result is a table of loans."""

CsvFile = Annotated[
    Path | None,
    typer.Option(
        "--output", "-o", dir_okay=False, help="A .csv file for the result's main table. By default, none is written."
    ),
]
"""`--output`, for a quick calculation."""

PictureFile = Annotated[
    Path | None,
    typer.Option(dir_okay=False, help="An .svg or .png file for a plot of the result. By default, none is drawn."),
]
"""`--picture`."""

AsJson = Annotated[
    bool, typer.Option("--json", help="Print the result as JSON, as the API gives it. By default, tables are printed.")
]
"""`--json`."""


def input_file(contents: str) -> typer.models.ArgumentInfo:
    """Declare the argument that names a data file, given a sentence on what the file holds."""
    argument: typer.models.ArgumentInfo = typer.Argument(
        exists=True,
        dir_okay=False,
        help=f"{contents} It may be CSV, Excel, Parquet, SAS, Stata, SPSS, ARFF or JSON Lines.",
    )
    return argument
