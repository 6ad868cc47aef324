"""What only the panel behind an acceptance sample could show, for training and inspections to repeat."""

from collections.abc import Iterable

from creditgate.datasets.schemas import Dataset
from creditgate.training.derived import plan_for
from creditgate_models.common.records import Notice
from creditgate_models.fitting.data_checks.findings import kept_notice
from creditgate_models.fitting.data_checks.ingredients import inherited_leak_finding
from creditgate_models.training.settings import TrainingSettings

# A warning about a column is not repeated if the sample's own checks gave the column one of these.
_SAID_BY = {"likely_leak": ("leak", "likely_leak", "safe_values"), "likely_time": ("date", "likely_time", "identifier")}


def panel_warnings(dataset: Dataset, settings: TrainingSettings, known: Iterable[Notice]) -> list[Notice]:
    """Repeat that a sample's flag of default looked reversed in its panel, or that a candidate was a leak or a time.

    Parameters
    ----------
    dataset : Dataset
        Any dataset. Only an acceptance sample has such warnings.
    settings : TrainingSettings
        Resolved settings. A feature's `keep` silences a time, and turns a leak into a note.
    known : iterable of Notice
        What the checks of the sample itself found.
    """
    candidates = settings.candidates(dataset.column_names)
    said = {(notice.code, notice.feature) for notice in known}
    warnings = []
    for notice in dataset.sample_warnings:
        name = notice.feature
        if notice.code == "reversed_classes":
            message = f"Draw this sample from its panel again. {notice.message}"
            warnings.append(notice.model_copy(update={"message": message}))
        if notice.code not in _SAID_BY or name is None or name not in candidates:
            continue
        if any((code, name) in said for code in _SAID_BY[notice.code]):
            continue
        if not settings.of(name).keep:
            warnings.append(notice)
        elif notice.code == "likely_leak":
            warnings.append(kept_notice(name))
    return warnings + _inherited_leaks(dataset, settings, said)


def _inherited_leaks(dataset: Dataset, settings: TrainingSettings, said: set[tuple[str, str | None]]) -> list[Notice]:
    """Warn of each derived candidate that is made from a column which was a leak in the panel."""
    leaks = {notice.feature for notice in dataset.sample_warnings if notice.code == "likely_leak"}
    if not leaks:
        return []
    plan = plan_for(settings, dataset)
    warnings = []
    for name in settings.candidates(dataset.column_names):
        suspect = [column for column in plan.columns_of([name]) if column in leaks and not settings.of(column).keep]
        if suspect and said.isdisjoint({("leak", name), ("likely_leak", name)}):
            warnings.append(inherited_leak_finding(name, suspect).notice)
    return warnings
