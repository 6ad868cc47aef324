"""The SQL of a whole decision gives what `Decider` gives, or null in every result."""

import math
import random
import sqlite3
from functools import partial

import numpy as np
import psycopg
import pytest

from creditgate_models import (
    Decider,
    DecisionPolicy,
    InputError,
    Model,
    PointsTable,
    Scorer,
    policy_to_sql,
    score_book,
    to_sql,
)
from creditgate_models.expressions.limits import MAX_DEPTH, MAX_LENGTH, MAX_NESTING
from creditgate_models.policy.rules import MAX_RULES
from creditgate_models.scoring.derived import MAX_DERIVED
from tests.models.test_sql_expressions import APPLICATION_INPUTS, TABLE_TYPES, model_on_its_own_values
from tests.support.expressions import random_expressions, random_rows
from tests.support.random_models import FORMS, random_applications, random_model
from tests.support.sql import COLUMN_TYPES, DIALECTS, database_of

DATABASE_ERRORS = (sqlite3.OperationalError, psycopg.ProgrammingError)
PREFIX = "creditgate_"
ECONOMICS = {"exposure": "loan", "loss_given_default": "0.45", "margin": 0.05}


@pytest.fixture(scope="module", params=DIALECTS)
def database(request):
    with database_of(request.param) as database:
        yield database


def rule(code, when, then="decline", **fields):
    return {"code": code, "when": when, "then": then, "text": code} | fields


def joined(names):
    return "; ".join(dict.fromkeys(names)) or None


def nearly(row):
    """A database's EXP and LN may differ from Python's in the last bit."""
    return {name: pytest.approx(cell, rel=1e-13, abs=0) if type(cell) is float else cell for name, cell in row.items()}


def expected_row(decider, application, columns):
    """What the service says of one application, in those of the export's columns."""
    result = decider.decide(application)
    warnings = result.warnings
    unknown = [own.message.split()[2] for own in warnings if own.code == "rule_unknown"]
    row = {name: None for name in columns if name.startswith("reason_")}
    row |= {f"reason_{rank}": reason.code for rank, reason in enumerate(result.reasons, start=1)}
    row |= {name: getattr(result, name) for name in ("pd", "score", "decision", "flagged", "grade", "grade_pd")}
    row |= {
        "rules": joined(fired.code for fired in result.rules),
        "rules_unknown": joined(unknown),
        "expected_loss": result.expected_loss,
        "unseen": joined(own.feature for own in warnings if own.code == "unseen_value"),
        "out_of_range": joined(own.feature for own in warnings if own.code == "out_of_range"),
        "unread": None,
    }
    return {name: row[name] for name in columns}


def decided(database, model, policy, query="{}"):
    """Run the export on `loans`, check every row against the service, and give the results."""
    decider = Decider(model, policy)
    sql = policy_to_sql(model, policy, "loans", database.dialect)
    found = database.run(query.format(sql))
    columns = [name.removeprefix(PREFIX) for name in found[0] if name.startswith(PREFIX)]
    rows = [{name: row[PREFIX + name] for name in columns} for row in found]
    for row, application in zip(rows, database.applications(), strict=True):
        if row["unread"] is None:
            assert row == nearly(expected_row(decider, application, columns)), application
        else:
            assert row == dict.fromkeys(columns) | {"unread": row["unread"]}
    return rows


def fill_with_applications(database, model, count=150):
    applications = random_applications(model, np.random.default_rng(1), count)
    types = {feature.name: "double precision" if feature.type == "numeric" else "text" for feature in model.features}
    database.fill(types, applications)
    return applications


