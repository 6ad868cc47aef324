"""Times are read alike however they are written: the expected dates are those from which the text was made."""

import datetime

import numpy as np
import polars as pl
import pytest

from creditgate_models import InputError, SampleSettings, Validation, acceptance_sample
from creditgate_models.data.columns import as_column
from creditgate_models.data.times import holds_periods, read_times
from creditgate_models.training.splits import time_folds

MONTH_FORMS = {
    "082009": lambda date: f"{date:%m%Y}",
    "82009 as text": lambda date: f"{date.month}{date.year}",
    "82009": lambda date: int(f"{date:%m%Y}"),
    "82009.0": lambda date: float(f"{date:%m%Y}"),
    "08/2009": lambda date: f"{date:%m/%Y}",
    "8/2009": lambda date: f"{date.month}/{date.year}",
    "08-2009": lambda date: f"{date:%m-%Y}",
    "08.2009": lambda date: f"{date:%m.%Y}",
    "8.2009": lambda date: float(f"{date:%m.%Y}"),
    "Aug-2009": lambda date: f" {date:%b-%Y}",
    "2009-08": lambda date: f"{date:%Y-%m}",
    "2009m8": lambda date: f"{date.year}m{date.month}",
    "200908": lambda date: int(f"{date:%Y%m}"),
}
DAY_FORMS = {
    "31082009": lambda date: int(f"{date:%d%m%Y}"),
    "08312009": lambda date: f"{date:%m%d%Y}",
    "8312009": lambda date: int(f"{date:%m%d%Y}"),
    "31/08/2009": lambda date: f"{date:%d/%m/%Y}",
    "31.08.2009": lambda date: f"{date:%d.%m.%Y}",
    "08/31/09": lambda date: f"{date:%m/%d/%y}",
    "31AUG2009": lambda date: f"{date:%d%b%Y}".upper(),
}
FORMS = MONTH_FORMS | DAY_FORMS


def month_ends(rng):
    """Some months in a row, across a new year."""
    first = datetime.date(int(rng.integers(1995, 2030)), int(rng.integers(8, 13)), 1)
    starts = pl.date_range(first, datetime.date(2040, 1, 1), "1mo", eager=True).head(int(rng.integers(6, 30)))
    return starts.dt.month_end().to_list()


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("seed", range(3))
def test_a_panel_gives_the_same_sample_however_its_months_are_written(form, seed):
    rng = np.random.default_rng(seed)
    months = month_ends(rng)
    loans = int(rng.integers(20, 200))
    default_month = rng.integers(1, 2 * len(months), loans)
    rows = [
        (loan, FORMS[form](month), int(number >= default_month[loan]))
        for loan in range(loans)
        for number, month in enumerate(months)
    ]
    panel = pl.DataFrame(rows, schema=["id", "period", "bad"], orient="row").sample(fraction=1, shuffle=True, seed=1)
    settings = SampleSettings(id_column="id", time_column="period", target="bad", horizon=5)
    sample = acceptance_sample(panel, settings).frame.sort("id")
    assert sample["default_within_horizon"].to_list() == (default_month <= 5).astype(int).tolist()
    assert holds_periods(as_column(panel["period"]))


@pytest.mark.parametrize("form", FORMS)
def test_validation_by_time_holds_out_the_latest_months(form):
    months = month_ends(np.random.default_rng(5))
    column = as_column([FORMS[form](month) for month in months * 3])
    is_late = [month >= months[-2] for month in months * 3]
    starts = [{"test_share": 2 / len(months)}, {"test_from": months[-2].replace(day=1)}]
    if not isinstance(FORMS[form](months[0]), str):
        starts.append({"test_from": FORMS[form](months[-2])})
    for start in starts:
        assert (time_folds(column, Validation(method="time", column="t", **start)) == 0).tolist() == is_late


def test_missing_times_and_categories_are_read():
    times = read_times(pl.Series("t", ["122009", "NA", None, " 012010"], dtype=pl.Categorical), "time_column")
    assert times.to_list() == [datetime.date(2009, 12, 1), None, None, datetime.date(2010, 1, 1)]


@pytest.mark.parametrize("values", [[1082009, 1092009], ["01082009", "01092009"], ["01/08/2009", "01/09/2009"]])
def test_an_unclear_order_is_refused_with_its_fix(values):
    with pytest.raises(InputError, match=r"2009-08-01 or 2009-01-08.*date_order") as raised:
        read_times(pl.Series("t", values), "time_column")
    assert raised.value.code == "ambiguous_time"


@pytest.mark.parametrize("first", [12001, 21990, 42005, 62009, 92001, 102001, 121950, 2012001, 2022001])
def test_a_plain_run_of_numbers_stays_periods(first):
    panel = {"id": [1, 1, 1], "t": [first, first + 1, first + 2], "bad": [0, 0, 1]}
    settings = SampleSettings(id_column="id", time_column="t", target="bad", horizon=2)
    assert acceptance_sample(panel, settings).summary.defaults == 1


@pytest.mark.parametrize(
    "times", [["062009", "062010", "062011"], [122009, 122010, 122011], [30062009, 30062010, 30062011]]
)
def test_yearly_dates_are_told_by_their_zero_or_as_closing_dates(times):
    panel = {"id": [1, 1, 1], "t": times, "bad": [0, 0, 1]}
    settings = {"id_column": "id", "time_column": "t", "target": "bad"}
    assert acceptance_sample(panel, SampleSettings(**settings, horizon=12)).summary.defaults == 0
    assert acceptance_sample(panel, SampleSettings(**settings, horizon=24)).summary.defaults == 1


@pytest.mark.parametrize(
    "values",
    [
        list(range(12000, 122001, 10000)),
        [11999, 21999, 31999, 41999, 51999],
        [11960, 12050, 21960, 22050],
        ["012001", "012002", "022003", "032010"],
        [1.2005, 2.2015, 3.1995, 4.2001],
        list(range(92001, 92060)),
        list(range(42005, 42040)),
        [1.2, 2.2, 3.2, 4.2],
        [1.2001, 1.2002, 1.2003, 1.2004],
        list(range(1990, 2020)),
        ["10-20", "20-30", "1-5"],
        ["own", "rent"],
        [None, None],
    ],
)
def test_other_columns_are_not_periods(values):
    assert not holds_periods(as_column(values))
