"""Monitoring reads the log once. Its extracts change no figure, and keep nothing that an erasure removed."""

import hashlib
import io
from collections import Counter
from contextlib import closing, contextmanager
from datetime import datetime, timedelta
from itertools import count, pairwise

import numpy as np
import polars as pl
import pytest
import sqlalchemy as sa

from creditgate.core.actors import Actor
from creditgate.core.backup import back_up, restore
from creditgate.core.store import Store
from creditgate.decisions.tables import decisions
from creditgate.jobs.lease import Lease
from creditgate.monitoring import attributes, extract_rows, extracts, keyset, logged
from creditgate.monitoring.extract_tables import extracts as stored_extracts
from creditgate.outcomes.schemas import MaturePeriod
from creditgate.outcomes.service import mature_outcome, with_outcomes
from creditgate.records import erasure
from creditgate.records.schemas import ErasureRequest
from creditgate.training.service import load_model
from tests.support.card import CARD, SAFE, decide_all, fixed, ids, pd_at, publish, review, send_outcomes
from tests.support.race import Race
from tests.support.server import expect, new_database
from tests.support.trials import ECONOMICS, INPUTS, RULES, draw_loans, fired_on, pd_of, unknown_on

MONITORING = "/v1/admin/models/cards/monitoring-reports"
ERASURES = "/v1/admin/erasures"
WHOLE_LIFE = MaturePeriod()
FULL = 6
JOB_ONLY_CARD = {"base_points": 560, "features": CARD["features"][1:]}


@pytest.fixture(autouse=True)
def small_steps(monkeypatch):
    """A few dozen decisions then make several extracts, pages and look-ups."""
    monkeypatch.setattr(extracts, "FULL_ROWS", FULL)
    monkeypatch.setattr(extract_rows, "ROWS_PER_READ", 3)
    monkeypatch.setattr(attributes, "ROWS_PER_READ", 7)
    monkeypatch.setattr(logged, "_ROWS_PER_PAGE", 4)
    monkeypatch.setattr(keyset, "_KEYS_PER_LOOKUP", 2)


class Bystander(Lease):
    """Lets a test read decisions with no job."""

    def progress(self, share, stage):
        assert 0 <= share <= 1


def read(store, period=WHOLE_LIFE):
    return logged.read_decisions(Bystander(store, "", ""), "cards", period)


def decide(service, number, prefix="A", model="cards"):
    return decide_all(service, model, {f"{prefix}{at}": SAFE for at in range(number)})


def held(store):
    """The rows of each stored extract of the model, oldest first."""
    query = sa.select(stored_extracts).where(stored_extracts.c.model == "cards").order_by("first_decision_id")
    with store.read() as connection:
        return [pl.read_parquet(row.parquet) for row in connection.execute(query)]


def held_values(store, column):
    return [value for rows in held(store) for value in rows[column]]


@contextmanager
def on_each_statement(listener):
    def pass_on(_connection, _cursor, statement, *_):
        listener(statement)

    sa.event.listen(sa.Engine, "before_cursor_execute", pass_on)
    try:
        yield
    finally:
        sa.event.remove(sa.Engine, "before_cursor_execute", pass_on)


@pytest.fixture
def parsed(monkeypatch):
    """The ids of the decisions that have been read from the log itself."""
    seen = []
    as_frame = extract_rows.LogReader._as_frame

    def counting(self, rows):
        seen.extend(row.id for row in rows)
        return as_frame(self, rows)

    monkeypatch.setattr(extract_rows.LogReader, "_as_frame", counting)
    return seen


@pytest.fixture
def history(bare):
    """Ten months of two versions under three releases. Returns each answer with its features, and the verdicts."""
    policy = {"rules": RULES, "economics": ECONOMICS, "inputs": INPUTS}
    publish(bare, "cards", **policy)
    publish(bare, "loans")
    random = np.random.default_rng(0)
    loans = iter(draw_loans(50, seed=3))
    made, verdicts = [], {}
    for month in range(10):
        if month == 4:
            publish(bare, "cards", JOB_ONLY_CARD)
        if month == 6:
            bare.release("cards", 1, review_threshold=fixed(0.3), pd_floor=0.05, **policy)
        batch = {f"A{key}": next(loans) for key in random.choice(35, 4, replace=False)}
        nameless = next(loans) | {"job": "juggler"}
        answers = [*decide_all(bare, "cards", batch), bare.decide("cards", nameless)]
        made += zip(answers, [*batch.values(), nameless], strict=True)
        verdicts[answers[0]["id"]] = review(bare, answers[0], ["accept", "decline"][month % 2])["decision"]
        # Another model decides the same applications later, with other verdicts and outcomes.
        review(bare, decide_all(bare, "loans", batch)[1], "decline")
        send_outcomes(bare, "loans", dict.fromkeys(batch, True))
        bare.clock.advance(days=31)
        known = {answer["application_id"] for answer, _ in made[:: month % 3 + 1]} - {None}
        if month < 8:
            send_outcomes(bare, "cards", {key: bool(random.random() < 0.4) for key in sorted(known)})
    return made, verdicts


