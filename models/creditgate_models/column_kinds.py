"""What a column holds, whichever container it came in."""

from creditgate_models.columns import Column, Labels


def holds_numbers(column: Column) -> bool:
    """Whether every value that is present is a number. A list or a nullable series arrives as labels even so."""
    if not isinstance(column, Labels):
        return True
    return all(value is None or type(value) in (int, float) for value in column.values)
