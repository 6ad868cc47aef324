"""A file as people save it gives the clean table, or a message that leads to it."""

import datetime
import gzip
import io
import zipfile

import polars as pl
import pytest
import xlsxwriter
from polars.testing import assert_frame_equal

from creditgate.core.errors import InputError, TooLarge
from creditgate.core.settings import Settings
from creditgate.datasets.profile import content_hash
from creditgate.files.options import ReadOptions
from creditgate.files.read import read_table
from creditgate.files.write import write_table
from tests.support.data import public_file

TABLE = pl.DataFrame(
    {
        "code": ["01", "1", "007"],
        "amount": [1200.5, None, -3.25],
        "city": ["Zürich", "none", "O'Neil"],
        "opened": [datetime.date(2020, 1, 31), datetime.date(2021, 2, 3), None],
        "owner": [True, False, True],
        "ratio": [0.1234567890123, 1e-12, 2.0],
        "bad": [0, 1, 0],
    }
)
CLEAN = TABLE.write_csv()
HEADER, BODY = CLEAN.split("\n", 1)


@pytest.fixture
def read(tmp_path):
    def run(content, limits=None, **options):
        (tmp_path / "file").write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_table(tmp_path / "file", ReadOptions(**options), Settings(**limits or {}))

    return run


def zipped(**members):
    with zipfile.ZipFile(file := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return file.getvalue()


def workbook(**sheets):
    with xlsxwriter.Workbook(file := io.BytesIO(), {"default_date_format": "dd/mm/yyyy"}) as book:
        for name, rows in sheets.items():
            sheet = book.add_worksheet(name)
            for at, row in enumerate(rows):
                sheet.write_row(at, 0, row)
    return file.getvalue()


def parquet(frame):
    frame.write_parquet(file := io.BytesIO())
    return file.getvalue()


FORMS = {
    "clean": CLEAN,
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.replace(",", "\t").encode("utf-16"),
    "utf-16 without a mark": CLEAN.encode("utf-16-le"),
    "cp1252": CLEAN.encode("cp1252"),
    "windows line ends": CLEAN.replace("\n", "\r\n"),
    "old mac line ends": CLEAN.replace("\n", "\r"),
    "semicolons and decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "bars": CLEAN.replace(",", "|"),
    "sep line": "sep=;\n" + CLEAN.replace(",", ";"),
    "all quoted": TABLE.write_csv(quote_style="always"),
    "stray spaces": CLEAN.replace(",", " , "),
    "thousands and currency": CLEAN.replace("1200.5", '"€ 1,200.50"').replace("-3.25", "(3.25)"),
    "full-width digits": CLEAN.replace("1200", "\uff11\uff12\uff10\uff10"),
    "percent": CLEAN.replace(",2.0,", ",200%,"),
    **{f"missing as {word}": TABLE.write_csv(null_value=word) for word in ("NA", "NULL", "#N/A", ".", "NaN")},
    "title": "Loan book\nExported on 1 May\n\n" + CLEAN,
    "two headers": "X1,X2,X3,X4,X5,X6,Y\n" + CLEAN,
    "empty rows and columns": "\n" + CLEAN.replace("\n", ",,\n,,,\n"),
    "totals": CLEAN + "Total,1197.25,,,,,1\n",
    "row count": CLEAN + "(3 rows)\n",
    "repeated header": CLEAN + HEADER,
    **{
        f"dates as {form}": TABLE.write_csv(date_format=form)
        for form in ("%d/%m/%Y", "%m/%d/%y", "%d%b%Y", "%d.%m.%Y 00:00")
    },
    "gzip": gzip.compress(CLEAN.encode()),
    "zip": zipped(loans=CLEAN),
    "json lines": TABLE.write_ndjson(),
    "parquet": parquet(TABLE),
    "workbook": workbook(empty=[], loans=[[], ["Loan book"], TABLE.columns, *TABLE.rows()]),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_same_table(read, form):
    frame = read(FORMS[form]).frame
    assert_frame_equal(frame, TABLE, check_exact=True)
    assert content_hash(frame) == content_hash(TABLE)


@pytest.mark.parametrize(
    ("content", "named", "option", "expected"),
    [
        ("a;b\n1,234;x\n", "'1,234'", {"decimal": "comma"}, 1.234),
        ("a;b\n1.234;x\n", "'1.234'", {"decimal": "comma"}, 1234),
        ("a,b\n01/02/2024,1\n", "'01/02/2024'", {"date_order": "day_first"}, datetime.date(2024, 2, 1)),
        ("a,b\nМосква,1\n".encode("cp1251"), "not UTF-8", {"encoding": "cp1251"}, "Москва"),  # noqa: RUF001
        (workbook(one=[["a"], [1]], two=[["a"], [2]]), "'one', 'two'", {"sheet": "Two"}, 2),
        (zipped(one="a\n1\n", two="a\n2\n"), "'one', 'two'", {"sheet": "2"}, 2),
        ("a,b,c\n1,2,3\n4,5,6\n7,8\n", "Line 4 has 2 cells", {"fill_short_rows": True}, 1),
    ],
    ids=["comma", "point", "date", "code page", "sheets", "archive", "short row"],
)
def test_an_ambiguous_file_names_the_cause_and_the_option(read, content, named, option, expected):
    with pytest.raises(InputError) as refusal:
        read(content)
    assert named in refusal.value.message
    assert next(iter(option)) in refusal.value.message
    assert read(content, **option).frame["a"][0] == expected


def test_a_stray_word_is_reported_with_its_line(read):
    content = "a;b\n1,5;x\n2,5;x\ntbc;y\n3;y\n"
    frame, notes = read(content)
    assert frame["a"].to_list() == ["1.5", "2.5", "tbc", "3"]
    assert "'tbc' (line 4)" in " ".join(notes)
    assert read(content, missing_values=["tbc"]).frame["a"].to_list() == [1.5, 2.5, None, 3]


def test_names_are_made_unique_and_headers_can_be_absent(read):
    assert read("a,A,,a_2\n1,2,3,4\n5,6,7,8\n").frame.columns == ["a", "A_3", "column_3", "a_2"]
    assert read("A11 6 1\nA12  48 2\n").frame.to_dict(as_series=False) == {
        "column_1": ["A11", "A12"],
        "column_2": [6, 48],
        "column_3": [1, 2],
    }
    assert read("2019,2020\n5,6\n", header_row=1).frame.columns == ["2019", "2020"]


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"", "empty"),
        ("a,b\n", "no data rows"),
        ("a,b\n1,2\n3,4\n5,6,7\n", "Line 4 has 3 cells"),
        ('a,b\n1,"open\n3,4\n', "line 2"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR\xff\xfe", "not a table"),
        (parquet(TABLE)[:-20], "damaged"),
        (gzip.compress(CLEAN.encode())[:-20], "damaged"),
        (b"\xd0\xcf\x11\xe0 and no more", "damaged"),
    ],
    ids=range(8),
)
def test_a_broken_file_is_refused(read, content, cause):
    with pytest.raises(InputError, match=cause):
        read(content)


