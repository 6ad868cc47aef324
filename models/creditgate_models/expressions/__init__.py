"""The language of derived features, rules and economics: a small, typed subset of SQL.

Modules
-------
errors
    The error for an expression that cannot be used.
inputs
    The types of values, and how an input is read from an application or a column.
magnitudes
    The range of numbers, which keeps every calculation clear of overflow and underflow.
scope
    The names that an expression may use.
tree
    The nodes of a checked expression, each with its exact meaning.

Notes
-----
Only an expression's text is stored, so the meaning of a text that was once accepted must never change.
"""
