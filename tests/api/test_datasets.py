import io

import polars as pl

from tests.support.server import expect, problem

FILE = b"amount,job,opened\n10,Sales,2020-01-31\n30,=cmd(),2020-03-01\n,Sales,2020-02-01\n"
DATASETS = "/v1/admin/datasets"


def test_an_upload_is_profiled(api):
    dataset = expect(api.post(DATASETS, content=FILE, headers={"Content-Type": "application/json"}), 201)
    amount, job, opened = dataset["columns"]
    assert dataset["rows"] == 3
    assert (amount["type"], amount["missing"], amount["minimum"], amount["mean"]) == ("numeric", 1, 10, 20)
    assert (job["type"], job["most_common"][0]) == ("categorical", {"value": "Sales", "count": 2})
    assert (opened["type"], opened["maximum"]) == ("date", "2020-03-01")
    assert api.read(f"{DATASETS}/{dataset['id']}") == dataset


def test_the_same_file_is_the_same_dataset_and_the_same_table_the_same_hash(api):
    first = api.read(f"{DATASETS}/{api.upload(FILE)}")
    assert expect(api.post(DATASETS, files={"file": ("loans.csv", FILE)}), 201)["id"] == first["id"]
    as_parquet = api.get(f"{DATASETS}/{first['id']}/file", params={"format": "parquet"}).content
    assert api.read(f"{DATASETS}/{api.upload(as_parquet)}")["content_hash"] == first["content_hash"]
    assert api.read(f"{DATASETS}/{api.upload(FILE.replace(b'30,', b'31,'))}")["content_hash"] != first["content_hash"]


def test_a_download_is_safe_in_a_spreadsheet(api):
    response = api.get(f"{DATASETS}/{api.upload(FILE)}/file")
    assert pl.read_csv(io.BytesIO(response.content))["job"].to_list() == ["Sales", "'=cmd()", "Sales"]


def test_options_settle_what_is_ambiguous_and_unknown_ones_are_refused(api):
    content = b"a;b\n1,234;7\n"
    assert problem(api.post(DATASETS, content=content), 422, "ambiguous_decimal")["field"] == "decimal"
    amount, code = api.read(f"{DATASETS}/{api.upload(content, decimal='comma', text_columns='b')}")["columns"]
    assert (amount["mean"], code["type"]) == (1.234, "categorical")
    problem(api.post(DATASETS, content=content, params={"decimals": "comma"}), 422, "unknown_option")
    problem(api.post(DATASETS, files={"data": ("a.csv", content)}), 422, "invalid_upload")


def test_only_an_unused_dataset_can_be_deleted(api, version):
    unused = api.upload(b"a,b\n1,2\n")
    assert api.delete(f"{DATASETS}/{unused}").status_code == 204
    problem(api.get(f"{DATASETS}/{unused}"), 404, "dataset_not_found")
    problem(api.delete(f"{DATASETS}/{version['dataset_id']}"), 409, "dataset_in_use")
    assert api.get(f"{DATASETS}/{version['dataset_id']}/file").text.count("\n") == 6001


def test_lists_page_newest_first(api):
    ids = [api.upload(f"paged,b\n{number},2\n".encode()) for number in range(3)]
    first = api.read(DATASETS, limit=2)
    second = api.read(DATASETS, limit=1, cursor=first["next_cursor"])
    assert [item["id"] for item in first["items"] + second["items"]] == ids[::-1]
