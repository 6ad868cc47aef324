"""How datasets from the log lose their erased rows, and what becomes of the work that was done with them."""

import importlib
from contextlib import suppress
from functools import partial
from itertools import count

import polars as pl
import pytest

from creditgate.core import blobs
from creditgate.core.actors import Actor
from creditgate.core.errors import InputError
from creditgate.jobs.lease import Lease, LeaseLost
from creditgate.outcomes import tasks as building
from creditgate.records import erasure, rewriting
from creditgate.records.schemas import ErasureRequest
from creditgate.training import tasks as training
from tests.support.card import CARD, SAFE, audited, codes, decide_all, send_outcomes
from tests.support.logged_book import MODEL, erase, forget_origins, log_loans, make_dataset, rows_of, table_at
from tests.support.race import Race
from tests.support.server import expect, problem
from tests.support.stored import places_of

ADMIN = Actor("a test", "admin")
FRESH = "/v1/admin/models/fresh"
POLICY = {
    "review_threshold": {"rule": "fixed", "value": 0.4},
    "decline_threshold": {"rule": "fixed", "value": 0.6},
    "rules": [{"code": "LARGE", "when": "line > 700", "then": "decline", "text": "The line is too large"}],
    "economics": {"exposure": "line", "loss_given_default": 0.4, "margin": 0.1},
    "exploration": {"share": 0.1, "max_pd": 0.8},
}


def numbers(service, dataset_id):
    return rows_of(service, dataset_id)["number"].to_list()


def plant(service, application_id="secret"):
    service.decide("cards", SAFE | {"number": -1, "line": 100, "name": "Planted"}, application_id=application_id)
    send_outcomes(service, "cards", {application_id: False})


def keep_for(service, days):
    expect(service.put("/v1/admin/retention", json={"days": days}), 200)
    service.work()


def open_jobs(service):
    return service.sql("SELECT kind FROM jobs WHERE status IN ('queued', 'running')")


def test_a_dataset_becomes_what_it_would_have_been_without_the_applicant(service):
    log_loans(service, 12)
    dataset_id = make_dataset(service)
    assert make_dataset(service) == dataset_id
    for number in (3, 0, 11):
        receipt = erase(service, f"A-{number}")
        assert receipt["copies"] == [{"id": dataset_id, "kind": "dataset", "status": "done", "rows": 1}]
        assert ("job_id" in receipt, receipt["warnings"], open_jobs(service)) == (False, [], [])
    assert numbers(service, dataset_id) == [1, 2, 4, 5, 6, 7, 8, 9, 10]
    rewritten, made_now = (service.read(f"/v1/admin/datasets/{each}") for each in (dataset_id, make_dataset(service)))
    assert (rewritten["erased_rows"], "erased_rows" in made_now) == (3, False)
    for field in ("rows", "content_hash", "columns"):
        assert rewritten[field] == made_now[field]
    assert audited(service, "dataset.rows_erased") == [("env:admin", dataset_id, {"rows": 1})] * 3


def test_of_applicants_who_are_alike_the_right_one_goes(service):
    decide_all(service, "cards", dict.fromkeys("ABC", SAFE))
    send_outcomes(service, "cards", {"A": False, "B": True, "C": False})
    dataset_id = make_dataset(service)
    erase(service, "B")
    assert rows_of(service, dataset_id)["defaulted"].to_list() == [0, 0]


def test_a_sample_of_a_logged_panel_loses_its_row(service):
    panel = {
        f"{loan}/{month}": SAFE | {"loan": loan, "month": month} for loan in ("C", "A", "B") for month in (1, 2, 3)
    }
    decide_all(service, "cards", panel)
    send_outcomes(service, "cards", dict.fromkeys(panel, False))
    settings = {"id_column": "loan", "time_column": "month", "target": "defaulted", "horizon": 2, "exclude": ["job"]}
    sample_id = service.create(f"/v1/admin/datasets/{make_dataset(service)}/acceptance-samples", **settings)["id"]
    erase(service, "C/2")
    erase(service, "A/1")
    assert rows_of(service, sample_id)["loan"].to_list() == ["B", "C"]


