"""A policy is one file, which `creditgate release` takes, checks and prints."""

import json
import threading
from pathlib import Path
from types import SimpleNamespace

import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from creditgate.cli import releases as release_commands
from creditgate.cli import terminal
from creditgate.cli.policy_text import policy_text
from creditgate.cli.yaml_reader import read_yaml
from creditgate.core import offload
from creditgate.releases import service as releases
from creditgate.releases.schemas import ReleaseRequest
from creditgate.releases.tables import releases as release_table
from tests.support.card import CARD, SAFE, codes, everything_stored, fixed, publish
from tests.support.data import random_book

POLICY = """\
# The credit policy of the model cards.
version: 1
review_threshold: {rule: fixed, value: 0.2} # From a PD of 20.00%, a score of 527.13
decline_threshold: {rule: score, value: 480} # From a PD of 56.14%, a score of 480
on_unseen: review
max_reasons: 4

inputs:
  fraud: boolean
  loan amount:
    type: number
    special_values: [-999]
    range: [0, null]

rules:
  - code: FRAUD
    when: fraud
    then: decline
    text: 'Prêt refusé: fraude'
    if_unknown: review

  - code: '010'
    when: >-
      "loan amount" BETWEEN 500000 AND 900000
      AND job = 'temporary'
      OR "loan amount" > 900000
    then: review
    text: The loan is large
    if_unknown: fire
    unknown_text: The amount is not known

economics:
  exposure: >-
    "loan amount"
  loss_given_default: |-
    CASE WHEN ltv > 0.8 THEN 0.4
         ELSE 0.1 END
  margin: 0.05
  asset_class: mortgage

examples:
  - name: Large loan
    decision: review
    rules: ['010']
    features:
      ltv: 0.5
      job: permanent
      fraud: false
      loan amount: null
"""

AWKWARD_TEXTS = st.sampled_from(
    ["null", "true", "1e3", "010", "<<", "- a", "a: b", "a #b", "? a", "~", "---", "=", "a,b"]
)
PIECES = st.sampled_from([" AND ", " OR ", " WHEN ", " ", "\n", "\t", "'", '"', ": ", " #", "x" * 40, "\\", "\u2028"])
CHARACTERS = st.text(st.characters(codec="utf-8", exclude_characters="\0"), min_size=1, max_size=4)
TEXTS = st.lists(AWKWARD_TEXTS | PIECES | CHARACTERS, min_size=1, max_size=5).map("".join).filter(str.strip)
NUMBERS = st.floats(allow_nan=False, allow_infinity=False) | st.integers(-(2**63), 2**63)


