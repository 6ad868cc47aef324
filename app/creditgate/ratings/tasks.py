"""From a request to its scale, series or migration matrix, and from each to its tables."""

import polars as pl

from creditgate.core.store import Store
from creditgate.datasets.tasks import load
from creditgate.ratings.schemas import MigrationRequest, ScaleRequest, SeriesRequest
from creditgate.training import service as training
from creditgate.training.declined_text import assumption_warnings, held_out_population
from creditgate.training.schemas import Version
from creditgate_models.common.arrays import Matrix
from creditgate_models.common.errors import InputError
from creditgate_models.common.records import Notice
from creditgate_models.data.columns import find_column
from creditgate_models.data.loans import read_numbers
from creditgate_models.ratings.grade_counts import grades_from_pds, grades_from_table
from creditgate_models.ratings.migration.history import count_history
from creditgate_models.ratings.migration.matrices import given_matrix, printed_matrix
from creditgate_models.ratings.migration.records import Migration, Transitions
from creditgate_models.ratings.migration.smoothing import smooth_migration
from creditgate_models.ratings.scales import RatingScale, fit_scale
from creditgate_models.ratings.series import MonotoneSeries, fit_series


def calculate_scale(store: Store, request: ScaleRequest) -> RatingScale:
    """Fit a rating scale to the request's grades, to its dataset, or to a version's held-out loans."""
    boundaries = None
    reading_warnings: list[Notice] = []
    if request.dataset is not None:
        frame = load(store, request.dataset.dataset_id)
        grades, reading_warnings = grades_from_table(frame, request.dataset, are_rates=request.outcome == "rate")
    elif request.model is not None:
        curve = training.load_curve(store, request.model.name, request.model.version)
        grades, boundaries = grades_from_pds(curve, request.model)
        reading_warnings = _declined_warnings(training.get_version(store, request.model.name, request.model.version))
    else:
        grades = list(request.grades or ())
    _check_grade_count(store, len(grades), field="grades")
    scale = fit_scale(grades, request, boundaries=boundaries)
    return scale.model_copy(update={"warnings": (*reading_warnings, *scale.warnings)})


def calculate_series(store: Store, request: SeriesRequest) -> MonotoneSeries:
    """Fit a monotone series to the request's values, or to a column of its dataset."""
    if request.dataset is None:
        return fit_series(request.values or (), request)
    frame = load(store, request.dataset.dataset_id)
    column = find_column(frame.columns, request.dataset.column, "dataset.column")
    values = read_numbers(frame[column], column, "dataset.column")
    return fit_series(values, request)


def calculate_migration(store: Store, request: MigrationRequest) -> Migration:
    """Smooth and project the moves in the request's matrix, counts, dataset or rating history."""
    transitions = _read_transitions(store, request)
    _check_grade_count(store, len(transitions.states), field="states")
    return smooth_migration(transitions, request)


def _read_transitions(store: Store, request: MigrationRequest) -> Transitions:
    if request.history is not None:
        return count_history(load(store, request.history.dataset_id), request.history, request)
    if request.dataset is not None:
        return printed_matrix(load(store, request.dataset.dataset_id), request, request.dataset)
    if request.counts is not None:
        return given_matrix(request.counts, request, unit="count")
    return given_matrix(request.matrix or (), request, unit="probability")


def _check_grade_count(store: Store, count: int, field: str) -> None:
    limit = store.settings.max_grades
    if count > limit:
        raise InputError("too_many_grades", f"There are {count:,} grades, and the limit is {limit}.", field)