def policy_on_its_own_pds(model, applications, **fields):
    """The thresholds, the grades and a rule stand exactly on a PD or a score that some applicants have."""
    scorer = Decider(model, DecisionPolicy(review_pd=1, **fields)).scorer
    results = sorted(map(scorer.score, applications))
    low, middle, high, highest = (results[int(share * len(results))] for share in (0.2, 0.4, 0.6, 0.8))
    starts = {"A": 0, "B+": low.pd, "1": high.pd}
    return DecisionPolicy(
        review_pd=middle.pd,
        decline_pd=highest.pd,
        grades=[{"name": name, "pd": start + 0.001, "from_pd": start} for name, start in starts.items()],
        rules=[
            rule("SCORE", f"score = {low.score!r} OR score < {highest.score!r}", "review"),
            rule("GRADE", f"grade = 'b+' AND pd > {middle.pd!r}"),
        ],
        **fields,
    )


SETTINGS = [
    {"on_unseen": "score"},
    {"log_odds_shift": -0.4, "pd_floor": 0.03, "max_reasons": 9},
    {"log_odds_shift": 0.2, "reason_method": "average"},
]


@pytest.mark.parametrize("seed", range(len(SETTINGS)))
@pytest.mark.parametrize("form", FORMS)
def test_every_form_of_model_gives_the_services_decision_and_reasons(database, form, seed):
    model = random_model(form, np.random.default_rng(seed))
    applications = fill_with_applications(database, model)
    policy = policy_on_its_own_pds(model, applications, **SETTINGS[seed])
    rows = decided(database, model, policy)
    assert ("reason_1" in rows[0]) == (form != "lattice")
    scorer = Scorer(model)
    for row, application in zip(rows, applications, strict=True):
        assert row["unread"] is None or (form == "lattice" and scorer.score(application).unseen)
    assert sum(row["unread"] is None for row in rows) > len(rows) / 2


@pytest.mark.parametrize("error", [-3e-16, 3e-16])
def test_whole_scores_and_thresholds_do_not_hang_on_the_last_bit_of_exp(error):
    model = random_model("whole_points", np.random.default_rng(0))
    with database_of("sqlite") as database:
        database.connection.create_function("EXP", 1, lambda power: math.exp(power) * (1 + error))
        applications = [
            own for own in fill_with_applications(database, model, 400) if not Scorer(model).score(own).unseen
        ]
        policy = policy_on_its_own_pds(model, applications)
        rows = decided(database, model, policy.model_copy(update={"rules": policy.rules[:1]}))
    assert {row["decision"] for row in rows} == {"accept", "review", "decline"}


@pytest.mark.parametrize("seed", range(2))
def test_random_rules_on_derived_features_give_the_services_decision(database, seed):
    rng = random.Random(seed)
    rows = random_rows(seed, 80)
    model = model_on_its_own_values(seed, rows)
    rules = [
        rule(f"R{at}", own.text, rng.choice(["review", "decline"]), if_unknown=rng.choice(["review", "fire", "pass"]))
        for at, own in enumerate(random_expressions(seed, 25, 3, ["boolean"]))
    ]
    economics = ECONOMICS | {"loss_given_default": "LEAST(1, 20 * pd) - 0.1 * VALUE"}
    policy = DecisionPolicy(review_pd=0.1, rules=rules, economics=economics, max_reasons=20)
    database.fill(TABLE_TYPES, rows)
    found = decided(database, model, policy)
    assert [row["unread"] for row in found] == [None] * len(rows)
    book = score_book(model, rows, policy)
    shared = [name for name in book.columns if not name.startswith(("risk_weight", "derived_"))]
    assert list(found[0]) == [*shared, "unread"]
    for row, scored in zip(found, book.select(shared).to_dicts(), strict=True):
        assert row == nearly(scored | {"unread": None})


def mortgage_model():
    """Training saw loans, ratios and ages within the limits below."""

    def seen(lower, upper):
        return {"least": lower, "most": upper, "usual": (lower, upper), "typical": upper, "limits": (lower, upper)}

    table = PointsTable(
        base_points=600,
        features=[
            {"name": "ltv", "edges": [0.8], "points": [20, -40], "missing_points": 0, "range": [None, 50]},
            {"name": "age", "edges": [25], "special_values": [-1], "points": [-5, 5, 0], "range": [0, 120]},
        ],
        inputs=[
            {"name": "loan", "type": "number", "range": [0, None], "training_range": seen(0.105441, 5000)},
            {"name": "value", "type": "number", "special_values": [-9], "training_range": seen(1, 1e6)},
        ],
        derived=[{"name": "ltv", "expression": "loan / value"}],
    )
    stored = table.as_model().model_dump()
    stored["features"][0]["training_range"] = seen(0, 3)
    stored["features"][1]["training_range"] = seen(0.111061, 90)
    return Model.model_validate(stored)


