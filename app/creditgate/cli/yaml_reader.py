"""Reading YAML 1.2 or JSON as the values that JSON has, with the line of each.

ruamel.yaml parses the text. The values are built here from its events, so that a file is refused as soon as it passes
a limit, and so that a tag never makes an object. Plain values follow YAML 1.2's core schema, except that a number
with leading zeros or in another base stays text: the code 010 is neither 8 nor 10.
"""

import json
import math
import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any, NoReturn

from ruamel.yaml import YAML, events
from ruamel.yaml.error import MarkedYAMLError
from ruamel.yaml.reader import ReaderError

from creditgate.core.errors import InputError
from creditgate.core.limits import MIB
from creditgate_models.common.messages import MAX_QUOTED_LENGTH

MAX_BYTES = 8 * MIB
"""The size of a file, and the characters of its values once its aliases are written out. The largest policy fits."""

MAX_VALUES = 200_000
"""The keys and values of a file, once its aliases are written out. The largest policy fits."""

MAX_LINES = 200_000
"""The lines of a file. They are quick to count, so a file of data that is given by mistake is not parsed for long."""

MAX_DEPTH = 16
"""How deep a file may be nested. A policy needs five levels."""

MERGE_KEY = "<<"
"""The key whose value is a mapping to take further keys from."""

_CONSTANTS: dict[str, bool | None] = {
    **dict.fromkeys(("", "~", "null", "Null", "NULL")),
    **dict.fromkeys(("true", "True", "TRUE"), True),
    **dict.fromkeys(("false", "False", "FALSE"), False),
}
_WHOLE_NUMBER = re.compile(r"[-+]?(0|[1-9][0-9]*)")
_NUMBER = re.compile(r"[-+]?(\.[0-9]+|(0|[1-9][0-9]*)(\.[0-9]*)?)([eE][-+]?[0-9]+)?")
_NOT_FINITE = re.compile(r"[-+]?\.(inf|Inf|INF)|\.(nan|NaN|NAN)")
_WHOLE_NUMBERS = range(-(2**63), 2**64)  # Beyond these, the API too reads a whole number as a float.
_BEYOND_ASCII = re.compile(r"[^\x00-\x7e]+")
_PASTED_FORMS = (
    (re.compile(r" *```"), "remove the fence of backticks"),
    (re.compile(r" *(//|/\*)"), "remove the comment, or start it with #"),
    (re.compile(r"[ -]*(\w+:)?\xa0"), "use plain spaces in place of the no-break space"),
)
_QUOTING_ADVICE = (
    "Check the indentation. If a value starts with a quotation mark or holds ': ', write >- in its place, and the "
    "value on the next line, indented."
)


@dataclass(frozen=True)
class Node:
    """A value of a file, and where it stands."""

    value: Any
    """As JSON would give it."""
    line: int
    """Counted from 1. For a value of a mapping, it is the line of its key."""
    children: dict[str, "Node"] = field(default_factory=dict)
    """What a mapping or a list holds, by key or by position from 0."""


def read_yaml(content: bytes, name: str) -> Node:
    """Read a file of one document, in UTF-8, UTF-16 or UTF-32.

    Raises
    ------
    InputError
        If it is not valid, repeats a key, holds what JSON cannot, or is past a limit. The message starts with `name`,
        and the line if one is at fault.
    """
    if len(content) > MAX_BYTES:
        raise InputError("file_too_large", f"{name} may hold at most {MAX_BYTES:,} bytes.")
    text = _decoded(content, name)
    if text.count("\n") > MAX_LINES:
        raise InputError("file_too_large", f"{name} may hold at most {MAX_LINES:,} lines.")
    text = _as_yaml(text, name)
    try:
        return _Builder(YAML(typ="safe", pure=True).parse(text), name).document()
    except InputError:  # It is a ValueError too.
        raise
    except ReaderError as error:
        line = text.count("\n", 0, error.position) + 1
        _refuse(name, line, f"Remove the control character U+{error.character:04X}.")
    except MarkedYAMLError as error:
        _refuse(name, error.problem_mark.line + 1, _syntax_fault(error, text))
    except (AssertionError, ValueError, OverflowError):  # So the parser refuses %YAML 1.3, or the escape \UFFFFFFFF.
        raise InputError("invalid_file", f"{name} has a directive or an escape that YAML 1.2 does not.") from None