@pytest.mark.parametrize("limit", [{"max_rows": 2}, {"max_columns": 6}, {"max_unpacked_bytes": 50}])
def test_a_file_past_a_limit_is_refused(read, limit):
    with pytest.raises(TooLarge):
        read(FORMS["gzip"], limit)


def test_written_text_cannot_run_as_a_formula(tmp_path):
    table = pl.LazyFrame({"=name": ["=1+1", "@x", "-2+3", "plain"], "n": [-1, 2, 3, 4]})
    write_table(table, tmp_path / "out.csv", "csv")
    assert (tmp_path / "out.csv").read_text() == "'=name,n\n'=1+1,-1\n'@x,2\n'-2+3,3\nplain,4\n"


def test_three_published_copies_of_one_book_agree(read):
    first, *others = (
        read(public_file(name).read_bytes()).frame
        for name in ("UCI_Credit_Card.csv", "taiwan.xls", "taiwan_two_headers.csv")
    )
    assert first.shape == (30_000, 25)
    assert all(other.rows() == first.rows() and other.columns[:-1] == first.columns[:-1] for other in others)


def test_notched_grades_keep_their_names(read):
    assert read("g,n\n1,5\n2+,5\n2,5\n2-,5\n3,5\n").frame["g"].to_list() == ["1", "2+", "2", "2-", "3"]
