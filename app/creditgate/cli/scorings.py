"""The command that scores a file."""

from pathlib import Path
from typing import Annotated, Any

import typer

from creditgate.cli.files import check_output, import_file, write_output
from creditgate.cli.jobs import run_job
from creditgate.cli.options import ModelName, OutputTable, ReadOptions, input_file
from creditgate.cli.store import current_user, open_store
from creditgate.cli.terminal import print_warnings, stdout
from creditgate.core.formatting import percent
from creditgate.scorings import service as scorings
from creditgate.scorings.schemas import ScoringRequest
from creditgate_models.common.messages import count_of
from creditgate_models.common.records import Notice


def score(
    name: ModelName,
    file: Annotated[Path, input_file("Applications, one in each row, with the inputs of the model and its rules.")],
    output: OutputTable,
    version: Annotated[
        int | None,
        typer.Option(
            help="Score with the version of this number, which gives PDs and reasons but no decisions. "
            "By default, the live release is used."
        ),
    ] = None,
    read: ReadOptions = None,
) -> None:
    """Score every row of a file.

    The output has each row's PD, score, decision and reasons, beside the columns that are not read. No
    decision is logged.

    \b
    Example:
      creditgate score mortgage applications.csv --output scored.csv
    """
    check_output(output, file)
    store = open_store()
    dataset = import_file(store, file, read)
    job = scorings.request_scoring(store, current_user(), name, ScoringRequest(dataset_id=dataset.id, version=version))
    result = run_job(store, job)
    write_output(store, scorings.blob_of(store, job.id), output)
    _print_summary(result, output)


def _print_summary(result: dict[str, Any], output: Path) -> None:
    facts = [f"mean PD {percent(result['mean_pd'], 2)}"]
    verdict_counts = result["decisions"] or {}
    for verdict, count in sorted(verdict_counts.items()):
        facts.append(f"{count:,} {verdict}")
    stdout.print(f"Wrote {count_of(result['rows'], 'row')} to {output}: {', '.join(facts)}.", soft_wrap=True)
    for code, count in result.get("rules", {}).items():
        stdout.print(f"The rule {code} fired on {count_of(count, 'row')}.")
    if result["rows_with_unseen_values"]:
        rows = count_of(result["rows_with_unseen_values"], "row")
        stdout.print(f"Warning: a value counts as unseen in {rows}. See the column 'unseen'.", style="yellow")
    if result["rows_out_of_range"]:
        rows = count_of(result["rows_out_of_range"], "row")
        stdout.print(f"Warning: a number is out of range in {rows}. See the column 'out_of_range'.", style="yellow")
    print_warnings(Notice.model_validate(warning) for warning in result.get("warnings", ()))
