"""A report with headings, repeated headers and subtotals gives the same table as its loans alone."""

import csv
import io

import numpy as np
import pytest
import xlsxwriter

from creditgate.core.errors import InputError

HEADER = ["loan", "borrower", "region", "amount", "rate", "bad"]


def as_csv(rows):
    text = io.StringIO()
    csv.writer(text).writerows(rows)
    return text.getvalue()


def as_workbook(rows):
    content = io.BytesIO()
    with xlsxwriter.Workbook(content) as book:
        sheet = book.add_worksheet()
        for number, row in enumerate(rows):
            sheet.write_row(number, 0, row)
    return content.getvalue()


def padded(*cells):
    return [*cells, *[None] * (len(HEADER) - len(cells))]


HEADINGS = {
    "none": lambda region: [],
    "padded": lambda region: [padded(f"Region {region}")],
    "short": lambda region: [[region]],
    "two cells": lambda region: [padded("Region:", region)],
    "in its column": lambda region: [padded(None, None, region)],
    "with the header": lambda region: [[f"--- {region} ---"], [name.upper() for name in HEADER]],
}
SUBTOTALS = {
    "none": lambda region, amount, bads: [],
    "bare": lambda region, amount, bads: [["Subtotal", None, None, amount, None, bads]],
    "total": lambda region, amount, bads: [["Total", None, None, amount, None, None]],
    "as Excel writes it": lambda region, amount, bads: [[None, None, f"{region} Total", amount, None, bads]],
    "with an average": lambda region, amount, bads: [[None, f"Total {region}", None, amount, 0.0712, bads]],
    "without a label": lambda region, amount, bads: [[None, None, None, amount, None, bads]],
}


def report(rng, heading, subtotal):
    """A report's rows, and its loans alone. Some of the loans look like headings or totals."""
    rows = [HEADER]
    loans = [HEADER]
    has_text_ids = rng.random() < 0.5
    for region in ["North", "South East", "West", "Islands"][: rng.integers(2, 5)]:
        section = []
        for _ in range(rng.integers(6, 80)):
            number = 1000 + len(loans) + len(section)
            name = f"Firm {rng.integers(1e6)} Ltd"
            amount = round(rng.uniform(500, 90_000), 2)
            bad = int(rng.random() < 0.2)
            section.append(
                [f"L{number}" if has_text_ids else number, name, region, amount, rng.integers(3, 19) / 100, bad]
            )
        section[1][1] = ["Total Energy", "Total", "Sum Holdings"][rng.integers(3)]
        section[2][1:] = [[None] * 5, ["Total Energy", None, None, 750.5, None]][rng.integers(2)]
        if len(rows) > 1 or heading != "with the header":
            rows += HEADINGS[heading](region)
        amount = round(sum(loan[3] or 0 for loan in section), 2)
        rows += section + SUBTOTALS[subtotal](region, amount, sum(loan[5] or 0 for loan in section))
        loans += section
    return rows, loans


@pytest.mark.parametrize("write", [as_csv, as_workbook])
@pytest.mark.parametrize("subtotal", SUBTOTALS)
@pytest.mark.parametrize("heading", HEADINGS)
def test_a_report_gives_its_loans_and_names_the_other_lines(read, write, heading, subtotal):
    rng = np.random.default_rng([list(HEADINGS).index(heading), list(SUBTOTALS).index(subtotal), write is as_csv])
    rows, loans = report(rng, heading, subtotal)
    rows = [row if len(row) == 1 else padded(*row) for row in rows]
    frame, notes = read(write(rows))
    assert frame.equals(read(write([padded(*loan) for loan in loans]), keep_all_rows=True).frame)
    named = (
        " ".join(note for note in notes if note.startswith(("Left out", "Skipped"))).replace(",", " ").replace(".", " ")
    )
    loan_ids = {loan[0] for loan in loans[1:]}
    assert all(str(line) in named.split() for line, row in enumerate(rows[1:], 2) if row[0] not in loan_ids)


