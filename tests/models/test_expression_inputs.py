"""An input has the same value whether it came in an application or in a column."""

import datetime
import math
from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pytest
from pydantic import ValidationError

from creditgate_models import Input, InputError
from tests.support.expressions import bits

DAY = datetime.date(2024, 2, 29)

NUMBER = Input(name="x", type="number", missing_values=["-1", "No file", "Infinity"], special_values=[-999, 1e30])
TEXT = Input(name="x", type="text", missing_values=["Unknown", "9"])
FLAG = Input(name="x", type="boolean", missing_values=["9"])
DATE = Input(name="x", type="date", missing_values=["1900-01-01", "0000-00-00"])

READINGS = [
    (NUMBER, 1.0, [1, 1.0, "1", " 1.0 ", "100%", True, np.int8(1), Decimal(1)]),
    (NUMBER, 0.7, [np.float32(0.7)]),
    (NUMBER, -999.0, [-999, -999.0, "-999"]),
    (NUMBER, -1e20, [-1e20, -(10**20)]),
    (NUMBER, 0.0, [0, -0.0, "-0", 1e-21, -5e-324]),
    (NUMBER, None, [None, math.nan, "", "N/A", "?", -1, -1.0, "-1.0", "no  FILE", math.inf, "inf", 1e30]),
    (TEXT, "own", ["own", " OWN ", "Own" + " " * 200]),
    (TEXT, "36", [36, 36.0, "36", "36.0"]),
    (TEXT, "1", [True, "TRUE", 1]),
    (TEXT, None, [None, math.nan, "", "null", "UNKNOWN", 9, 9.0]),
    (FLAG, True, [True, 1, 1.0, "1", "TRUE", "Yes", "y", "t", np.True_]),
    (FLAG, False, [False, 0, "0.0", "false", "NO", "N", "f"]),
    (FLAG, None, [None, math.nan, "", "NA", "None", 9]),
    (DATE, DAY, ["2024-02-29", " 2024-02-29 ", "2024-02-29T23:59:59.5-05:00", "2024-02-29 00:00", DAY]),
    (DATE, DAY, [pd.Timestamp("2024-02-29 23:00", tz="America/New_York"), np.datetime64("2024-02-29T12")]),
    (DATE, None, [None, math.nan, "", "NaT", pd.NaT, "0000-00-00", "1900-01-01", "1900-01-01 00:00:00"]),
]

REFUSED = [
    (NUMBER, "not_a_number", ["ten", -math.inf, 1.1e20, -1e300, 10**21, 10**400, "1e25"]),
    (FLAG, "not_a_boolean", [2, 0.5, "maybe"]),
    (DATE, "not_a_date", ["01/02/2024", "2023-02-29", "2024-02", "20240229", 20240229, "2024-02-29T25:00", True]),
]


@pytest.mark.parametrize(("entry", "expected", "values"), READINGS)
def test_a_value_is_read_alike_alone_and_in_a_column(entry, expected, values):
    for value in values:
        assert bits(entry.reader()(value)) == bits(expected), value
        assert bits(entry.read_column([value]).item()) == bits(expected), value
    assert [bits(value) for value in entry.read_column(values)] == [bits(expected)] * len(values)


@pytest.mark.parametrize(("entry", "code", "values"), REFUSED)
def test_a_value_of_another_type_is_refused(entry, code, values):
    for value in values:
        with pytest.raises(InputError, match=r"^'x' must be") as alone:
            entry.reader()(value)
        with pytest.raises(InputError, match=r"^Row 2: 'x' must be") as in_column:
            entry.read_column([None, value, value])
        assert {(caught.value.code, caught.value.field) for caught in (alone, in_column)} == {(code, "x")}


@pytest.mark.parametrize("entry", [NUMBER, TEXT, FLAG, DATE], ids=lambda entry: entry.type)
@pytest.mark.parametrize("value", [[1], {"a": 1}])
def test_a_nested_value_is_refused(entry, value):
    with pytest.raises(InputError, match="'x' must be"):
        entry.reader()(value)


def test_the_first_bad_row_is_named():
    with pytest.raises(InputError, match=r"Row 2: .* not 'z'"):
        NUMBER.read_column(pl.Series(["1", "z", "a"]))


def test_nan_as_text_is_missing_in_a_file_but_a_failed_calculation_from_a_caller():
    assert NUMBER.read_column(["1", "NaN"]).to_list() == [1.0, None]
    with pytest.raises(InputError):
        NUMBER.reader()("NaN")


@pytest.mark.parametrize("dtype", [pl.Date, pl.Datetime("ns"), pl.Datetime("us", "UTC")])
def test_a_column_of_dates_or_times_gives_dates(dtype):
    assert DATE.read_column(pl.Series([DAY, None]).cast(dtype)).to_list() == [DAY, None]


@pytest.mark.parametrize("column", [[], [None], np.array([np.nan])], ids=repr)
def test_a_column_without_values_has_the_input_s_type(column):
    read = [entry.read_column(column) for entry in (NUMBER, TEXT, FLAG, DATE)]
    assert [series.dtype for series in read] == [pl.Float64, pl.String, pl.Boolean, pl.Date]
    assert [series.to_list() for series in read] == [[None] * len(column)] * 4


def test_only_a_number_has_special_values():
    with pytest.raises(ValidationError, match="no special_values"):
        Input(name="x", type="text", special_values=[1])