@pytest.fixture
def run(bare, tmp_path, monkeypatch, run_command):
    """Run a command in this process, on the service's store. Give its output, or its error if it is to fail."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(release_commands, "open_store", lambda: bare.store)
    monkeypatch.setattr(terminal.stdout, "_width", 200)

    return run_command


def write(text, name="policy.yaml"):
    Path(name).write_text(text, encoding="utf-8")


def test_a_file_is_checked_released_and_printed_as_it_was_written(service, run):
    write(POLICY)
    before = everything_stored(service)
    checked = run("release cards --policy policy.yaml --check")
    assert everything_stored(service) == before
    assert all(text in checked for text in ("Nothing was released", "1 example passed", "Callers must now send"))

    released = run("release cards --policy policy.yaml")
    assert all(text in released for text in ("as release 2", "FRAUD", "loss_given_default", "ELSE 0.1 END"))
    assert run("release cards --print") == POLICY
    assert "rules" not in run("release cards --print --release 1")
    assert json.loads(run("release cards --print --json")) == service.read("/v1/admin/models/cards/releases/2/request")


def test_the_command_starts_no_helper(service, run, monkeypatch):
    monkeypatch.setattr(offload, "_works_alone", threading.Event())
    monkeypatch.setattr(offload, "sys", SimpleNamespace(modules={}))  # As in a command, which has not loaded polars.
    monkeypatch.delattr(offload, "offload")
    write(POLICY)
    assert "as release 2" in run("release cards --policy policy.yaml")


def test_flags_overrule_the_file(bare, run):
    book = random_book(0, 600).select(ltv="up", job="kind", defaulted="defaulted")
    bare.create("/v1/admin/models/cards/versions", points_table=CARD, dataset_id=bare.upload(book), target="defaulted")
    write("review_threshold: {rule: max_f1}\ncalibration: {posterior_id: gone, segment: 1}\nmax_reasons: 2\n")
    policy = json.loads(run("release cards --policy policy.yaml --review fixed=0.3 --long-run-rate 0.1 --json"))[
        "policy"
    ]
    assert (policy["review_threshold"]["pd"], policy["calibration"]["rate"], policy["max_reasons"]) == (0.3, 0.1, 2)


@pytest.mark.parametrize(
    ("old", "new", "flags", "start"),
    [
        ("when: fraud", "when: frad", "", "policy.yaml, line 17: rules.0.when (FRAUD): Position 1: 'frad'"),
        ("then: review", "then: accept", "", "policy.yaml, line 27: rules.1.then: Input should be"),
        ("    then: review\n", "", "", "policy.yaml, line 22: rules.1.then: Field required"),
        ("code: FRAUD", "code: 7", "", "policy.yaml, line 16: rules.0.code: Input should be a valid string. Put it in"),
        ("max_reasons", "max_reason", "", "policy.yaml, line 6: max_reason: there is no such option"),
        ("decision: review", "decision: accept", "", "policy.yaml, line 42: 1 of 1 examples failed"),
        ("version: 1", "version: 7", "", "policy.yaml, line 2: The model 'cards' has no version 7"),
        ("", "", "--version 7", "The model 'cards' has no version 7"),
        (POLICY, "# Nothing yet.\n", "", "policy.yaml must hold the fields of a release"),
    ],
    ids=lambda text: text[:20],
)
def test_an_error_names_the_line_unless_a_flag_is_at_fault(service, run, old, new, flags, start):
    write(POLICY.replace(old, new))
    assert run(f"release cards --policy policy.yaml --check {flags}", status=1).startswith(f"Error: {start}")


def test_printing_never_releases_and_a_number_never_releases_by_mistake(service, run):
    before = everything_stored(service)
    assert "only with --release" in run("release cards --print --pd-floor 0.01", status=2)
    assert "use rollback" in run("release cards --release 1", status=2)
    assert everything_stored(service) == before


def test_a_printed_file_gives_the_same_release_again(bare, run):
    book = random_book(0, 600).select(ltv="up", job="kind", defaulted="defaulted")
    measured = {"points_table": CARD, "dataset_id": bare.upload(book), "target": "defaulted"}
    for _ in range(2):
        bare.create("/v1/admin/models/cards/versions", **measured)
    grades = [{"name": name, "obligors": 100, "defaults": count} for name, count in (("A", 1), ("B", 30))]
    policies = [
        {"decline_threshold": fixed(0.001)},  # The default review threshold lies above it, as no given one may.
        {
            "review_threshold": {"rule": "min_recall", "value": 0.7},
            "decline_threshold": {"rule": "max_flag_rate", "value": 0.1},
            "calibration": {"long_run_rate": 0.03},
            "pd_floor": 1e-5,
            "rating_scale_id": bare.create("/v1/admin/rating-scales", grades=grades)["id"],
            "on_unseen": "score",
            "max_reasons": 1,
            "rules": [{"code": "B", "when": "grade = 'B'", "then": "review", "text": "Weak"}],
        },
    ]
    for policy in policies:
        first = bare.release("cards", 1, **policy, note="Approved")
        for form in ("", "--json"):
            write(run(f"release cards --print {form}"))
            again = json.loads(run("release cards --policy policy.yaml --json"))
            assert (again["version"], again["policy"], again["note"]) == (1, first["policy"], None)

    moved = first["policy"]
    moved["review_threshold"]["pd"] *= 1.001  # As if an earlier Creditgate had searched in another way.
    with bare.store.write() as connection:
        connection.execute(release_table.update().values(policy=moved))
    request = bare.read("/v1/admin/models/cards/releases/1/request")
    assert request["review_threshold"] == fixed(moved["review_threshold"]["pd"])
    assert request["decline_threshold"] == policies[1]["decline_threshold"]


def test_the_older_reasons_are_printed_and_kept_with_a_warning(service, run):
    assert "older_reasons" in codes(publish(service, "cards", reason_method="average")["warnings"])
    assert "reason_method: average" in run("release cards --print")


def test_the_largest_policy_is_printed_and_read_again(service, run):
    when = " OR ".join(f"ltv = {number}" for number in range(20))
    rules = [{"code": f"R{n}", "when": when, "then": "review", "text": "é" * 500} for n in range(200)]
    examples = [{"name": f"E{n}", "features": SAFE, "decision": "accept", "rules": []} for n in range(200)]
    first = publish(service, "cards", rules=rules, examples=examples)
    write(run("release cards --print"))
    assert json.loads(run("release cards --policy policy.yaml --json"))["policy"] == first["policy"]


@settings(suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(TEXTS, TEXTS, TEXTS, NUMBERS)
def test_any_text_or_number_is_printed_so_that_it_reads_the_same(service, when, text, name, number):
    request = ReleaseRequest(
        version=1,
        inputs={name: {"type": "number", "missing_values": [text[:100], number], "special_values": [number]}},
        rules=[{"code": "R", "when": when, "then": "review", "text": f"a{text}"}] * 2,
        examples=[{"name": name, "decision": "accept", "features": {text: number, name: when}, "rules": [name]}],
    )
    printed = policy_text(releases.live_release(service.store, "cards"), request)
    assert ReleaseRequest.model_validate(read_yaml(printed.encode(), "policy.yaml").value) == request