def test_subtotals_of_subtotals_and_a_grand_total_with_decimal_commas(read):
    lines = ["Filiale;Betrag;Ausfall", "A;1.000,50;0", "A;2.000;1", "A Ergebnis;3.000,50;1", "B;700,25;1", "B;300;0"]
    lines += ["B Ergebnis;1.000,25;1", "Summe Nord;4.000,75;2", "C;150;0", "C;250,10;1", "C Ergebnis;400,10;1"]
    frame, _ = read("\n".join([*lines, "Gesamtergebnis;4.400,85;3"]))
    assert frame["Betrag"].to_list() == [1000.5, 2000, 700.25, 300, 150, 250.1]


def test_a_row_in_doubt_is_kept_and_named(read):
    names = [f"Jane Smith {number},{100 + number},{number % 3},0" for number in range(9)]
    frame, notes = read(
        "\n".join(["name,amount,term,bad", *names[:4], "John Brown,,,", "Total Energy,90,,", *names[4:]])
    )
    assert len(frame) == 11
    assert "Kept lines 6, 7 as data" in " ".join(notes)


def test_a_category_called_total_is_data(read):
    rng = np.random.default_rng(0)
    rows = [[rng.choice(["Total", "Partial", "Total loss"]), *rng.integers(0, 3, 2)] for _ in range(2000)]
    assert len(read(as_csv([["cover", "claims", "bad"], *rows, ["Partial", 0, 0]])).frame) == 2001


SPARSE_LOANS = {
    "a remark on a total": (lambda at: [at, 900 + at, f"for debt {at}", 30, 0], [7, 500, "a total of 500", None, 1]),
    "a total in a figure's place": (lambda at: [f"L{at}", 900 + at, "own", 30, 0], ["L7", "Total loss", None, 41, 1]),
    "a category called total": (lambda at: [f"L{at}", 900 + at, "total", 30, 0], [None, 500, "total", 41, 1]),
    "ids with a colon": (lambda at: [f"no: {at}", 900 + at, "own", 30, 0], ["no: 700", None, None, None, None]),
    "bands in brackets": (lambda at: [["[low]", "[high]"][at % 2], at, "own", 30, 0], ["[low]", None, None, None, 1]),
    "a word and an outcome": (lambda at: [900 + at, at, "own", 30, 0], ["not given", None, None, None, 1]),
    "only a category": (lambda at: [at, 900 + at, ["own", "rent"][at % 2], 30, 0], [None, None, "rent", None, None]),
}


@pytest.mark.parametrize("kind", SPARSE_LOANS)
@pytest.mark.parametrize("seed", range(2))
def test_a_loan_with_gaps_is_no_heading_or_subtotal(read, kind, seed):
    rng = np.random.default_rng(seed)
    make_loan, odd_loan = SPARSE_LOANS[kind]
    rows = [make_loan(at) for at in range(rng.integers(30, 1500))]
    rows.insert(rng.integers(5, len(rows) - 5), odd_loan)
    assert len(read(as_csv([["first", "amount", "text", "age", "bad"], *rows])).frame) == len(rows)


def test_one_round_amount_that_happens_to_add_up_is_kept_and_named(read):
    frame, notes = read("income,amount,bad\n50000,1000,0\n60000,2000,0\n,3000,0\n40000,500,1\n70000,900,0\n")
    assert len(frame) == 5
    assert "Kept line 4 as data" in notes[-1]


def test_all_rows_can_be_kept(read):
    content = "id,amount,bad\n1,100,0\n2,200,1\nSubtotal,300,1\n3,50,0\n4,70,0\n5,10,1\n6,20,0\n"
    assert len(read(content).frame) == 6
    assert len(read(content, keep_all_rows=True).frame) == 7


def test_a_header_in_another_order_is_refused(read):
    with pytest.raises(InputError, match="Line 4 repeats the header with the columns in another order"):
        read("age,income,bad\n30,100,0\n40,200,1\nincome,age,bad\n300,50,0\n")


def test_a_file_that_is_cut_in_a_row_is_still_refused(read):
    with pytest.raises(InputError, match="Line 5 has 1 cell"):
        read("name,amount,bad\nAnn,1,0\nBob,2,1\nCy,3,0\nDa")
