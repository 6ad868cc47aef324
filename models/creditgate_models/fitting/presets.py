"""The two presets of a scorecard, which are the defaults of some of its settings."""

from collections.abc import Mapping
from typing import Any, Literal

Preset = Literal["compact", "detailed"]
"""`compact` is a scorecard that a committee can read line by line. `detailed` is the most accurate one."""

COMPACT_FEATURES = 15
"""The most features of a compact scorecard, unless the settings say otherwise."""

COMPACT_BINS = 8
"""The most intervals or groups of categories of each feature in a compact scorecard, unless `max_bins` is set."""


def preset_defaults(kind: str, preset: Preset | None) -> dict[str, Any]:
    """Give the defaults of the settings that depend on the preset.

    Parameters
    ----------
    kind : str
        The kind of model. Only a scorecard has presets.
    preset : {"compact", "detailed"} or None
        The preset that was asked for, if any.

    Returns
    -------
    dict
        Each such setting's default, by its name.

    Examples
    --------
    >>> preset_defaults("scorecard", None)
    {'preset': 'compact', 'shape': 'unimodal', 'max_pairs': 0, 'natural_order': True}
    """
    if kind != "scorecard":
        return {"preset": None, "shape": "auto", "max_pairs": 10, "natural_order": True}
    if preset == "detailed":
        return {"preset": "detailed", "shape": "auto", "max_pairs": 10, "natural_order": False}
    return {"preset": "compact", "shape": "unimodal", "max_pairs": 0, "natural_order": True}


def with_original_defaults(stored: Mapping[str, Any]) -> dict[str, Any]:
    """Complete settings that release 0.1.0 stored, so that they still give the fit that they gave then.

    That release had no presets. Its scorecards were detailed, and no model looked for an order in words.

    Parameters
    ----------
    stored : mapping
        Complete fit options, as they were stored with a version, in a job or in a pickle.

    Returns
    -------
    dict
        A copy. It is unchanged if it has the field `preset`, as all later settings do.

    Examples
    --------
    >>> with_original_defaults({"kind": "scorecard"})
    {'kind': 'scorecard', 'preset': 'detailed', 'natural_order': False}
    """
    if "preset" in stored:
        return dict(stored)
    preset = "detailed" if stored.get("kind", "scorecard") == "scorecard" else None
    return {**stored, "preset": preset, "natural_order": False}
