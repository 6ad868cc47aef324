"""Every public function takes any container alike, and refuses what it cannot use by the argument's name."""

import copy
import datetime
import inspect
import math
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
import polars as pl
import pytest
from pydantic import BaseModel, ValidationError
from scipy import stats
from sklearn.metrics import roc_auc_score

import creditgate_models as library
from creditgate_models import (
    Band,
    Book,
    Candidate,
    ChoiceOptions,
    Curve,
    ForecastOptions,
    Grade,
    GradeColumns,
    History,
    HistoryColumns,
    InputError,
    MasterScale,
    MigrationOptions,
    Panel,
    PeriodColumns,
    Population,
    Prior,
    SampleSettings,
    ScaleOptions,
    SeriesOptions,
    StudySettings,
    ThresholdRule,
    Year,
    metrics,
    synthetic,
)
from creditgate_models.monitoring import checks, fairness, statistics
from creditgate_models.monitoring.checks import Drift, Limits
from creditgate_models.ratings.migration.matrices import MatrixLayout
from tests.support.containers import matrices, plain, sequences, tables

NAN, INF = math.nan, math.inf

PDS = [0.1, 0.2, 0.2, 0.4, 0.6, 0.3]
OUTCOMES = [0, 0, 1, 1, 1, 0]
WEIGHTS = [200, 20, 3, 1, 17, 2]
PERCENTAGES = [10, 20, 20, 40, 60, 30]
CURVE = Curve.of(PDS, OUTCOMES)
SCORES = Curve.of(PERCENTAGES, OUTCOMES)
NO_LOANS = Curve.of([], [])
INFINITE = Curve.of([0.1, INF], [0, 1])

PRIOR = Prior(family="type_3", pi=(2, 3, 4), c=20)
BOOK = Book(counts=(1, 2, 10))
LOGS = [[-3.0, -2.0], [-2.0, -1.5], [-0.2, -0.4]]
YEARS = [Year(rates=rates) for rates in [(0.01, 0.03), (0.02, 0.05), (0.015, 0.02), (0.03, 0.06)]]

POPULATION = Population.of(PDS, size=600)
THREE_CLASSES = Population.of([[0.2, 0.3, 0.5], [0.1, 0.1, 0.8]])
BANDS = [
    Band(name="low", reference_weight=80, reference_rate=0.01, current_weight=78),
    Band(name="high", reference_weight=20, reference_rate=0.11, current_weight=22),
]
PERIODS = {"year": [1, 1, 1, 2, 2, 2], "bad": [0, 1, 0, 0, 1, None]}
PERIOD_COLUMNS = PeriodColumns(period_column="year", outcome_column="bad")
HISTORY = History(PERIODS, PERIOD_COLUMNS, PDS)

STATES = MigrationOptions(states=["A", "B", "D"])
MOVES = [[80, 15, 5], [10, 70, 20]]
RATINGS = {"id": [1, 1, 2, 2, 3], "year": [0, 1, 0, 1, 0], "rating": ["A", "B", "B", "D", None]}
GRADES = [Grade(name="A", obligors=100, defaults=3), Grade(name="B", obligors=300, defaults=5)]
GRADED = {"grade": ["A", "B", "A", None, "B"], "bad": [0, 1, None, 1, 0]}
GRADE_COLUMNS = GradeColumns(grade_column="grade", outcome_column="bad")

PANEL = {"id": [1, 1, 2, 2, 3], "month": [0, 2, 0, 3, 2], "bad": [0, 1, 0, 1, 0], "age": [30, 30, None, 41, 52]}
ROLES = {"id_column": "id", "time_column": "month", "default_column": "bad"}
SAMPLE = SampleSettings(**ROLES, horizon=2)
STUDY = StudySettings(panel=Panel(**ROLES))
LOANS = {"x": [0, 1] * 100, "bad": ([0] * 8 + [0, 1] * 5 + [1, 1]) * 10}
RIVALS = [Candidate(kind="logistic"), Candidate(kind="scorecard")]


@dataclass
class Case:
    """A call that works, and for each argument the values to refuse besides those that `faults` derives."""

    call: Callable
    arguments: dict
    refused: dict = field(default_factory=dict)
    allowed: dict = field(default_factory=dict)
    """For each argument, the derived faults that it rightly takes."""
    fields: dict = field(default_factory=dict)
    """The error's field, where it is not the argument's name."""


ANY_SHAPE = {"one more axis", "one number", "empty"}
TALLIES = {"expected": [[-1, 40, 10], [0, 0, 0]], "actual": [[60, 40], [-1, 4, 1], [0, 0, 0], [0.7, 0.3, 0]]}
BAD_LOGS = {"logs": [LOGS[:2], [[0.1], [0.2], [0.7]], [[-1, -1], [-1, -1, -1], [-1]]]}
BAD_WEIGHTS = [WEIGHTS[1:], [-1, *WEIGHTS[1:]], [0] * 6, [1e308] * 6]
BAD_LABELS = [OUTCOMES[1:], [1, 1, 2, 2, 2, 1], [-1, -1, 1, 1, 1, -1]]

