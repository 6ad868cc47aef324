"""What expressions mean. Stored models and releases hold only the text, so no line of `MEANINGS` may ever change."""

import datetime
import math
import pickle
import random
import subprocess
import sys
from collections import Counter
from fractions import Fraction
from itertools import product

import polars as pl
import pytest

from creditgate_models import ExpressionError, Input, InputError, Scope, parse_expression
from creditgate_models.expressions import tree
from creditgate_models.expressions.magnitudes import ANY_NUMBER, LARGEST, SMALLEST
from tests.support.expression_oracle import check_against_sqlite
from tests.support.expressions import (
    TYPES,
    bits,
    random_expressions,
    random_rows,
    random_soup,
    random_text,
    read_columns,
    read_rows,
)

INPUTS_AND_VALUES = [
    (Input(name="two", type="number"), 2),
    (Input(name="zero", type="number"), 0),
    (Input(name="gap", type="number", missing_values=["-1"]), -1),
    (Input(name="bureau", type="number", special_values=[-999, -998]), -999),
    (Input(name="other_bureau", type="number", special_values=[-999]), 400),
    (Input(name="VALUE", type="number"), 60_000),
    (Input(name="limit", type="number"), 5),
    (Input(name="Loan Amount", type="number"), 89_000),
    (Input(name='a "b".c', type="number"), 7),
    (Input(name="größe", type="number"), 3),
    (Input(name="case", type="number"), 4),
    (Input(name="job", type="text"), " Self  Employed"),
    (Input(name="term", type="text"), 36),
    (Input(name="account", type="text"), "12345678901234567891"),
    (Input(name="zip", type="text"), "01234"),
    (Input(name="order", type="text"), True),
    (Input(name="surname", type="text"), "O'Neill"),
    (Input(name="no_text", type="text"), "N/A"),
    (Input(name="grade", type="text"), "B"),
    (Input(name="yes", type="boolean"), "Y"),
    (Input(name="no", type="boolean"), 0),
    (Input(name="maybe", type="boolean"), None),
    (Input(name="date", type="date"), "2004-02-29"),
    (Input(name="end", type="date"), "2022-02-28T23:59:00Z"),
    (Input(name="no_date", type="date"), None),
]
INPUTS = [entry for entry, _ in INPUTS_AND_VALUES]
ROW = {entry.name: value for entry, value in INPUTS_AND_VALUES}
SCOPE = Scope(INPUTS, {"pd": "number", "score": "number", "grade": "text"})
RESULTS = {"decision.pd": 1e-300, "decision.score": 612.5, "decision.grade": "a"}

