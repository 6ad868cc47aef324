"""Labels are ordered by their meaning, and codes are not."""

from itertools import pairwise

import numpy as np
import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from creditgate_models.data.natural_order import contradicts_order, natural_order
from tests.support.data import public_file

# Each line is one column, in its right order. A slash between spaces parts the labels outside the order.
CERTAIN = """
< 1 year|1 year|2 years|9 years|10+ years
 36 months| 60 months|120 months
10 days|2 weeks|6 months|1 year|18 months|2 yrs
3m|6m|1y|18m|5y
one month|1 quarter|Two years|three years or more
under 6 months|6 months to 1 year|1-2 years|more than 2 years
0|< 1 year|1 year(s)|2 year(s)
0 - 1 yrs|1 - 4 yrs|4 - 7 yrs|> 7 yrs / unemployed
< 0 DM|1 - 200 DM|> 200 DM / unknown
<0|0<=X<200|>=200 / no checking
... < 100 DM|100 <= ... < 500 DM|500 <= ... < 1000 DM|.. >= 1000 DM
age < 25|25 <= age < 100|100 <= age
under 18|18-25|26–35|36 to 64|65+
17 or younger|aged 18-64|65 and over
18_24|25_99|100_plus
less than $5k|$5k-$10k|$10-20k|$20k-$1m|over $1M
<500|500-1k|1k-5k|5k+
up to £999|£1,000 to £4,999|£5,000 - £10,000|£10,001 or more
0-999 €|1.000-4.999 €|5.000-10.000 €|> 10.000 €
0,5-1,5|1,5-10|10+
500 - 999|1 000 - 9 999|10 000+
EUR 0-99|EUR 100-999|EUR 1000+
0.125-0.250|0.250-1.500|1.500-12
<5%|5%-9.9%|10-80%|>80%
[0, 5)|[5, 10)|[10, 100)|[100, inf)
(-inf, -10.5]|(-10.5, -2.0]|(-2.0, 3.0]|(3.0, +inf]
[0,200)|[200,1e+03)|[1e+03,2e+04)
below -10|-10 to -5|-5 - 0|0-5
between 1 and 5|over 5 but less than 10|at least 10
0|1|2|3+
0|1|2|3 or more / none|unknown
1 child|2 children|10 children
1-29 DPD|30-59 DPD|120+ DPD / current
c) <5|b) 5-10|a) >10
very low|Low|MEDIUM|high|very_high
low risk|medium-low risk|medium risk|high risk / unknown
very poor|poor|fair|good|very good|excellent
micro|small|medium|large|very large
subprime|near-prime|prime|super-prime
AAA|AA+|AA|AA−|A+|BBB|BB-|B|CCC|CC|C|D / NR
Aaa|Aa1|Aa3|A1|A3|Baa1|Ba2|B1|Caa1|Ca|C / WR
A+|A|A-|B+|B|C|D|E|F
AA|A|B|C|D|E|HR
"""
UNCERTAIN = """
A|B|C|D
A|B|D|E|G
B|C|D
a|b|c / unknown
A|B|C|D / X
A1|A2|A5|B1|B3|C1|D4|E2|F5|G1|G5
Grade A|Grade B|Grade C
"""
UNORDERED = """
M|F
Y|N
yes|no|unknown
D|M|S|W
A|B|AB|O
A+|A-|B+|B-|AB+|AB-|O+|O-
A|E|I|O|U
CA|SD
CA|SD|NY|TX|AL
AA|BA|MA|PhD
A11|A12|A13|A14
A40|A41|A410
Region 1|Region 2|Region 3
Q1|Q2|Q3
123xx|100xx|945xx
12a|12b|14a
1|2|3
01|02|10|unknown
2019-01|2019-02|2020-01
01-2019|02-2019|03-2019
2019-01-05|2019-02-07
1/2/2019|3/4/2019
1 Jan|2 Jan|3 Jan
1 Mar 2019|2 Mar 2019
Apr-2008|Aug-2009
0-10|5-15|15-20
<10|<20|<30
100 EUR|20 USD
1-5|3|6+
1-2 years|3-4 rooms|5+ cars
low|high|car|boat|house
1-5|6-10|red|green|blue
high school|college|graduate
low|LOW
36 months
"""


def labels_of(text):
    return tuple(text.split("|")) if text else ()