CASES = {
    "Curve": Case(
        Curve,
        {"pds": [0.1, 0.2], "goods": [5, 3], "bads": [1, 2], "good_squares": [5, 3], "bad_squares": [1, 2]},
        {"pds": [[0.2, 0.1], [0.1, 0.1]], "goods": [[5], [-5, 3]], "bad_squares": [[1, 2, 3]]},
        allowed={"pds": {"infinite", "empty"}},
    ),
    "Curve.of": Case(
        Curve.of,
        {"pds": PDS, "defaulted": OUTCOMES, "weights": WEIGHTS, "counts": False},
        {"defaulted": BAD_LABELS, "weights": [weights for weights in BAD_WEIGHTS if any(weights)]},
        allowed={"pds": {"infinite", "empty"}, "weights": {"one number"}},
    ),
    "Curve.calibration": Case(CURVE.calibration, {"groups": 3}, {"groups": [0, 2.5]}),
    "Curve.gini_interval": Case(CURVE.gini_interval, {"auc": 0.7}, {"auc": [70, -0.2]}),
    "Curve.metrics": Case(CURVE.metrics, {"auc": 0.7}, {"auc": [70, -0.2]}),
    "pd_bands": Case(
        metrics.pd_bands,
        {"pds": PDS, "weights": WEIGHTS, "count": 3},
        {"pds": [PERCENTAGES], "weights": BAD_WEIGHTS, "count": [0, 2.5]},
    ),
    "proportion": Case(metrics.proportion, {"events": 3, "trials": 10}, {"events": [-1, 11], "trials": [-10]}),
    "choose_threshold": Case(
        library.choose_threshold,
        {"curve": CURVE, "rule": ThresholdRule(rule="fixed", value=0.3), "scaling": library.Scaling()},
        {"curve": [SCORES, INFINITE]},
    ),
    "cutoff_table": Case(
        library.cutoff_table,
        {"curve": CURVE, "rows": 3, "scaling": library.Scaling()},
        {"curve": [INFINITE], "rows": [-1, 2.5]},
    ),
    "basel_risk_weight": Case(
        library.basel_risk_weight,
        {"pd": PDS, "loss_given_default": PDS, "asset_class": "mortgage", "pd_floor": 0.001, "scaling_factor": 1.06},
        {
            "pd": [PERCENTAGES],
            "loss_given_default": [45, PDS[1:]],
            "asset_class": ["corporate"],
            "pd_floor": [0.03],
            "scaling_factor": [106],
        },
        allowed={"pd": {"one number"}, "loss_given_default": {"one number"}},
    ),
    "profit_curve": Case(
        library.profit_curve,
        {
            "pds": PDS,
            "defaulted": OUTCOMES,
            "exposure": WEIGHTS,
            "loss_given_default": PDS,
            "margin": PDS,
            "capital": WEIGHTS,
            "weights": WEIGHTS,
            "declined": OUTCOMES,
        },
        {
            "pds": [PERCENTAGES],
            "defaulted": BAD_LABELS,
            "exposure": [-1, WEIGHTS[1:], 1e19],
            "loss_given_default": [45, PERCENTAGES],
            "margin": [5, PDS[1:]],
            "weights": [weights for weights in BAD_WEIGHTS if any(weights)],
            "declined": [PDS, OUTCOMES[1:]],
        },
        allowed={"weights": {"one number"}}
        | dict.fromkeys(
            ["exposure", "loss_given_default", "margin", "capital"],
            frozenset({"one number", "None inside", "NaN inside", "masked"}),
        ),
    ),
    "psi": Case(library.psi, {"expected": [50, 40, 10], "actual": [60, 40, 0]}, TALLIES),
    "stability_p_value": Case(statistics.stability_p_value, {"expected": [50, 40, 10], "actual": [6, 4, 1]}, TALLIES),
    "jeffreys_p_value": Case(
        library.jeffreys_p_value,
        {"loans": 1000, "defaults": 15, "pd": 0.01},
        {"loans": [-1], "defaults": [-1, 1001], "pd": [-0.01, 1.5]},
    ),
    "auc_p_value": Case(library.auc_p_value, {"curve": CURVE, "initial": 0.8}, {"initial": [80, -0.1]}),
    "weighted_bandwidths": Case(
        library.weighted_bandwidths, {"moves": [[8, 2], [1, 9]]}, {"moves": [MOVES, [[8, -2], [1, 9]]]}
    ),
    "fairness": Case(
        library.fairness,
        {
            "attribute": "sex",
            "column": ["m", "f", None, "f", "m", "f"],
            "flagged": [0, 1, 0, 1, 1, 0],
            "pds": PDS,
            "defaulted": [0, None, 1, 1, 1, 0],
        },
        {"column": [["f"], "mfmfmf"], "flagged": [PDS], "pds": [PERCENTAGES], "defaulted": [*BAD_LABELS, PDS]},
        allowed={"defaulted": {"None inside", "NaN inside", "masked"}},
    ),
    "drift_checks": Case(
        checks.drift_checks,
        {"drifts": [Drift(feature="x", bins=["a", "b"], expected=(5, 5), actual=(7, 3))], "limits": Limits()},
        {
            "drifts": [
                [Drift(feature="x", bins=["a", "b"], expected=(5, 5), actual=actual)]
                for actual in [(0.7, 0.3), (0, 0), (7,), (7, -3)]
            ]
        },
    ),
    "grade_tests": Case(
        checks.grade_tests,
        {"names": ["A", "B"], "grades": [[1, 1, 1, 0, 0, 0], [0, 0, 0, 1, 1, 1]], "pds": PDS, "defaulted": OUTCOMES},
        {"names": ["AB"], "grades": [[OUTCOMES], [[1, 0], [0, 1]]], "pds": [PERCENTAGES], "defaulted": BAD_LABELS},
        allowed={"pds": {"empty"}},
    ),
    "performance_checks": Case(
        checks.performance_checks,
        {
            "curve": CURVE,
            "initial_gini": 0.6,
            "grades": checks.grade_tests(["A"], [[1] * 6], PDS, OUTCOMES),
            "limits": Limits(),
        },
        {"curve": [SCORES, NO_LOANS], "initial_gini": [60]},
        allowed={"initial_gini": {"None"}},
    ),
    "fit_lattice": Case(
        library.fit_lattice,
        {"means": [[0.1, None], [0.5, 0.3]], "weights": [[1, 0], [2, 3]]},
        {"weights": [[1, 2], [[0, 0], [0, 0]], [[1, 0], [-2, 3]]]},
        allowed={"means": {"one more axis", "flat"}},
    ),
    "posterior": Case(library.posterior, {"prior": PRIOR, "book": BOOK}),
    "choose_prior": Case(
        library.choose_prior, {"years": YEARS, "options": ChoiceOptions(method="moments", family="type_1")}
    ),
    "Book.log_likelihood": Case(BOOK.log_likelihood, {"logs": LOGS}, BAD_LOGS, {"logs": {"flat", "ragged"}}),
    "Prior.log_kernel": Case(PRIOR.log_kernel, {"logs": LOGS}, BAD_LOGS, {"logs": {"flat", "ragged"}}),
    "Prior.log_density": Case(
        PRIOR.log_density,
        {"p1": [0.02, 0.1], "p2": [0.05, 0.2], "offset": 0.0},
        {"p1": [[2, 10]], "p2": [[0.1] * 3, [-0.1, 0.2]], "offset": [-1e-6]},
        allowed={"p1": ANY_SHAPE, "p2": ANY_SHAPE},
    ),
    "Prior.marginal_cdf": Case(
        PRIOR.marginal_cdf,
        {"segment": 2, "rates": [0.02, 0.1]},
        {"segment": [0, 3, 1.5], "rates": [[2, 10], [-0.1]]},
        allowed={"rates": ANY_SHAPE},
    ),
    "Prior.marginal_density": Case(
        PRIOR.marginal_density,
        {"segment": 2, "rates": [0.02, 0.1]},
        {"segment": [0, 3], "rates": [[2, 10], [-0.1]]},
        allowed={"rates": ANY_SHAPE},
    ),
    "Prior.sample": Case(
        PRIOR.sample, {"count": 3, "seed": 1}, {"count": [-1, 2.5], "seed": [-1]}, {"seed": {"a list", "a float"}}
    ),
    "Population": Case(
        Population,
        {"probabilities": [[0.1, 0.9], [0.3, 0.7]], "shares": [0.4, 0.6], "size": 100},
        {"probabilities": [[[0.1, 0.5], [0.3, 0.7]], [[1], [1]]], "shares": [[40, 60], [1]], "size": [0, -1]},
    ),
    "Population.of": Case(
        Population.of,
        {"probabilities": PDS, "weights": WEIGHTS, "size": 100},
        {"probabilities": [PERCENTAGES, np.array(PDS)[:, None]], "weights": BAD_WEIGHTS, "size": [0, -1]},
        allowed={"probabilities": {"one more axis"}},
    ),
    "Population.separates": Case(POPULATION.separates, {"prior": [0.3, 0.7]}, {"prior": [[1], [30, 70]]}),
    "most_likely_rate": Case(
        library.most_likely_rate,
        {"pds": PDS, "reference_rate": 0.15, "weights": WEIGHTS},
        {"pds": [PERCENTAGES], "reference_rate": [0, 1, 15], "weights": BAD_WEIGHTS},
    ),
    "forecast_bands": Case(
        library.forecast_bands,
        {"bands": BANDS, "options": ForecastOptions(), "back_test": HISTORY.back_test()},
        {"bands": [[]]},
    ),
    "forecast_loans": Case(
        library.forecast_loans,
        {
            "reference": POPULATION,
            "current": POPULATION,
            "options": ForecastOptions(),
            "back_test": HISTORY.back_test(),
            "exposures": WEIGHTS,
            "rescored": POPULATION,
        },
        {
            "current": [PDS],
            "options": [ForecastOptions(classes=["a", "b", "c"])],
            "exposures": BAD_WEIGHTS[:2],
            "rescored": [THREE_CLASSES],
        },
    ),
    "History": Case(
        History,
        {"table": PERIODS, "source": PERIOD_COLUMNS, "pds": PDS},
        {"pds": [PDS[1:], PERCENTAGES]},
        allowed={"pds": {"None inside", "NaN inside", "masked"}},
    ),
    "History.back_test": Case(HISTORY.back_test, {"for_last_period": True}),
    "History.forecast": Case(HISTORY.forecast, {"options": ForecastOptions()}),
    "given_matrix": Case(
        library.given_matrix,
        {"rows": MOVES, "options": STATES, "unit": "count"},
        {
            "rows": [
                [[8, 2], [1, 9]],
                [[80, -15, 5], [10, 70, 20]],
                pl.DataFrame(MOVES, schema=["B", "A", "D"], orient="row"),
                pd.DataFrame(MOVES, index=["B", "A"]),
                pd.DataFrame(MOVES, columns=["B", "A", "Default"]),
            ],
            "unit": ["counts"],
        },
        fields={"rows": "counts"},
    ),
    "printed_matrix": Case(
        library.printed_matrix,
        {
            "frame": {"from": ["B", "A"], "A": [10, 80], "B": [70, 15], "D": [20, 5]},
            "options": STATES,
            "layout": MatrixLayout(unit="count"),
        },
    ),
    "count_history": Case(
        library.count_history,
        {
            "table": RATINGS,
            "source": HistoryColumns(id_column="id", date_column="year", rating_column="rating"),
            "options": STATES,
        },
    ),
    "smooth_migration": Case(
        library.smooth_migration,
        {"given": library.given_matrix(MOVES, STATES, "count"), "options": STATES},
        {"given": [np.array(MOVES)]},
    ),
    "fit_scale": Case(
        library.fit_scale,
        {"grades": GRADES, "options": ScaleOptions(), "boundaries": [0.02]},
        {"grades": [[]], "boundaries": [[2], [0.01, 0.02]]},
    ),
    "fit_series": Case(library.fit_series, {"values": [4, 6, 2], "options": SeriesOptions()}),
    "grades_from_pds": Case(
        library.grades_from_pds,
        {"curve": CURVE, "cut": MasterScale(grades=2)},
        {"curve": [SCORES, NO_LOANS, Curve.of([0, 0.5], [0, 1])]},
    ),
    "grades_from_table": Case(library.grades_from_table, {"frame": GRADED, "source": GRADE_COLUMNS, "are_rates": True}),
    "acceptance_sample": Case(library.acceptance_sample, {"panel": PANEL, "settings": SAMPLE}),
    "SampleSettings.resolved": Case(SAMPLE.resolved, {"columns": list(PANEL)}, {"columns": ["id"]}),
    "StudySettings.check": Case(STUDY.check, {"columns": list(PANEL)}, {"columns": ["id"]}),
    "StudySettings.name_of": Case(STUDY.name_of, {"candidate": Candidate()}),
    "StudySettings.sample_settings": Case(STUDY.sample_settings, {"candidate": Candidate()}),
    "StudySettings.training_settings": Case(STUDY.training_settings, {"candidate": Candidate()}),
    "compare": Case(
        library.compare,
        {
            "frame": LOANS,
            "settings": StudySettings(target="bad", candidates=RIVALS, folds=2),
            "given": None,
            "progress": lambda share, stage: None,
        },
        {"given": [{"champion": CURVE}, [1]], "progress": [True]},
    ),
    "mortgage_book": Case(
        synthetic.mortgage_book,
        {"loans": 5, "seed": 1},
        {"loans": [-1, 2.5], "seed": [-1]},
        {"seed": {"a list", "a float"}},
    ),
    "mortgage_panel": Case(
        synthetic.mortgage_panel,
        {"facilities": 5, "seed": 1},
        {"facilities": [-1, 2.5], "seed": [-1]},
        {"seed": {"a list", "a float"}},
    ),
}

