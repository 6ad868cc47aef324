"""Models in the forms that other systems use: SQL and PMML going out, and a table of points coming in.

An export must give the PD that `scoring.Scorer` gives, so these modules repeat its reading of values in another
language. The rules for reading themselves belong in `data` and `scoring`, and so does the model's own JSON form.
Reading and writing files of loans belongs to the service.

Modules
-------
sql
    `to_sql`, which writes a model as one SELECT.
sql_policy
    `policy_to_sql`, which writes a model and a policy as one SELECT.
sql_rows
    The steps from a row's cells to its PD, through any derived features.
sql_reasons
    The steps that rank a row's reasons.
sql_expressions
    An expression's tree as SQL.
sql_steps
    A calculation in named steps, and the quoting of names and comments.
sql_bins
    The subquery that finds a cell's bin.
sql_inputs
    The subquery that reads a cell as an expression's input.
sql_cells
    The reading of words, codes and numbers, which those two share.
sql_dialects
    `Syntax`: the pieces of SQL that differ between databases.
sql_postgresql
    Those pieces for PostgreSQL.
sql_sqlite
    Those pieces for SQLite.
sql_case_folding
    How much of the service's matching of text a database can repeat.
pmml
    `to_pmml`, which writes a model as a PMML Scorecard.
pmml_bins
    A feature's bins as a list of plain tests.
pmml_reasons
    The fields that rank an applicant's reasons.
pmml_causes
    The same for the reason method `cause`.
pmml_elements
    The XML elements that a document is built from.
points_table
    `PointsTable`: a scorecard written by hand, which becomes a model.

Where to make a change
----------------------
- Another database: subclass `sql_dialects.Syntax`, and add it to `Dialect` and `_SYNTAXES` in `sql`.
- A change in how `scoring` finds a value's bin: repeat it in `sql_bins` and `pmml_bins`.
- A change in how `scoring` ranks reasons: repeat it in `pmml_reasons` and `sql_reasons`.
- A change in how `expressions` reads an input, or a new node: repeat it in `sql_inputs` or `sql_expressions`.
- A change in how `policy` decides: repeat it in `sql_policy`.
- Another export format: add a module beside `sql` and `pmml`, and offer it in the service's `exchange` package.
"""