def test_a_dataset_of_the_first_release_keeps_every_other_row_however_its_values_were_written(service):
    odd_values = [
        {"pay": "$1,200.50", "rate": "12.3%", "born": "1980-02-29", "seen": "31/12/2020", "owner": True, "code": "007"},
        {"pay": 5, "rate": "7%", "born": None, "seen": "30/01/2021", "owner": "false", "code": 12, "list": [1]},
        {"pay": "N/A", "rate": "0.1%", " born ": "1990-01-01", "code": " two  words ", "Defaulted": "sent"},
        {"PAY": -1, "code": 1.50, "at": "2020-01-01T10:00:00Z"},
        {"pay": -2},
        {},
        {"name": "Planted"},
        {},
    ]
    applications = {f"A-{number}": SAFE | values for number, values in enumerate(odd_values)}
    decide_all(service, "cards", applications | {"without an outcome": SAFE})
    send_outcomes(service, "cards", dict.fromkeys(applications, False))
    dataset_id = make_dataset(service)
    expected = rows_of(service, dataset_id)
    forget_origins(service)
    service.decide("cards", SAFE | {"pay": 1}, application_id="A-0")  # Its outcome now goes with this decision.
    erase(service, "A-6")
    assert rows_of(service, dataset_id).equals(expected[[0, 1, 2, 3, 4, 5, 7]])
    erase(service, "A-1")
    assert rows_of(service, dataset_id).equals(expected[[0, 2, 3, 4, 5, 7]])


@pytest.mark.parametrize(
    "values",
    [{"at": "2020-01-01T10:00:00.987"}, {"word": "#DIV/0!"}, {"": "x"}, {"long" * 60: "x"}, {"*": 1}],
    ids=["fraction of a second", "error cell", "blank name", "long name", "reserved name"],
)
def test_a_dataset_of_the_first_release_keeps_rows_that_the_reader_of_files_changed(service, values):
    applications = {f"A-{number}": SAFE | {"number": number, **values} for number in range(3)}
    applications["A-3"] = SAFE | {"number": 3, "word": "text"}
    decide_all(service, "cards", applications)
    send_outcomes(service, "cards", dict.fromkeys(applications, False))
    dataset_id = make_dataset(service)
    forget_origins(service)
    erase(service, "A-1")
    assert numbers(service, dataset_id) == [0, 2, 3]


def test_a_sample_of_the_first_release_keeps_its_rows_without_a_column_that_is_named_like_another(service):
    panel = {
        f"{loan}/{month}": SAFE | {"loan": loan, "month": month, "street2": "b", "street_2": "c", "street": "a"}
        for loan in "ABC"
        for month in (1, 2, 3)
    }
    decide_all(service, "cards", panel)
    send_outcomes(service, "cards", dict.fromkeys(panel, False))
    settings = {"id_column": "loan", "time_column": "month", "target": "defaulted", "horizon": 2}
    path = f"/v1/admin/datasets/{make_dataset(service)}/acceptance-samples"
    sample_id = service.create(path, **settings, exclude=["street", "street_2"])["id"]
    forget_origins(service)
    erase(service, "A/1")
    assert rows_of(service, sample_id)["loan"].to_list() == ["B", "C"]


def test_a_dataset_of_the_first_release_loses_no_more_rows_than_were_erased(service):
    log_loans(service, 4)
    dataset_id = make_dataset(service)
    forget_origins(service)
    send_outcomes(service, "cards", {"A-2": None})
    erase(service, "A-0")
    assert numbers(service, dataset_id) == [1, 2, 3]

    forget_origins(service)
    service.sql("UPDATE decisions SET features = '{}' WHERE application_id IN ('A-2', 'A-3')")
    assert [copy["status"] for copy in erase(service, "A-1")["copies"]] == ["pending"]
    with pytest.raises(InputError, match="left as it is"):
        service.work()
    assert numbers(service, dataset_id) == [1, 2, 3]


