"""Measuring an adjusted model, and storing it as a version with its record of the adjustment."""

import hashlib
from collections.abc import Callable
from contextlib import AbstractContextManager
from dataclasses import dataclass, replace

import sqlalchemy as sa

from creditgate.adjustments.declined import with_declined
from creditgate.adjustments.parents import Evidence, ParentVersion
from creditgate.core.actors import Actor
from creditgate.core.store import Store
from creditgate.training.schemas import Adjustment, StoredValidation, TrainRequest
from creditgate.training.storage import staged_version
from creditgate_models.adjustment.editing import Adjusted
from creditgate_models.adjustment.measuring import keep_measurements, measure
from creditgate_models.common.records import Notice
from creditgate_models.training.declined_records import Applicants, DeclinedReport
from creditgate_models.training.trainer import Assessed


@dataclass(frozen=True)
class Child:
    """An adjusted model that is ready to be stored."""

    assessed: Assessed
    adjustment: Adjustment
    dataset_id: str | None
    """The dataset that its bins were counted on."""
    settings: TrainRequest | None
    """Its parent's settings. None if the line began with an import."""
    declined: DeclinedReport | None
    """Which outcomes its line assumed, and whom its validation stands for."""
    applicants: Applicants | None
    """All applicants in its bins, if its dataset had declined applications."""

    def staged(
        self, store: Store, actor: Actor, owner: str | None = None
    ) -> AbstractContextManager[Callable[[sa.Connection, str], int]]:
        """Stage it as `training.storage.staged_version` does."""
        return staged_version(
            store,
            actor,
            self.assessed,
            self.dataset_id,
            self.settings,
            owner,
            adjustment=self.adjustment,
            applicants=self.applicants,
            declined_report=self.declined,
        )


def measured_child(
    store: Store,
    adjusted: Adjusted,
    parent: ParentVersion,
    evidence: Evidence,
    *,
    note: str | None,
    is_given_loans: bool,
    refit: bool = False,
    points_dataset_id: str | None = None,
) -> Child:
    """Check an adjusted model, measure it beside its parent, and write the record of the adjustment.

    A model with its parent's PDs keeps its parent's figures, unless `is_given_loans` says that the request named a
    dataset. The other keywords go into the record.
    """
    warnings = [*adjusted.warnings, *evidence.warnings]
    if adjusted.changes and note is None:
        message = "The model was changed, and no note says why. A validator will ask."
        warnings.append(Notice(code="no_note", message=message))
    adjusted = replace(adjusted, warnings=tuple(warnings))

    stored = parent.stored
    measured = None
    if stored is not None and not is_given_loans:
        measured = keep_measurements(adjusted, parent.known, evidence.training, held_out=stored.held_out)
    has_parents_figures = measured is not None
    if measured is None:
        measured = measure(adjusted, parent.known, evidence.training, evidence.test, held_out=evidence.held_out)
    measured, declined, applicants = with_declined(
        store, measured, parent, evidence, has_parents_figures=has_parents_figures
    )

    before = measured.gini_before
    after = measured.gini_after
    trained_model, trained_version = _trained_ancestor(parent)
    adjustment = Adjustment(
        parent_model=parent.name,
        parent_version=parent.number,
        parent_hash=_hash_of(parent),
        parent_in_store=stored is not None,
        trained_model=trained_model,
        trained_version=trained_version,
        points_dataset_id=points_dataset_id,
        note=note,
        remarks=adjusted.remarks,
        refit=refit,
        changes=adjusted.changes,
        set_by_hand=adjusted.set_by_hand,
        measured_on=evidence.test_id or evidence.training_id,
        gini_before=before,
        gini_after=after,
        gini_cost=None if before is None or after is None else before - after,
    )
    return Child(measured.assessed, adjustment, evidence.training_id, _settings(parent, evidence), declined, applicants)


def _hash_of(parent: ParentVersion) -> str:
    if parent.stored is not None:
        return parent.stored.model_hash
    return hashlib.sha256(parent.known.model.model_dump_json().encode()).hexdigest()


def _trained_ancestor(parent: ParentVersion) -> tuple[str | None, int | None]:
    version = parent.stored
    if version is None or version.settings is None:
        return None, None
    if version.adjustment is None:
        return version.model, version.version
    return version.adjustment.trained_model, version.adjustment.trained_version


def _settings(parent: ParentVersion, evidence: Evidence) -> TrainRequest | None:
    """Repeat the parent's settings. Their validation names the dataset that the child's stored PDs are for."""
    settings = None if parent.stored is None else parent.stored.settings
    if settings is None:
        return None
    fields = settings.model_dump() | {"dataset_id": evidence.training_id}
    if evidence.test_id is not None:
        fields["validation"] = StoredValidation(method="dataset", dataset_id=evidence.test_id)
        if settings.validation.column is not None:  # It was no feature, because it split the rows.
            fields["exclude_if_present"] = (*settings.exclude_if_present, settings.validation.column)
    return TrainRequest.model_validate(fields)
