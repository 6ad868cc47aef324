"""Writing a release as a policy file, for version control and for people to read.

The text depends on the policy alone, and not on when or by whom it was released. So two releases differ in the lines
in which their policies do.
"""

import io
import re
import sys
from typing import Any

from ruamel.yaml import YAML
from ruamel.yaml.comments import CommentedMap, CommentedSeq
from ruamel.yaml.representer import RoundTripRepresenter
from ruamel.yaml.scalarstring import DoubleQuotedScalarString, FoldedScalarString, LiteralScalarString

from creditgate.cli.yaml_reader import MERGE_KEY, plain_value
from creditgate.core.formatting import percent
from creditgate.releases.cutoff_text import cutoff_score
from creditgate.releases.schemas import Release, ReleaseRequest, Threshold

_SETTINGS = (
    "version",
    "review_threshold",
    "decline_threshold",
    "calibration",
    "pd_floor",
    "rating_scale_id",
    "on_unseen",
    "max_reasons",
    "reason_method",
)
_SECTIONS = ("inputs", "rules", "economics", "exploration", "examples")

_EXPRESSION_WIDTH = 80  # With its indentation and its key, a line then fits a printed page.
_BEFORE_CLAUSE = re.compile(r"(?<=\S) (?=(AND|OR|WHEN|ELSE) )", re.IGNORECASE)
_EXACT_WHOLE_NUMBERS = 2**53


class _Representer(RoundTripRepresenter):
    """Writes null as that word, and not as nothing."""


_Representer.add_representer(type(None), lambda self, _: self.represent_scalar("tag:yaml.org,2002:null", "null"))


def policy_text(release: Release, request: ReleaseRequest) -> str:
    """Write the request that repeats a release as YAML. Comments say where its thresholds fell."""
    fields = _fields_of(request)
    names = [*_SETTINGS, *(name for name in fields if name not in (*_SETTINGS, *_SECTIONS))]
    settings = CommentedMap((name, fields[name]) for name in names if name in fields)
    for name, remark in _remarks(release).items():
        if name in settings:
            settings.yaml_add_eol_comment(remark, name, column=0)
    parts = [f"# The credit policy of the model {release.model}.\n{_dump(settings)}"]
    for name in _SECTIONS:
        if isinstance(fields.get(name), list):  # An empty line parts the items.
            items = [_dump({name: [item]}).removeprefix(f"{name}:\n") for item in fields[name]]
            parts.append(f"{name}:\n" + "\n".join(items))
        elif name in fields:
            parts.append(_dump({name: fields[name]}))
    return "\n".join(parts)


def _fields_of(request: ReleaseRequest) -> dict[str, Any]:
    """Lay out what was set, and the defaults that a reader should not have to look up."""
    fields: dict[str, Any] = _styled(request.model_dump(mode="json", exclude_defaults=True))
    fields |= {"on_unseen": request.on_unseen, "max_reasons": request.max_reasons}
    for name in ("review_threshold", "decline_threshold"):
        if name in fields:
            fields[name] = CommentedMap(fields[name])
            fields[name].fa.set_flow_style()
    for written, rule in zip(fields.get("rules", ()), request.rules, strict=True):
        written["when"] = _expression(rule.when)
        written["if_unknown"] = rule.if_unknown
        if "unknown_text" in written:
            written["unknown_text"] = written.pop("unknown_text")  # It reads best after `if_unknown`.
    for name, value in fields.get("economics", {}).items():
        if isinstance(value, str):
            fields["economics"][name] = _expression(value)
    for written, example in zip(fields.get("examples", ()), request.examples, strict=True):
        del written["features"]  # They go last, and their numbers stay exactly as they were sent.
        written["features"] = {_text(name): _text(value) for name, value in example.features.items()}
    return fields


def _styled(value: Any) -> Any:
    """Put each list of single values on one line, and write whole numbers without a decimal point."""
    if isinstance(value, dict):
        return {_text(key): _styled(item) for key, item in value.items()}
    if isinstance(value, list):
        if any(isinstance(item, dict) for item in value):
            return [_styled(item) for item in value]
        items = CommentedSeq(_styled(item) for item in value)
        items.fa.set_flow_style()
        return items
    if isinstance(value, float) and value.is_integer() and abs(value) < _EXACT_WHOLE_NUMBERS:
        return int(value)
    return _text(value)


def _text(value: Any) -> Any:
    """Put text in quotation marks if it could be read as anything else, or has characters that need an escape."""
    if not isinstance(value, str):
        return value
    is_plain = value.isprintable() and plain_value(value) == value and value != MERGE_KEY
    starts_as_syntax = value.startswith(("?", ":"))  # The writer leaves these bare in a list, and the parser differs.
    return value if is_plain and not starts_as_syntax else DoubleQuotedScalarString(value)


def _expression(text: str) -> Any:
    """Keep an expression's own lines, or break a long one between its clauses. Either way it is read back the same."""
    lines = text.removesuffix("\n").split("\n")
    if text[:1].isspace() or not lines[-1].strip() or not all(line.isprintable() for line in lines):
        return _text(text)
    if "\n" in text:
        return LiteralScalarString(text)
    needs_quoting = text.startswith(("'", '"')) or ": " in text or " #" in text
    if len(text) <= _EXPRESSION_WIDTH and not needs_quoting:
        return _text(text)
    folded = FoldedScalarString(text)
    if len(text) > _EXPRESSION_WIDTH:
        folded.fold_pos = [found.start() for found in _BEFORE_CLAUSE.finditer(text) if not _ends_between(text, found)]
    return folded


def _ends_between(text: str, found: re.Match[str]) -> bool:
    """Tell whether a keyword is the AND of a BETWEEN, which belongs on its line."""
    earlier_keywords = re.findall(r"\b(?:BETWEEN|AND)\b", text[: found.start()].upper())
    return found[1].upper() == "AND" and earlier_keywords[-1:] == ["BETWEEN"]


def _remarks(release: Release) -> dict[str, str]:
    policy = release.policy
    remarks = {
        "review_threshold": _threshold_in_words(policy.review_threshold),
        "reason_method": "The older reasons. Remove this line for today's.",
    }
    if policy.decline_threshold is not None:
        remarks["decline_threshold"] = _threshold_in_words(policy.decline_threshold)
    return remarks


def _threshold_in_words(threshold: Threshold) -> str:
    words = f"From a PD of {percent(threshold.pd, 2)}"
    return words if threshold.score is None else f"{words}, a score of {cutoff_score(threshold.score)}"


def _dump(fields: dict[str, Any]) -> str:
    writer = YAML()
    writer.Representer = _Representer
    writer.indent(mapping=2, sequence=4, offset=2)
    writer.width = sys.maxsize  # Lines break only where `_expression` says.
    text = io.StringIO()
    writer.dump(fields, text)
    return text.getvalue()