@pytest.mark.parametrize("on_unseen", ["review", "score"])
def test_ranges_warn_and_declared_ones_leave_no_result(database, on_unseen):
    cases = [
        ({}, None, None),
        ({"loan": "0.105441", "age": "0.111061"}, None, None),
        ({"loan": "5000", "value": "1e6", "age": "90"}, None, None),
        ({"value": "-9", "age": "-1"}, None, None),
        ({"loan": "5000.01", "value": "1e5"}, "loan", None),
        ({"age": "90.5", "value": "20"}, "ltv; age", None),
        ({"age": "3000%"}, "age", None),
        ({"loan": "9000%"}, "loan", None),
        ({"age": "121"}, None, "age"),
        ({"loan": "-1"}, None, "loan"),
        ({"value": "1.5"}, None, "ltv"),
        ({"value": "1.200,50 EUR"}, None, "value"),
    ]
    usual = {"loan": "100", "value": "200", "age": "30"}
    database.fill(dict.fromkeys(usual, "text"), [usual | changes for changes, _, _ in cases])
    rows = decided(database, mortgage_model(), DecisionPolicy(review_pd=0.5, on_unseen=on_unseen))
    assert [(row["out_of_range"], row["unread"]) for row in rows] == [case[1:] for case in cases]


def one_feature(name="x"):
    return PointsTable(base_points=600, features=[{"name": name, "edges": [1], "points": [0, -20]}]).as_model()


def test_a_decline_on_the_pd_alone_keeps_a_place_for_its_cause(database):
    rules = [rule("A", "y > 0", "review"), rule("B", "y > 1", "review"), rule("C", "y > 2")]
    database.fill({"x": "integer", "y": "integer"}, [{"x": x, "y": y} for x in (0, 1) for y in range(4)])
    inputs = [{"name": "y", "type": "number"}]
    policy = DecisionPolicy(review_pd=0.03, decline_pd=0.03, max_reasons=2, inputs=inputs, rules=rules)
    assert [(row["reason_1"], row["reason_2"]) for row in decided(database, one_feature(), policy)] == [
        *((None, None), ("A", None), ("A", "B"), ("C", "A")),
        *(("X", None), ("A", "X"), ("A", "X"), ("C", "A")),
    ]


def test_a_cell_that_a_rule_cannot_read_is_not_passed_as_missing(database):
    inputs = [{"name": "fraud", "type": "boolean"}, {"name": "born", "type": "date"}]
    rules = [rule("FRAUD", "fraud", if_unknown="pass"), rule("OLD", "born < DATE '1940-01-01'", if_unknown="pass")]
    cells = [("no", "1990-01-01"), (None, None), ("yes", "1939-12-31"), ("maybe", "1990-01-01"), ("no", "1990-02-30")]
    database.fill(
        {"x": "integer", "fraud": "text", "born": "text"},
        [{"x": 0, "fraud": fraud, "born": born} for fraud, born in cells],
    )
    rows = decided(database, one_feature(), DecisionPolicy(review_pd=0.5, inputs=inputs, rules=rules))
    assert [(row["decision"], row["rules"], row["unread"]) for row in rows] == [
        *(("accept", None, None), ("accept", None, None), ("decline", "FRAUD; OLD", None)),
        *((None, None, "fraud"), (None, None, "born")),
    ]