def test_a_version_stays_and_its_pds_stay_with_their_loans(service):
    log_loans(service, 200)
    dataset_id = make_dataset(service)
    before = service.train("fresh", dataset_id, kind="logistic", include=["ltv"])
    scored = service.run(f"{MODEL}/scorings", dataset_id=dataset_id)["file"]

    def by_loan(path):
        table = table_at(service, path)
        loans = rows_of(service, dataset_id)[table["row"] - 1]
        return table.drop("row").with_columns(loan=loans["number"], line=loans["line"]).sort("loan")

    paths = (f"{FRESH}/versions/1/predictions", scored)
    expected = [by_loan(path).filter(~pl.col("loan").is_in([0, 77])) for path in paths]
    erase(service, "A-0")
    assert codes(erase(service, "A-77")["warnings"]) == ["versions_stay"]
    assert all(by_loan(path).equals(table) for path, table in zip(paths, expected, strict=True))

    after = service.read(f"{FRESH}/versions/1")
    assert codes(after.pop("warnings")) == [*codes(before.pop("warnings")), "rows_erased"]
    assert after == before | {"erased_rows": 2, "data_hash": None}
    assert "Erased since" in service.get(f"{FRESH}/versions/1/report", params={"fairness": "job"}).text
    money = service.release("fresh", **POLICY)["policy"]["money"]
    booked = expected[0].filter(pl.col("pd") < 0.4, pl.col("line") <= 700)
    profit = (booked["line"] * (0.1 - 0.5 * booked["defaulted"])).sum()
    assert (money["loans"], money["review"]["realised_profit"]) == (198, pytest.approx(profit))
    later = service.train("fresh", dataset_id, kind="logistic", include=["ltv"])
    assert ("erased_rows" in later, "rows_erased" in codes(later["warnings"])) == (False, False)


@pytest.mark.parametrize("kind", ["logistic", "isotonic"])
def test_a_version_whose_loans_are_all_erased_can_be_released_watched_and_reported_on(service, kind):
    log_loans(service, 200)
    dataset_id = make_dataset(service)
    service.train("fresh", dataset_id, kind=kind, include=["ltv"])
    service.release("fresh", **POLICY)
    service.clock.advance(days=2)
    keep_for(service, 1)
    assert service.read(f"/v1/admin/datasets/{dataset_id}")["rows"] == 0
    assert service.get(f"/v1/admin/datasets/{dataset_id}/file").text == "number,ltv,job,line,defaulted\n"

    release = service.release("fresh", **POLICY, inputs={"line": {"type": "number"}})
    assert sum("have been erased" in warning["message"] for warning in release["warnings"]) == 2
    assert "have been erased" in service.get(f"{FRESH}/releases/1/report").text
    assert service.get(f"{FRESH}/versions/1/report").status_code == 200
    problem(service.get(f"{FRESH}/versions/1/report", params={"fairness": "job"}), 422, "dataset_erased")
    decide_all(service, "fresh", {str(number): {"ltv": 0.5, "line": 100} for number in range(40)})
    send_outcomes(service, "fresh", {str(number): number < 5 for number in range(40)})
    warnings = service.run(f"{FRESH}/monitoring-reports")["warnings"]
    assert any(each["code"] == "no_baseline" and "erased" in each["message"] for each in warnings)
    for path, body in (
        (f"/v1/admin/datasets/{dataset_id}/inspections", {"target": "defaulted"}),
        (f"{FRESH}/retrain", {"dataset_id": dataset_id}),
    ):
        problem(service.post(path, json=body), 422, "dataset_erased")
    with pytest.raises(InputError, match="have been erased"):
        service.run(f"{MODEL}/scorings", dataset_id=dataset_id)


