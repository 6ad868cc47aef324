"""What a derived feature inherits from the columns that it is made from.

Arithmetic hides what the other checks look for: a seventh of a loan's number is not whole, and a recovery amount over
the income may pass for an ordinary ratio. So a derived feature answers for its ingredients too.
"""

from collections.abc import Collection, Mapping, Sequence

from creditgate_models.common.messages import quoted_names
from creditgate_models.common.records import Notice
from creditgate_models.fitting.data_checks.findings import DataFinding, column_finding

_TIME_CODES = {"date", "likely_time"}
_IDENTIFIER_CODES = {"identifier", "likely_identifier"}

# A check of the feature's own values has said as much if it gave one of these codes.
_SAID_BY = {
    "likely_leak": {"likely_leak"},
    "safe_values": {"likely_leak", "safe_values"},
    "likely_time": _TIME_CODES,
    "likely_identifier": _IDENTIFIER_CODES,
}


def with_inherited(
    name: str,
    own: Sequence[DataFinding],
    codes_by_ingredient: Mapping[str, Collection[str]],
    columns: Sequence[str],
    *,
    is_number: bool,
    is_kept: bool,
) -> list[DataFinding]:
    """Add what a derived feature inherits to the findings about its own values.

    Parameters
    ----------
    name : str
        The derived feature.
    own : sequence of DataFinding
        What the checks found in its values.
    codes_by_ingredient : mapping of str to collection of str
        The codes of the findings about each column and each other derived feature that it is made from.
    columns : sequence of str
        Those of them that are columns.
    is_number : bool
        Whether its expression gives a number.
    is_kept : bool
        Whether its `keep` is set. That silences a time and an identifier, and turns a certain leak into a warning.

    Returns
    -------
    list of DataFinding
        All its findings. If one leaves it out, that is the only one.
    """
    if any(finding.action in ("refused", "left_out") for finding in own):
        return list(own)
    inherited = [_leak(name, codes_by_ingredient, is_kept=is_kept)]
    if not is_kept:
        codes_by_column = {column: codes_by_ingredient[column] for column in columns}
        is_rescaled = is_number and len(columns) == 1
        inherited.append(_time(name, codes_by_column, is_rescaled=is_rescaled))
        inherited.append(_identifier(name, codes_by_column, is_rescaled=is_rescaled))

    own_codes = {finding.notice.code for finding in own}
    findings = list(own)
    for finding in filter(None, inherited):
        if finding.action == "left_out":
            return [finding]
        if own_codes.isdisjoint(_SAID_BY[finding.notice.code]):
            findings.append(finding)
    return findings


def inherited_leak_finding(name: str, ingredients: Sequence[str]) -> DataFinding:
    """Say that a derived feature is made from columns that may leak the outcome.

    Parameters
    ----------
    name : str
        The derived feature.
    ingredients : sequence of str
        Those columns.

    Returns
    -------
    DataFinding
        With the code `likely_leak`.
    """
    predicate = f"is made from {quoted_names(ingredients)}, which may leak the outcome. It may be a leak too."
    return column_finding("likely_leak", name, predicate, "warned")


def inherited_time_finding(name: str, ingredient: str) -> DataFinding:
    """Say that a derived feature is made from one time, and so may move with the calendar.

    Parameters
    ----------
    name : str
        The derived feature.
    ingredient : str
        The column of times.

    Returns
    -------
    DataFinding
        With the code `likely_time`.
    """
    predicate = f"is made from {ingredient!r}, which seems to be a time, and from no other. It may be a time too."
    return column_finding("likely_time", name, predicate, "warned", can_keep=True)


def _having(codes: Collection[str], codes_by_name: Mapping[str, Collection[str]]) -> list[str]:
    return [name for name, found in codes_by_name.items() if any(code in codes for code in found)]


def _leak(name: str, codes_by_ingredient: Mapping[str, Collection[str]], *, is_kept: bool) -> DataFinding | None:
    certain = _having({"leak"}, codes_by_ingredient)
    if certain and not is_kept:
        predicate = f"is made from {quoted_names(certain)}, which gives the outcome away."
        return column_finding("leak", name, predicate, "left_out", can_keep=True)
    suspect = _having({"leak", "likely_leak"}, codes_by_ingredient)
    if suspect:
        return inherited_leak_finding(name, suspect)
    vouched_for = _having({"safe_values"}, codes_by_ingredient)
    if not vouched_for:
        return None
    message = (
        f"{name!r} is made from {quoted_names(vouched_for)}, of which some values have next to no defaults, as those "
        "of a leak would. That counts as known at acceptance, since keep is set."
    )
    return DataFinding(notice=Notice(code="safe_values", message=message, feature=name), action="warned")


def _time(name: str, codes_by_column: Mapping[str, Collection[str]], *, is_rescaled: bool) -> DataFinding | None:
    times = _having(_TIME_CODES, codes_by_column)
    if len(times) != 1:  # Between two times lies an age or a term, which new applications do repeat.
        return None
    time = times[0]
    if is_rescaled and "date" in codes_by_column[time]:
        predicate = f"is made only from the time {time!r}, so it moves with the calendar."
        return column_finding("date", name, predicate, "left_out", can_keep=True)
    return inherited_time_finding(name, time)


def _identifier(name: str, codes_by_column: Mapping[str, Collection[str]], *, is_rescaled: bool) -> DataFinding | None:
    identifiers = _having(_IDENTIFIER_CODES, codes_by_column)
    if not identifiers:
        return None
    source = f"{quoted_names(identifiers)}, which looks like an identifier"
    if is_rescaled and "identifier" in codes_by_column[identifiers[0]]:
        return column_finding("identifier", name, f"is made only from {source}.", "left_out", can_keep=True)
    predicate = f"is made from {source}. It may be one too."
    return column_finding("likely_identifier", name, predicate, "warned", can_keep=True)
