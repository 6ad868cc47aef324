"""Exporting a version, or a release."""

from creditgate.core.errors import InputError
from creditgate.core.store import Store
from creditgate.decisions.loaded_release import LoadedRelease
from creditgate.exchange.schemas import ExportOptions, ReleaseExportOptions
from creditgate.releases.schemas import Release
from creditgate.training import service as training
from creditgate_models.exchange.pmml import to_pmml
from creditgate_models.exchange.sql import to_sql
from creditgate_models.exchange.sql_policy import policy_to_sql
from creditgate_models.exchange.sql_steps import comment
from creditgate_models.scoring.reasons import DEFAULT_MAX_REASONS, ReasonMethod


def export(store: Store, name: str, version: int, options: ExportOptions) -> str:
    """Write a version as JSON, SQL or PMML. With a release, it has that release's calibration, floor and reasons.

    Raises
    ------
    NotFound
        If there is no such version or release.
    InputError
        If the release is of another version, or the model cannot be written in this format.
    """
    model = training.load_model(store, name, version)
    max_reasons = DEFAULT_MAX_REASONS
    reason_method: ReasonMethod = "cause"
    if options.release is not None:
        release = LoadedRelease.load(store, name, options.release)
        if release.reference["version"] != version:
            raise InputError("invalid_request", f"Release {options.release} is of another version.", "release")
        model = release.scorer.model
        max_reasons = release.policy.max_reasons
        reason_method = release.policy.reason_method
    if options.format == "sql":
        return to_sql(model, options.table, options.dialect)
    if options.format == "pmml":
        return to_pmml(model, f"{name} version {version}", max_reasons, reason_method)
    return model.model_dump_json()


def export_release(store: Store, name: str, release: Release, options: ReleaseExportOptions) -> str:
    """Write a release's whole decision as SQL, under a comment that says which release it is.

    Raises
    ------
    InputError
        If the table's name cannot be used, or the query would be too large for a database.
    """
    model = training.load_model(store, name, release.version)
    query = policy_to_sql(model, release.policy.as_decision_policy(), options.table, options.dialect)
    title = comment(f"Model {name}, release {release.release}, version {release.version}.")
    return f"{title}\n{query}"
