"""The command that writes a report on a version or on a release."""

from pathlib import Path
from typing import Annotated

import typer

from creditgate.cli.files import check_output
from creditgate.cli.options import LARGEST_NUMBER, FairnessAttributes, ModelName, VersionNumber
from creditgate.cli.store import open_store
from creditgate.cli.terminal import stdout
from creditgate.cli.training import version_or_latest
from creditgate.core.errors import InputError


def report(
    name: ModelName,
    output: Annotated[Path, typer.Option("--output", "-o", dir_okay=False, help="The .html file to write.")],
    version: VersionNumber = None,
    fairness: FairnessAttributes = None,
    release: Annotated[
        int | None,
        typer.Option(min=1, max=LARGEST_NUMBER, help="Report on this release's credit policy, and not on a version."),
    ] = None,
) -> None:
    """Write a version's validation report, or a release's credit policy.

    It is one HTML page that needs no network, to read and print.

    \b
    Example:
      creditgate report mortgage --output report.html --fairness employment
      creditgate report mortgage --output policy.html --release 2
    """
    # Deferred: `serve` must not load matplotlib.
    from creditgate.reports.release_report import release_report
    from creditgate.reports.tasks import version_report

    if release is not None and (version is not None or fairness):
        message = "--version and --fairness are for a version's report. Leave them out, or leave out --release."
        raise InputError("invalid_request", message, "release")
    check_output(output, input_file=None, suffixes=(".html",))
    store = open_store()
    if release is None:
        page = version_report(store, name, version_or_latest(store, name, version), fairness or ())
    else:
        page = release_report(store, name, release)
    output.write_text(page, encoding="utf-8")
    stdout.print(f"Wrote {output}.")