RECORDS = {
    "Band": {"name": "A", "reference_weight": 1, "current_weight": 2, "reference_rates": [0.25, 0.75]},
    "Book": {"counts": [1, 2, 10]},
    "Candidate": {"exclude": ["a", "b"]},
    "ChoiceOptions": {"counts": [1, 2, 10]},
    "DecisionPolicy": {"review_pd": 0.1, "decline_pd": 0.3, "max_reasons": 2},
    "Exploration": {"share": 0.05, "max_pd": 0.5},
    "Economics": {"exposure": 1000, "loss_given_default": 0.5, "margin": 0.25},
    "FeatureOptions": {"edges": [0.5, 2], "special_values": [-1, 99]},
    "ForecastOptions": {"classes": [1, 2]},
    "Grade": {"name": "A", "obligors": 10, "defaults": 1},
    "GradeBand": {"name": "A", "pd": 0.25, "from_pd": 0},
    "GradeColumns": {"grade_column": "a", "outcome_column": "b", "grade_order": [3, 2, 1]},
    "HistoryColumns": {"id_column": "a", "date_column": "b", "rating_column": "c", "periods_per_year": 4},
    "MasterScale": {"boundaries": [0.01, 0.1], "names": ["A", "B", "C"]},
    "MatrixLayout": {"unit": "count"},
    "MigrationOptions": {"states": [1, 2, 3], "horizons": [1, 2.5]},
    "Panel": ROLES,
    "PeriodColumns": {"period_column": "a", "outcome_column": "b", "window": 2},
    "Prior": {"family": "type_1", "pi": [2, 3, 4]},
    "SampleSettings": {**ROLES, "horizon": 12, "exclude": ["a"]},
    "ScaleOptions": {"min_gap": [0.01, 0.02]},
    "Scaling": {"points": 500, "odds": 20},
    "SeriesOptions": {"weights": [3, 4], "times": [1, 5]},
    "StudySettings": {"target": "bad", "candidates": RIVALS, "folds": 3},
    "ThresholdRule": {"rule": "fixed", "value": 0.2},
    "Year": {"rates": [0.01, 0.02]},
}

