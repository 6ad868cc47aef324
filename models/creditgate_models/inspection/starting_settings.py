"""The settings to train with after an inspection.

They spell out what training would do by itself, and remove what would stop it. They never answer a warning: whether a
target is inverted, or a strong column is a leak, is for the modeller to say.
"""

from collections.abc import Iterable, Sequence
from typing import Any

from creditgate_models.fitting.data_checks.findings import DataFinding
from creditgate_models.inspection.records import InspectionFinding
from creditgate_models.training.settings import TrainingSettings


def as_inspection_finding(finding: DataFinding, *, is_moot: bool = False) -> InspectionFinding:
    """Decide whether the starting settings settle a finding.

    Parameters
    ----------
    finding : DataFinding
        What a check returned.
    is_moot : bool, default False
        Whether it is about a column that training leaves out anyway, such as a date that also leaks.

    Returns
    -------
    InspectionFinding
        The same finding, with `in_settings`.
    """
    return InspectionFinding(
        **dict(finding.notice),
        action=finding.action,
        settings=finding.settings,
        overrule=finding.overrule,
        in_settings=(is_moot or finding.action != "warned") and bool(finding.settings),
    )


def starting_settings(
    given: TrainingSettings, columns: Sequence[str], findings: Iterable[InspectionFinding]
) -> dict[str, Any]:
    """Add the findings' settings to the modeller's.

    Parameters
    ----------
    given : TrainingSettings
        The modeller's settings. Only those that were set are repeated, so the rest still follow the kind and preset.
    columns : sequence of str
        The table's column names.
    findings : iterable of InspectionFinding
        Those that have `in_settings` are added.

    Returns
    -------
    dict
        Training settings, as JSON holds them.
    """
    settings = {"target": given.target} | given.model_dump(mode="json", exclude_unset=True)
    if given.features:  # A finding's entry must meet the modeller's, however they spelt the column.
        features = given.features_in([*columns, *given.derived])
        settings["features"] = {
            name: options.model_dump(mode="json", exclude_unset=True) for name, options in features.items()
        }
    for finding in findings:
        if finding.in_settings:
            _merge_into(settings, finding.settings)
    return settings


def _merge_into(settings: dict[str, Any], addition: dict[str, Any]) -> None:
    """Join objects key by key, and lists item by item. Any other value is replaced."""
    for key, value in addition.items():
        if isinstance(value, dict):
            settings[key] = settings.get(key) or {}
            _merge_into(settings[key], value)
        elif isinstance(value, list | tuple):
            settings[key] = list(dict.fromkeys([*(settings.get(key) or ()), *value]))
        else:
            settings[key] = value