MEANINGS = {
    # Arithmetic, and its precedence.
    "1 + two * 3": 7.0,
    "(1 + two) * 3": 9.0,
    "10 - two - 3": 5.0,
    "12 / two / 3": 2.0,
    "12 / two * 3": 18.0,
    "7 / 2": 3.5,
    "-two + 5": 3.0,
    "1 - -two": 3.0,
    "1 + +two": 3.0,
    "- -2": 2.0,
    "two * -3": -6.0,
    ".5 + 5. + 1E2 + 25e-2": 105.75,
    "0.1 + 0.2 + 0.3": 0.6000000000000001,
    "0.1 + (0.2 + 0.3)": 0.6,
    "5 / 12": 0.4166666666666667,
    "two / zero": None,
    "zero / zero": None,
    "two / -zero": None,
    "zero * gap": None,
    "two + NULL": None,
    # The range of numbers.
    "-zero": 0.0,
    "-0": 0.0,
    "zero * -1": 0.0,
    "1e20 * 1": 1e20,
    "1e20 * two": None,
    "1e20 * two > 0": True,
    "1e20 * two / 4": 5e19,
    "-1e-20 / two": 0.0,
    "pd > 0": True,
    "pd * 1 > 0": False,
    # Comparisons.
    "two = 2.0": True,
    "two <> 2": False,
    "two != 3": True,
    "two < 2": False,
    "two <= 2": True,
    "two > 2": False,
    "2 >= two": True,
    "gap = gap": None,
    "1 + 1 = two": True,
    "two BETWEEN 2 AND 2": True,
    "two NOT BETWEEN 3 AND 4": True,
    "two BETWEEN 1 AND 1 + 1 AND no": False,
    "two BETWEEN limit AND zero": False,
    "two BETWEEN gap AND 1": False,
    "two BETWEEN gap AND 3": None,
    "two NOT BETWEEN 3 AND gap": True,
    "two IN (1, 2)": True,
    "two IN (100,200)": False,
    "two - 3 IN (-1)": True,
    "-zero IN (0)": True,
    "two NOT IN (1, 3)": True,
    "gap NOT IN (1, 3)": None,
    "gap IS NULL": True,
    "two + gap IS NULL": True,
    "two / zero IS NOT NULL": False,
    "-gap IS NULL": True,
    "(two > gap) IS NULL": True,
    # Logic, and its precedence.
    "yes OR yes AND no": True,
    "(yes OR yes) AND no": False,
    "NOT no AND no": False,
    "NOT yes OR yes": True,
    "NOT two = 3": True,
    "NOT maybe IS NULL": False,
    "NOT two NOT IN (2)": True,
    "NOT two BETWEEN 3 AND 4 AND yes": True,
    "not not yes": True,
    "no OR NULL": None,
    # CASE and the functions.
    "CASE WHEN maybe THEN 1 WHEN yes THEN 2 WHEN yes THEN 3 ELSE 4 END": 2.0,
    "CASE WHEN no THEN 1 END": None,
    "CASE WHEN yes THEN NULL ELSE 'a' END": None,
    "1 + CASE two WHEN 1 THEN 10 WHEN 2 THEN 20 END * 2": 41.0,
    "CASE gap WHEN 1 THEN 'One' ELSE 'Other' END": "other",
    "CASE -zero WHEN 0 THEN 1 END": 1.0,
    "CASE term WHEN 36 THEN TRUE ELSE FALSE END": True,
    "COALESCE(gap, two / zero, 3, 4)": 3.0,
    "coalesce(zero, 1)": 0.0,
    "COALESCE(no, TRUE)": False,
    "COALESCE(no_text, 'None')": "none",
    "NULLIF(two, 2)": None,
    "NULLIF(two, gap)": 2.0,
    "ABS(1 - limit)": 4.0,
    "LEAST(limit, two, 3)": 2.0,
    "GREATEST(two, limit, 3)": 5.0,
    "LEAST(two, gap)": None,
    "GREATEST(gap, two, 3)": None,
    # Dates.
    "DAYS_BETWEEN(date, '2004-03-01')": 1.0,
    "DAYS_BETWEEN(DATE '2001-01-01', DATE '2000-01-01')": -366.0,
    "YEARS_BETWEEN(date, end)": 17.0,
    "YEARS_BETWEEN(date, '2022-03-01')": 18.0,
    "YEARS_BETWEEN(date, '2008-02-29')": 4.0,
    "YEARS_BETWEEN(end, date)": -17.0,
    "YEARS_BETWEEN(date, '2004-01-01')": 0.0,
    "YEARS_BETWEEN(no_date, end)": None,
    "date < '2004-03-01'": True,
    "end IN ('2022-02-28')": True,
    "CASE WHEN yes THEN end ELSE date END": datetime.date(2022, 2, 28),
    "LEAST(end, date '2010-01-01')": datetime.date(2010, 1, 1),
    # Text, and constants that take another type.
    "job = 'SELF EMPLOYED '": True,
    "surname = 'o''neill'": True,
    "no_text <> 'a'": None,
    "term = 36": True,
    "term IN (36.0, '60')": True,
    "account = 12345678901234567891": True,
    "account = 12345678901234567890": False,
    "zip = 1234": False,
    "zip = '01234'": True,
    "order = 'true'": True,
    "yes = 1": True,
    "0 = no": True,
    "zero = FALSE": True,
    # Special values.
    "bureau = -999": True,
    "-999 = bureau": True,
    "bureau <> -998": True,
    "bureau = 500": False,
    "bureau IN (-999, 1)": True,
    "CASE bureau WHEN -999 THEN 1 ELSE 0 END": 1.0,
    "bureau < 500": None,
    "bureau BETWEEN -1000 AND 0": None,
    "bureau + 0 = -999": None,
    "bureau = other_bureau": None,
    "bureau IS NULL": True,
    "COALESCE(bureau, other_bureau)": 400.0,
    # Names.
    '"loan  amount" - value': 29_000.0,
    '"a ""b"".c" + GRÖSSE + "case"': 14.0,
    "application.grade = 'b' AND Decision.Grade = 'A'": True,
    'decision."score" - SCORE + application.limit': 5.0,
    "\ttwo\r\n+\u00a01 ": 3.0,
}


