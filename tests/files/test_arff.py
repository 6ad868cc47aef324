"""An ARFF file gives the table that was written to it."""

import datetime

import numpy as np
import polars as pl
import pytest

from creditgate.core.errors import InputError, PayloadTooLarge

HEADER = """% A comment, with commas
%
@RELATION 'loan book'

@attribute 'loan amount' REAL % in euros
@attribute home {own,'rent, shared', "it's 50%", 'a\\'b'}
@ATTRIBUTE\t"n"\tinteger
@attribute class{0,1}
@data
"""
HOMES = {"own": "own", "rent, shared": "'rent, shared'", "it's 50%": '"it\'s 50%"', "a'b": "'a\\'b'", None: "?"}


@pytest.mark.parametrize("seed", range(6))
def test_dense_and_sparse_rows_give_the_table_that_was_written(read, seed):
    rng = np.random.default_rng(seed)
    rows = []
    lines = []
    for _ in range(rng.integers(20, 500)):
        amount = [0.0, None, int(rng.integers(1e6)) / 1000][rng.integers(3)]
        row = (amount, list(HOMES)[rng.integers(5)], int(rng.integers(3)), int(rng.integers(2)))
        cells = ["?" if amount is None else str(amount), HOMES[row[1]], str(row[2]), str(row[3])]
        entries = [f"{index} {cell}" for index, cell in enumerate(cells) if cell not in ("0", "0.0", "own")]
        line = [",".join(cells), " , ".join(cells), "{" + ", ".join(entries) + "}"][rng.integers(3)]
        lines.append(line + ["", " % why's that", "\n% next", "\n"][rng.integers(4)])
        rows.append(row)
    frame, notes = read((HEADER + "\n".join(lines)).replace("\n", "\r\n" if seed % 2 else "\n"))
    assert frame.columns == ["loan amount", "home", "n", "class"]
    assert frame.rows() == rows
    assert "Read as ARFF." in notes


def test_dates_text_and_weights(read):
    content = """@relation r
@attribute iso date
@attribute day date "dd/MM/yyyy"
@attribute month date MMyyyy
@attribute at date "yyyy-MM-dd'T'HH"
@attribute remark string
@data
2009-08-01T10:00:00,01/08/2009,082009,2009-08-01T07,'two\\nlines',{2.5}
?,02/08/2009,012010,?,?
"""
    frame = read(content).frame
    assert [str(cell) for cell in frame.row(0)] == [
        *("2009-08-01 10:00:00", "2009-08-01", "2009-08-01", "2009-08-01 07:00:00", "two\nlines", "2.5")
    ]
    assert frame.row(1) == (None, datetime.date(2009, 8, 2), datetime.date(2010, 1, 1), None, None, 1)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (HEADER + "1,own,2,0\n3,own", "Line 11 has 2 cells"),
        (HEADER + "x,own,2,0", "Line 10 .* 'x' in 'loan amount'"),
        (HEADER + "1,'own,2,0", "Line 10 .* quotation mark"),
        (HEADER + "{0 1, 9 2}", "index 9"),
        (HEADER + "{0 1, 2", "closing brace"),
        (HEADER, "no data rows"),
        (HEADER.removesuffix("@data\n"), "no line @data"),
        ("@relation r\n@attribute bag relational\n", "'relational'"),
    ],
)
def test_a_fault_is_named(read, content, message):
    with pytest.raises(InputError, match=message):
        read(content)


def test_limits_hold(read):
    for limits in ({"max_rows": 5}, {"max_columns": 3}):
        with pytest.raises(PayloadTooLarge):
            read(HEADER + "{}\n" * 6, limits)


def test_a_csv_may_start_with_a_percent_sign(read):
    assert read("% paid,@home\n1,2\n3,4\n").frame.equals(pl.DataFrame({"% paid": [1, 3], "@home": [2, 4]}))


def test_a_file_that_is_cut_in_its_last_class_is_refused(read):
    with pytest.raises(InputError, match=r"Line 6 .* has 'ba' in 'class', which is declared without that value"):
        read("@relation r\n@attribute age numeric\n@attribute class {good,bad}\n@data\n30,good\n41,ba")
