"""What the commands for quick calculations share."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

import typer

from creditgate.artefacts.schemas import ArtefactKind, Stored
from creditgate.cli.local import check_output, user
from creditgate.cli.terminal import out, print_json, print_warnings
from creditgate.core.store import Store

CsvFile = Annotated[Path | None, typer.Option("--output", "-o", dir_okay=False, help="A .csv file for the main table.")]
PictureFile = Annotated[Path | None, typer.Option(dir_okay=False, help="An .svg or .png file for the picture.")]


@dataclass(frozen=True)
class Delivery:
    """Where a result should go. It is checked before any work is done."""

    source: Path | None
    table: Path | None
    picture: Path | None
    as_json: bool

    def __post_init__(self) -> None:
        for path, suffixes in ((self.table, (".csv",)), (self.picture, (".svg", ".png"))):
            if path is not None:
                check_output(path, self.source, suffixes)

    def calculate(
        self, store: Store, kind: ArtefactKind[Stored], request: dict[str, Any], show: Callable[[Stored], None]
    ) -> None:
        from creditgate.artefacts import tasks  # Deferred: `serve` must not load polars.

        result = tasks.create(store, user(), kind, kind.request.model_validate(request))
        if self.table is not None:
            self.table.write_bytes(tasks.as_csv(store, kind, result.id, None))
        if self.picture is not None:
            self.picture.write_bytes(
                tasks.as_picture(store, kind, result.id, "svg" if self.picture.suffix.lower() == ".svg" else "png")
            )
        if self.as_json:
            print_json(result)
        else:
            show(result)
            print_warnings(getattr(result, "warnings", ()))
            out.print(f"Stored as {result.id}", soft_wrap=True)


def with_source(request: dict[str, Any], field: str, **flags: object) -> dict[str, Any]:
    """The request, with the flags that were given added to one of its parts."""
    part = request.get(field)
    return request | {
        field: (part if isinstance(part, dict) else {})
        | {name: value for name, value in flags.items() if value is not None}
    }


def split_names(text: str | None) -> list[str] | None:
    return None if text is None else [name.strip() for name in text.split(",")]
