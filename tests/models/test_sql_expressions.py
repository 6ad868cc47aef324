"""An expression has one value in Python, polars, SQLite and PostgreSQL. A cell is read as in the service, or not."""

import datetime
import math
import random
from contextlib import suppress

import pytest

from creditgate_models import (
    ApplicationInput,
    InputError,
    Model,
    PointsTable,
    Scorer,
    to_pmml,
    to_sql,
)
from creditgate_models.exchange.sql_dialects import Output
from creditgate_models.exchange.sql_expressions import expression_sql
from creditgate_models.exchange.sql_inputs import TextUse, input_reading, text_uses, value_of
from creditgate_models.exchange.sql_rows import cell_of
from creditgate_models.exchange.sql_steps import Steps
from creditgate_models.expressions import tree
from creditgate_models.expressions.parser import parse_expression
from tests.models.test_sql_export import NUMBERS, TEXTS, generated_texts
from tests.support.expressions import INPUTS, SCOPE, bits, random_expressions, random_rows, read_columns, read_rows
from tests.support.sql import COLUMN_TYPES, DIALECTS, database_of

APPLICATION_INPUTS = [ApplicationInput(**item.model_dump()) for item in INPUTS]
TABLE_TYPES = {item.name: COLUMN_TYPES[item.type] for item in INPUTS}
UNREAD = "unread"


@pytest.fixture(scope="module", params=DIALECTS)
def database(request):
    with database_of(request.param) as database:
        yield database


def run_steps(database, steps, outputs):
    joined = database.syntax.with_results("loans", steps.select, outputs)
    columns = ", ".join(joined.columns)
    return database.run(f"{database.syntax.definitions()} SELECT loans.at, {columns} FROM {joined.tables}")


def as_value(cell, value_type):
    """What a client reads from a column of results, as the type that Python has for it."""
    if cell is None or value_type in ("number", "text"):
        return cell
    return bool(cell) if value_type == "boolean" else datetime.date.fromisoformat(cell)


def values_in_sql(database, expressions):
    """Each expression's value in each row of `loans`."""
    syntax = database.syntax
    steps = Steps(syntax)
    uses = text_uses({}, [expression.tree for expression in expressions], {})
    columns = {}
    for item in APPLICATION_INPUTS:
        use = TextUse(uses[item.name].constants, meets_other_text=True)  # The test itself compares the text.
        reading = steps.add("cell", input_reading(item, cell_of(item.name), use, syntax))
        columns[item.name] = steps.add("input", value_of(reading, item.type))
    names = [steps.add("value", expression_sql(expression.tree, columns, syntax)) for expression in expressions]
    outputs = [Output(name, name, own.type == "number") for name, own in zip(names, expressions, strict=True)]
    rows = run_steps(database, steps, outputs)
    return [[as_value(row[name], own.type) for row in rows] for name, own in zip(names, expressions, strict=True)]


@pytest.fixture(scope="module")
def drawn():
    """Rows, expressions, and the bits of each expression's values in Python and in polars."""
    rows = random_rows(0, 80)
    expressions = [*random_expressions(0, 250, 2), *random_expressions(1, 150, 4), *random_expressions(2, 15, 7)]
    values = read_rows(rows)
    columns = read_columns(rows)
    in_python = [list(map(bits, map(expression.function(), values))) for expression in expressions]
    in_polars = [list(map(bits, expression.column(columns, len(rows)))) for expression in expressions]
    return rows, expressions, in_python, in_polars


def test_random_expressions_have_the_same_bits_everywhere(database, drawn):
    rows, expressions, in_python, in_polars = drawn
    database.fill(TABLE_TYPES, rows)
    in_sql = [list(map(bits, values)) for values in values_in_sql(database, expressions)]
    for at, expression in enumerate(expressions):
        assert in_sql[at] == in_python[at] == in_polars[at], expression.text


def test_the_random_expressions_have_every_kind_of_node(drawn):
    _, expressions, _, _ = drawn
    kinds = {type(node) for expression in expressions for node in tree.walk(expression.tree)}
    assert kinds == set(tree.Node.__args__)


def model_on_its_own_values(seed, rows):
    """Random derived features. Values that they take in these rows are their edges and their categories."""
    rng = random.Random(seed)
    values = read_rows(rows)
    expressions = [own for own in random_expressions(seed, 40, 3, ("number", "number", "text", "boolean")) if own.names]
    features = []
    for at, expression in enumerate(expressions):
        taken = sorted({value for value in map(expression.function(), values) if value is not None})
        chosen = sorted(rng.sample(taken, min(len(taken), 6)))
        if expression.type != "text" and rng.random() < 0.8:
            bins = {"edges": [float(value) for value in chosen]}
            count = len(chosen) + 1
        else:
            bins = {"categories": chosen[:-1] or ["never"]}
            count = len(bins["categories"])
        points = [rng.uniform(-9, 9) for _ in range(count)]
        features.append({"name": f"d{at}", **bins, "points": points, "missing_points": rng.choice([None, -5])})
    derived = [{"name": f"d{at}", "expression": expression.text} for at, expression in enumerate(expressions)]
    return PointsTable(base_points=560, features=features, inputs=APPLICATION_INPUTS, derived=derived).as_model()


