"""Gathering what each report shows. The routes run these functions outside the serving process."""

import json
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import numpy as np
import polars as pl

from creditgate.core import blobs
from creditgate.core.errors import InputError, NotFound
from creditgate.core.paging import PageRequest
from creditgate.core.store import Store
from creditgate.datasets import service as datasets
from creditgate.datasets.origins import unchanged
from creditgate.datasets.schemas import Dataset
from creditgate.datasets.tasks import load
from creditgate.jobs import service as jobs
from creditgate.monitoring import series_text
from creditgate.monitoring.schemas import MonitoringRequest
from creditgate.monitoring.service import get_monitoring
from creditgate.releases import service as releases
from creditgate.releases.findings import overall_light, version_findings
from creditgate.releases.money_loans import LOANS_ERASED, are_loans_erased, held_out_dataset_id
from creditgate.releases.planning import DEFAULT_REVIEW_RULE
from creditgate.releases.schemas import Release
from creditgate.reports import series_plots
from creditgate.reports.feature_plots import lay_out_plots
from creditgate.reports.heat_maps import measure_heat_maps
from creditgate.reports.monitoring_layout import arrange_lights, month_rows, population_rows, shifted_months
from creditgate.reports.rendering import render_page
from creditgate.reports.score_bands import measure_score_tables
from creditgate.training import service as training
from creditgate.training.declined_text import (
    SENSITIVITY_HEADINGS,
    explored_factor_text,
    held_out_population,
    sensitivity_rows,
)
from creditgate.training.schemas import Version
from creditgate.trials.comparison import compare_sides, describe_basis, describe_explorations, exploration_costs
from creditgate.trials.schemas import TrialRequest
from creditgate.trials.service import get_trial
from creditgate_models.data.columns import as_column, find_column
from creditgate_models.metrics import Curve
from creditgate_models.monitoring.fairness import Fairness, fairness
from creditgate_models.policy.calibration import shifted
from creditgate_models.policy.score_scale import score_range, threshold_score
from creditgate_models.policy.thresholds import FLAG_NOTHING, Cutoff, choose_threshold, cutoff_at, cutoff_table
from creditgate_models.scoring.bin_reasons import bin_reasons
from creditgate_models.scoring.bin_tables import FeatureTable
from creditgate_models.scoring.model import WHOLE_POINT_TOLERANCE, Model, Scaling, derivation_of

_THRESHOLDS_PLOTTED = 80
_RELEASES_SEARCHED = 1000  # The largest page that a list allows.


def version_report(store: Store, name: str, number: int, attributes: Sequence[str]) -> str:
    """Write a version's validation report as HTML. `attributes` names the columns to compare groups by.

    Raises
    ------
    NotFound
        If there is no such model or version.
    InputError
        If groups cannot be compared by the attributes. See `version_fairness`.
    """
    version = training.get_version(store, name, number)
    model = training.load_model(store, name, number)
    version_releases = _releases_of(store, name, number)
    release = next(iter(version_releases), None)
    is_live = release is not None and release.release == training.get_model(store, name).live_release
    findings = version_findings(version, model, release if is_live else None)
    features = _features_with_reasons(version, model)
    loan_variables = {} if version.metrics is None else _measure_loans(store, version, model.scaling, release)
    return render_page(
        "version.html",
        version=version,
        model=model,
        release=release,
        priced_release=next((candidate for candidate in version_releases if candidate.policy.money), None),
        findings=findings,
        light=overall_light(findings),
        features=features,
        feature_plots=lay_out_plots(features),
        has_whole_points=_has_whole_points(version),
        score_range=score_range(model),
        settings=_listed_settings(version),
        lineage=[] if version.dataset_id is None else datasets.lineage(store, version.dataset_id),
        validation_dataset=_validation_dataset(store, version),
        **_declined_variables(store, version),
        fairness=version_fairness(store, name, number, attributes),
        **loan_variables,
    )


