"""The command that inspects a file before training."""

import json
import shlex
from pathlib import Path
from typing import Annotated, Any

import typer

from creditgate.cli.derived import with_derived_flags
from creditgate.cli.files import check_output, import_file
from creditgate.cli.inspection_text import print_inspection
from creditgate.cli.options import AsJson, DefaultValue, Derived, Exclude, ReadOptions, SettingsFile, input_file
from creditgate.cli.requests import read_settings
from creditgate.cli.store import temporary_store
from creditgate.cli.terminal import print_json, printable, stdout
from creditgate.core.errors import InputError
from creditgate.inspections.schemas import InspectionRequest


def inspect(
    file: Annotated[Path, input_file("Past loans, one in each row.")],
    target: Annotated[
        str | None, typer.Option(help="The column that says whether a loan defaulted. Required, here or in --settings.")
    ] = None,
    default_value: DefaultValue = None,
    exclude: Exclude = None,
    special_value: Annotated[
        list[str] | None,
        typer.Option(help="A code, such as -999, that gets a bin of its own. By default, none. Repeatable."),
    ] = None,
    settings: SettingsFile = None,
    read: ReadOptions = None,
    output: Annotated[
        Path | None,
        typer.Option(
            "--output",
            "-o",
            dir_okay=False,
            help="A new .json file for the settings to train with. By default, they are printed.",
        ),
    ] = None,
    overwrite: Annotated[
        bool, typer.Option("--overwrite", help="Replace the --output file if it exists. By default, that is refused.")
    ] = False,
    as_json: AsJson = False,
    derived: Derived = None,
) -> None:
    """Check a file of past loans, without training a model.

    The command prints each column's type, gaps, range and strength, what is suspect about it, and what training would
    do with it. It ends with settings to start from, which `creditgate train --settings` takes. Nothing is stored.

    \b
    Example:
      creditgate inspect loans.csv --target defaulted --output settings.json
    """
    from creditgate.inspections.tasks import inspect_dataset  # Deferred: `serve` must not load polars.

    if output is not None:
        check_output(output, file, suffixes=(".json",))
        if output.exists() and not overwrite:
            raise _output_exists(output)
    fields = read_settings(
        settings, target=target, default_value=default_value, exclude=exclude, special_values=special_value
    )
    fields.pop("dataset_id", None)  # As in `train`, the file takes its place.
    request = InspectionRequest.model_validate(with_derived_flags(fields, derived))
    with temporary_store() as store:
        dataset = import_file(store, file, read)
        inspection = inspect_dataset(store, dataset.id, request)

    if output is not None:
        _write_settings(inspection.settings, output, overwrite=overwrite)
    if as_json:
        print_json(inspection)
        return
    print_inspection(inspection, file.name)
    if output is None:
        stdout.print("\nSettings to start from, which --output writes to a file:", style="bold")
        stdout.print(_as_json(inspection.settings), soft_wrap=True)
    else:
        stdout.print(f"\nWrote the settings to {printable(str(output))}. To train with them:", style="bold")
        stdout.print(printable(f"  {_training_command(file, output, read or [])}"), soft_wrap=True)


def _output_exists(output: Path) -> InputError:
    return InputError("output_exists", f"{output} exists. Name another file, or add --overwrite.")


def _as_json(settings: dict[str, Any]) -> str:
    """Write settings for people to read and edit. Only characters that cannot be printed are escaped."""
    text = json.dumps(settings, indent=2, ensure_ascii=False)
    return "".join(char if char.isprintable() or char == "\n" else json.dumps(char)[1:-1] for char in text)


def _write_settings(settings: dict[str, Any], output: Path, *, overwrite: bool) -> None:
    """Write the settings. If that fails, an earlier file is still whole, and no part of a new one is left."""
    if not overwrite and output.exists():  # It appeared while the loans were inspected.
        raise _output_exists(output)
    draft = output.with_name(f".{output.name}.draft")
    try:
        draft.write_text(_as_json(settings) + "\n", encoding="utf-8")
        draft.replace(output)
    finally:
        draft.unlink(missing_ok=True)


def _training_command(file: Path, settings_file: Path, read_options: list[str]) -> str:
    words = ["creditgate", "train", "NAME", str(file), "--settings", str(settings_file)]
    for option in read_options:
        words += ["--read", option]
    return shlex.join(words)
