"""What a spreadsheet leaves in a CSV file: the errors of formulas, and large numbers shortened to 1.00E+05."""

import random
from io import BytesIO

import pytest
import xlsxwriter

from creditgate.core.errors import InputError

ERRORS = ["#DIV/0!", "#VALUE!", "#REF!", "#NUM!", "#NAME?", "#NULL!"]
TRANSLATED = ["#WERT!", "#NV", "#VALEUR!", "#¡DIV/0!", "#¿NOMBRE?", "#DEEL/0!", "#RIF!", "#ЗНАЧ!", "Err:502"]


@pytest.mark.parametrize("error", ERRORS + TRANSLATED)
def test_an_error_is_missing_even_right_below_the_header(read, error):
    frame, notes = read(f"job,ratio\nnurse,{error}\nclerk,0.5\ncook,2\nsmith,3\n")
    assert frame.to_dict(as_series=False) == {"job": ["nurse", "clerk", "cook", "smith"], "ratio": [None, 0.5, 2, 3]}
    assert notes[1:] == [f"Read 1 spreadsheet error in 'ratio' as missing: {error!r} (line 2)."]


@pytest.mark.parametrize("seed", range(5))
def test_errors_in_csv_give_the_table_that_they_give_in_a_workbook(read, seed):
    rng = random.Random(seed)
    rows = [[at, round(rng.random(), 2), rng.choice(["own", "rent"])] for at in range(rng.randint(20, 600))]
    for row in rng.sample(rows, rng.randint(1, len(rows) // 3)):
        row[rng.choice([1, 2])] = rng.choice(ERRORS)
    rows.insert(0, ["loan", "ratio", "home"])
    with xlsxwriter.Workbook(file := BytesIO()) as book:
        sheet = book.add_worksheet()
        for at, row in enumerate(rows):
            for column, cell in enumerate(row):
                if cell in ERRORS:
                    sheet.write_formula(at, column, "=1/0", None, cell)
                else:
                    sheet.write(at, column, cell)
    frame = read("".join(",".join(map(str, row)) + "\n" for row in rows)).frame
    assert frame.rows() == [tuple(None if cell in ERRORS else cell for cell in row) for row in rows[1:]]
    assert frame.equals(read(file.getvalue()).frame)


def test_other_text_with_a_hash_sign_stays(read):
    words = ["#1", "#WOW!", "#ref", "see #REF!"]
    assert read("tag,x\n" + "".join(f"{word},1\n" for word in words)).frame["tag"].to_list() == words


@pytest.mark.parametrize("seed", range(6))
def test_a_shortened_number_does_not_settle_the_decimal_mark(read, seed):
    rng = random.Random(seed)
    rows = [[rng.randint(1000, 999_999), rng.randint(1, 999)] for _ in range(rng.randint(3, 1500))] + [[689, 5]]
    cells = [[f"{number:,}".replace(",", ".") for number in row] for row in rows]
    at, column = rng.randrange(len(rows) - 1), seed % 2  # In the column with the dots, or in the one beside it.
    rows[at][column], cells[at][column] = 100_000, "1.00E+05"
    content = "bill;paid\n" + "".join(";".join(row) + "\n" for row in cells)
    with pytest.raises(InputError, match="Set decimal"):
        read(content)
    assert read(content, decimal="comma").frame.rows() == [tuple(row) for row in rows]
    assert "with a decimal point. If not, set decimal." in read(content.replace(";", "\t")).notes[-1]


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        ("x;y\n3.913;1\n1.00E+05;2\n12,5;7\n", [3913, 100_000, 12.5]),
        ("x;y\n3.913;1\n1.00E+05;2\n12.5;7\n", [3.913, 100_000, 12.5]),
        ("x;y\n3.913;1\n1.5e-05;2\n12;7\n", [3.913, 0.000015, 12]),
        ('x,y\n"3,913",1\n1.00E+05,2\n12,7\n', [3913, 100_000, 12]),
    ],
)
def test_the_other_cells_settle_it(read, content, expected):
    assert read(content).frame["x"].to_list() == expected