@pytest.mark.parametrize("seed", range(2))
def test_random_derived_features_have_the_same_bins_and_pd_everywhere(database, seed):
    rows = random_rows(seed, 80)
    model = model_on_its_own_values(seed, rows)
    scorer = Scorer(model)
    database.fill(TABLE_TYPES, rows)
    found = database.run(to_sql(model, "loans", database.dialect))
    bins = [scorer.bins_of(row) for row in rows]
    assert [[row[f"creditgate_bin_{at + 1}"] for at in range(len(model.features))] for row in found] == bins
    assert [list(row) for row in zip(*scorer.locate(rows)[0], strict=True)] == bins
    assert [row["pd"] for row in found] == pytest.approx([scorer.score(row).pd for row in rows], rel=1e-15)


DATES = [
    *("2024-02-29", "2023-02-29", "1900-02-29", "2000-02-29", "0000-01-01", "0004-02-29", "9999-12-31", "2024-04-31"),
    *("2024-13-01", "2024-00-10", "2024-01-00", "2024-01-32", "2024-1-1", "20240101", "01/02/2024", " 2024-01-31 "),
    *("2024-01-31T23:30:00-05:00", "2024-01-31 10:00", "2024-01-31  10:00", "2024-01-31T24:00", "2024-01-31T10:60"),
    *(
        "2024-01-31T10:00:00.123Z",
        "2024-01-31T10:00:00.Z",
        "2024-01-31T10:00.5",
        "2024-01-31T10:00:00+1",
        "2024-01-31x",
    ),
    *("2024-01-31T10", "2024-01-31Z", "1900-01-01", "1900-01-01 00:00:00", "2024-01-31\nx", "x\n2024-01-31"),
]
FLAGS = ["Y", "n", "Yes", "NO", "T", "f", "1", "0", "1.0", "01", "2", "100%", "yess"]
READINGS = {
    "number": ({"missing_values": ["unknown", "99"], "special_values": [-999, 0.25, 1e300]}, TextUse()),
    "ranged": ({"type": "number", "range": [0.05, 36], "missing_values": ["inf"], "special_values": [-999]}, TextUse()),
    "text": ({"missing_values": ["unknown", "99"]}, TextUse({"own", "zürich", "36", "0.7"}, meets_other_text=True)),
    "plain text": ({"type": "text"}, TextUse(meets_other_text=True)),
    "boolean": ({"missing_values": ["unknown", "99"]}, TextUse()),
    "date": ({"missing_values": ["unknown", "0", "1900-01-01"]}, TextUse()),
}


def readings(database, name):
    """For each cell of the column `x`: the cell, its value in SQL, and its value in the service."""
    fields, use = READINGS[name]
    item = ApplicationInput(**{"name": "x", "type": name} | fields)
    steps = Steps(database.syntax)
    reading = steps.add("cell", input_reading(item, cell_of("x"), use, database.syntax))
    outputs = [
        Output("is_read", f"{reading} IS NOT NULL"),
        Output("x", value_of(reading, item.type), item.type == "number"),
    ]
    read = item.reader()
    for row, application in zip(run_steps(database, steps, outputs), database.applications(), strict=True):
        expected = UNREAD
        with suppress(InputError):
            expected = read(application["x"])
        if item.range and isinstance(expected, float) and expected != -999 and not 0.05 <= expected <= 36:
            expected = UNREAD
        yield application["x"], bits(as_value(row["x"], item.type) if row["is_read"] else UNREAD), bits(expected)


@pytest.mark.parametrize("column_type", ["text", "double precision", "real", "bigint", "numeric", "boolean", "bytea"])
def test_any_cell_is_read_as_in_the_service_or_not_at_all(database, column_type):
    texts = generated_texts(column_type, 1500 if column_type == "text" else 100)
    cells = [None, *TEXTS, *texts, *DATES, *FLAGS, *NUMBERS, 1e20, 1.1e20, 1e-20, 9e-21, "12.5\f", b"12"]
    database.fill({"x": column_type}, [{"x": cell} for cell in cells])
    for name in READINGS:
        wrong = [found for found in readings(database, name) if found[1] not in (bits(UNREAD), found[2])]
        assert wrong == [], name


