"""The limits on an expression's size. They may rise in a later release, but never fall."""

MAX_LENGTH = 4000
"""The most characters. That is about a page, and is parsed in well under a second."""

MAX_NESTING = 16
"""The most brackets, CASEs, NOTs and signs inside one another. sqlglot takes about 25 frames of the stack for each."""

MAX_DEPTH = 64
"""The most operations of which each takes the result of the next, as in a long sum. AND and OR count once for a run."""

MAX_OPTIONS = 500
"""The most constants in one IN list."""

MAX_ARGUMENTS = 50
"""The most arguments of a function. SQLite takes 100."""