@pytest.mark.parametrize("line", [*CERTAIN.strip().splitlines(), *UNCERTAIN.strip().splitlines()])
def test_labels_are_put_in_the_order_of_their_meaning(line):
    ordered, _, others = (labels_of(part) for part in line.partition(" / "))
    labels = [*ordered, *others]
    for shuffled in (labels[::-1], sorted(labels)):
        order = natural_order(shuffled)
        assert (order.ordered, order.others) == (ordered, others)
        assert order.is_certain == (line in CERTAIN.splitlines())


@pytest.mark.parametrize("line", ["", *UNORDERED.strip().splitlines()])
def test_codes_and_names_have_no_order(line):
    assert natural_order(labels_of(line)) is None


@settings(derandomize=True, deadline=None, max_examples=60)
@given(
    edges=st.lists(st.integers(-(10**7), 10**7), min_size=3, max_size=12, unique=True).map(sorted),
    form=st.sampled_from(["{} - {}", "{:,} to {:,} USD", "[{}, {})", "({},{}]", "{} <= x < {}", "{}-{} months"]),
)
def test_any_ranges_that_follow_each_other_are_ordered(edges, form):
    labels = [form.format(low, high) for low, high in pairwise(edges)]
    assert natural_order(sorted(labels)).ordered == tuple(labels)


@settings(derandomize=True, deadline=None, max_examples=300)
@given(st.lists(st.lists(st.sampled_from([*"019.,-+<>[)$ %kmab٣²n", "inf", "e+999", " to "])).map("".join)))
def test_any_labels_are_kept_whole_or_have_no_order(labels):
    order = natural_order(labels)
    assert order is None or sorted(order.ordered + order.others) == sorted(set(labels))


def test_ten_thousand_labels_of_any_length_are_read():
    ranges = [f"{10 * number}-{10 * number + 9}" for number in range(10_000)]
    assert natural_order(sorted(ranges)).ordered == tuple(ranges)
    for filler in ("1,", "< ", "a", " 000"):
        assert natural_order([f"{filler * 20}/{number}" for number in range(10_000)]) is None
        assert natural_order([f"{number}{filler * 1000}" for number in range(10_000)]) is None


@pytest.mark.parametrize(
    ("file", "expected"),
    [
        ("german_credit.csv", {"checking_balance", "savings_balance", "employment_length"}),
        ("lending_club_sample.csv", {"term", "grade", "emp_length"}),
        ("rating_data_raw.csv", {"Rating"}),
        ("german.data", set()),
        ("hmeq.csv", set()),
        ("sba_california.csv", set()),
        ("thomas_uk.csv", set()),
    ],
)
def test_only_the_ordered_columns_of_public_data_are_ordered(file, expected):
    table = pl.read_csv(public_file(file), infer_schema=False, separator=" " if file == "german.data" else ",")
    assert {column.name for column in table if natural_order(column.drop_nulls().unique().to_list())} == expected


@pytest.mark.parametrize("last_defaults", range(120, 160, 4))
def test_the_contradiction_is_a_likelihood_ratio_test(last_defaults):
    # Rising rates pool the last two labels, so the test is the G-test of those two. Falling rates fit far worse.
    table = [[200, 800], [last_defaults, 1000 - last_defaults]]
    p_value = stats.chi2_contingency(table, correction=False, lambda_="log-likelihood").pvalue
    assert contradicts_order([1000] * 3, [10, 200, last_defaults]) == (p_value < 0.001)
    assert contradicts_order([1000, 0, 1000, 1000], [last_defaults, 0, 200, 10]) == (p_value < 0.001)


@pytest.mark.parametrize("rates", [np.full(7, 0.1), np.linspace(0.02, 0.3, 35)])
def test_chance_seldom_contradicts_a_true_order(rates):
    random = np.random.default_rng(0)
    counts = random.integers(20, 500, len(rates))
    assert sum(contradicts_order(counts, random.binomial(counts, rates)) for _ in range(1000)) <= 4


@pytest.mark.parametrize(("counts", "defaults"), [([], []), ([9, 9], [9, 0]), ([9] * 3, [0] * 3), ([9] * 3, [9] * 3)])
def test_too_little_evidence_contradicts_nothing(counts, defaults):
    assert not contradicts_order(counts, defaults)
