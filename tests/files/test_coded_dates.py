"""Dates that a file writes as one number, with the year last."""

import pytest

from creditgate.core.errors import InputError


def column(read, cells, **options):
    content = "\n".join(["x,n", *(f"{cell},1" for cell in cells)])
    return [str(cell) for cell in read(content, **options).frame["x"]]


@pytest.mark.parametrize(
    ("cells", "options", "expected"),
    [
        (["122009", "12010"], {}, ["2009-12-01", "2010-01-01"]),
        (["12.2009", "01.2010"], {}, ["2009-12-01", "2010-01-01"]),
        (["31082009", "01092009"], {}, ["2009-08-31", "2009-09-01"]),
        (["8312009", "9012009"], {}, ["2009-08-31", "2009-09-01"]),
        (["01082009", "01092009"], {"date_order": "day_first"}, ["2009-08-01", "2009-09-01"]),
        (["42009", "42010"], {}, ["2015-01-05", "2015-01-06"]),
        (["42009.0", "42010.0"], {}, ["2015-01-05", "2015-01-06"]),
        (["42009", "42010"], {"date_order": "month_first"}, ["2015-01-05", "2015-01-06"]),
        (["62009", "62010"], {"date_order": "month_first"}, ["2009-06-01", "2010-06-01"]),
        (["20240131", "99991231"], {}, ["2024-01-31", "9999-12-31"]),
    ],
)
def test_a_named_column_is_read_as_dates(read, cells, options, expected):
    assert column(read, cells, date_columns=["x"], **options) == expected


def test_an_unclear_order_names_its_option(read):
    with pytest.raises(InputError, match="Set date_order"):
        column(read, ["01082009", "01092009"], date_columns=["x"])


@pytest.mark.parametrize("cells", [["012009", "132009", "022009", "032009"], ["12009", "22009", "32009", "42009"]])
def test_codes_and_amounts_stay_as_they_are(read, cells):
    assert column(read, cells) == cells


@pytest.mark.parametrize("name", ["monthly_income", "pay_per_month", "open_balance", "branch", "period", "AsOfDate"])
def test_only_a_column_that_is_named_as_a_time_becomes_dates(read, name):
    frame = read(f"{name},n\n082009,1\n092009,1\n102009,1\n112009,1\n").frame
    assert frame[name].dtype.is_temporal() == (name in ("period", "AsOfDate"))
