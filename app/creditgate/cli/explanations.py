"""The command that explains a logged decision to its applicant."""

from pathlib import Path
from typing import Annotated, Literal

import typer

from creditgate.cli.files import check_output
from creditgate.cli.store import open_store
from creditgate.cli.terminal import print_json, stderr, stdout
from creditgate.explanations import service
from creditgate.explanations.notice import notice_page
from creditgate.explanations.schemas import ExplanationRequest
from creditgate_models.explanation.records import AllowedDirection


def explain(
    decision_id: Annotated[str, typer.Argument(help="The decision's id.")],
    changeable: Annotated[
        list[str] | None,
        typer.Option(help="An input that the applicant could change. By default, none. Repeatable."),
    ] = None,
    direction: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME=WAY",
            help="The only way in which a changeable number may move: higher or lower. By default, either. Repeatable.",
        ),
    ] = None,
    goal: Annotated[
        Literal["better", "accept"],
        typer.Option(help="What a change must get: any better decision, or only an acceptance."),
    ] = "better",
    output: Annotated[
        Path | None,
        typer.Option(
            "--output", "-o", dir_okay=False, help="An .html file for the notice to print. By default, none is written."
        ),
    ] = None,
    as_json: Annotated[
        bool, typer.Option("--json", help="Print the result as JSON, as the API gives it. By default, its text.")
    ] = False,
) -> None:
    """Explain a logged decision to the applicant, with the changes that would have got a better one.

    \b
    Example:
      creditgate explain dec_0663641ae12c2d3a9258a7d7b14cda93 --changeable loan_to_value --output notice.html
    """
    if output is not None:
        check_output(output, input_file=None, suffixes=(".html",))
    request = ExplanationRequest(changeable=changeable or [], directions=_directions(direction or []), goal=goal)
    explanation = service.explain(open_store(), decision_id, request)
    if as_json:
        print_json(explanation)
    else:
        stdout.print(explanation.text, soft_wrap=True)
    if output is not None:
        output.write_text(notice_page(explanation), encoding="utf-8")
        stderr.print(f"Wrote {output}.")


def _directions(entries: list[str]) -> dict[str, AllowedDirection]:
    directions: dict[str, AllowedDirection] = {}
    for entry in entries:
        name, _, word = entry.rpartition("=")
        if not name or word not in ("higher", "lower"):
            raise typer.BadParameter(f"{entry!r} is not NAME=higher or NAME=lower.", param_hint="--direction")
        way: AllowedDirection = "higher" if word == "higher" else "lower"
        if directions.setdefault(name, way) != way:
            raise typer.BadParameter(f"{name!r} is given both ways.", param_hint="--direction")
    return directions
