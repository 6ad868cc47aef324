"""Rating migration: estimating a matrix of moves between grades, smoothing it, and carrying it to other horizons.

The work has two steps. First `given_matrix`, `printed_matrix` or `count_history` reads the moves, as `Transitions`.
Then `smooth_migration` turns those into a `Migration`.

A *state* is a row or column of the matrix: a grade, default, or withdrawn (not rated any more). A *live grade* is any
state but those last two. A *generator* is the matrix of moves per year in continuous time.

Modules
-------
records
    The options, and the moves as they were read.
results
    `Migration` and its parts.
matrices
    `given_matrix` and `printed_matrix`, which read a matrix that is typed in or printed.
given_generator
    Reading a generator of yearly rates as one period's probabilities.
printed_tables
    Finding the labels and the numbers in a printed table.
history
    `count_history`, which counts the moves in a table of ratings and dates.
history_states
    Finding the states in such a table, and their order.
spells
    The counting itself, by cohort and by duration.
observed
    From moves to probabilities, with withdrawals removed, and their intervals.
smoothing
    `smooth_migration`, which pools each row and assembles the result.
horizons
    The generator, the matrices for other horizons, and the PD term structures.

Where to change things
----------------------
Another layout of printed matrix
    `printed_tables`.
Another treatment of withdrawals
    `MigrationOptions.withdrawals` in `records`, and `observed.observe`.
Another usual name for default or withdrawn
    `DEFAULT_NAMES` and `WITHDRAWN_NAMES`, in `creditgate_models.data.grades`.
"""