def test_text_that_meets_only_constants_is_read_more_freely_than_text_that_meets_text(database):
    inputs = [{"name": name, "type": "text"} for name in ("job", "home", "work")]
    rules = [rule("JOB", "COALESCE(job, 'none') IN ('none', 'İßÜ')"), rule("AWAY", "home <> work")]
    cells = [("3 yrs", "MÜNCHEN", "München"), ("İSSü", "36", "036"), (None, "a", "a"), ("a", "$5", "5")]
    rows = [{"x": 0, "job": job, "home": home, "work": work} for job, home, work in cells]
    database.fill({"x": "integer", "job": "text", "home": "text", "work": "text"}, rows)
    found = decided(database, one_feature(), DecisionPolicy(review_pd=0.5, inputs=inputs, rules=rules), WRAPPED)
    assert [(row["rules"], row["unread"]) for row in found] == [
        *((None, None), ("JOB; AWAY", None), ("JOB", None), (None, "home"))
    ]


WRAPPED = "SELECT * FROM (SELECT * FROM ({}) AS decisions) AS report"


def test_the_tables_own_grade_score_pd_and_decision_are_kept_apart(database):
    row = {"grade": "Z", "score": 1, "pd": 0.9, "decision": "old", "value": 5}
    database.fill({"grade": "text", "score": "integer", "pd": "real", "decision": "text", "value": "integer"}, [row])
    policy = DecisionPolicy(
        review_pd=0.5,
        grades=[{"name": "A", "pd": 0.1, "from_pd": 0}],
        inputs=[{"name": "grade", "type": "text"}],
        rules=[rule("MOVED", "application.grade <> decision.grade AND application.score < decision.score", "review")],
    )
    (found,) = database.run(WRAPPED.format(policy_to_sql(one_feature("score"), policy, "loans", database.dialect)))
    assert [found[PREFIX + name] for name in ("pd", "score", "decision", "grade")] == pytest.approx(
        [1 / 26, 580, "review", "A"]
    )
    assert {name: found[name] for name in row} == pytest.approx(row)


@pytest.mark.parametrize("stale", ["creditgate_decision", "creditgate_reason_1"])
def test_the_result_of_an_earlier_run_cannot_pass_for_the_new_one(database, stale):
    database.fill({"x": "integer", stale: "text"}, [{"x": 5, stale: "accept"}])
    with pytest.raises(DATABASE_ERRORS, match="ambiguous"):
        database.run(policy_to_sql(one_feature(), DecisionPolicy(review_pd=0.01), "loans", database.dialect))


def test_an_absent_column_is_an_error_and_no_text(database):
    policy = DecisionPolicy(review_pd=0.5, inputs=[{"name": "job", "type": "text"}], rules=[rule("J", "job = 'spy'")])
    database.fill({"x": "integer"}, [{"x": 0}])
    with pytest.raises(DATABASE_ERRORS, match=r"loans\.job"):
        database.run(policy_to_sql(one_feature(), policy, "loans", database.dialect))


@pytest.mark.parametrize(
    ("dialect", "other_dialect", "names"),
    [("sqlite", "postgresql", ["Age", "AGE"]), ("postgresql", "sqlite", ["д" * 31 + "ж", "д" * 31 + "я"])],
)
def test_two_inputs_that_would_be_read_from_one_column_are_refused(dialect, other_dialect, names):
    model = PointsTable(features=[{"name": name, "edges": [1], "points": [300, 280]} for name in names]).as_model()
    policy = DecisionPolicy(review_pd=0.5, inputs=[{"name": names[1], "type": "boolean"}], rules=[rule("R", names[1])])
    for export in (partial(to_sql, model), partial(policy_to_sql, one_feature(names[0]), policy)):
        assert names[1] in export("loans", other_dialect)
        with pytest.raises(InputError, match="from one column"):
            export("loans", dialect)


@pytest.mark.parametrize("name", ["x", "derived"])
def test_true_and_false_keep_to_a_declared_range(database, name):
    model = PointsTable(
        features=[{"name": name, "edges": [0.5], "points": [600, 500], "range": [0, 0.9]}],
        inputs=[{"name": "x", "type": "boolean"}] if name == "derived" else [],
        derived=[{"name": name, "expression": "x"}] if name == "derived" else [],
    ).as_model()
    database.fill({"x": "text"}, [{"x": "true"}, {"x": "false"}])
    assert [row["pd"] for row in database.run(to_sql(model, "loans", database.dialect))] == [
        None,
        pytest.approx(1 / 51),
    ]
    assert [row["unread"] for row in decided(database, model, DecisionPolicy(review_pd=0.5))] == [name, None]