def expected_row(answer, loan, verdicts):
    """The columns that one decision gives by itself, from the card on paper."""
    version = answer["model"]["version"]
    job_bin = ["permanent", "temporary", "juggler"].index(loan["job"])
    row = {name: answer[name] for name in ("id", "pd", "decision", "expected_loss")} | {
        "created_at": datetime.fromisoformat(answer["created_at"]),
        "release": answer["model"]["release"],
        "version": version,
        "erased": False,
        "fired_rules": [rule["code"] for rule in answer["rules"]],
        "out_of_range": [],
        "bins": [(loan["ltv"] >= 0.8) + (loan["ltv"] >= 1), job_bin] if version == 1 else [job_bin],
        "verdict": verdicts.get(answer["id"]),
    }
    if loan["job"] != "juggler":
        row["model_pd"] = pytest.approx(pd_of(loan) if version == 1 else pd_at(580 - 40 * job_bin))
        if row["release"] == 1:
            row |= {"fired_rules": list(fired_on(loan)), "unknown_rules": unknown_on(loan)}
    return row


def test_each_row_says_what_was_answered_and_what_the_card_gives(bare, history):
    made, verdicts = history
    read(bare.store)
    rows = read(bare.store)
    for row, (answer, loan) in zip(rows.iter_rows(named=True), made, strict=True):
        expected = expected_row(answer, loan, verdicts)
        assert {name: row[name] for name in expected} == expected
    assert (rows["pd"] > rows["model_pd"] + 0.01).any()  # The floor is in the one, and not in the other.
    assert rows["unknown_rules"].list.len().sum() > 0

    first_version = [expected_row(*each, verdicts)["bins"] for each in made if each[0]["model"]["version"] == 1]
    counts = logged.bin_counts(rows.filter(version=1), load_model(bare.store, "cards", 1))
    assert [list(each) for each in counts] == [
        [Counter(bins[position] for bins in first_version)[number] for number in range(size)]
        for position, size in enumerate([4, 3])
    ]


def test_any_period_has_the_outcomes_that_the_database_joins_to_it(bare, history):
    made, _ = history
    bare.create(ERASURES, decision_id=made[33][0]["id"])
    kept = [answer for answer, _ in made if answer is not made[33][0]]
    last_ids = {answer["application_id"]: answer["id"] for answer in kept}
    superseded = {
        each["id"] for each in kept if each["application_id"] and last_ids[each["application_id"]] != each["id"]
    }
    times = [answer["created_at"] for answer, _ in made]
    # The short periods look their applications up, and the long ones read whole tables.
    periods = [(times[20], times[24]), (times[5], times[6]), (None, times[3]), (times[8], times[41]), (times[30], None)]
    outcome_counts = []
    for horizon in (None, 3):
        for since, until in [*periods, (None, None)]:
            period = MaturePeriod(since=since, until=until, horizon_months=horizon)
            with bare.store.read() as connection:
                joined = connection.execute(with_outcomes("cards", period).order_by(decisions.c.id)).all()
            expected = [(row.id, row.verdict, mature_outcome(row, period), row.id not in superseded) for row in joined]
            rows = read(bare.store, period)
            assert rows.select("id", "verdict", "outcome", "is_last").rows() == expected
        outcome_counts.append(rows["outcome"].count())
    assert superseded
    assert outcome_counts[0] > outcome_counts[1] > 0
    empty = read(bare.store, MaturePeriod(until="2020-01-01"))
    assert (empty.height, empty.schema) == (0, rows.schema)


def test_a_result_is_the_same_whatever_has_become_of_the_extracts(bare, history, parsed):
    def result():
        parsed.clear()
        return bare.run(MONITORING, fairness=["job"]) | {"report": None}

    def change(position, **values):
        first_id = held(bare.store)[position]["id"][0]
        with bare.store.write() as connection:
            where = stored_extracts.c.first_decision_id == first_id
            connection.execute(stored_extracts.update().where(where).values(values))

    def with_checksum(parquet):
        return {"parquet": parquet, "sha256": hashlib.sha256(parquet).hexdigest()}

    def as_parquet(rows):
        rows.write_parquet(file := io.BytesIO())
        return file.getvalue()

    cold = result()
    all_ids = [answer["id"] for answer, _ in history[0]]
    assert (parsed, held_values(bare.store, "id"), cold["decisions"]) == (all_ids, all_ids, 50)
    assert (result(), parsed) == (cold, [])

    third = held(bare.store)[2]
    damages = [
        {"parquet": as_parquet(third.with_columns(pd=0.5))},
        {"parquet": b""},
        {"format": extract_rows.FORMAT + 1},
        {"model": "gone"},
        {"first_decision_id": all_ids[1]},
        {"last_decision_id": all_ids[-2]},
        with_checksum(as_parquet(third)[:-20]),
        with_checksum(as_parquet(third.drop("bins"))),
        with_checksum(as_parquet(third[[0, -1]])),
    ]
    for damage in damages:
        change(2, **damage)
        assert (result(), parsed) == (cold, third["id"].to_list()), damage
        assert held_values(bare.store, "id") == all_ids


