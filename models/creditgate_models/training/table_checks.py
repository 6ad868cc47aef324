"""What a credit committee would object to in a finished model's tables, whether it was trained, imported or edited."""

from collections.abc import Iterator, Mapping, Sequence

from creditgate_models.common.messages import count_of, quoted_names
from creditgate_models.common.records import Notice
from creditgate_models.data.columns import Column
from creditgate_models.data.loans import Loans
from creditgate_models.data.names import spellings
from creditgate_models.fitting.options import FitOptions
from creditgate_models.scoring.bin_tables import FeatureTable, PairTable
from creditgate_models.scoring.model import Model
from creditgate_models.training.bin_checks import check_edges, check_evidence, check_neighbours
from creditgate_models.training.checked_feature import CheckedFeature, points_of_tables
from creditgate_models.training.point_checks import check_blank, check_order, check_raw_rates, check_shape

MAX_NOTICES_PER_CODE = 15
"""The most features that get a notice of their own under one code. One more notice lists the rest."""

_MAX_NAMES_IN_SUMMARY = 30

_CHECKS = (check_blank, check_raw_rates, check_order, check_shape, check_evidence, check_neighbours, check_edges)

# What a summary says of the features that it lists. The notices are reported in this order.
_FAULT_BY_CODE = {
    "missing_scores_best": "A blank earns more than the best stated value",
    "against_raw_rates": "Points run against the default rates",
    "order_scrambled": "The natural order of the categories is broken",
    "no_simple_shape": "The points have no simple shape",
    "points_without_loans": "There are points that no loan supports",
    "equal_neighbours": "Neighbouring bins get the same score",
    "fractional_edge": "Whole numbers are cut at a fraction",
    "missing_scores_best_allowed": "As the settings allow, a blank earns more than the best stated value",
}


def table_warnings(
    model: Model,
    features: Sequence[FeatureTable],
    pairs: Sequence[PairTable],
    columns: Mapping[str, Column] | Loans | None = None,
    options: FitOptions | None = None,
    *,
    known: Sequence[Notice] = (),
) -> list[Notice]:
    """Find the faults in a model's tables.

    Parameters
    ----------
    model : Model
        A model of any kind. One that is no sum of points is judged by its scores.
    features : sequence of FeatureTable
        Its features' bins with their loans and defaults, as a report has them.
    pairs : sequence of PairTable
        Its pair tables, likewise.
    columns : mapping of str to Column, or Loans, optional
        The rows that were counted. Their values show which features are whole numbers. `Loans` also have the outcomes,
        which show whether letters such as A, B and C are grades or mere codes. Without them, both are judged from
        the bins' counts, which can miss a fault.
    options : FitOptions, optional
        The settings that the model was trained with. What the modeller fixed or allowed there is no fault.
    known : sequence of Notice, optional
        The warnings that the model has already. They are not repeated.

    Returns
    -------
    list of Notice
        At most one for each feature and code, the most important features first. Past `MAX_NOTICES_PER_CODE`, one
        notice without a feature lists the others.

    Examples
    --------
    >>> from creditgate_models import PointsTable
    >>> from creditgate_models.training.assessment import assess
    >>> age = {"name": "age", "edges": [25, 40], "points": [0, 10, 10], "missing_points": 15}
    >>> model = PointsTable(features=[age]).as_model()
    >>> report = assess(model).report
    >>> [notice.code for notice in table_warnings(model, report.features, report.pairs)]
    ['missing_scores_best', 'equal_neighbours']
    """
    # A fit names all its shapeless features in one notice, and a summary does the same.
    reported = {(notice.code, notice.feature) for notice in known}
    notices_by_code: dict[str, list[Notice]] = {code: [] for code in _FAULT_BY_CODE}
    for checked in _checked_features(model, features, pairs, columns, options):
        for check in _CHECKS:
            notice = check(checked)
            if notice is not None and reported.isdisjoint({(notice.code, notice.feature), (notice.code, None)}):
                notices_by_code[notice.code].append(notice)
    return [notice for code, notices in notices_by_code.items() for notice in _without_flood(code, notices)]


def _checked_features(
    model: Model,
    features: Sequence[FeatureTable],
    pairs: Sequence[PairTable],
    columns: Mapping[str, Column] | Loans | None,
    options: FitOptions | None,
) -> Iterator[CheckedFeature]:
    """Gather what is known about each feature, the most important first."""
    tables = points_of_tables(model)
    has_loans = any(row.count for report in features for row in report.bins)
    column_by_name = columns.columns if isinstance(columns, Loans) else columns or {}
    if options is not None:
        options = _spelt_as_in(model, options)
    for report in sorted(features, key=lambda report: -report.importance):
        name = report.name
        yield CheckedFeature(
            model=model,
            feature=model.feature(name),
            report=report,
            tables=[table for table in tables if name in table.features],
            pairs=[pair for pair in pairs if pair.features[0] == name],
            has_loans=has_loans,
            column=column_by_name.get(name),
            loans=columns if isinstance(columns, Loans) else None,
            options=options,
        )


def _spelt_as_in(model: Model, options: FitOptions) -> FitOptions:
    """Keep the settings of the model's own features, under the names that the model gives them."""
    matches = spellings(list(options.features), [feature.name for feature in model.features])
    features = {name: options.features[keys[0]] for name, keys in matches.items() if keys}
    return options.model_copy(update={"features": features})


def _without_flood(code: str, notices: list[Notice]) -> list[Notice]:
    if len(notices) <= MAX_NOTICES_PER_CODE:
        return notices
    names = [notice.feature for notice in notices[MAX_NOTICES_PER_CODE:]]
    message = (
        f"{_FAULT_BY_CODE[code]} in {count_of(len(names), 'more feature')}: "
        f"{quoted_names(names, _MAX_NAMES_IN_SUMMARY)}. Treat them as the others, or use fewer features."
    )
    return [*notices[:MAX_NOTICES_PER_CODE], Notice(code=code, message=message)]