def both_values(text, scope=SCOPE, row=ROW, results=RESULTS):
    """Evaluate a text for one row by closures and by polars, which must agree."""
    expression = parse_expression(text, scope)
    inputs = scope.inputs.values()
    value = expression.function()(read_rows([row], inputs)[0] | results)
    columns = read_columns([row], inputs) | {key: pl.Series([result]) for key, result in results.items()}
    assert bits(expression.column(columns, 1).item()) == bits(value)
    return value


@pytest.mark.parametrize("text", MEANINGS)
def test_a_text_keeps_its_meaning(text):
    assert bits(both_values(text)) == bits(MEANINGS[text])


def test_logic_has_three_values():
    """In Kleene's logic, with unknown between false and true, AND is the least and OR is the greatest."""
    rank = {"no": 0, "maybe": 1, "yes": 2}
    values = [False, None, True]
    for first, second in product(rank, repeat=2):
        assert both_values(f"{first} AND {second}") is values[min(rank[first], rank[second])]
        assert both_values(f"{first} OR NOT {second}") is values[max(rank[first], 2 - rank[second])]


def test_closures_and_polars_give_the_same_bits():
    rows = random_rows(seed=1, count=40)
    values, columns = read_rows(rows), read_columns(rows)
    no_rows = {name: column.clear() for name, column in columns.items()}
    kinds = set()
    for expression in random_expressions(seed=1, count=120, depth=3):
        evaluate = expression.function()
        column = expression.column(columns, len(rows))
        assert [bits(value) for value in column] == [bits(evaluate(row)) for row in values], expression.text
        empty = expression.column(no_rows, 0)
        assert (len(empty), empty.dtype) == (0, column.dtype)
        kinds |= {type(node) for node in tree.walk(expression.tree)}
    assert kinds == set(tree.Node.__args__)


@pytest.mark.parametrize("rows", [1, 2000])
def test_a_column_is_divided_with_one_rounding(rows):
    incomes = list(range(5, rows + 5))
    income = Input(name="income", type="number")
    monthly = parse_expression("income / 12", Scope([income])).column({"income": income.read_column(incomes)}, rows)
    assert monthly.to_list() == [float(Fraction(amount, 12)) for amount in incomes]


def test_random_expressions_mean_what_they_do_in_sqlite():
    rng = random.Random(2)
    outcomes = Counter(check_against_sqlite(random_text(rng, rng.choice(TYPES), depth=3)) for _ in range(200))
    assert outcomes["compared"] > 150


def test_any_text_is_refused_or_means_what_it_does_in_sqlite():
    rng = random.Random(3)
    outcomes = Counter(check_against_sqlite(random_soup(rng)) for _ in range(1500))
    assert outcomes["compared"] > 100
    assert outcomes["refused"] > 1000


def test_a_span_bounds_every_result_of_arithmetic():
    """Combine the numbers at the ends of the range, and neighbours whose difference is the least possible."""
    rng = random.Random(4)
    numbers = [LARGEST, math.nextafter(LARGEST, 0), SMALLEST, math.nextafter(SMALLEST, 1), -SMALLEST, -LARGEST]
    steps = [(number, ANY_NUMBER) for number in numbers]
    for _ in range(5000):
        (left, left_span), (right, right_span) = (rng.choice(steps[: rng.choice([6, 60, None])]) for _ in range(2))
        operator = rng.choice("+-*/")
        span = left_span.after(operator, right_span)
        if span.is_safe:
            result = {"+": left + right, "-": left - right, "*": left * right, "/": left / right}[operator]
            assert result != 0 or operator in "+-"
            if result:
                assert sys.float_info.min <= 2.0**span.low <= abs(result) <= 2.0**span.high < 1e308
                steps.append((result, span))
    assert len(steps) > 2000


