"""The language of derived features, rules and economics: a small, typed subset of SQL.

`parser` takes a text through `tokens`, `grammar`, `names` and `syntax` to a `tree`, which `closures` and `series`
evaluate. Writing a tree as SQL belongs in `exchange`.

Modules
-------
closures
    A tree as nested functions, which evaluate it for one application.
errors
    The error for an expression that cannot be used.
expression
    A checked expression, and the ways to evaluate it.
grammar
    Which token may follow which.
hints
    What to write instead of the symbols, words and functions of other languages.
inputs
    The types of values, and how an input is read from an application or a column.
limits
    The limits on an expression's size.
magnitudes
    The range of numbers, which keeps every calculation clear of overflow and underflow.
names
    Which input or result a name stands for.
nulls
    Which null values make an expression null, so that a message blames no other.
operations
    Each operator and function: the types that it takes, and the node that it makes.
parser
    From the text of an expression to a checked `Expression`.
scope
    The names that an expression may use.
series
    A tree evaluated over whole columns, with polars.
syntax
    From tokens to a tree, by way of sqlglot's parser.
terms
    The parts of an expression while it is being checked, and the rules by which their types must agree.
tokens
    A text as a list of words, constants and symbols.
tree
    The nodes of a checked expression, each with its exact meaning.

Notes
-----
Only an expression's text is stored. So a text that was once accepted must always be, and must keep its meaning.

A new function goes in `grammar.FUNCTIONS` and `operations.call`, with a node in `tree` that `closures`, `series` and
the SQL export evaluate to the same bits. Only `series` imports polars at its top, and only `syntax` imports sqlglot.
"""
