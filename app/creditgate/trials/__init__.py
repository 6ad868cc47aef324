"""Trying a policy before its release, on a dataset or on the logged applications. Nothing goes live or is logged.

The figures are the library's, in `models/creditgate_models/monitoring/trials`. This package finds the rows for them.

- `service`: starting a trial, and reading its result.
- `tasks`: the trial job.
- `dataset_rows`, `logged_rows`: a dataset's rows, or a period's applications, handed to the trial a part at a time.
- `comparison`: the main figures in words, for the command and the page.
- `routes`, `schemas`: the same over HTTP.

The printable page is in `reports`.
"""
