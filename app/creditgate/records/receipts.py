"""Saying what an erasure has done, and what it has left to its job."""

from collections.abc import Sequence

from creditgate.core.store import Store
from creditgate.datasets.origins import LogCopy
from creditgate.records.copies import read_copies
from creditgate.records.dependents import versions_of
from creditgate.records.schemas import ErasedCopy, Erasure
from creditgate_models.common.messages import quoted_names
from creditgate_models.common.records import Notice


def describe_erasure(
    store: Store, decision_ids: Sequence[str], marked: Sequence[LogCopy], job_id: str | None, staying_ids: Sequence[str]
) -> Erasure:
    """Write an erasure's answer.

    `marked` are the copies that may have held its decisions, as they were before it. `staying_ids` are the other
    decisions on the application, if only one was to be erased.
    """
    if not decision_ids:
        warning = Notice(code="nothing_found", message="No logged decision matches, so nothing was erased.")
        return Erasure(decision_ids=(), warnings=(warning,))
    warnings = []
    if staying_ids:
        message = (
            f"The application has other decisions, which keep its personal data: {quoted_names(staying_ids)}. "
            "To erase them too, send its application_id."
        )
        warnings.append(Notice(code="other_decisions_stay", message=message))
    if not marked:
        return Erasure(decision_ids=tuple(decision_ids), warnings=tuple(warnings))
    current = read_copies(store, [copy.id for copy in marked])
    reached = []
    for before in marked:
        copy = current[before.id]
        if copy.is_pending:
            reached.append(ErasedCopy(id=copy.id, kind=copy.kind, status="pending", rows=None))
        elif count := copy.erased_rows - before.erased_rows:
            reached.append(ErasedCopy(id=copy.id, kind=copy.kind, status="done", rows=count))
    pending_ids = [copy.id for copy in reached if copy.status == "pending"]
    if pending_ids:
        message = f"{quoted_names(pending_ids)} may hold these decisions' rows until the job {job_id} has succeeded."
        warnings.append(Notice(code="copies_in_datasets", message=message))
    with store.read() as connection:
        versions = versions_of(connection, [copy.id for copy in reached])
    if versions:
        names = quoted_names([f"{model} v{number}" for model, number in versions])
        message = (
            f"The versions that were made with these datasets stay as they are: {names}. A version keeps its "
            "categories, its bins' edges, and its ranges, which are rounded."
        )
        warnings.append(Notice(code="versions_stay", message=message))
    return Erasure(
        decision_ids=tuple(decision_ids),
        copies=tuple(reached),
        job_id=job_id if pending_ids else None,
        warnings=tuple(warnings),
    )