def test_a_large_dataset_is_left_to_one_job_and_the_answer_says_so(service, monkeypatch):
    monkeypatch.setattr(erasure, "_ROWS_WHILE_WAITING", 5)
    log_loans(service, 3)
    small_id = make_dataset(service)
    log_loans(service, 3, first=3)
    large_id = make_dataset(service)
    first, second = erase(service, "A-1"), erase(service, "A-4")
    assert {copy["id"]: copy["status"] for copy in first["copies"]} == {small_id: "done", large_id: "pending"}
    assert (codes(first["warnings"]), first["job_id"]) == (["copies_in_datasets"], second["job_id"])
    service.work()
    assert service.read(f"/v1/admin/jobs/{first['job_id']}")["status"] == "succeeded"
    assert (numbers(service, small_id), numbers(service, large_id)) == ([0, 2], [0, 2, 3, 5])


def test_what_is_made_from_a_pending_dataset_loses_the_row_too_even_if_the_job_is_cancelled(service, monkeypatch):
    monkeypatch.setattr(erasure, "_ROWS_WHILE_WAITING", 0)
    plant(service)
    log_loans(service, 100)
    dataset_id = make_dataset(service)
    assert service.post(f"/v1/admin/jobs/{erase(service, 'secret')['job_id']}/cancel").is_success
    candidates = [{"name": "both", "include": ["ltv", "job"]}, {"name": "one", "include": ["ltv"]}]
    service.run(
        f"{FRESH}/comparisons", dataset_id=dataset_id, target="defaulted", kind="logistic", candidates=candidates
    )
    assert places_of(service, ["planted"])
    erasure.queue_retention(service.store)
    erasure.queue_retention(service.store)
    assert open_jobs(service) == [("erasure",)]
    service.work()
    assert places_of(service, ["planted"]) == []


class Killed(BaseException):
    """Ends work as the death of its process would, with no chance to tidy up."""


@pytest.mark.parametrize("step", ["_are_erased", "_stop_readers", "_delete_replaced_blobs"])
def test_a_worker_finishes_an_erasure_whose_process_died(service, monkeypatch, step):
    log_loans(service, 3)
    plant(service)
    dataset_id = make_dataset(service)

    def die(*_):
        raise Killed

    with monkeypatch.context() as patch, pytest.raises(Killed):  # noqa: PT012
        patch.setattr(rewriting, step, die)
        erasure.erase(service.store, ADMIN, ErasureRequest(application_id="secret"))
    assert places_of(service, ["planted"])
    service.clock.advance(hours=1)
    service.sql("UPDATE jobs SET lease_until = '2000-01-01 00:00:00' WHERE status = 'running'")
    service.work()
    assert (places_of(service, ["planted"]), numbers(service, dataset_id)) == ([], [0, 1, 2])


def test_a_damaged_dataset_stays_pending_and_holds_up_no_other(service):
    log_loans(service, 2)
    damaged_id = make_dataset(service)
    log_loans(service, 2, first=2)
    sound_id = make_dataset(service)
    service.sql(f"DELETE FROM blobs WHERE id IN (SELECT blob_id FROM datasets WHERE id = '{damaged_id}')")
    assert "job_id" in erase(service, "A-0")
    with pytest.raises(pl.exceptions.PolarsError):
        service.work()
    assert numbers(service, sound_id) == [1, 2, 3]
    assert service.delete(f"/v1/admin/datasets/{damaged_id}").status_code == 204
    assert "job_id" not in erase(service, "A-1")


def test_retention_rewrites_only_the_datasets_that_hold_its_decisions(service, monkeypatch):
    log_loans(service, 2)
    old_id = make_dataset(service)
    since = service.clock.advance(days=10)
    log_loans(service, 2, first=2)
    young_id = make_dataset(service, since=since)
    opened = []
    rewrite = rewriting._rewrite
    monkeypatch.setattr(rewriting, "_rewrite", lambda work, copy_id: opened.append(copy_id) or rewrite(work, copy_id))
    keep_for(service, 5)
    service.clock.advance(days=6)
    erasure.queue_retention(service.store)
    service.work()
    assert opened == [old_id, young_id]