def monitoring_report(store: Store, name: str, job_id: str) -> str:
    """Write a monitoring job's result as HTML. Raises NotFound unless the job is this model's, and has succeeded."""
    monitoring = get_monitoring(store, name, job_id)
    job = jobs.get_job(store, job_id)
    return render_page(
        "monitoring.html",
        monitoring=monitoring,
        job=job,
        request=MonitoringRequest.model_validate(job.request, extra="ignore"),
        version=training.get_version(store, name, monitoring.version),
        lights=arrange_lights(monitoring.checks),
        months=month_rows(monitoring.series),
        shifted_months=shifted_months(monitoring),
        populations=population_rows(monitoring),
        series_plots=series_plots,
        series_text=series_text,
    )


def trial_report(store: Store, name: str, job_id: str) -> str:
    """Write a trial's result as HTML. Raises NotFound unless the job is this model's, and has succeeded."""
    trial = get_trial(store, name, job_id)
    job = jobs.get_job(store, job_id)
    dataset = None
    if trial.dataset_id is not None:
        with suppress(NotFound):
            dataset = datasets.get_dataset(store, trial.dataset_id)
    return render_page(
        "trial.html",
        trial=trial,
        job=job,
        request=TrialRequest.model_validate(job.request, extra="ignore"),
        version=training.get_version(store, name, trial.version),
        live_release=None if trial.live_release is None else releases.get_release(store, name, trial.live_release),
        dataset=dataset,
        figures=compare_sides(trial),
        basis=describe_basis(trial),
        exploration_costs=exploration_costs(trial),
        exploration_basis=describe_explorations(trial),
    )


def version_fairness(store: Store, name: str, number: int, attributes: Sequence[str]) -> list[Fairness]:
    """Compare groups of a version's held-out loans, by each column or derived feature that `attributes` names.

    Each loan counts once, whatever its weight. Loans are flagged at the review threshold of the version's last release,
    or at the threshold with the best F1 if it has no release.

    Raises
    ------
    InputError
        If a column does not exist, the version has no loans, or its rows are sums of loans.
    """
    if not attributes:
        return []
    version = training.get_version(store, name, number)
    held_out = training.load_curve(store, name, number)
    if version.settings is not None and version.settings.weights_are_counts:
        message = "Fairness counts each row once, and these rows are sums of loans."
        raise InputError("invalid_request", message, "fairness")
    if are_loans_erased(store, version):
        raise InputError("dataset_erased", f"{LOANS_ERASED} So groups cannot be compared.", "fairness")

    with unchanged(store, held_out_dataset_id(version)):
        dataset = load(store, held_out_dataset_id(version))
        with blobs.as_file(store, training.predictions_blob(store, name, number)) as path:
            predictions = pl.read_parquet(path, columns=["row", "defaulted", "pd"])
    row_positions = predictions["row"].to_numpy() - 1  # The predictions count rows from 1.
    defaulted = predictions["defaulted"].to_numpy().astype(np.float64)
    pds = predictions["pd"].to_numpy()
    model = training.load_model(store, name, number)
    review_cutoff = _review_cutoff(held_out, model.scaling, next(iter(_releases_of(store, name, number)), None))
    flagged = pds >= review_cutoff.threshold

    derivation = derivation_of(model)
    comparisons = []
    for attribute in attributes:
        column_name = find_column([*dataset.columns, *derivation.expressions], attribute, "fairness")
        if column_name in derivation.expressions:
            values = derivation.derived_columns(dataset[row_positions], [column_name])[column_name]
        else:
            values = as_column(dataset[column_name].gather(row_positions))
        comparisons.append(fairness(column_name, values, flagged, pds, defaulted))
    return comparisons


def _measure_loans(store: Store, version: Version, scaling: Scaling, release: Release | None) -> dict[str, Any]:
    """Work out the parts of a validation report that need the version's loans."""
    held_out = training.load_curve(store, version.model, version.version)
    return {
        "held_out": held_out,
        "fitted": training.load_curve(store, version.model, version.version, fitted=True),
        "score_tables": measure_score_tables(held_out, scaling, stands_for_declined=version.declined is not None),
        "review_cutoff": _review_cutoff(held_out, scaling, release),
        "release_cutoffs": [] if release is None else _release_cutoffs(release, scaling),
        "cutoffs": cutoff_table(held_out, _THRESHOLDS_PLOTTED, scaling),
        "heat_maps": measure_heat_maps(store, version),
    }


