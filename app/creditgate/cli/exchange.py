"""The commands that move a model out of the store, and into it."""

import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Annotated

import typer

from creditgate.cli.files import check_output, import_file
from creditgate.cli.options import DefaultValue, ModelName, ReadOptions, VersionNumber
from creditgate.cli.requests import given_flags, read_json_object
from creditgate.cli.store import current_user, open_store
from creditgate.cli.training import print_adjustment, print_version, version_or_latest
from creditgate.core.clock import now
from creditgate.core.errors import Conflict, InputError, NotFound
from creditgate.core.store import Store
from creditgate.datasets import service as datasets
from creditgate.exchange import service as exchange
from creditgate.exchange.schemas import POINTS_FORMATS, ExportFormat, ExportOptions, ImportRequest, ReleaseExportOptions
from creditgate.releases import service as releases
from creditgate_models.exchange.sql import Dialect

_OPENING_BYTES = 4096
_BEFORE_JSON = b" \t\r\n\0\xef\xbb\xbf\xff\xfe"  # Spaces, the zeros of UTF-16, and byte order marks.


def export(
    name: ModelName,
    format: Annotated[
        ExportFormat,
        typer.Option(
            help="The form to write. xlsx and csv are the points table. Those two and json can be imported again."
        ),
    ] = "json",
    version: VersionNumber = None,
    table: Annotated[
        str, typer.Option(help="For SQL: the table to score, perhaps after a schema and a dot.")
    ] = "applications",
    dialect: Annotated[Dialect, typer.Option(help="For SQL: the database that will run the query.")] = "postgresql",
    release: Annotated[
        int | None,
        typer.Option(
            help="The number of a release of this version, whose calibration and PD floor are to be included. "
            "By default, the version is exported as it was fitted."
        ),
    ] = None,
    output: Annotated[
        Path | None,
        typer.Option("--output", "-o", dir_okay=False, help="A file to write. By default, the export is printed."),
    ] = None,
    decision: Annotated[
        bool,
        typer.Option(
            "--decision",
            help="For SQL: export the whole decision, with its thresholds, grades, rules and reasons. "
            "It is that of --release, or else of the live release.",
        ),
    ] = False,
) -> None:
    """Export a version as JSON, SQL or PMML to score with it elsewhere, or as a points table to read and edit.

    \b
    Example:
      creditgate export mortgage --format sql --table loans > mortgage.sql
      creditgate export mortgage --format sql --decision > decision.sql
      creditgate export mortgage --format xlsx --output mortgage.xlsx
    """
    if decision and format != "sql":
        raise InputError("invalid_request", "Only SQL can hold a whole decision. Add --format sql.", "format")
    if output is not None:
        check_output(output, None, (f".{format}", ".xml") if format == "pmml" else (f".{format}",))
    elif format == "xlsx" and sys.stdout.isatty():
        raise InputError("invalid_output", "A workbook cannot be printed. Name a file for it.", "output")
    store = open_store()
    options = ExportOptions(format=format, table=table, dialect=dialect, release=release)
    if decision:
        content = _decision_sql(store, name, version, options).encode()
    elif format in POINTS_FORMATS:
        from creditgate.exchange.tasks import export_points_table  # Deferred: `serve` must not load polars.

        content = export_points_table(store, name, version_or_latest(store, name, version), options)
    else:
        content = exchange.export(store, name, version_or_latest(store, name, version), options).encode()
    if output is None:
        typer.echo(content, nl=False)  # As bytes, so that it is UTF-8 whatever the terminal's encoding.
    else:
        output.write_bytes(content)


def import_model(
    name: ModelName,
    file: Annotated[
        Path,
        typer.Argument(
            exists=True,
            dir_okay=False,
            help="An exported points table as a workbook or CSV, or a JSON file with a model or a points table.",
        ),
    ],
    loans: Annotated[
        Path | None,
        typer.Option(
            exists=True,
            dir_okay=False,
            help="A file of loans with outcomes, to measure the model on. "
            "By default, its parent's. Without any, it can be released only with fixed thresholds.",
        ),
    ] = None,
    target: Annotated[
        str | None,
        typer.Option(
            help="The column that says whether a loan defaulted. "
            "Required with --loans, unless the parent was trained here."
        ),
    ] = None,
    default_value: DefaultValue = None,
    read: ReadOptions = None,
    note: Annotated[
        str | None, typer.Option(help="Why the model was changed. By default, nothing is recorded.")
    ] = None,
    parent_version: Annotated[
        int | None,
        typer.Option(
            help="The version that it was made from. By default, the one that a points table was exported from."
        ),
    ] = None,
) -> None:
    """Import a model that was fitted elsewhere, written by hand, or exported and edited.

    It becomes the next version of the named model. --read applies to the loans, or without them to the points table.

    \b
    Example:
      creditgate import legacy card.json --loans loans.csv --target defaulted
      creditgate import mortgage mortgage.xlsx --note "Agreed by the credit committee"
    """
    from creditgate.exchange.tasks import import_version  # Deferred: `serve` must not load polars.

    store = open_store()
    request = given_flags(target=target, default_value=default_value, note=note, parent_version=parent_version)
    with ExitStack() as uploads:
        if _is_json(file):
            document = read_json_object(file)
            is_exported_model = "tables" in document
            request["model" if is_exported_model else "points_table"] = document
        else:
            request["points_dataset_id"] = uploads.enter_context(_staged(store, file, read if loans is None else None))
        if loans is not None:
            request["dataset_id"] = uploads.enter_context(_staged(store, loans, read))
        imported = import_version(store, current_user(), name, ImportRequest.model_validate(request))
    print_version(imported)
    print_adjustment(imported)


def _decision_sql(store: Store, name: str, version: int | None, options: ExportOptions) -> str:
    """Export the release that the options name, or else the live one."""
    if options.release is None:
        release = releases.live_release(store, name)
    else:
        release = releases.get_release(store, name, options.release)
    if version not in (None, release.version):
        message = f"Release {release.release} is of version {release.version}. Leave out --version, or give --release."
        raise InputError("invalid_request", message, "version")
    sql_options = ReleaseExportOptions(table=options.table, dialect=options.dialect)
    return exchange.export_release(store, name, release, sql_options)


@contextmanager
def _staged(store: Store, path: Path, read_options: list[str] | None) -> Iterator[str]:
    """Store a file as a dataset, and yield its id. If the block fails, a dataset that this made is deleted again."""
    started_at = now()
    dataset = import_file(store, path, read_options)
    try:
        yield dataset.id
    except Exception:
        if dataset.created_at >= started_at:
            with suppress(Conflict, NotFound):  # Another command may have used it or deleted it since.
                datasets.delete_dataset(store, current_user(), dataset.id)
        raise


def _is_json(path: Path) -> bool:
    """Tell a JSON document from a table, by its name or by its first character in any of JSON's encodings."""
    with path.open("rb") as file:
        start = file.read(_OPENING_BYTES).lstrip(_BEFORE_JSON)
    return path.suffix.lower() == ".json" or start.startswith(b"{")