def erase_during(service, monkeypatch, module, name):
    """Erase the planted applicant once, just after a function has returned."""
    function = getattr(module, name)

    def then_erase(*arguments, **options):
        monkeypatch.setattr(module, name, function)
        result = function(*arguments, **options)
        erasure.erase(service.store, ADMIN, ErasureRequest(application_id="secret"))
        return result

    monkeypatch.setattr(module, name, then_erase)


def test_a_job_that_has_read_the_erased_row_starts_again(service, monkeypatch):
    plant(service)
    log_loans(service, 100)
    erase_during(service, monkeypatch, building, "read_table")
    with pytest.raises(LeaseLost):
        make_dataset(service)
    assert places_of(service, ["planted"]) == []
    service.work()

    plant(service)
    dataset_id = make_dataset(service)
    erase_during(service, monkeypatch, training, "train")
    with pytest.raises(LeaseLost):
        service.train("fresh", dataset_id, kind="logistic", include=["ltv"])
    service.work()
    assert len(table_at(service, f"{FRESH}/versions/1/predictions")) == 100
    assert service.sql("SELECT attempts FROM jobs WHERE kind = 'training'") == [(1,)]


def test_a_job_that_cannot_have_read_the_erased_row_goes_on(service):
    plant(service)
    log_loans(service, 100)
    service.train("fresh", make_dataset(service), kind="logistic", include=["ltv"])
    service.release("fresh", **POLICY)
    since = service.clock.advance(days=1)
    leases = {}
    for name, path, body in (
        ("later period", f"{MODEL}/outcome-datasets", {"since": since}),
        ("whole log", f"{MODEL}/outcome-datasets", {}),
        ("other model", f"{MODEL}/monitoring-reports", {}),
        ("its version", f"{FRESH}/monitoring-reports", {}),
    ):
        service.submit(path, **body)
        leases[name] = Lease.claim(service.store)
    erase(service, "secret")
    assert [name for name, lease in leases.items() if lease.is_held()] == ["later period", "other model"]


@pytest.mark.parametrize(
    ("module", "name", "path"),
    [
        ("creditgate.inspections.tasks", "load", "/v1/admin/datasets/{}/inspections"),
        ("creditgate.exchange.tasks", "load", f"{FRESH}/versions"),
    ],
    ids=["inspection", "import"],
)
def test_a_request_that_has_read_the_erased_row_stores_nothing(service, monkeypatch, module, name, path):
    plant(service)
    log_loans(service, 40)
    dataset_id = make_dataset(service)
    body = {"target": "defaulted"} | ({} if "{}" in path else {"points_table": CARD, "dataset_id": dataset_id})
    erase_during(service, monkeypatch, importlib.import_module(module), name)
    problem(service.post(path.format(dataset_id), json=body), 409, "dataset_changed")
    assert places_of(service, ["planted"]) == []
    service.create(path.format(dataset_id), **body)


@pytest.mark.parametrize("other", ["erasure", "scoring", "building"])
def test_nothing_is_left_or_lost_wherever_other_work_meets_an_erasure(service, other):
    log_loans(service, 2)

    def work():
        with suppress(LeaseLost):
            service.work()

    for step in count(1, 11):  # Every step would take minutes.
        for application_id in ("first", "second"):
            plant(service, application_id)
        dataset_id = make_dataset(service)
        first, second = (
            partial(erasure.erase, service.store, ADMIN, ErasureRequest(application_id=each))
            for each in ("first", "second")
        )
        if other != "erasure":
            second()
            second = work
            path, body = ("scorings", {"dataset_id": dataset_id}) if other == "scoring" else ("outcome-datasets", {})
            service.submit(f"{MODEL}/{path}", **body)
        race = Race(service, step)
        race.run(first, second)
        if not race.has_overlapped:
            break
        service.work()
        assert (places_of(service, ["planted"]), numbers(service, dataset_id)) == ([], [0, 1]), f"Step {step}."
        with service.store.read() as connection:
            assert blobs.stored_ids(connection) == blobs.referenced_ids(connection) - {None}, f"Step {step}."
    assert step > 40
