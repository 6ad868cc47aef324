"""The checks of a sample before it is fitted. `fitting.screening.check_loans` runs them in order.

A column is left out only in a plain case. Where its values and its name cannot settle the matter, it is kept with a
warning. Each module's limits are at its top.

Modules
-------
findings
    What a check returns: the notice, what training does about it, and the settings that settle it.
tallies
    A column's distinct values with their loans and defaults, which the checks read.
column_names
    What a column's name suggests.
sentinels
    Codes such as -999 among real numbers.
identifiers
    Loan numbers, row numbers and other references.
disguised_times
    Dates, day numbers, period numbers and calendar years.
default_leaks
    Columns that single out the defaults.
good_leaks
    Columns that single out loans which cannot default.
borrowers
    Rows that are about the same borrower.
ingredients
    What a derived feature inherits from the columns that it is made from.
"""
