"""A policy file is read as it was meant, or refused with its line."""

import json

import pytest
from hypothesis import given
from hypothesis import strategies as st

from creditgate.cli import yaml_reader
from creditgate.cli.yaml_reader import read_yaml
from creditgate.core.errors import InputError

TEXTS = st.text(st.characters(codec="utf-8", exclude_characters="\0"), max_size=12)
SINGLE_VALUES = st.none() | st.booleans() | st.integers(-(2**63), 2**63) | st.floats(-1e300, 1e300) | TEXTS
JSON_VALUES = st.recursive(SINGLE_VALUES, lambda inner: st.lists(inner) | st.dictionaries(TEXTS, inner), max_leaves=12)


def read(text):
    return read_yaml(text if isinstance(text, bytes) else text.encode(), "p.yaml").value


@pytest.mark.parametrize(
    ("written", "value"),
    [
        ("NO", "NO"),
        ("on", "on"),
        ("010", "010"),
        ("0x10", "0x10"),
        ("1_000", "1_000"),
        ("12:30", "12:30"),
        ("2024-01-31", "2024-01-31"),
        ("'12'", "12"),
        ("12", 12),
        ("-.5", -0.5),
        ("1e-5", 0.00001),
        ("TRUE", True),
        ("~", None),
        ("", None),
        ("loan > 5  # A remark.", "loan > 5"),
        (">-\n  'a' = b\n  OR c", "'a' = b OR c"),
    ],
)
def test_a_plain_value_is_never_taken_for_something_else(written, value):
    found = read(f"key: {written}\n")["key"]
    assert (found, type(found)) == (value, type(value))


@given(st.dictionaries(TEXTS, JSON_VALUES), st.sampled_from([None, 2, "\t"]), st.booleans())
def test_any_json_is_read_as_json(value, indent, ensure_ascii):
    separators = (",", ":") if indent is None else None
    assert read(json.dumps(value, indent=indent, ensure_ascii=ensure_ascii, separators=separators)) == value


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-32"])
@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
def test_a_file_may_be_saved_on_any_system(encoding, line_end):
    text = "# Prêt\ntext: Prêt risqué\nwhen: |-\n  a\n  OR b\n".replace("\n", line_end)
    assert read(text.encode(encoding)) == {"text": "Prêt risqué", "when": "a\nOR b"}


def test_an_alias_repeats_a_mapping_and_the_keys_beside_it_come_first():
    text = "a: &usual {loan: 1, value: 2}\nb:\n  loan: 3\n  <<: *usual\nc: *usual\n"
    assert read(text) == {"a": {"loan": 1, "value": 2}, "b": {"loan": 3, "value": 2}, "c": {"loan": 1, "value": 2}}


@pytest.mark.parametrize(
    ("text", "line", "advice"),
    [
        ("rules: []\nversion: 1\nrules: []\n", 3, "'rules' was already given on line 1"),
        ('{"a": {"b": 1,\n"b": 2}}', 2, "'b' was already given on line 1"),
        ("a: 1\nb: {income: 50,000}\n", 2, "Write numbers without commas"),
        ('a: 1\nwhen: "loan amount" > 5\n', 2, "write >- in its place"),
        ("a: 1\ntext: Ratio: too high\n", 2, "write >- in its place"),
        ("```yaml\na: 1\n```\n", 1, "remove the fence"),
        ('// Ours\n{\n"a": 1}', 3, "On line 1, remove the comment"),
        ("a:\xa01\nb: 2\n", 2, "On line 1, use plain spaces"),
        ("a:\n\tb: 1\n", 2, "Use spaces"),
        ("a: 1\nb: !!python/name:os.getcwd\n", 2, "Tags are not read"),
        ("a: 1\n---\na: 2\n", 2, "second document"),
        ("a: 1\nb: .nan\n", 2, "must be finite"),
        ("a: " + "9" * 5000, 1, "must be finite"),
        ('a: 1\nb: "\\0"\n', 2, "NUL"),
        ('a: "\\ud800"\n', 1, "half of a character"),
        ("a: 1\nb: \x07\n", 2, "control character U+0007"),
        ("a: 1\nb: Prêt\n".encode("cp1252"), 2, "Save the file as UTF-8"),
        ("a: &self [*self]\n", 1, "needs a value above it"),
        ("a: 1\n<<: 2\n", 2, "alias of a mapping"),
        ("[a]: 1\n", 1, "A key must be a name"),
        ("[" * 5_000, 1, "nested at most 16 deep"),
    ],
    ids=lambda value: str(value)[:30],
)
def test_a_mistake_is_refused_with_its_line(text, line, advice):
    with pytest.raises(InputError) as refusal:
        read(text)
    assert refusal.value.message.startswith(f"p.yaml, line {line}: ")
    assert advice in refusal.value.message


@pytest.mark.parametrize(("first", "repeats"), [("x", 10), ("x" * 100_000, 10), ("x", 1)], ids=["many", "long", "deep"])
def test_a_file_that_grows_through_aliases_is_refused(first, repeats):
    lines = [f"a{level}: &a{level} [{', '.join([f'*a{level - 1}'] * repeats)}]" for level in range(1, 30)]
    with pytest.raises(InputError, match="at most"):
        read("\n".join([f"a0: &a0 {first}", *lines]))


@pytest.mark.parametrize(
    ("text", "limit"),
    [
        ("#" * (yaml_reader.MAX_BYTES + 1), "8,388,608 bytes"),
        ("- a\r" * 200_001, "200,000 lines"),
        (json.dumps([{"a": 1}] * 66_667), "200,000 keys and values"),
    ],
    ids=["bytes", "lines", "values"],
)
def test_a_file_that_is_too_large_is_not_parsed(text, limit, monkeypatch):
    monkeypatch.delattr(yaml_reader, "YAML")
    with pytest.raises(InputError, match=f"at most {limit}"):
        read(text)