def test_a_boolean_that_is_refused_as_an_amount_is_not_taken_for_its_code_for_missing(database):
    loan = mortgage_model().inputs[0].model_copy(update={"missing_values": ("0",)})
    policy = DecisionPolicy(review_pd=0.5, inputs=[loan], rules=[rule("BIG", "loan > 9", if_unknown="pass")])
    database.fill({"x": "integer", "loan": "boolean"}, [{"x": 0, "loan": False}])
    (row,) = decided(database, one_feature(), policy)
    assert row["unread"] == {"postgresql": "loan", "sqlite": None}[database.dialect]  # SQLite stores the number 0.


def test_a_model_without_features_is_decided_by_its_rules(database):
    model = one_feature().model_copy(update={"features": (), "tables": ()})
    database.fill({"x": "integer"}, [{"x": 1}, {"x": 2}])
    assert [row["decision"] for row in decided(database, model, DecisionPolicy(review_pd=0.5))] == ["accept"] * 2
    policy = DecisionPolicy(review_pd=0.5, inputs=[{"name": "x", "type": "number"}], rules=[rule("X", "x > 1")])
    assert [row["decision"] for row in decided(database, model, policy)] == ["accept", "decline"]


def test_the_decisions_can_be_a_view_of_a_view(database):
    database.connection.execute("CREATE VIEW constant AS SELECT 0 AS at, 'many' AS x UNION ALL SELECT 1, '2'")
    policy = DecisionPolicy(review_pd=0.5, rules=[rule("X", "x / 4 = 0.5")])
    query = policy_to_sql(one_feature(), policy, "constant", database.dialect)
    database.connection.execute(f"CREATE VIEW decisions AS {query}")
    found = database.run("SELECT at, creditgate_decision AS decision, creditgate_unread AS unread FROM decisions")
    assert [(row["decision"], row["unread"]) for row in found] == [(None, "x"), ("decline", None)]


def test_users_text_stays_text(database):
    odd = "*/ ; SELECT 1 /* '\\ --\n:x ? $1"
    name = f'{odd} "q"'
    in_sql = name.replace('"', '""')
    constant = odd.replace("'", "''")
    model = PointsTable(
        features=[{"name": f"d {odd}", "categories": [odd, "b"], "points": [500, 600], "reason_code": odd}],
        inputs=[{"name": name, "type": "text"}],
        derived=[{"name": f"d {odd}", "expression": f'"{in_sql}"'}],
    ).as_model()
    grades = [{"name": odd, "pd": 0.1, "from_pd": 0}]
    policy = DecisionPolicy(review_pd=0.5, grades=grades, rules=[rule("A/B", f"\"{in_sql}\" = '{constant}'")])
    database.fill({name: "text"}, [{name: " ".join(odd.split())}])
    (row,) = decided(database, model, policy)
    assert (row["grade"], row["reason_1"], row["reason_2"]) == (odd, "A/B", odd)


def test_the_querys_own_text_has_nothing_that_a_driver_takes_for_a_parameter(database):
    rules = [rule("R", "job = order AND fraud AND born < date AND loan > 1 AND job <> 'x'")]
    policy = DecisionPolicy(review_pd=0.5, inputs=APPLICATION_INPUTS[2:], rules=rules, economics=ECONOMICS)
    assert set(policy_to_sql(mortgage_model(), policy, "loans", database.dialect)) & set("%:") == set()


def test_the_heading_says_what_is_left_out():
    lattice = random_model("lattice", np.random.default_rng(0))
    policy = DecisionPolicy(review_pd=0.5, economics=ECONOMICS | {"exposure": 1, "asset_class": "mortgage"})
    heading = policy_to_sql(lattice, policy, "loans", "sqlite").partition("*/")[0]
    assert "no risk weight" in heading
    assert "no reasons" in heading
    assert "There " not in policy_to_sql(one_feature(), DecisionPolicy(review_pd=0.5), "t", "sqlite").partition("*/")[0]