TESTED_WITH_THEIR_MODULES = {
    *("IsotonicClassifier", "ScorecardClassifier", "WoeLogisticClassifier"),
    *("Model", "Table", "Step", "Scorer", "PointsTable", "to_pmml", "to_sql", "policy_to_sql"),
    *("Decider", "score_book", "Contender"),
    *("ApplicationInput", "DerivedFeature", "Rule"),
    *("Declined", "Selection", "TrainingSettings", "Validation", "rank_features", "train"),
    *("Edits", "FeatureEdit", "PairEdit", "adjust_model", "export_points", "import_points", "list_changes"),
    *("Wording", "bin_reasons"),
    "inspect_book",
    *("Expression", "ExpressionError", "Input", "Scope", "parse_expression"),
    "try_policy",
    "suggest_changes",
}
MADE_BY_THE_LIBRARY = {
    *("Applicants", "DeclinedReport"),
    *("ExplorationCost", "TrialResult"),
    *("AcceptanceSample", "BackTest", "Cutoff", "DecisionResult", "Estimate", "Fairness", "Forecast", "LatticeFit"),
    *("Metrics", "Migration", "MonotoneSeries", "Notice", "Posterior", "PriorChoice", "Ranking", "RatingScale"),
    *("Reason", "ReversedClassesWarning", "Scored", "Study", "Trained", "Transitions"),
    *("Adjusted", "BinReason", "Change"),
    *("FiredRule", "TrainingRange"),
    *("ProfitCurve", "ProfitCutoff"),
    "Inspection",
    *("ChangeSearch", "InputChange", "Suggestion"),
}
CHECKS_THEMSELVES = {"InputError", "are_shares", "require_pds"}


