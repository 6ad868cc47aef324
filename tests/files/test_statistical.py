"""Files of SAS, Stata and SPSS give the table that was written to them.

loans_with_catalogue.zip has four made-up loans, written with ReadStat's C writer. pyreadstat writes neither format.
"""

import datetime
import gzip
import os
import pickle
import signal
import subprocess
import sys
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import polars as pl
import pyreadstat
import pytest
from polars.testing import assert_frame_equal

from creditgate.core.errors import InputError, PayloadTooLarge
from creditgate.core.limits import InputLimits
from creditgate.files import readstat, statistical
from creditgate.files.context import ReadContext
from creditgate.files.options import ReadOptions
from creditgate_models.data.values import number_or_text

WRITERS = {
    "xpt 5": lambda frame, path, **more: pyreadstat.write_xport(frame, path, file_format_version=5, **more),
    "xpt 8": lambda frame, path, **more: pyreadstat.write_xport(frame, path, file_format_version=8, **more),
    "dta 8": lambda frame, path, **more: pyreadstat.write_dta(frame, path, version=8, **more),
    "dta 13": lambda frame, path, **more: pyreadstat.write_dta(frame, path, version=13, **more),
    "dta 15": pyreadstat.write_dta,
    "sav": pyreadstat.write_sav,
    "packed sav": lambda frame, path, **more: pyreadstat.write_sav(frame, path, row_compress=True, **more),
    "zsav": lambda frame, path, **more: pyreadstat.write_sav(frame, path, compress=True, **more),
    "por": pyreadstat.write_por,
}
WITH_CATALOGUE = Path(__file__).with_name("loans_with_catalogue.zip")


@pytest.fixture
def write(tmp_path):
    def run(kind, columns, **more):
        WRITERS[kind](pd.DataFrame(columns), tmp_path / "written", **more)
        return (tmp_path / "written").read_bytes()

    return run


@pytest.fixture
def parse(tmp_path):
    """Parse in this process, which is quicker where a test tries many files."""

    def run(content):
        (tmp_path / "file").write_bytes(content)
        file_format = statistical.find_statistical_format(tmp_path / "file")
        context = ReadContext(ReadOptions(), InputLimits(), tmp_path)
        parts = readstat.parse_file(tmp_path / "file", file_format, context).parts
        return pl.concat([pl.read_parquet(part) for part in parts], how="horizontal")

    return run


def book(seed):
    rng = np.random.default_rng(seed)
    size = int(rng.integers(20, 400))
    return {
        "AMOUNT": [None if rng.random() < 0.1 else int(rng.integers(1e6)) / 4 for _ in range(size)],
        "HOME": rng.choice(["own", "rent", "O'Neil"], size).tolist(),
        "OPENED": [datetime.date(1955, 1, 1) + datetime.timedelta(int(day)) for day in rng.integers(0, 30_000, size)],
        "SEEN": [datetime.datetime(2020, 1, 1) + datetime.timedelta(0, int(s)) for s in rng.integers(1, 1e8, size)],  # noqa: DTZ001
        "BAD": rng.integers(0, 2, size).tolist(),
    }


@pytest.mark.parametrize("kind", WRITERS)
def test_each_format_gives_the_table_that_was_written(read, write, kind):
    seed = list(WRITERS).index(kind)
    content = write(kind, book(seed))
    assert_frame_equal(read(gzip.compress(content) if seed % 2 else content).frame, pl.DataFrame(book(seed)))


@pytest.mark.parametrize("kind", WRITERS)
def test_a_wide_file_is_read_a_few_columns_at_a_time(parse, write, kind, monkeypatch):
    content = write(kind, book(1))
    whole = parse(content)
    monkeypatch.setattr(readstat, "_CELLS_IN_MEMORY", 2 * len(whole))
    assert_frame_equal(parse(content), whole)


