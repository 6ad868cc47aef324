"""Watching a live model: a period's drift, performance and fairness, and what a challenger would have decided.

The checks themselves, with their limits and lights, are in `models/creditgate_models/monitoring/checks.py`. This
package reads the decision log, and hands them the counts.

- `service`: starting the monitoring and challenge jobs, and reading a monitoring result.
- `tasks`: the monitoring job, which runs the checks and assembles the result.
- `logged`: a period's decisions as one data frame, with their verdicts and outcomes.
- `extract_rows`: the compact row that is made of each logged decision.
- `extracts`: the cache of those rows, by which the log is read only once.
- `extract_store`, `extract_tables`: how extracts are stored, and how an erasure drops them.
- `keyset`: reading many rows by their key.
- `tally`, `policy_tally`: counts over that frame, of decisions and reviews, and of rules and expected loss.
- `attributes`: the logged features by which groups are compared.
- `baseline`: what a version's decisions are compared with: its training data, and its held-out loans by release.
- `windows`: the last days that the PSIs cover, and the latest months that the tests of outcomes cover.
- `coverage`: the warnings about what a monitoring result leaves out or cannot test.
- `summaries`, `summary_tables`: each result's lights and main figures, for `/metrics` and the list of scheduled runs.
- `series`, `series_schemas`, `series_text`: the figures by month, their record, and their wording.
- `challenge`: the challenge job, which decides the logged applications again under another version or policy.
- `changes`: the file of decisions that a challenger or a trial would change.
- `routes`, `schemas`: the same over HTTP.

To add a monitoring check, follow the steps in `models/creditgate_models/monitoring/__init__.py`.
"""