def forms(value):
    """The other containers that hold the same argument."""
    if isinstance(value, dict):
        return tables(value)
    if isinstance(value, list):
        return matrices(value) if isinstance(value[0], list) else sequences(value)
    if isinstance(value, bool):
        return {"numpy": np.bool_(value)}
    if isinstance(value, int | float):
        return {"numpy": np.array(value)[()], "a float": float(value)}
    return {}


def faults(value):
    """What must be refused in place of a good argument, going by its type alone."""
    if isinstance(value, dict):
        uneven = {name: cells[at > 0 :] for at, (name, cells) in enumerate(value.items())}
        return {
            "a path": "loans.csv",
            "a series": pd.Series([1, 2]),
            "lazy": pl.DataFrame(value).lazy(),
            "uneven": uneven,
            "one cell each": dict.fromkeys(value, 1),
            "repeated columns": pd.DataFrame([[1, 2]], columns=["a", "a"]),
        }
    if isinstance(value, list):
        return {"one number": 0.5, "a mapping": {"a": 0.5}, "a set": {0.25, 0.5}} | _faults_inside(value)
    if isinstance(value, bool):
        return {"text": "false", "a list": [True]}
    if isinstance(value, int | float):
        return {"text": "many", "NaN": NAN, "infinite": INF, "a list": [value, value], "a record": BOOK}
    if isinstance(value, str):
        return {"a list": [value], "a number": 1}
    fields = {"its fields": dict(value)} if isinstance(value, BaseModel) else {}
    return {"another record": Year(rates=(0.1, 0.2)), "text": "default", **fields}


def _faults_inside(values):
    if isinstance(values[0], BaseModel):
        return {"one alone": values[0], "fields": [dict(item) for item in values], "a stranger": [*values, BOOK]}
    if isinstance(values[0], str):
        return {"one more axis": [[value] for value in values]}
    numbers = np.array(values, dtype=np.float64)
    is_first = np.arange(numbers.size).reshape(numbers.shape) == 0
    spoilt = {"None inside": None, "NaN inside": NAN, "infinite": INF, "text inside": "high", "complex": 1j}
    found = {name: np.where(is_first, cell, numbers.astype(object)).tolist() for name, cell in spoilt.items()}
    found |= {
        "masked": np.ma.array(numbers, mask=is_first),
        "dates": np.ones(numbers.shape, dtype=int).astype("datetime64[ns]"),
        "empty": [],
        "one more axis": numbers[None],
    }
    return found | ({"flat": values[0], "ragged": [values[0][1:], *values[1:]]} if numbers.ndim == 2 else {})


def refusals(case):
    """Each argument with each value that it must refuse."""
    parameters = inspect.signature(case.call).parameters
    for argument, good in case.arguments.items():
        wrong = faults(good) | dict(enumerate(case.refused.get(argument, ())))
        if parameters[argument].default is inspect.Parameter.empty:
            wrong["None"] = None
        for fault, value in wrong.items():
            if fault not in case.allowed.get(argument, ()):
                yield argument, fault, value


def outcome(call, arguments):
    found = call(**arguments)
    return plain(found.forecast() if isinstance(found, History) else found)


