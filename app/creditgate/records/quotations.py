"""Taking erased values out of stored warnings, such as one that names a rare category. This module loads polars."""

import re
from collections.abc import Collection
from typing import Any

import polars as pl
import sqlalchemy as sa

from creditgate.files.spill import groups_of_columns
from creditgate.jobs.tables import jobs
from creditgate.records.dependents import versions_of
from creditgate.training.tables import versions
from creditgate_models.common.arrays import Mask
from creditgate_models.common.messages import MAX_QUOTED_LENGTH
from creditgate_models.data.values import fold

_FITTING_JOBS = ("adjustment", "comparison", "ranking", "training")
_PLACEHOLDER = "an erased value"
# Text as `repr` writes it. An apostrophe that follows a letter starts none.
_QUOTATION = re.compile(r"""(?<!\w)(?:'(?:[^'\\]|\\.)*'|"(?:[^"\\]|\\.)*")""")


def lost_quotations(table: pl.LazyFrame, is_erased: Mask) -> set[str]:
    """Quote, as warnings do but folded, each text or whole number that only the erased rows of its column have."""
    lost = set()
    for group in groups_of_columns(table, len(is_erased)):
        for column in group:
            if column.dtype == pl.String or column.dtype.is_integer():
                erased = column.filter(is_erased).drop_nulls().unique()
                lost |= {_quoted(value) for value in erased.filter(~erased.is_in(column.filter(~is_erased).implode()))}
    return lost - {_quoted(name) for name in table.collect_schema()}


def remove_quotations(connection: sa.Connection, dataset_id: str, quotations: Collection[str]) -> None:
    """Take what `lost_quotations` found out of the warnings of a dataset's versions, and of the jobs that fitted it."""
    if not quotations:
        return
    keys = versions_of(connection, [dataset_id])
    for model, number in keys:
        is_this = (versions.c.model == model) & (versions.c.version == number)
        _rewrite(connection, versions.c.report, is_this, quotations)
    models = {model for model, _ in keys}
    query = sa.select(*jobs.c["id", "request"]).where(jobs.c.kind.in_(_FITTING_JOBS), jobs.c.status == "succeeded")
    for job in connection.execute(query).all():
        if job.request.get("dataset_id") == dataset_id or job.request.get("model") in models:
            _rewrite(connection, jobs.c.result, jobs.c.id == job.id, quotations)


def _quoted(value: object) -> str:
    return fold(repr(str(value)[:MAX_QUOTED_LENGTH]))


def _rewrite(
    connection: sa.Connection, column: sa.Column[Any], is_row: sa.ColumnElement[bool], quotations: Collection[str]
) -> None:
    stored = connection.scalar(sa.select(column).where(is_row))
    cleaned = _without(stored, quotations)
    if cleaned != stored:
        connection.execute(column.table.update().where(is_row).values({column: cleaned}))


def _without(item: Any, quotations: Collection[str]) -> Any:
    """Copy some JSON, with a placeholder for those quotations in each field `message`."""
    if isinstance(item, list):
        return [_without(element, quotations) for element in item]
    if not isinstance(item, dict):
        return item
    cleaned = {key: _without(value, quotations) for key, value in item.items()}
    if isinstance(item.get("message"), str):
        cleaned["message"] = _QUOTATION.sub(
            lambda found: _PLACEHOLDER if fold(found[0]) in quotations else found[0], item["message"]
        )
    return cleaned
