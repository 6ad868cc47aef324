"""Writing the log out, a part at a time."""

from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import polars as pl
import sqlalchemy as sa

from creditgate.core.store import Store
from creditgate.decisions.cases import of_standing_verdict
from creditgate.decisions.service import as_answered, scan
from creditgate.decisions.tables import decisions, reviews
from creditgate.files.writer import write_table
from creditgate.records.schemas import ExportQuery
from creditgate.records.service import matching

_COLUMNS = pl.Schema(
    {
        "id": pl.String,
        "created_at": pl.String,
        "created_by": pl.String,
        "application_id": pl.String,
        "pd": pl.Float64,
        "score": pl.Float64,
        "version": pl.Int64,
        "release": pl.Int64,
        "decision": pl.String,
        "grade": pl.String,
        "model": pl.String,
        "reasons": pl.String,
        "review": pl.String,
        "reviewed_by": pl.String,
        "features": pl.String,
        "rules": pl.String,
        "expected_loss": pl.Float64,
        "risk_weight": pl.Float64,
        "exploration_probability": pl.Float64,
    }
)


def write_log(store: Store, query: ExportQuery, path: Path) -> None:
    """Write a file with a row for each decision that matches, oldest first, with its features as JSON."""
    exported = matching(query).add_columns(
        decisions.c.id,
        of_standing_verdict(reviews.c.decision).label("review"),
        of_standing_verdict(reviews.c.created_by).label("reviewed_by"),
    )
    with TemporaryDirectory(prefix="creditgate-") as folder:
        # An empty first chunk gives the file its columns even if nothing matches.
        chunk_paths = [Path(folder, "0")]
        pl.DataFrame(schema=_COLUMNS).write_parquet(chunk_paths[0])
        for rows in scan(store, exported):
            chunk = pl.DataFrame([_exported_row(row) for row in rows], schema=_COLUMNS)
            chunk_path = Path(folder, str(len(chunk_paths)))
            chunk.write_parquet(chunk_path)
            chunk_paths.append(chunk_path)
        write_table(pl.scan_parquet(chunk_paths), path, query.format)


def _exported_row(row: sa.Row[*tuple[Any, ...]]) -> dict[str, Any]:
    """Flatten a logged decision. A column that is not set here is the decision's field of that name."""
    logged = as_answered(row)
    flattened = {
        "model": logged.model.name,
        "version": logged.model.version,
        "release": logged.model.release,
        "created_by": row.created_by,
        "features": row.features,
        "reasons": "; ".join(reason.code for reason in logged.reasons),
        "rules": "; ".join(rule.code for rule in logged.rules),
        "review": row.review,
        "reviewed_by": row.reviewed_by,
    }
    plain_fields = set(_COLUMNS) - flattened.keys()
    return logged.model_dump(mode="json", include=plain_fields) | flattened