def public_callables():
    """The names of the public functions and classes, and of those classes' methods that take an argument."""
    found = set(library.__all__)
    for module in (metrics, synthetic, checks, fairness, statistics):
        functions = inspect.getmembers(module, inspect.isfunction)
        found |= {name for name, function in functions if function.__module__ == module.__name__}
    for name in set(library.__all__) - TESTED_WITH_THEIR_MODULES - MADE_BY_THE_LIBRARY:
        if inspect.isclass(kind := getattr(library, name)):
            for method in vars(kind):
                if not method.startswith(("_", "model_")) and inspect.isroutine(function := getattr(kind, method)):
                    found |= {f"{name}.{method}"} if set(inspect.signature(function).parameters) - {"self"} else set()
    return {name for name in found if not name.startswith("_")}


def test_every_public_name_has_an_entry():
    assert public_callables() == {
        *CASES,
        *RECORDS,
        *TESTED_WITH_THEIR_MODULES,
        *MADE_BY_THE_LIBRARY,
        *CHECKS_THEMSELVES,
    }


@pytest.mark.parametrize("name", CASES)
def test_every_argument_has_an_entry(name):
    case = CASES[name]
    assert list(case.arguments) == list(inspect.signature(case.call).parameters)
    assert {*case.refused, *case.allowed} <= set(case.arguments)


@pytest.mark.parametrize("name", CASES)
def test_every_container_gives_the_same_result_and_is_left_untouched(name):
    case = CASES[name]
    expected = outcome(case.call, case.arguments)
    for argument, good in case.arguments.items():
        for form, value in forms(good).items():
            if form in case.allowed.get(argument, ()):
                continue
            before = copy.deepcopy(plain(value))
            assert outcome(case.call, case.arguments | {argument: value}) == expected, (argument, form)
            assert plain(value) == before, (argument, form)


@pytest.mark.parametrize("name", CASES)
def test_what_cannot_be_used_is_refused_by_name(name):
    case, wrong = CASES[name], []
    for argument, fault, value in refusals(case):
        try:
            case.call(**case.arguments | {argument: value})
        except InputError as error:
            if error.field != case.fields.get(argument, argument) or argument not in error.message:
                wrong.append((argument, fault, error.field, error.message))
        else:
            wrong.append((argument, fault, "accepted"))
    assert not wrong


@pytest.mark.parametrize("name", RECORDS)
def test_records_take_every_container_and_name_the_field_at_fault(name):
    kind, fields = getattr(library, name), RECORDS[name]
    for argument, good in fields.items():
        for form, value in forms(good).items():
            assert kind(**fields | {argument: value}) == kind(**fields), (argument, form)
        with pytest.raises(ValidationError) as caught:
            kind(**fields | {argument: [None] * len(good) if isinstance(good, list) else [NAN]})
        assert caught.value.errors()[0]["loc"][0] == argument


@pytest.mark.parametrize(
    ("call", "blamed"),
    [
        (lambda: library.jeffreys_p_value(15, 1000, 0.01), "defaults"),
        (lambda: library.jeffreys_p_value(1000, 0.01, 15), "pd"),
        (lambda: Curve.of(OUTCOMES, PDS), "defaulted"),
        (lambda: library.psi([0.5, 0.3, 0.2], [0.7, 0.3, 0]), "expected"),
        (lambda: library.psi([0.34, 0.34, 0.33], [70, 30, 0]), "expected"),
        (lambda: library.psi(*(pd.Series(list(text)).value_counts() for text in ("aab", "abb"))), "actual"),
        (lambda: library.psi(*(pd.Series(codes).value_counts() for codes in ([1, 1, 2], [1, 1, 3]))), "actual"),
        (lambda: library.psi(*(pd.Series(codes).value_counts() for codes in ([1, 1, 2], [1.0, 2, 2]))), "actual"),
        (lambda: library.psi(*(pd.Series(list(text)).value_counts() for text in ("aab", "ccd"))), "actual"),
        (lambda: library.psi(*(pd.DataFrame({"x": x}).groupby("x").size() for x in ([1, 1, 2], [2, 2, 3]))), "actual"),
        (lambda: Curve.of(OUTCOMES, PDS, WEIGHTS, counts=True), "defaulted"),
        (lambda: library.choose_threshold(Curve.of([0.1], [1], [0]), ThresholdRule(rule="max_f1")), "curve"),
        (lambda: Book(counts=(0, 2, 10)).log_likelihood([-INF, -1, -0.5]), "logs"),
        (lambda: library.choose_threshold(NO_LOANS, ThresholdRule(rule="max_f1")), "curve"),
        (lambda: library.forecast_loans(POPULATION, THREE_CLASSES), "current"),
        (
            lambda: library.fit_scale([*GRADES, Grade(name="C", obligors=1, defaults=0)], boundaries=[0.2, 0.1]),
            "boundaries",
        ),
        (
            lambda: library.grades_from_table({"grade": ["A"], "bad": [INF]}, GRADE_COLUMNS, are_rates=False),
            "outcome_column",
        ),
        (lambda: StudySettings(target="bad").sample_settings(Candidate()), "panel"),
        (lambda: Curve.of([0.1], [0]).metrics(0.7), "auc"),
        (lambda: library.grades_from_table({"grade": [], "bad": []}, GRADE_COLUMNS), "frame"),
        (Curve.of([0.1], [0]).placements, "defaulted"),
        (SCORES.metrics, "pds"),
        (SCORES.calibration, "pds"),
        (NO_LOANS.metrics, "pds"),
    ],
)
def test_arguments_that_do_not_go_together_are_refused(call, blamed):
    with pytest.raises(InputError) as caught:
        call()
    assert caught.value.field == blamed


