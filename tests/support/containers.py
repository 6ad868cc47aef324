"""The same values in every container that the library takes."""

import dataclasses
from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
from pydantic import BaseModel


def _masked(values):
    """What lies under the mask is a valid value, so that ignoring the mask changes the result."""
    filler = next(value for value in values if value is not None)
    return np.ma.array([filler if value is None else value for value in values], mask=[v is None for v in values])


def sequences(values):
    """A flat list, with None for missing, as each container that holds it exactly."""
    present = [value for value in values if value is not None]
    is_complete = len(present) == len(values)
    backwards = np.arange(len(values))[::-1] + 7
    forms = {
        "tuple": tuple(values),
        "object array": np.array(values, dtype=object),
        "pandas": pd.Series(values, index=backwards),
        "pandas with a repeated text index": pd.Series(values, index=["a"] * len(values)),
        "pandas object": pd.Series([pd.NA if value is None else value for value in values], dtype=object),
    }
    if any(isinstance(value, BaseModel) for value in values):
        objects = np.empty(len(values), dtype=object)
        objects[:] = values
        return forms | {"object array": objects, "polars": pl.Series(values, dtype=pl.Object)}
    forms |= {
        "masked array": _masked(values),
        "pandas nullable": pd.Series(values).convert_dtypes(),
        "pandas categorical": pd.Series(values, dtype="category"),
        "pandas index": pd.Index(values),
        "polars": pl.Series(values, strict=False),
    }
    if isinstance(present[0], str):
        forms["polars categorical"] = pl.Series(values, dtype=pl.Categorical)
        return forms | ({"text array": np.array(values)} if is_complete else {})
    forms["array"] = np.array(values, dtype=np.float64)
    forms["decimals"] = [None if value is None else Decimal(repr(value)) for value in values]
    if is_complete and all(value == int(value) and 0 <= value < 256 for value in values):
        forms["uint8"] = np.array(values, dtype=np.uint8)
        forms["float16"] = np.array(values, dtype=np.float16)
        forms["numpy scalars"] = list(np.array(values, dtype=np.int64))
    if set(present) <= {0, 1}:
        truths = [None if value is None else bool(value) for value in values]
        forms |= {"booleans": truths, "pandas boolean": pd.Series(truths, dtype="boolean")}
        forms |= {"polars boolean": pl.Series(truths), "masked booleans": _masked(truths)}
    return forms


def matrices(rows):
    """A list of rows as each container of two dimensions."""
    return {
        "tuples": tuple(map(tuple, rows)),
        "array": np.array(rows, dtype=np.float64),
        "object array": np.array(rows, dtype=object),
        "masked array": np.ma.masked_invalid(np.array(rows, dtype=np.float64)),
        "list of series": [pd.Series(row) for row in rows],
        "pandas": pd.DataFrame(rows),
        "pandas nullable": pd.DataFrame(rows).convert_dtypes(),
        "polars": pl.DataFrame(rows, orient="row", strict=False),
    }


def tables(columns):
    """A mapping of lists as each kind of table."""
    frame = pd.DataFrame(columns)
    forms = {
        "pandas": frame.set_axis(frame.index[::-1]),
        "pandas nullable": frame.convert_dtypes(),
        "pandas categorical": frame.astype("category"),
        "polars": pl.DataFrame(columns),
    }
    each = {name: sequences(values) for name, values in columns.items()}
    for form in ("tuple", "object array", "masked array", "pandas", "pandas nullable", "pandas categorical", "polars"):
        forms[f"mapping of {form}"] = {name: own[form] for name, own in each.items()}
    return forms


def plain(value):
    """A result or an argument as nested lists and dictionaries, which compare with `==`."""
    if isinstance(value, BaseModel):
        return value.model_dump()
    if dataclasses.is_dataclass(value):
        return plain(vars(value))
    if isinstance(value, pd.DataFrame | pl.DataFrame):
        return {name: plain(value[name]) for name in value.columns}
    if isinstance(value, dict):
        return {name: plain(item) for name, item in value.items()}
    if isinstance(value, np.ndarray | np.generic):
        return plain(value.tolist())
    if isinstance(value, list | tuple | pd.Series | pd.Index | pl.Series):
        return [plain(item) for item in value]
    return None if value is pd.NA or value != value else value