ORDINARY = [
    (
        "number",
        "text",
        ["12", " -5 ", "+1.2", ".7", "12.", "1e5", "1E-3", "5%", "0.105441", "0.111061", "34.818261818587"],
    ),
    ("number", "text", ["", "NA", "None", "Unknown", "99.0", "-999", "TRUE", "36.000000000000000000", "-0.0", None]),
    ("number", "double precision", [0.1 + 0.2, 1e20, 1e-300, -0.0, 1e300, math.nan]),
    ("number", "real", [0.7, 1234567]),
    ("number", "numeric(9,2)", [0.7, 36, -999]),
    ("number", "bigint", [0, 7, 2**53 + 1]),
    ("number", "boolean", [True, False]),
    ("ranged", "double precision", [0.05, 36, -999, math.inf]),
    ("text", "text", ["Own", "ZÜRICH", "MÜNCHEN", "Омск", "Self  Employed", "36.0", "70%", "48", "048", "A12", "n/a"]),
    ("text", "numeric(9,2)", [36, 0.7, 48, 99]),
    ("plain text", "text", ["true", "10+ years", "SW1A 1AA", "2024-01-01", "Straße"]),
    ("plain text", "bigint", [0, -12, 12345678901234567]),
    ("boolean", "text", ["Y", "no", "TRUE", "f", "1", "0.0", "", "?", "None", "Unknown"]),
    ("boolean", "boolean", [True, False, None]),
    ("boolean", "integer", [0, 1, 99]),
    ("date", "date", ["2024-02-29", "0001-01-01", "9999-12-31", "1900-01-01", None]),
    ("date", "timestamp", ["2024-01-31 23:59:59.5", "2024-01-31 00:00:00"]),
    ("date", "timestamptz", ["2024-01-31 23:30:00-05:00"]),
    ("date", "text", ["2000-02-29", " 2024-01-31", "2024-01-31T10:00", "2024-01-31T10:00:00.123Z", "NaT", "", "0"]),
]


@pytest.mark.parametrize(("name", "column_type", "cells"), ORDINARY)
def test_an_ordinary_cell_is_read(database, name, column_type, cells):
    database.fill({"x": column_type}, [{"x": cell} for cell in cells])
    found = list(readings(database, name))
    assert len(found) == len(cells)
    assert [(cell, value) for cell, value, expected in found if value != expected or value == bits(UNREAD)] == []


def test_every_day_of_the_calendar_is_a_date_and_no_other_is(database):
    years = ["0000", "0400", "1900", "1996", "2000", "2023", "2100"]
    cells = [f"{year}-{month:02}-{day:02}" for year in years for month in range(14) for day in (0, 1, *range(28, 33))]
    database.fill({"x": "text"}, [{"x": cell} for cell in cells])
    assert [cell for cell, value, expected in readings(database, "date") if value != expected] == []


def ltv_model(**changes):
    table = PointsTable(
        base_points=560,
        features=[{"name": "ltv", "edges": [0.5, 0.8], "points": [20, 0, -40], "missing_points": -25} | changes],
        inputs=[{"name": "loan", "type": "number", "range": [0, None]}, {"name": "value", "type": "number"}],
        derived=[{"name": "share", "expression": "loan / value"}, {"name": "ltv", "expression": "ABS(share)"}],
    )
    return table.as_model()


def test_a_refused_cell_is_no_missing_value_and_whole_numbers_are_divided_as_fractions(database):
    pairs = [(4, "5"), (4, "0"), (None, "5"), (4, "many"), (-1, "5"), (4, "1e21"), (40, "5")]
    database.fill({"loan": "integer", "value": "text"}, [{"loan": loan, "value": value} for loan, value in pairs])
    found = database.run(to_sql(ltv_model(range=[0, 3]), "loans", database.dialect))
    assert [row["creditgate_bin_1"] for row in found] == [2, 3, 3, None, None, None, None]
    assert [row["pd"] is None for row in found] == [False] * 3 + [True] * 4


def test_the_tables_other_columns_change_nothing(database):
    names = ["ltv", "share", "derived_1", "input_1", "cell_1", "bin_1", "total_1", "true", "text", "key", "json"]
    row = dict.fromkeys(names, 9) | {"loan": 1, "value": 4}
    database.fill(dict.fromkeys(row, "integer"), [row])
    (found,) = database.run(to_sql(ltv_model(), "loans", database.dialect))
    assert found == {"at": 0, **row, "creditgate_bin_1": 0, "pd": pytest.approx(1 / 26)}  # 580 points are 25 to 1.


def test_a_derived_feature_that_is_not_scored_changes_no_export():
    plain = PointsTable(features=[{"name": "age", "edges": [25], "points": [500, 560]}]).as_model()
    model = plain.model_copy(update={"inputs": ltv_model().inputs, "derived": ltv_model().derived})
    assert [to_sql(model, "loans", dialect) for dialect in DIALECTS] == [
        to_sql(plain, "loans", own) for own in DIALECTS
    ]
    assert to_pmml(model, "card") == to_pmml(plain, "card")


def test_json_keeps_the_derived_features_and_pmml_refuses_them():
    assert Model.model_validate_json(ltv_model().model_dump_json()) == ltv_model()
    with pytest.raises(InputError, match=r"scores 'ltv'\. Export it as SQL or JSON") as raised:
        to_pmml(ltv_model(), "card")
    assert raised.value.code == "not_exportable"


@pytest.mark.parametrize("form", ["LEAST({}, loan)", "NULLIF({}, bureau)", "YEARS_BETWEEN(born, date) / ({})"])
def test_sql_grows_in_proportion_to_the_expression(database, form):
    columns = {item.name: "x" for item in INPUTS}
    lengths = []
    text = "loan"
    for _ in range(12):
        text = form.format(text)
        lengths.append(len(expression_sql(parse_expression(text, SCOPE).tree, columns, database.syntax)))
    assert lengths[11] < 3 * lengths[5]
