"""A feature's bin as an SQL expression: the bin that the service gives to the value, or null.

The service's own locator names the bin of every word and code in the expression. Whatever the database cannot read as
the service does is null, and so is whatever the service refuses.
"""

from creditgate_models.data.values import as_number, category_key, number_or_text
from creditgate_models.exchange.sql_cells import (
    Reading,
    ResultOf,
    branches_for_no_number,
    branches_outside,
    case_of,
    category_reading,
    codes_among,
    is_among,
    keys_of,
    results_of,
    stored_or,
)
from creditgate_models.exchange.sql_dialects import Branch, Syntax
from creditgate_models.expressions.inputs import ValueType
from creditgate_models.scoring.features import CategoricalFeature, Feature, NumericFeature
from creditgate_models.scoring.ranges import closed


def bin_expression(feature: Feature, column: str, syntax: Syntax) -> str:
    """Write the subquery that gives a cell's bin.

    Parameters
    ----------
    feature : NumericFeature or CategoricalFeature
        The feature whose bins are meant.
    column : str
        The cell, in SQL.
    syntax : Syntax
        The database's way of reading it.

    Returns
    -------
    str
        A scalar subquery. It gives the bin's number, `feature.size` for an unseen value, or null.
    """
    if isinstance(feature, NumericFeature):
        reading = _numeric_reading(feature, column, syntax)
    else:
        locate = _unambiguous_locator(feature)
        reading = category_reading(declared_categories(feature), locate, feature.size, column, syntax)
    return reading.subquery(column, feature.missing_bin, syntax)


def derived_bin(feature: Feature, value: str, value_type: ValueType, syntax: Syntax) -> str:
    """Write the bin of a derived feature, whose value needs no reading.

    Parameters
    ----------
    feature : NumericFeature or CategoricalFeature
        The feature whose bins are meant.
    value : str
        The column that holds its value.
    value_type : {"number", "text", "boolean"}
        The type of that value.
    syntax : Syntax
        The database's way of writing it.

    Returns
    -------
    str
        An expression that gives what `bin_expression` does.
    """
    locate = _locator_within_range(feature) if isinstance(feature, NumericFeature) else feature.locator()
    branches: list[Branch] = [(f"{value} IS NULL", feature.missing_bin)]
    if value_type == "boolean":
        bins = results_of(["true", "false"], locate)
        return case_of([*branches, (value, bins["true"])], bins["false"])
    if isinstance(feature, CategoricalFeature):
        keys = [key for key in keys_of(declared_categories(feature)) if "\0" not in key]
        if value_type == "text":
            branches += is_among(value, results_of(keys, locate), syntax.text)
        else:
            branches += is_among(value, results_of(codes_among(keys), locate), syntax.number)
        return case_of(branches, feature.size)
    _, codes = _declared_words_and_codes(feature)
    interval_branches, last_interval = syntax.intervals(feature.edges, value)
    branches += is_among(value, results_of(codes, locate), syntax.number)
    branches += branches_outside(value, feature.range, None, syntax)
    return case_of([*branches, *interval_branches], last_interval)


def declared_categories(feature: CategoricalFeature) -> list[str]:
    """List the values that a categorical feature knows.

    Parameters
    ----------
    feature : CategoricalFeature
        The feature.

    Returns
    -------
    list of str
        Its categories, and then its words for missing.
    """
    return [*(category for group in feature.groups for category in group), *feature.missing_values]


def _numeric_reading(feature: NumericFeature, column: str, syntax: Syntax) -> Reading:
    """Read a cell as a known word, as a declared code, or else as a number in an interval."""
    locate = _locator_within_range(feature)
    words, codes = _declared_words_and_codes(feature)
    code_bins = results_of(codes, locate)
    bounds = [bound for bound in feature.range or () if bound is not None]
    edge_bins = results_of([*feature.edges, *bounds], locate)
    interval_branches, last_interval = syntax.intervals(feature.edges, "number")
    branches = [
        *branches_for_no_number(words, locate, syntax),
        *syntax.close_calls(edge_bins | code_bins),
        *is_among("number", code_bins, syntax.number),
        *branches_outside("number", feature.range, None, syntax),
        *interval_branches,
    ]
    return Reading(
        text=syntax.trimmed(column), number=stored_or(syntax.numeral()), branches=branches, otherwise=last_interval
    )


def _declared_words_and_codes(feature: NumericFeature) -> tuple[list[str], list[float]]:
    """List the values that fall in no interval."""
    missing_values = [number_or_text(value) for value in feature.missing_values]
    declared = [*feature.special_values, *feature.unseen_special_values, *missing_values]
    words = [value for value in declared if isinstance(value, str)]
    codes = [value for value in declared if not isinstance(value, str)]
    return words, codes


def _locator_within_range(feature: NumericFeature) -> ResultOf:
    """Make a locator that gives no bin to a number outside the declared range. True and false are 1 and 0."""
    least, most = closed(feature.range)
    locator = feature.locator()

    def locate(value: object) -> int | None:
        bin_number = locator(value)
        number = as_number(value) if bin_number < feature.intervals else None
        return bin_number if number is None or least <= number <= most else None

    return locate


def _unambiguous_locator(feature: CategoricalFeature) -> ResultOf:
    """Make a locator that gives no bin to a category that is also declared as missing.

    In the service, such a category has one bin as it is spelt, and another in any other spelling.
    """
    categories = [category for group in feature.groups for category in group]
    ambiguous_keys = set(keys_of(categories)) & set(keys_of(feature.missing_values))
    locator = feature.locator()

    def locate(value: object) -> int | None:
        return None if category_key(value) in ambiguous_keys else locator(value)

    return locate