@pytest.mark.parametrize("kind", [*WRITERS, "sas7bdat"])
def test_a_file_that_is_cut_short_is_refused(parse, write, kind):
    content = zipfile.ZipFile(WITH_CATALOGUE).read("loans.sas7bdat") if kind == "sas7bdat" else write(kind, book(2))
    whole = parse(content)
    cuts = np.random.default_rng(0).integers(600, len(content), 25).tolist()
    for cut in [*cuts, *(cut // 80 * 80 for cut in cuts)]:
        try:
            frame = parse(content[:cut])
        except InputError as error:
            assert "damaged or cut short" in error.message  # noqa: PT017
            continue
        row_bytes = 4 * 8 + len("O'Neil")
        ends_with_a_row = kind.startswith("xpt") and len(frame) * row_bytes % 80 == 0  # No reader can see that.
        assert ends_with_a_row or frame.equals(whole), cut


def test_a_crash_of_the_parser_is_an_error_about_the_file(read, write, monkeypatch):
    run = subprocess.run
    crash = [sys.executable, "-c", "import os, signal; os.kill(os.getpid(), signal.SIGKILL)"]
    monkeypatch.setattr(subprocess, "run", lambda _, **more: run(crash, **more))
    with pytest.raises(InputError, match="SPSS file is damaged"):
        read(write("sav", book(0)))


@pytest.mark.parametrize("kind", ["xpt 5", "dta 15", "por"])
def test_limits_hold(read, write, kind):
    content = write(kind, {"A": range(50), "B": range(50), "C": range(50)})
    for limits in ({"max_rows": 49}, {"max_columns": 2}):
        with pytest.raises(PayloadTooLarge):
            read(content, limits)


def test_a_sas_data_set_takes_its_labels_from_the_catalogue_beside_it(read):
    frame, notes = read(WITH_CATALOGUE.read_bytes())
    assert frame.drop("seen").to_dict(as_series=False) == {
        "home": ["Own", "Rent", "With parents", "Rent"],
        "income": ["1200.5", ".A", "._", None],
        "opened": [datetime.date(2009, 8, 1), datetime.date(2009, 9, 1), None, None],
        "town": ["Łódź", "Köln", None, "Köln"],
        "bad": [0, 1, 0, 1],
    }
    assert str(frame["seen"][0]) == "2009-08-01 01:00:00"
    assert "'opened' ('.Z') as missing" in " ".join(notes)
    with pytest.raises(InputError, match="catalogue, which holds no rows"):
        read(zipfile.ZipFile(WITH_CATALOGUE).read("formats.sas7bcat"))


LABELLED = {"home": [1, 2, 3, 2], "bad": [0, 1, 0, 0], "age": [25, 40, 99, 31], "band": [1, 2, 3, 3]}
LABELS = {
    "home": {1: "Own", 2: "Rent", 3: "Other"},
    "bad": {0: "Repaid", 1: "Charged off"},
    "age": {99: "99 or more"},
    "band": {1: "low", 2: "low", 3: "high"},
}


@pytest.mark.parametrize("kind", ["dta 8", "dta 15", "sav"])
def test_labels_replace_codes_only_where_each_code_has_its_own(read, write, kind):
    frame, notes = read(write(kind, LABELLED, variable_value_labels=LABELS))
    assert frame.to_dict(as_series=False) == LABELLED | {"home": ["Own", "Rent", "Other", "Rent"]}
    assert all(part in " ".join(notes) for part in ("1 = Own", "1 = Charged off", "99 = 99 or more", "value_labels"))


@pytest.mark.parametrize("codes", [[0, 1, 2], [0, 1, 1], [1], [0, 1, 2, 7], [0, 1, 9]])
def test_a_file_with_fewer_codes_or_a_new_one_gets_the_same_labels(parse, write, codes):
    labels = {0: "Own", 1: "Rent", 2: "Other", 9: "Refused"}
    content = write("sav", {"home": codes}, variable_value_labels={"home": labels}, missing_ranges={"home": [9]})
    assert parse(content).to_series().to_list() == [labels.get(code, str(code)) for code in codes]


def test_a_file_with_only_the_one_labelled_amount_keeps_it_a_number(parse, write):
    content = write("sav", {"age": [99]}, variable_value_labels={"age": LABELS["age"]})
    assert parse(content).item() == 99


def test_a_parser_that_hangs_ends_without_its_parent(tmp_path):
    os.mkfifo(never_written := tmp_path / "pipe")
    file_format = statistical.StatisticalFormat("SPSS", "sav/zsav", "SPSS file")
    context = ReadContext(ReadOptions(), InputLimits(), tmp_path)
    request = pickle.dumps((never_written, file_format, context, tmp_path / "result", 0))
    process = subprocess.run([sys.executable, "-m", readstat.__name__], input=request, check=False)
    assert process.returncode == -signal.SIGALRM


def test_the_option_chooses_codes_or_labels(read, write):
    content = write("sav", LABELLED, variable_value_labels=LABELS)
    assert read(content, value_labels="codes").frame.to_dict(as_series=False) == LABELLED
    assert read(content, value_labels="labels").frame.row(1) == ("Rent", "Charged off", "40", "low")


def test_special_missing_codes_stay_apart_except_in_a_flag(read, write):
    columns = {"x": [1.234, "a", "b", None, 2.0], "bad": [0, 1, "a", 0, 1]}
    content = write("dta 15", columns, missing_user_values={"x": ["a", "b"], "bad": ["a"]})
    frame, notes = read(content)
    assert [cell and number_or_text(cell) for cell in frame["x"]] == [1.234, ".a", ".b", None, 2]
    assert frame["bad"].to_list() == [0, 1, None, 0, 1]
    assert "'bad' ('.a') as missing" in " ".join(notes)
    assert read(content, missing_codes="missing").frame["x"].to_list() == [1.234, None, None, None, 2]


def test_a_transport_file_keeps_its_codes(read, write):
    content = write("xpt 5", {"X": [1.0, None, 3.0], "Y": [1.0, 2.0, 3.0]}).replace(b"." + bytes(7), b"B" + bytes(7))
    assert read(content).frame["X"].to_list() == ["1", ".B", "3"]


def test_values_that_spss_declares_missing_can_be_read_as_missing(read, write):
    ranges = {"x": [{"lo": -9, "hi": -1}, 999]}
    content = write("sav", {"x": [5, -8, -1, 999, 0]}, missing_ranges=ranges)
    assert read(content).frame["x"].to_list() == [5, -8, -1, 999, 0]
    assert read(content, missing_codes="missing").frame["x"].to_list() == [5, None, None, None, 0]


def test_stata_periods_and_floats(read, tmp_path):
    starts = pd.to_datetime(["1959-07-01", "2009-01-01"])
    table = pd.DataFrame({"m": starts, "q": starts, "h": starts, "d": starts, "share": np.float32([0.7, 0.1])})
    table.to_stata(tmp_path / "file", write_index=False, convert_dates={"m": "tm", "q": "tq", "h": "th", "d": "td"})
    frame = read((tmp_path / "file").read_bytes()).frame
    assert frame.rows() == [(*[start.date()] * 4, share) for start, share in zip(starts, [0.7, 0.1], strict=True)]


@pytest.mark.parametrize("kind", ["xpt 5", "dta 8"])
def test_text_without_a_declared_encoding(read, write, kind):
    content = write(kind, {"TOWN": ["Kxln", "Bonn"], "N": [1, 2]})
    frame, notes = read(content.replace(b"Kxln", "Köln".encode("cp1252")))
    assert frame["TOWN"][0] == "Köln"
    assert "cp1252" in " ".join(notes)
    assert read(content.replace(b"Kxln", "Łódź".encode("cp1250")), encoding="cp1250").frame["TOWN"][0] == "Łódź"
    assert read(content.replace(b"Kxln", "Kön".encode())).frame["TOWN"][0] == "Kön"


def test_a_transport_file_with_two_data_sets_needs_a_choice(read, write):
    first = write("xpt 5", {"A": [1, 2]}, table_name="LOANS")
    second = write("xpt 5", {"B": [7, 8, 9]}, table_name="RATES")
    content = first + second[3 * 80 :]
    with pytest.raises(InputError, match="'LOANS', 'RATES'"):
        read(content)
    assert read(content, sheet="rates").frame["B"].to_list() == [7, 8, 9]


@pytest.mark.skipif("CREDIT_DATA_DIR" not in os.environ, reason="It needs the public data.")
def test_a_book_that_sas_wrote_equals_its_csv_but_for_rounding(read):
    folder = Path(os.environ["CREDIT_DATA_DIR"])
    frames = [read((folder / name).read_bytes()).frame for name in ("hmeq.sas7bdat", "hmeq.csv")]
    assert_frame_equal(*frames, rel_tol=1e-7)