def plain_value(text: str) -> str | float | bool | None:
    """Read a value that stands without quotation marks. A number that is too large is infinite."""
    if text in _CONSTANTS:
        return _CONSTANTS[text]
    if _NOT_FINITE.fullmatch(text):
        return math.inf
    if not _NUMBER.fullmatch(text):
        return text
    number = float(text)
    if _WHOLE_NUMBER.fullmatch(text) and math.isfinite(number) and int(text) in _WHOLE_NUMBERS:
        return int(text)
    return number


def _refuse(name: str, line: int, message: str) -> NoReturn:
    raise InputError("invalid_file", f"{name}, line {line}: {message}") from None


def _decoded(content: bytes, name: str) -> str:
    encoding = json.detect_encoding(content)  # Windows PowerShell's `>` writes UTF-16.
    try:
        text = content.decode(encoding)
    except UnicodeDecodeError as error:
        _refuse(name, content.count(b"\n", 0, error.start) + 1, "This is not UTF-8. Save the file as UTF-8.")
    return text.replace("\r\n", "\n").replace("\r", "\n")


def _as_yaml(text: str, name: str) -> str:
    """Respell JSON where YAML would read it otherwise: its tabs, and the characters that YAML takes for line ends."""
    try:
        value_count = _count_values(json.loads(text))
    except (ValueError, RecursionError):
        return text
    if value_count > MAX_VALUES:  # The parser of YAML would take ten seconds to get that far.
        raise InputError("file_too_large", f"{name} may hold at most {MAX_VALUES:,} keys and values.")
    return _BEYOND_ASCII.sub(lambda found: json.dumps(found[0])[1:-1], text).replace("\t", " ")


def _count_values(value: Any) -> int:
    if isinstance(value, dict):
        return 1 + len(value) + sum(map(_count_values, value.values()))
    return 1 + sum(map(_count_values, value)) if isinstance(value, list) else 1


def _syntax_fault(error: MarkedYAMLError, text: str) -> str:
    if "'\\t'" in error.problem:
        return "Use spaces in place of the tab."
    # The parser may notice these only some lines later.
    for number, line in enumerate(text.split("\n")[: error.problem_mark.line + 1], start=1):
        for pattern, advice in _PASTED_FORMS:
            if pattern.match(line):
                return f"This is not valid YAML or JSON. On line {number}, {advice}."
    fault = f"This is not valid YAML or JSON: {error.problem}"
    if error.context_mark is not None and error.context_mark.line != error.problem_mark.line:
        fault += f", {error.context} that starts on line {error.context_mark.line + 1}"
    return f"{fault}. {_QUOTING_ADVICE}"


@dataclass(frozen=True)
class _Anchored:
    """A value that aliases may repeat, and what each repeat adds to the file."""

    node: Node
    values: int
    characters: int