def tabulate_scale(scale: RatingScale) -> dict[str, pl.DataFrame]:
    """Make the tables `grades`, with a column of PDs for each method, and `comparison`, with each method's fit."""
    rows = []
    for grade in scale.grades:
        row = grade.model_dump(exclude={"observed_interval", "pd_interval"})
        if grade.pd_interval is not None:
            row["pd_lower"], row["pd_upper"] = grade.pd_interval
        rows.append(row)
    pds_by_method = [pl.Series(fit.method, fit.pds) for fit in scale.comparison]
    grades = pl.DataFrame(rows, infer_schema_length=None).with_columns(pds_by_method)
    comparison = pl.DataFrame([fit.model_dump(exclude={"pds"}) for fit in scale.comparison])
    return {"grades": grades, "comparison": comparison}


def tabulate_series(series: MonotoneSeries) -> dict[str, pl.DataFrame]:
    """Make the table `estimates`: the observed and the fitted values, with a column for each method."""
    columns = {"time": series.times, "observed": series.observed, "estimate": series.estimates}
    for fit in series.comparison:
        columns[fit.method] = fit.estimates
    return {"estimates": pl.DataFrame(columns)}


def tabulate_migration(migration: Migration) -> dict[str, pl.DataFrame]:
    """Make a table of each matrix, `smoothed` first, and the tables `horizons`, `term_structures` and `book`.

    A table is left out if the result has nothing for it.
    """
    matrices = {
        "smoothed": migration.smoothed,
        "observed": migration.observed,
        "counts": migration.counts,
        "lower": migration.intervals.lower if migration.intervals else None,
        "upper": migration.intervals.upper if migration.intervals else None,
        "generator": migration.generator.intensities if migration.generator else None,
    }
    tables = {name: _matrix_table(matrix, migration.states) for name, matrix in matrices.items() if matrix is not None}
    tables["horizons"] = _horizons_table(migration)
    if migration.term_structures:
        tables["term_structures"] = _term_structures_table(migration)
    if any(horizon.book for horizon in migration.horizons):
        tables["book"] = _book_table(migration)
    return tables


def _matrix_table(matrix: Matrix, states: tuple[str, ...]) -> pl.DataFrame:
    origin_heading = "from " if "from" in states else "from"  # No two columns can have one name.
    table = pl.DataFrame(matrix, schema=states, orient="row")
    return table.insert_column(0, pl.Series(origin_heading, states))


def _horizons_table(migration: Migration) -> pl.DataFrame:
    """List the projected matrices, a row for each horizon and cell."""
    rows = []
    for horizon in migration.horizons:
        for origin, probabilities in zip(migration.states, horizon.matrix, strict=True):
            for destination, probability in zip(migration.states, probabilities, strict=True):
                rows.append((horizon.years, origin, destination, probability))
    return pl.DataFrame(rows, schema=["years", "from", "to", "probability"], orient="row")


def _term_structures_table(migration: Migration) -> pl.DataFrame:
    """List the cumulative, marginal and conditional PDs, a row for each grade and horizon."""
    years = [horizon.years for horizon in migration.horizons]
    tables_by_grade = []
    for term_structure in migration.term_structures:
        labels = {"grade": [term_structure.grade] * len(years), "years": years}
        pds = term_structure.model_dump(exclude={"grade"})
        tables_by_grade.append(pl.DataFrame(labels | pds))
    return pl.concat(tables_by_grade)


def _book_table(migration: Migration) -> pl.DataFrame:
    """List the projected book, a row for each horizon and state."""
    rows = []
    for horizon in migration.horizons:
        for state, amount in (horizon.book or {}).items():
            rows.append((horizon.years, state, amount))
    return pl.DataFrame(rows, schema=["years", "state", "amount"], orient="row")


def _declined_warnings(version: Version) -> list[Notice]:
    """Say whom a scale stands for, if its version was trained with declined applications."""
    warnings = assumption_warnings(version)
    if version.declined is None:
        return warnings
    message = f"The grades count real outcomes, and stand for {held_out_population(version) or 'all applicants'}."
    if version.declined.explored:
        message += " Each explored loan counts 1 / probability times, so the worst grades are less sure than they look."
    return [*warnings, Notice(code="scale_population", message=message)]