def _declined_variables(store: Store, version: Version) -> dict[str, Any]:
    """Gather what a validation report says about declined applications."""
    declined = version.declined
    if declined is None:
        return {"declined_dataset": None, "population": None}
    setting = None if version.settings is None else version.settings.declined
    dataset_id = None if setting is None else setting.dataset_id
    return {
        "declined_dataset": None if dataset_id is None else datasets.get_dataset(store, dataset_id),
        "population": held_out_population(version) or "all applicants",
        "sensitivity_headings": SENSITIVITY_HEADINGS,
        "sensitivity_rows": sensitivity_rows(declined),
        "explored_factor": explored_factor_text(declined),
    }


def _features_with_reasons(version: Version, model: Model) -> list[FeatureTable]:
    """Order a version's tables by importance, and give each bin its reason, which an older version did not store."""
    reasons = bin_reasons(model)
    features = []
    for feature in sorted(version.features, key=lambda feature: -feature.importance):
        bins = tuple(
            row if reason is None else row.model_copy(update={"reason_code": reason.code, "reason_text": reason.text})
            for row, reason in zip(feature.bins, reasons[feature.name], strict=True)
        )
        features.append(feature.model_copy(update={"bins": bins}))
    return features


def _has_whole_points(version: Version) -> bool:
    """Say whether all points are whole, as those of an imported table can be without the model saying so."""
    bin_points = [row.points or 0 for feature in version.features for row in feature.bins]
    cell_points = [points for pair in version.pairs for row in pair.points for points in row]
    all_points = np.array([version.base_points or 0, *bin_points, *cell_points])
    return bool(np.all(np.abs(all_points - all_points.round()) < WHOLE_POINT_TOLERANCE))


def _listed_settings(version: Version) -> list[tuple[str, str]]:
    """Give the name and the text of each setting that has a value. Each feature's settings get an entry."""
    if version.settings is None:
        return []
    settings = version.settings.model_dump(mode="json", exclude_none=True, exclude={"features"})
    for name, options in version.settings.features.items():
        settings[f"features.{name}"] = options.model_dump(mode="json", exclude_defaults=True)
    return [
        (name, value if isinstance(value, str) else json.dumps(value, ensure_ascii=False))
        for name, value in settings.items()
        if value not in ([], {})
    ]


def _validation_dataset(store: Store, version: Version) -> Dataset | None:
    """Get the dataset that a version was measured on, unless that is its own."""
    if version.metrics is None or held_out_dataset_id(version) == version.dataset_id:
        return None
    return datasets.get_dataset(store, held_out_dataset_id(version))


def _release_cutoffs(release: Release, scaling: Scaling) -> list[Cutoff]:
    """List what a release's thresholds were expected to do. An older release did not store their scores."""
    thresholds = (release.policy.review_threshold, release.policy.decline_threshold)
    cutoffs = [threshold.expected for threshold in thresholds if threshold is not None]
    return [
        cutoff.model_copy(update={"score": threshold_score(cutoff.threshold, scaling)})
        if cutoff.score is None
        else cutoff
        for cutoff in cutoffs
    ]


def _releases_of(store: Store, name: str, version_number: int) -> list[Release]:
    """List a version's releases, newest first, as far as they are among the model's most recent ones."""
    newest_first = releases.list_releases(store, name, PageRequest(limit=_RELEASES_SEARCHED)).items
    return [release for release in newest_first if release.version == version_number]


def _review_cutoff(held_out: Curve, scaling: Scaling, release: Release | None) -> Cutoff:
    """Measure a release's review threshold on the held-out loans, or the default threshold if there is no release.

    The result is on the scale of the version's PDs. A release's threshold applies after its calibration and floor, so
    it is taken back to that scale: to the lowest of the version's PDs that the release flags.
    """
    if release is None:
        return choose_threshold(held_out, DEFAULT_REVIEW_RULE, scaling)
    policy = release.policy
    served_pds = shifted(held_out.pds, policy.log_odds_shift).clip(min=policy.pd_floor or 0)
    flagged_pds = held_out.pds[served_pds >= policy.review_threshold.pd]
    return cutoff_at(held_out, float(flagged_pds.min(initial=FLAG_NOTHING)), scaling)
