"""What became of the loans, and datasets for retraining. Checking a model against outcomes is in `monitoring`.

- `service`: storing outcomes, joining them to decisions, and telling when one is mature.
- `tasks`: outcomes from a file, and a dataset from the log.
- `logged_rows`: which decisions become rows of that dataset, and who declined them.
- `declined_columns`: the two columns that mark its declined rows, and its warnings about them.
- `logged_columns`: one column for a feature, however callers spelt its name.
- `routes`, `schemas`: the same over HTTP.
- `tables`: the table of outcomes.

To change which decision an outcome goes with, see `service.with_outcomes`. To change when it counts, see
`service.mature_outcome`.
"""