class _Builder:
    """Builds the values of one document from the parser's events."""

    def __init__(self, parsed: Iterator[Any], name: str) -> None:
        self._events = parsed
        self._name = name
        self._anchors: dict[str, _Anchored] = {}
        self._values = 0
        self._characters = 0

    def document(self) -> Node:
        next(self._events)  # The start of the stream.
        if isinstance(next(self._events), events.StreamEndEvent):
            return Node(None, line=1)
        root = self._node(next(self._events), depth=1)
        next(self._events)  # The end of the document.
        following = next(self._events)
        if not isinstance(following, events.StreamEndEvent):
            self._refuse(following, "A second document starts here. The file may hold only one.")
        return root

    def _refuse(self, event: Any, message: str) -> NoReturn:
        _refuse(self._name, event.start_mark.line + 1, message)

    def _count(self, event: Any, values: int, characters: int) -> None:
        self._values += values
        self._characters += characters
        if self._values > MAX_VALUES or self._characters > MAX_BYTES:
            limits = f"{MAX_VALUES:,} keys and values, of {MAX_BYTES:,} characters in all"
            self._refuse(event, f"With its aliases written out, the file may hold at most {limits}.")

    def _node(self, event: Any, depth: int) -> Node:
        if isinstance(event, events.AliasEvent):
            return self._repeat(event, depth)
        self._check_depth(event, depth)
        if event.tag is not None:
            self._refuse(event, "Tags are not read. Put a value that starts with ! in quotation marks.")
        values_before = self._values
        characters_before = self._characters
        self._count(event, 1, 0)
        line = event.start_mark.line + 1
        if isinstance(event, events.MappingStartEvent):
            children = self._mapping(depth, is_in_braces=bool(event.flow_style))
            node = Node({key: child.value for key, child in children.items()}, line, children)
        elif isinstance(event, events.SequenceStartEvent):
            items = [self._node(item, depth + 1) for item in self._until(events.SequenceEndEvent)]
            children = {str(position): item for position, item in enumerate(items)}
            node = Node([item.value for item in items], line, children)
        else:
            node = Node(self._scalar(event), line)
        if event.anchor is not None:
            anchored = _Anchored(node, self._values - values_before, self._characters - characters_before)
            self._anchors[event.anchor] = anchored
        return node

    def _check_depth(self, event: Any, depth: int) -> None:
        if depth > MAX_DEPTH:
            self._refuse(event, f"The file may be nested at most {MAX_DEPTH} deep.")

    def _repeat(self, alias: Any, depth: int) -> Node:
        anchored = self._anchors.get(alias.anchor)
        if anchored is None:
            anchor = alias.anchor[:MAX_QUOTED_LENGTH]
            self._refuse(alias, f"The alias *{anchor} needs a value above it that is marked &{anchor}.")
        self._count(alias, anchored.values, anchored.characters)
        self._check_depth(alias, depth + _levels_below(anchored.node))
        return anchored.node

    def _until(self, end: type) -> Iterator[Any]:
        while not isinstance(event := next(self._events), end):
            yield event

    def _mapping(self, depth: int, *, is_in_braces: bool) -> dict[str, Node]:
        merged: dict[str, Node] = {}
        children: dict[str, Node] = {}
        lines: dict[tuple[str, bool], int] = {}
        for key_event in self._until(events.MappingEndEvent):
            if not isinstance(key_event, events.ScalarEvent):
                self._refuse(key_event, "A key must be a name. Put a value that starts with { or [ in quotation marks.")
            self._count(key_event, 1, 0)
            key = self._text(key_event)
            shown_key = repr(key[:MAX_QUOTED_LENGTH])
            is_merge = key == MERGE_KEY and key_event.style is None
            if (key, is_merge) in lines:
                self._refuse(key_event, f"{shown_key} was already given on line {lines[key, is_merge]}. Give it once.")
            line = lines[key, is_merge] = key_event.start_mark.line + 1

            value_event = next(self._events)
            if is_in_braces and _is_blank(value_event):  # Otherwise {income: 50,000} would be an income of 50.
                advice = "Write numbers without commas, text with commas in quotation marks, and null for no value."
                self._refuse(key_event, f"{shown_key} has no value. {advice}")
            child = self._node(value_event, depth + 1)
            if is_merge:
                merged = self._merged(child, key_event)
            else:
                children[key] = Node(child.value, line, child.children)
        return merged | children

    def _merged(self, source: Node, key_event: Any) -> dict[str, Node]:
        """Gather the keys of a mapping, or of a list of mappings, of which the earlier ones count."""
        sources = list(source.children.values()) if isinstance(source.value, list) else [source]
        if not all(isinstance(mapping.value, dict) for mapping in sources):
            self._refuse(key_event, f"{MERGE_KEY} takes the alias of a mapping, as in {MERGE_KEY}: *usual.")
        return {key: child for mapping in reversed(sources) for key, child in mapping.children.items()}

    def _scalar(self, event: Any) -> Any:
        text = self._text(event)
        if event.style is not None:
            return text
        value = plain_value(text)
        if isinstance(value, float) and not math.isfinite(value):
            self._refuse(event, "A number must be finite. Write null for a missing number, or an open end of a range.")
        return value

    def _text(self, event: Any) -> str:
        text: str = event.value
        self._count(event, 0, len(text))
        if "\0" in text:
            self._refuse(event, "Remove the NUL character.")
        try:
            # JSON escapes some characters as two halves, which this joins.
            return text.encode("utf-16", "surrogatepass").decode("utf-16")
        except UnicodeDecodeError:
            self._refuse(event, "An escape from \\ud800 to \\udfff is only half of a character.")


def _is_blank(event: Any) -> bool:
    return isinstance(event, events.ScalarEvent) and event.style is None and not event.value


def _levels_below(node: Node) -> int:
    return max((_levels_below(child) + 1 for child in node.children.values()), default=0)