def nested(form, inner, times):
    for _ in range(times):
        inner = form.format(inner)
    return inner


def repeated(part, separator, room):
    return separator.join([part] * (room // len(part + separator)))


LARGEST_RULES = [
    " + ".join(["loan"] * (MAX_DEPTH - 2)) + " > 1",
    nested("GREATEST(0.105441, 1e-20 + bureau / {})", "bureau", 4) + " > 1",
    nested("0.105441 + 1 * LEAST(0.105441, {})", "bureau", MAX_NESTING) + " > 0",
    nested("CASE WHEN fraud THEN limit WHEN 1 BETWEEN 0 AND 2 THEN fraud OR limit AND {} END", "fraud", MAX_NESTING),
    nested("YEARS_BETWEEN(CASE WHEN fraud THEN born WHEN 0.105441 < {} THEN date END, born)", "loan", MAX_NESTING // 2)
    + " > 0",
    nested("CASE WHEN {} BETWEEN 0 AND 1 THEN 0.5 ELSE 2 END", "loan", MAX_NESTING) + " < 1",
    repeated("limit", " OR ", MAX_LENGTH),
    "CASE " + repeated("WHEN loan < 3 THEN fraud", " ", MAX_LENGTH - 9) + " END",
]


def test_the_largest_policy_runs_inside_another_query(database):
    chain = [{"name": f"d{at + 1}", "expression": f"d{at} + 1" if at else "loan"} for at in range(MAX_DERIVED)]
    features = [{"name": name, "edges": [210], "points": [0, -20]} for name in ("d1", f"d{MAX_DERIVED}")]
    model = PointsTable(base_points=600, features=features, inputs=APPLICATION_INPUTS, derived=chain).as_model()
    rules = [rule(f"R{at}", LARGEST_RULES[at % len(LARGEST_RULES)]) for at in range(MAX_RULES)]
    database.fill(TABLE_TYPES, random_rows(0, 12))
    rows = decided(database, model, DecisionPolicy(review_pd=0.5, rules=rules, max_reasons=20), WRAPPED)
    assert [row["unread"] for row in rows] == [None] * 12


def test_the_widest_model_runs_and_a_wider_policy_is_refused(database):
    features = [
        {"name": f"x{at}", "edges": [1], "points": [at % 3, -2], "reasons": {"high": {"code": f"C{at % 2}"}}}
        for at in range(300)
    ]
    model = PointsTable(base_points=600, features=features).as_model()
    names = [feature["name"] for feature in features]
    database.fill(dict.fromkeys(names, COLUMN_TYPES["number"]), [{name: len(name) % 2 for name in names}])
    (row,) = decided(database, model, DecisionPolicy(review_pd=0.5))
    assert row["reason_2"] in ("C0", "C1")

    inputs = [{"name": f"y{at}", "type": "boolean"} for at in range(600)]
    rules = [rule(f"R{at}", f"y{at} OR y{at + 200} OR y{at + 400}") for at in range(200)]
    with pytest.raises(InputError, match="more than 1,600 columns") as raised:
        policy_to_sql(model, DecisionPolicy(review_pd=0.5, inputs=inputs, rules=rules), "loans", database.dialect)
    assert raised.value.code == "not_exportable"


@pytest.mark.parametrize(
    ("argument", "value"), [("model", None), ("policy", {"review_pd": 0.1}), ("table", "a..b"), ("dialect", "mysql")]
)
def test_a_wrong_argument_is_named(argument, value):
    arguments = {"model": one_feature(), "policy": DecisionPolicy(review_pd=0.1), "table": "t", "dialect": "sqlite"}
    with pytest.raises(InputError, match=f"^{argument} must be") as raised:
        policy_to_sql(**arguments | {argument: value})
    assert raised.value.field == argument