def test_a_chain_of_derived_values_stays_in_range():
    power = parse_expression("*".join("x" * 15), Scope([Input(name="x", type="number")])).function()
    assert [power({"x": x}) for x in (2.0, power({"x": 2.0}), LARGEST, -SMALLEST)] == [32768.0, None, None, 0.0]


def test_nesting_does_not_multiply_the_tree():
    text = "bureau"
    for _ in range(5):
        text = f"CASE LEAST(NULLIF({text}, 1), 2) WHEN 1 THEN 2 WHEN 2 THEN 3 END"
    assert sum(1 for _ in tree.walk(parse_expression(text, SCOPE).tree)) < len(text)


def test_an_expression_says_what_it_reads():
    text = "value > pd AND (JOB IN ('Own', 'b') OR 'C' = decision.grade) AND CASE term WHEN 36 THEN VALUE > two END"
    expression = parse_expression(text, SCOPE)
    assert (expression.text, expression.type) == (text, "boolean")
    assert expression.names == ("VALUE", "job", "term", "two")
    assert expression.results == ("pd", "grade")
    assert expression.compared_texts() == {"job": {"own", "b"}, "decision.grade": {"c"}, "term": {"36"}}


def test_a_parse_is_shared_only_where_the_names_mean_the_same():
    def parse(**settings):
        return parse_expression("COALESCE(x, 1)", Scope([Input(name="x", **settings)]))

    assert parse(type="number") is parse(type="number")
    assert parse(type="text").type == "text"
    assert parse(type="number", special_values=[9]).function()({"x": 9.0}) == 1.0
    assert parse(type="number").function()({"x": 9.0}) == 9.0


def test_an_exact_spelling_tells_similar_names_apart():
    scope = Scope([Input(name="debt", type="number"), Input(name="DEBT", type="number")])
    assert parse_expression("DEBT - debt", scope).names == ("DEBT", "debt")
    with pytest.raises(ExpressionError, match="could be any of 'debt', 'DEBT'"):
        parse_expression("Debt", scope)


def test_an_error_names_its_field_and_survives_pickling():
    with pytest.raises(ExpressionError) as caught:
        parse_expression("1 + tow", Scope(INPUTS, advice="Declare it."), field="rules.0.when")
    error = pickle.loads(pickle.dumps(caught.value))
    assert (error.code, error.field, error.position, error.suggestion) == (
        "invalid_expression",
        "rules.0.when",
        5,
        "two",
    )
    assert str(error) == "Position 5: 'tow' is not a known name. Did you mean two? Declare it."


@pytest.mark.parametrize(
    ("call", "field"),
    [
        (lambda: parse_expression(1, SCOPE), "text"),
        (lambda: parse_expression("1", INPUTS), "scope"),
        (lambda: parse_expression("1", SCOPE, expect="float"), "expect"),
        (lambda: Scope(["two"]), "inputs"),
        (lambda: Scope([Input(name="x", type="number"), Input(name="x", type="text")]), "inputs"),
        (lambda: Scope([], {"pd": "float"}), "results"),
        (lambda: parse_expression("two", SCOPE).column({}, 1), "values"),
        (lambda: parse_expression("two", SCOPE).column({"two": pl.Series([1.0])}, 2), "values"),
    ],
)
def test_an_argument_that_cannot_be_used_is_refused_by_name(call, field):
    with pytest.raises(InputError) as caught:
        call()
    assert (caught.value.code, caught.value.field) == ("invalid_argument", field)


def test_one_application_needs_no_polars_and_no_expression_no_sqlglot():
    script = """
import sys
from creditgate_models import Input, Scope, parse_expression
x = Input(name="x", type="date")
assert "sqlglot" not in sys.modules
assert parse_expression("x > '2020-01-01'", Scope([x])).function()({"x": x.reader()("2024-01-31")})
assert "polars" not in sys.modules
"""
    subprocess.run([sys.executable, "-c", script], check=True)
