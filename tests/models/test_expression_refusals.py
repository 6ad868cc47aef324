"""Whatever is outside the language or its limits is refused at its position, with what to write instead."""

import pytest
import sqlglot

from creditgate_models import ExpressionError, Input, Scope, parse_expression
from creditgate_models.expressions.limits import MAX_ARGUMENTS, MAX_DEPTH, MAX_LENGTH, MAX_NESTING, MAX_OPTIONS

TYPES = {"x": "number", "y": "number", "income": "number", "age_years": "number", "credit.policy": "number"}
TYPES |= {"grade": "text", "f": "boolean", "d": "date", "decision.score": "number"}
SCOPE = Scope(
    [
        *(Input(name=name, type=kind) for name, kind in TYPES.items()),
        Input(name="job", type="text", missing_values=["Unknown"]),
        Input(name="debt", type="number", missing_values=["-1"]),
    ],
    {"pd": "number", "score": "number", "grade": "text"},
)

# The text with ▸ before the fault, a part of the message, and any suggestion.
REFUSALS = [
    # Characters and symbols.
    ("▸", "empty"),
    ("x ▸== 1", "Write = instead", "="),
    ("f ▸&& f", "Write AND", "AND"),
    ("f ▸|| f", "Write OR", "OR"),
    ("▸!f", "Write NOT", "NOT"),
    ("x ▸=> 1", "Write >=", ">="),
    ("x ▸≥ 1", "Write >=", ">="),
    ("x ▸– 1", "Write -", "-"),
    ("x ▸% 2", "no % operator"),
    ("x ▸^ 2", "no powers"),
    ("x ▸** 2", "no powers"),
    ("x▸::int", "cannot be converted"),
    ("x ▸-- 1", "comments"),
    ("x ▸/* one */ + 1", "comments"),
    ("x > 1▸; DROP TABLE loans", "semicolon"),
    ("job = ▸\u2018own’", "curly quote", "'"),
    ("▸“income” > 1", "curly quote", '"'),
    ("job = ▸'own", "no closing quote"),
    ('▸"income > 1', "no closing double quote"),
    ("▸`x` > 1", "Backticks"),
    ("x IN ▸[1, 2]", "round brackets"),
    ("x > ▸$500", "currency"),
    ("x = ▸?", "not in the language"),
    ("x▸\u200b > 1", "U+200B"),
    ("job = 'a▸\0'", "U+0000"),
    ("job = '▸\ud800'", "U+D800"),
    # Numbers and dates.
    ("x > ▸50%", "fraction", "0.5"),
    ("x > ▸0x1F", "not a number"),
    ("x > ▸10k", "not a number"),
    ("x > ▸1_000", "not a number"),
    ("x > ▸1.000.000", "not a number"),
    ("x > 1▸,000", "without commas"),
    ("x > 0▸,5", "without commas"),
    ("LEAST(x, 1▸,500)", "without commas"),
    ("x IN (1▸,000)", "without commas"),
    ("job = ▸007", "leading zeros", "'007'"),
    ("x > ▸1e21", "size from 1e-20 to 1e+20"),
    ("x > ▸1e999", "size from"),
    ("x > ▸1e-999", "size from"),
    ("d > ▸2024-12-31", "Write a date", "DATE '2024-12-31'"),
    ("d > ▸'01/02/2024'", "not a date"),
    ("d > ▸DATE '2023-02-29'", "not a date"),
    ("d > ▸'2024-01-31 12:00'", "no time of day"),
    # The rest of SQL.
    ("x ▸y", "operator is missing"),
    ("x ▸AS y", "only the expression"),
    ("▸SELECT x", "only the expression"),
    ("x IN (▸SELECT 1)", "only the expression"),
    ("job = 'a' ▸'b'", "operator is missing"),
    ("job = N▸'a'", "operator is missing"),
    ("job NOT ▸LIKE 'a%'", "compared whole"),
    ("f ▸IS TRUE", "IS can only"),
    ("x ▸IS DISTINCT FROM y", "IS can only"),
    ("x ▸NOT NULL", "IS NOT NULL"),
    ("d + ▸INTERVAL '1' DAY", "DAYS_BETWEEN"),
    ("ABS(x) ▸OVER ()", "operator is missing"),
    ("ABS(DISTINCT ▸x)", "operator is missing"),
    ("▸CAST(x AS INT)", "cannot be converted"),
    ("▸IF(f, 1, 2)", "CASE WHEN"),
    ("d < ▸CURRENT_DATE", "no clock"),
    ("d < ▸now()", "no clock"),
    ("▸MAX(x, y)", "no function", "GREATEST"),
    ("▸coalese(x, y)", "no function", "COALESCE"),
    ("▸__import__('os')", "The functions are ABS"),
    # Order.
    ("▸=x", "does not start with ="),
    ("x +▸", "missing after +"),
    ("x > ▸AND f", "missing before AND"),
    ("▸(x", "never closed"),
    ("x▸)", "closes none"),
    ("(x▸, y)", "comma"),
    ("1 < x ▸< 2", "chained"),
    ("x = y ▸IS NULL", "chained"),
    ("x BETWEEN 1 AND 2 ▸= f", "chained"),
    ("x IS NULL ▸+ 1", "not a number"),
    ("f = ▸NOT f", "NOT cannot"),
    ("x BETWEEN 1 ▸OR 2", "needs AND", "AND"),
    ("x IN ▸1", "list in brackets"),
    ("x IN (▸)", "value is missing"),
    ("x IN (1, ▸)", "value is missing"),
    ("▸ABS(x, y)", "one argument"),
    ("▸LEAST(x)", "2 to 50 arguments"),
    ("▸DAYS_BETWEEN(d, d, d)", "two dates"),
    ("CASE WHEN f THEN 1▸", "or END here"),
    ("CASE WHEN f ▸ELSE 1 END", "needs THEN"),
    ("CASE WHEN f THEN ▸END", "missing before END"),
    ("CASE WHEN (f ▸THEN 1 END", "closing bracket"),
    ("f ▸THEN 1", "has no CASE"),
    ("x + ▸when", 'write "when"'),
    # Names.
    ("1 + ▸incme", "not a known name", "income"),
    ("▸age > 18", "not a known name", "age_years"),
    ("▸credit.policy = 1", "not a known name", '"credit.policy"'),
    ("▸decision.income", "not a known name", "income"),
    ("▸grde = 'A'", "not a known name", "application.grade"),
    ("▸grade = 'A'", "decision.grade for what the model gives"),
    ('▸"decision.score" > 1', "full name of a result"),
    ("net ▸income > 1", "double quotes"),
    ('job = ▸"Own"', "Double quotes are for names", "'Own'"),
    ("job = ▸Own", "single quotes"),
    # Types, and comparisons that can never be true.
    ("x = ▸NULL", "never true", "IS NULL"),
    ("x <> ▸NULL", "never true", "IS NOT NULL"),
    ("x NOT IN (1, ▸NULL)", "never true", "IS NULL"),
    ("job = ▸''", "missing value"),
    ("job = ▸'unknown'", "job is missing", "IS NULL"),
    ("debt IN (0, ▸-1)", "debt is missing", "IS NULL"),
    ("x BETWEEN ▸5 AND 1", "lower end first"),
    ("CASE job WHEN 'a' THEN 1 WHEN ▸'A' THEN 2 END", "earlier WHEN"),
    ("x IN (1, ▸y)", "only constants"),
    ("CASE x WHEN ▸y THEN 1 END", "only constants"),
    ("▸job > 'a'", "no order"),
    ("LEAST(▸f, f)", "no order"),
    ("x = ▸'3'", "without quotes"),
    ("x = ▸f", "one type"),
    ("f = ▸2", "one type"),
    ("job = ▸TRUE", "as it is sent"),
    ("job NOT IN ('n', ▸FALSE)", "as it is sent"),
    ("f AND ▸x", "Compare it"),
    ("1 + ▸f", "THEN 1 ELSE 0"),
    ("▸d - d", "DAYS_BETWEEN"),
    ("YEARS_BETWEEN(▸job, d)", "needs a date"),
    ("CASE WHEN f THEN 1 ELSE ▸'a' END", "one type"),
    ("▸NULL", "not NULL"),
    ("CASE WHEN f THEN ▸NULL END", "not NULL"),
]


