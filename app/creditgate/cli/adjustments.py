"""The command that changes a version by hand."""

from pathlib import Path
from typing import Annotated, Any

import typer

from creditgate.adjustments import service as adjustments
from creditgate.adjustments.schemas import AdjustRequest
from creditgate.cli.files import import_file
from creditgate.cli.jobs import run_job
from creditgate.cli.options import AsJson, DefaultValue, ModelName, ReadOptions, SettingsFile, VersionNumber
from creditgate.cli.requests import read_settings, section_of, split_names
from creditgate.cli.store import current_user, open_store
from creditgate.cli.terminal import print_json
from creditgate.cli.training import print_adjustment, print_version, version_or_latest
from creditgate.core.errors import InputError
from creditgate.training import service as training


def adjust(
    name: ModelName,
    note: Annotated[str | None, typer.Option(help="Why it is changed. Required, here or in --settings.")] = None,
    version: VersionNumber = None,
    points: Annotated[
        list[str] | None,
        typer.Option(metavar="FEATURE:BIN=POINTS", help="New points for a bin. By default, none. Repeatable."),
    ] = None,
    edges: Annotated[
        list[str] | None,
        typer.Option(metavar="FEATURE=EDGES", help="A feature's edges, between commas. By default, kept. Repeatable."),
    ] = None,
    drop: Annotated[list[str] | None, typer.Option(help="A feature to remove. By default, none. Repeatable.")] = None,
    base_points: Annotated[float | None, typer.Option(help="New base points. By default, they follow.")] = None,
    refit: Annotated[
        bool, typer.Option("--refit", help="Fit again the points that were not set by hand. By default, they stay.")
    ] = False,
    loans: Annotated[
        Path | None,
        typer.Option(
            exists=True,
            dir_okay=False,
            help="A file of other loans with outcomes, to get held-out figures. By default, the parent's loans.",
        ),
    ] = None,
    target: Annotated[
        str | None,
        typer.Option(help="The column of --loans that says whether a loan defaulted. By default, as trained."),
    ] = None,
    default_value: DefaultValue = None,
    read: ReadOptions = None,
    settings: SettingsFile = None,
    as_json: AsJson = False,
) -> None:
    """Change a version's bins, points or reasons, and store the result as the model's next version.

    Groups, merges, reasons and pair tables are changed through --settings.

    \b
    Example:
      creditgate adjust mortgage --edges ltv=0.8,1 --points "ltv:>= 1=-30" --refit --note "New policy"
    """
    request = read_settings(
        settings,
        note=note,
        drop=drop,
        base_points=base_points,
        refit=refit or None,
        target=target,
        default_value=default_value,
    )
    for entry in edges or ():
        feature, values = _split(entry, "edges", "FEATURE=EDGES")
        _edit_of(request, feature)["edges"] = split_names(values) if values else []
    for entry in points or ():
        place, value = _split(entry, "points", "FEATURE:BIN=POINTS")
        feature, _, label = place.partition(":")
        edit = _edit_of(request, feature)
        edit["points"] = section_of(edit, "points") | {label.strip(): value}

    store = open_store()
    number = version_or_latest(store, name, version)
    if loans is not None:
        request["dataset_id"] = import_file(store, loans, read).id
    job = adjustments.request_adjustment(store, current_user(), name, number, AdjustRequest.model_validate(request))
    adjusted = training.get_version(store, name, run_job(store, job)["version"])
    if as_json:
        print_json(adjusted)
    else:
        print_version(adjusted)
        print_adjustment(adjusted)


def _split(entry: str, flag: str, form: str) -> tuple[str, str]:
    """Split a flag's value at its last equals sign, since a bin such as ">= 1" has one too."""
    subject, separator, value = entry.rpartition("=")
    if not separator:
        raise InputError("invalid_request", f"Write --{flag} as {form}.")
    return subject, value.strip()


def _edit_of(request: dict[str, Any], feature: str) -> dict[str, Any]:
    """Get the changes to one feature inside a request, and add them if they are absent."""
    features = section_of(request, "features")
    edit = section_of(features, feature.strip())
    request["features"] = features | {feature.strip(): edit}
    return edit
