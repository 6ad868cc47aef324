"""What the values in a lender's data mean, and the samples of loans that are made of them.

Training and serving both read values here, so that they agree on what is missing, what is a number and which
categories are the same. Reading files (CSV, Excel) belongs to the service, in `creditgate.files`. Binning
belongs in `fitting`, and the checks of a function's arguments in `common`.

Modules
-------
columns
    Columns of pandas, polars and numpy, in the two forms that the methods work on.
date_codes
    Dates that are written as one number, such as 202401 or 31012024.
frames
    Tables as polars frames, for the methods that work on whole rows.
grades
    Grade names: putting them in order, and knowing those that agencies use.
loans
    A training sample: features, outcomes and weights.
names
    Which key of an application, or which column of a table, a name refers to.
natural_order
    The order that labels have by their meaning, and whether default rates contradict it.
numerals
    Numbers as people write them: decimal commas, grouped thousands, currency and percent signs.
quantities
    Labels that stand for amounts or ranges, such as "< 1 year".
sampling
    Random divisions of a sample that keep its default rate and its groups.
stacking
    Putting the rows of one sample below those of another.
target
    The column that says whether a loan defaulted.
times
    Columns of dates or period numbers.
values
    What one value means: missing, a number or a category.
whole_numbers
    Telling a count from a feature that is measured in fractions.
word_scales
    Words that form a scale, such as low, medium and high.
written_dates
    Dates as people write them, such as 31/01/2024 or Jan-2024.

Notes
-----
A new marker of a missing value goes in `values.MISSING_WORDS`, a new currency in `numerals`, a new agency's
grades in `grades`, and a new way to write a date in `written_dates`. Stored models read applications through
`values` and `numerals`, so a change there can change their decisions.

`values`, `names` and `numerals` run for every decision, and must stay quick. A serving process does not load
polars, so it must not import `frames`, `times`, `date_codes` or `written_dates`. The other modules import polars only
inside a function.
"""