def refusal(text, **settings):
    with pytest.raises(ExpressionError) as caught:
        parse_expression(text, SCOPE, **settings)
    return caught.value


@pytest.mark.parametrize("case", REFUSALS, ids=lambda case: ascii(case[0].replace("▸", "")))
def test_a_mistake_is_refused_at_its_position(case):
    marked, words, *suggestion = case
    error = refusal(marked.replace("▸", ""))
    assert error.message.startswith(f"Position {marked.index('▸') + 1}: ")
    assert words in error.message
    assert [error.suggestion] == (suggestion or [None])


def test_an_expression_must_have_the_type_that_is_expected():
    assert "needs a condition, but this is a number" in refusal("x / y", expect="boolean").message
    assert "needs a number, but this is a condition" in refusal("x > y", expect="number").message


@pytest.mark.parametrize(
    ("make", "most", "words"),
    [
        (lambda count: "x".ljust(count), MAX_LENGTH, "4,000 characters"),
        (lambda count: "(" * count + "x" + ")" * count, MAX_NESTING, "inside one another"),
        (lambda count: "ABS(" * count + "x" + ")" * count, MAX_NESTING, "inside one another"),
        (lambda count: "CASE WHEN f THEN " * count + "x" + " END" * count, MAX_NESTING, "inside one another"),
        (lambda count: "CASE " * count + "x" + " WHEN 1 THEN 1 END" * count, MAX_NESTING, "inside one another"),
        (lambda count: "NOT " * count + "f", MAX_NESTING, "inside one another"),
        (lambda count: "- " * count + "x", MAX_NESTING, "inside one another"),
        (lambda count: "x" + "+x" * count, MAX_DEPTH, "build on one another"),
        (lambda count: f"x IN ({', '.join(map(str, range(count)))})", MAX_OPTIONS, "500 constants"),
        (lambda count: f"LEAST({', '.join('x' * count)})", MAX_ARGUMENTS, "2 to 50"),
        (lambda count: " OR ".join("f" * count), 800, "4,000 characters"),
        (lambda count: "*".join("x" * count), 15, "overflow"),
        (lambda count: "*".join(["(x-y)"] * count), 8, "overflow"),
    ],
)
def test_the_largest_size_works_and_any_larger_is_refused(make, most, words):
    expression = parse_expression(make(most), SCOPE)
    row = {"x": 1.0, "y": 0.0, "f": True}
    columns = {name: SCOPE.inputs[name].read_column([value]) for name, value in row.items()}
    assert expression.function()(row) == expression.column(columns, 1).item() is not None
    assert words in refusal(make(most + 1)).message
    assert refusal(make(most * 20)).position <= MAX_LENGTH + 1


@pytest.mark.parametrize("reading", ["at_1", "at_5 - at_1", "at_1 + at_5", "at_1 - at_5 AS y", "at_1 -"])
def test_a_text_is_refused_if_sqlglot_drops_moves_or_adds_anything(reading, monkeypatch):
    parse_one = sqlglot.parse_one
    monkeypatch.setattr(sqlglot, "parse_one", lambda _: parse_one(reading))
    assert "not in the language" in refusal("y - income").message