@pytest.mark.parametrize(
    ("name", "column", "cell", "blamed"),
    [
        ("acceptance_sample", "id", None, "panel"),
        ("acceptance_sample", "id", object(), "id_column"),
        ("acceptance_sample", "month", np.timedelta64(1, "s"), "time_column"),
        ("acceptance_sample", "month", INF, "time_column"),
        ("count_history", "id", object(), "id_column"),
        ("count_history", "year", [1], "date_column"),
        ("History", "year", np.timedelta64(1, "s"), "period_column"),
    ],
)
def test_a_column_that_cannot_identify_or_date_rows_is_refused(name, column, cell, blamed):
    table, *others = CASES[name].arguments.values()
    with pytest.raises(InputError) as caught:
        CASES[name].call(table | {column: [cell] * len(table[column])}, *others)
    assert caught.value.field == blamed


def test_a_list_in_a_table_may_mix_whole_numbers_and_fractions():
    sample = library.acceptance_sample(PANEL | {"age": [30, 30, 40.5, 41, 52]}, SAMPLE)
    assert sample.frame["age"].to_list() == [30, 40.5]


def test_an_error_says_where_the_fault_is_and_what_to_change():
    with pytest.raises(InputError, match=r"^pds must lie from 0 to 1, but has 20 at position 1\. Give fractions"):
        library.most_likely_rate([0.1, 20], 0.1)


def test_psi_takes_shares_where_their_scale_does_not_matter():
    by_hand = 0.1 * math.log(0.6 / 0.5) - 0.1 * math.log(0.1 / 0.2)
    assert library.psi([0.5, 0.3, 0.2, 0], [0.6, 0.3, 0.1, 0]) == pytest.approx(by_hand)


@pytest.mark.parametrize(("expected", "actual"), [([1.5, 0.75, 0.25], [7, 3, 0]), ([50, 30, 20], [1, 0, 0])])
def test_weighted_counts_and_a_single_loan_are_not_taken_for_shares(expected, actual):
    before, after = np.add(expected, 0.5), np.add(actual, 0.5)
    assert library.psi(expected, actual) == pytest.approx(stats.entropy(before, after) + stats.entropy(after, before))


def test_a_drift_counts_expected_shares_as_exact():
    drift = Drift(feature="x", bins=["a", "b", "c"], expected=(0.5, 0.3, 0.2), actual=(60, 28, 12))
    (check,) = checks.drift_checks([drift], Limits())
    assert check.p_value == pytest.approx(stats.chisquare([60, 28, 12], [50, 30, 20]).pvalue, rel=1e-3)


def test_any_score_can_be_ranked_and_cut():
    assert SCORES.auc() == pytest.approx(roc_auc_score(OUTCOMES, PERCENTAGES))
    assert INFINITE.gini() == 1
    assert NO_LOANS.gini() is None
    assert library.choose_threshold(SCORES, ThresholdRule(rule="max_flag_rate", value=0.34)).threshold == 40
    assert library.choose_threshold(SCORES, ThresholdRule(rule="max_flag_rate", value=0)).flag_rate == 0


def test_a_row_may_stand_for_several_loans_or_for_none():
    summed = Curve.of([0.1, 0.4, 0.9], [0.25, 0.5, 1], [4, 2, 0], counts=True).metrics()
    assert summed == Curve.of([0.1] * 4 + [0.4] * 2, [1, 0, 0, 0, 1, 0]).metrics()


@pytest.mark.parametrize(
    ("values", "groups"), [([40, 30, None, 30] * 10, 3), ([0.5, 0.25] * 20, 2), (list(range(40, 0, -1)), 5)]
)
def test_fairness_groups_numbers_alike_from_every_container(values, groups):
    rest = [0, 1, 1, 0, 0] * 8, [0.1] * 40, [0, 0, 0, 1] * 10
    expected = library.fairness("age", values, *rest)
    assert len(expected.groups) == groups
    for form, column in sequences(values).items():
        assert library.fairness("age", column, *rest) == expected, form


def test_a_cross_tabulation_is_read_by_its_index():
    moves = pd.DataFrame(MOVES[::-1], index=["B", "A"], columns=["A", "B", "D"])
    assert library.printed_matrix(moves, STATES, MatrixLayout(unit="count")).values.tolist() == [*MOVES, [0, 0, 0]]


def test_fitted_grades_can_be_fitted_again():
    scale = library.fit_scale(GRADES)
    assert library.fit_scale(scale.grades) == scale


def test_a_distribution_function_runs_from_0_to_1():
    assert PRIOR.marginal_cdf(1, [0, 1]).tolist() == [0, 1]


def test_an_iterator_is_read_once():
    assert Curve.of(iter(PDS), iter(OUTCOMES)).gini() == CURVE.gini()
    assert library.fit_scale(iter(GRADES)) == library.fit_scale(GRADES)