def test_a_later_run_reads_no_features_or_answers_unless_it_compares_groups(service):
    decide(service, 14)
    service.run(MONITORING)
    for request, reads_features in [({}, False), ({"fairness": ["job"]}, True)]:
        statements = []
        with on_each_statement(statements.append):
            service.run(MONITORING, **request)
        assert any("SELECT decisions.id, decisions.features" in each for each in statements) == reads_features
        assert not any("INTO extracts" in each for each in statements)
    # A run does ask for whole decisions between its extracts. With a log that cannot be parsed, it must find none.
    before = service.run(MONITORING) | {"report": None}
    service.sql("UPDATE decisions SET features = 'no JSON', answer = 'no JSON'")
    assert service.run(MONITORING) | {"report": None} == before


def test_daily_runs_read_only_what_is_new_and_leave_few_extracts(service, parsed):
    made = []
    for day in range(10):
        new = ids(decide(service, 2, prefix=f"{day}-"))
        made += new
        parsed.clear()
        assert (read(service.store)["id"].to_list(), parsed) == (made, new)
    assert [rows.height for rows in held(service.store)] == [FULL, FULL, FULL, 2]


def test_a_short_period_reads_only_its_own_decisions_and_a_longer_one_joins_them_up(service, parsed):
    made = decide(service, 2) + [service.decide("cards", SAFE) for _ in range(9)]
    for start in (3, 6):
        read(service.store, MaturePeriod(since=made[start]["created_at"], until=made[start + 1]["created_at"]))
    assert parsed == ids([made[3], made[6]])
    assert read(service.store)["id"].to_list() == held_values(service.store, "id") == ids(made)
    assert (sorted(parsed), len(held(service.store))) == (ids(made), 2)


@pytest.mark.parametrize("position", [0, 3, FULL, 13], ids=["before all", "inside one", "between two", "in the last"])
def test_a_decision_that_is_committed_late_is_never_missed(service, position):
    made = ids(decide(service, 15))
    with service.store.write() as connection:
        taken = decisions.delete().where(decisions.c.id == made[position]).returning(decisions)
        late = connection.execute(taken).one()._asdict()
    assert read(service.store).height == 14
    with service.store.write() as connection:
        connection.execute(decisions.insert().values(late))
    assert read(service.store)["id"].to_list() == held_values(service.store, "id") == made


def test_a_period_goes_by_the_time_even_where_ids_are_in_another_order(service):
    made = [service.decide("cards", SAFE) for _ in range(3)]
    since = datetime.fromisoformat(made[0]["created_at"])
    until = since + timedelta(seconds=1)
    for moment in (since - timedelta(seconds=1), until):
        with service.store.write() as connection:
            connection.execute(stored_extracts.delete())
            connection.execute(decisions.update().where(decisions.c.id == made[1]["id"]).values(created_at=moment))
        assert read(service.store, MaturePeriod(since=since, until=until))["id"].to_list() == ids(made[::2])


def test_verdicts_and_outcomes_are_never_out_of_date(service):
    (first,) = decide(service, 1)

    def latest():
        return read(service.store).select("verdict", "outcome", "is_last").row(0)

    assert latest() == (None, None, True)
    review(service, first, "decline")
    for defaulted in (True, False):
        send_outcomes(service, "cards", {"A0": defaulted})
        assert latest() == ("decline", defaulted, True)
    (again,) = decide(service, 1)
    assert latest() == ("decline", None, False)
    service.create(ERASURES, decision_id=again["id"])
    assert latest() == ("decline", 0, True)


def test_an_erasure_drops_the_extracts_that_hold_the_applicant_and_no_others(service, parsed):
    publish(service, "loans")
    made = decide(service, 3) + decide(service, 1, "other", "loans") + decide(service, 14, "B") + decide(service, 1)
    read(service.store)
    service.create(ERASURES, application_id="other0")
    assert len(held(service.store)) == 3
    service.create(ERASURES, application_id="A0")  # The first decision of the first extract, and the last of the last.
    assert held_values(service.store, "id") == ids(made[7:13])

    parsed.clear()
    rows = read(service.store)
    assert len(parsed) == 2 * FULL
    gone = rows.filter("erased").select("id", "model_pd", "bins", "fired_rules", "expected_loss")
    assert gone.rows() == [(made[at]["id"], None, None, [], None) for at in (0, -1)]
    assert held_values(service.store, "application_id").count(None) == 2


