import io

import polars as pl
import pytest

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


def test_a_value_lands_in_one_bin_from_a_training_file_a_scoring_file_or_json(api):
    """Each row is a kind of loan: as the training file has it, as another file might, and as JSON with true numbers."""
    kinds = [
        (
            (("1.200,50 €"), "7,5%", "Own", "01", "5%", "1"),
            ('"$1,200.50"', ".075", " OWN", "01", "0.05", "1"),
            (1200.5, 0.075, "own", "01", 0.05, 1),
        ),
        (
            ("#N/A", "12%", "none", "1", "10%", "2"),
            ("", ("1.2e-1"), "None", "1", "0.1", "2"),
            (None, 0.12, "NONE", 1, "10 %", 2.0),
        ),
        (
            (("(80,25)"), "NULL", "rent", "02", "5%", "3"),
            ("-80.25", "NA", "rent ", "02", "5%", "3"),
            (-80.25, None, "Rent", "02", "0.05", "3"),
        ),
        (("12.000,00", "9%", "Own", "1", "other", "3"), None, (12000, 0.09, "Own", "1.0", "Other", 3)),
    ]
    names = ["amount", "rate", "home", "branch", "band", "school"]
    lines = [";".join([*kind[0], str(int(row < 10 + 25 * at))]) for at, kind in enumerate(kinds) for row in range(100)]
    dataset = api.upload("\n".join([";".join([*names, "defaulted"]), *lines]).encode("cp1252"), text_columns="school")
    version = api.train("spelt", dataset, shape="free", max_pairs=0)
    assert {feature["name"]: feature["type"] for feature in version["features"]}["school"] == "categorical"
    api.release("spelt")

    def pds_of(dataset_id):
        file = api.run("/v1/admin/models/spelt/scorings", dataset_id=dataset_id)["file"]
        scored = pl.read_parquet(api.get(file, params={"format": "parquet"}).content)
        assert not scored["unseen"].count()
        return pytest.approx(scored["pd"].unique(maintain_order=True).to_list(), rel=1e-12)

    as_written, as_numbers = (
        [api.decide("spelt", dict(zip(names, kind[way], strict=True))) for kind in kinds] for way in (0, 2)
    )
    pds = [decision["pd"] for decision in as_numbers]
    assert not any(decision["warnings"] for decision in as_written + as_numbers)
    assert [decision["pd"] for decision in as_written] == pds == pds_of(dataset)
    other = "\n".join(map(",".join, [names, *(kind[1] for kind in kinds[:3])]))
    assert pds[:3] == pds_of(api.upload(other.encode()))


def test_a_file_name_stays_a_label(api):
    name = '../../x"\r\nSet-Cookie: a=b.csv'
    dataset = expect(api.post(DATASETS, params={"name": name}, files={"file": (name, b"named,b\n1,2\n")}), 201)
    headers = api.get(f"{DATASETS}/{dataset['id']}/file").headers
    assert (dataset["name"], headers["content-disposition"]) == (name, f'attachment; filename="{dataset["id"]}.csv"')
    assert "set-cookie" not in headers