def test_a_matrix_without_row_names_is_read_from_every_container():
    columns = dict(zip("ABD", np.transpose(MOVES).tolist(), strict=True))
    for form, table in (matrices(MOVES) | tables(columns) | {"rows": MOVES, "lists": columns}).items():
        found = library.printed_matrix(table, STATES, MatrixLayout(unit="count"))
        assert found.values.tolist() == [*MOVES, [0, 0, 0]], form


def test_loss_rates_are_read_from_every_container():
    losses = {"grade": ["A", "A", "B", "B"], "bad": [0.25, 0.5, None, 1.0]}
    for form, table in (tables(losses) | {"lists": losses}).items():
        grades, _ = library.grades_from_table(table, GRADE_COLUMNS)
        assert [(grade.obligors, grade.defaults) for grade in grades] == [(2, 0.75), (1, 1)], form


def test_a_flag_can_be_the_score_of_summed_loans():
    by_hand = 20 / 30 - 30 / 120  # The share of defaults that it marks, less that of good loans.
    assert Curve.of([0, 1], [0.1, 0.4], [100, 50]).gini() == pytest.approx(by_hand)


def test_rows_that_weigh_nothing_have_no_gini():
    assert Curve.of(PDS, OUTCOMES, [0] * 6).gini() is None


def test_weighted_defaults_may_pass_the_loans_by_a_rounding():
    assert library.jeffreys_p_value(0.1 + 0.7, 0.8, 0.1) == pytest.approx(stats.beta(1.3, 0.5).cdf(0.1))


def test_psi_takes_two_joint_tables():
    before, after = [5, 3, 2, 1], [4, 4, 2, 2]
    by_entropy = stats.entropy(before, after) + stats.entropy(after, before)
    assert library.psi(np.reshape(before, (2, 2)), np.reshape(after, (2, 2))) == pytest.approx(by_entropy)


def test_psi_matches_bins_by_value_with_a_bin_for_missing():
    before, after = (pd.Series(x).value_counts(dropna=False) for x in ([1, 1, 1, 2, 2, None], [1.0] * 4 + [2, 2, None]))
    assert library.psi(before, after) == library.psi([3, 2, 1], [4, 2, 1])


def test_densities_can_be_drawn_on_a_grid_that_leaves_the_triangle():
    prior = Prior(family="type_1", pi=(2, 3, 4))
    inside = stats.dirichlet([2, 3, 4]).logpdf([0.2, 0.3, 0.5])
    assert prior.log_density([0, 0.2, 0.8], 0.3).tolist() == pytest.approx([-INF, inside, -INF])
    assert prior.marginal_density(1, [0, 0.2, 1]).tolist() == pytest.approx(stats.beta(2, 7).pdf([0, 0.2, 1]), rel=1e-6)
    assert prior.log_kernel([-INF, -1, -0.5]) == BOOK.log_likelihood([-INF, -1, -0.5]) == -INF


def test_a_single_value_fills_its_column():
    assert library.acceptance_sample(PANEL | {"age": 30}, SAMPLE).frame["age"].to_list() == [30, 30]


@pytest.mark.parametrize("stranger", [datetime.date(2020, 1, 1), 2**200])
def test_a_mixed_list_loses_no_value(stranger):
    sample = library.acceptance_sample(PANEL | {"age": [30, 30, stranger, 41, 52]}, SAMPLE)
    assert sample.frame["age"].to_list() == ["30", str(stranger)]


@pytest.mark.parametrize("container", [dict, pd.DataFrame])
def test_periods_of_pandas_are_read_as_their_first_days(container):
    quarters = pd.Series(pd.period_range("2020", periods=2, freq="Q").repeat(3))
    days = [datetime.date(2020, 1, 1)] * 3 + [datetime.date(2020, 4, 1)] * 3
    found, expected = (History(container(PERIODS | {"year": own}), PERIOD_COLUMNS, PDS) for own in (quarters, days))
    assert found.back_test() == expected.back_test()


def test_a_float32_in_a_mapping_is_the_decimal_that_it_prints_as():
    narrow = np.full(5, 0.7, dtype=np.float32)
    masked = np.ma.array(narrow, mask=[0, 0, 0, 0, 1])
    for column in (list(narrow), masked, pd.Series(narrow, dtype="Float32"), pd.Series(narrow, dtype="category")):
        assert library.acceptance_sample(PANEL | {"age": column}, SAMPLE).frame["age"].to_list() == [0.7, 0.7]


def test_a_float32_pd_reaches_a_threshold_that_is_taken_from_it():
    pds = np.array([0.01, 0.05, 0.1, 0.2], dtype=np.float32)
    rule = ThresholdRule(rule="fixed", value=pds[2])
    assert library.choose_threshold(Curve.of(pds, [0, 0, 1, 1]), rule).flag_rate == 0.5


def test_one_weight_holds_for_every_loan():
    assert Curve.of([0.1, 0.2, 0.2, 0.4], [0, 0, 1, 1], 3).metrics().loans == 12


def test_a_grade_without_loans_gets_the_jeffreys_prior():
    assert library.jeffreys_p_value(0, 0, 0.01) == pytest.approx(2 / np.pi * np.arcsin(0.1))