def test_retention_drops_the_extracts_of_old_decisions(service):
    decide(service, 8, "old")
    service.clock.advance(days=2)
    decide(service, 10, "new")
    read(service.store)
    expect(service.put("/v1/admin/retention", json={"days": 1}), 200)
    service.work()
    assert held_values(service.store, "application_id") == [f"new{at}" for at in range(4, 10)]
    assert read(service.store)["erased"].to_list() == [True] * 8 + [False] * 10


def test_an_erasure_that_fails_leaves_the_decision_and_its_extract(service, monkeypatch):
    decide(service, 2)
    before = read(service.store)
    monkeypatch.setattr(erasure.audit, "record", None)
    with pytest.raises(TypeError):
        erasure.erase(service.store, Actor("a test", "admin"), ErasureRequest(application_id="A0"))
    assert held_values(service.store, "application_id") == ["A0", "A1"]
    assert read(service.store).equals(before)


def on_request(service, application_id):
    return lambda: erasure.erase(service.store, Actor("a test", "admin"), ErasureRequest(application_id=application_id))


def by_age(service, _application_id):
    service.clock.advance(days=2)
    expect(service.put("/v1/admin/retention", json={"days": 1}), 200)
    return service.work


@pytest.mark.parametrize("erasure_is_first", [True, False], ids=["erasure first", "erasure second"])
@pytest.mark.parametrize(("erasing", "is_extracted"), [(on_request, True), (on_request, False), (by_age, False)])
def test_no_extract_keeps_an_applicant_who_is_erased_while_it_is_built(
    service, erasing, is_extracted, erasure_is_first
):
    for step in count(1):
        service.sql("DELETE FROM extracts")
        period = MaturePeriod(since=service.clock.advance(minutes=5))
        service.decide("cards", SAFE, application_id="private")
        if is_extracted:  # That extract is about to be merged with the next decision.
            read(service.store, period)
            service.decide("cards", SAFE)
        build, erase = (lambda period=period: read(service.store, period)), erasing(service, "private")
        race = Race(service, step)
        race.run(*((erase, build) if erasure_is_first else (build, erase)))
        if not race.has_overlapped:
            break
        assert "private" not in held_values(service.store, "application_id"), f"They met at step {step}."
    assert step > 8


def test_two_runs_at_once_agree_and_store_each_decision_once(service):
    made = [service.decide("cards", SAFE) for _ in range(8)]
    later = MaturePeriod(since=made[2]["created_at"])  # So that the two would cut the log at different places.
    for step in count(1):
        service.sql("DELETE FROM extracts")
        found = set()
        race = Race(service, step)
        race.run(
            *(
                lambda each=each, found=found: found.add(tuple(read(service.store, each)["id"]))
                for each in (WHOLE_LIFE, later)
            )
        )
        if not race.has_overlapped:
            break
        assert found == {tuple(ids(made)), tuple(ids(made[2:]))}
        assert all(a < b for a, b in pairwise(held_values(service.store, "id"))), f"They met at step {step}."
        assert read(service.store)["id"].to_list() == held_values(service.store, "id") == ids(made)
    assert step > 15


def test_a_run_that_fails_at_any_statement_leaves_nothing_wrong_behind(service):
    made = decide(service, 2) + [service.decide("cards", SAFE) for _ in range(6)]
    expected = read(service.store)
    outcomes = Counter()
    for step in count(1):
        service.sql("DELETE FROM extracts")
        read(service.store, MaturePeriod(until=made[2]["created_at"]))
        numbers = count(1)

        def fail(statement, step=step, numbers=numbers):
            if next(numbers) == step:
                raise sa.exc.OperationalError(statement, None, OSError("The disk is full."))

        try:
            with on_each_statement(fail):
                assert read(service.store).equals(expected)
            outcomes["went on"] += 1
        except sa.exc.OperationalError:
            outcomes["failed"] += 1
        assert held_values(service.store, "id")[:2] == ids(made[:2])
        assert read(service.store).equals(expected)
        if next(numbers) <= step:
            break
    assert min(outcomes["went on"], outcomes["failed"]) > 5  # It goes on when only the storing of an extract fails.


def test_a_restored_backup_has_extracts_that_fit_its_log(service, parsed, tmp_path):
    decide(service, 8)
    expected = read(service.store)
    back_up(service.store, tmp_path / "backup")
    (folder := tmp_path / "restored").mkdir()
    with (
        new_database(folder) as url,
        closing(Store(service.store.settings.model_copy(update={"database_url": url}))) as store,
    ):
        restore(store, tmp_path / "backup")
        parsed.clear()
        assert read(store).equals(expected)
    assert parsed == []
