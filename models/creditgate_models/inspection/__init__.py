"""What training would find in a table of loans, column by column, without fitting a model.

This package has no check of its own. It calls those that `train` calls, so the two cannot disagree.

- `inspector`: the entry point, `inspect_book`.
- `records`: its result.
- `values`: a column's gaps, range and commonest values, read as training reads them.
- `strength`: a column's information value and Gini alone.
- `starting_settings`: the settings to train with, and which findings they settle.
"""
