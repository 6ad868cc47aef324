"""What a check of the data returns."""

from typing import Any, Literal

from pydantic import Field

from creditgate_models.common.records import Notice, Record

Action = Literal["refused", "left_out", "warned", "special_value"]
"""What training does about a finding."""


class DataFinding(Record):
    """Something suspect in a sample, what training does about it, and how to settle it.

    Examples
    --------
    >>> from creditgate_models.fitting.data_checks.findings import column_finding
    >>> finding = column_finding("identifier", "loan_id", "looks like an identifier.", "left_out", can_keep=True)
    >>> finding.settings, finding.overrule
    ({'exclude': ['loan_id']}, {'features': {'loan_id': {'keep': True}}})
    """

    notice: Notice
    """The finding's code, its message and its column."""
    action: Action
    """`refused`: the column cannot be read, so training stops. `left_out`: it is no feature. `special_value`: some of
    its values get bins of their own. `warned`: training goes on unchanged."""
    settings: dict[str, Any] = Field(default_factory=dict)
    """The training settings that accept the finding, and so silence it. Empty if the data must change instead."""
    overrule: dict[str, Any] = Field(default_factory=dict)
    """The training settings that silence it if the data are right as they are. Empty if there are none."""


def column_finding(code: str, name: str, predicate: str, action: Action, *, can_keep: bool = False) -> DataFinding:
    """Write a finding that excluding its column settles.

    Parameters
    ----------
    code : str
        The notice's code.
    name : str
        The column.
    predicate : str
        What is wrong with it, as the rest of a sentence that begins with its name.
    action : str
        What training does about it.
    can_keep : bool, default False
        Whether the feature's `keep` overrules the finding.

    Returns
    -------
    DataFinding
        Its message ends with the settings that settle it.
    """
    advice = "It is left out: add it to exclude." if action == "left_out" else "If it is, add it to exclude."
    overrule = {}
    if can_keep:
        purpose = "To use it all the same" if action == "left_out" else "If not"
        advice += f" {purpose}, set features.{name}.keep."
        overrule = {"features": {name: {"keep": True}}}
    notice = Notice(code=code, message=f"{name!r} {predicate} {advice}", feature=name)
    return DataFinding(notice=notice, action=action, settings={"exclude": [name]}, overrule=overrule)


def kept_notice(name: str) -> Notice:
    """Record that the modeller vouches for a column that seemed to rule out a default.

    Parameters
    ----------
    name : str
        The column, whose `keep` is set.

    Returns
    -------
    Notice
        With the code `safe_values`. It is no fault, but a validator should see it.
    """
    message = (
        f"Some values of {name!r} have next to no defaults, as those of a leak would. "
        f"It counts as known at acceptance, since features.{name}.keep is set."
    )
    return Notice(code="safe_values", message=message, feature=name)
