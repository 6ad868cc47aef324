"""The decision log as a record: search, export, replay, erasure and retention. Writing it is the job of `decisions`.

- `service`: searching the log, and replaying its decisions.
- `erasure`: erasing personal data, on request or by age.
- `copies`: finding the datasets and files that hold rows of the log, and marking those that an erasure concerns.
- `rewriting`: removing the erased rows from them. It needs polars.
- `matching`: finding the decisions behind a dataset that has no record of them. It needs polars too.
- `dependents`: the versions and scored files that must follow a dataset.
- `quotations`: taking erased values out of stored warnings. It needs polars too.
- `receipts`: an erasure's answer.
- `tasks`: exporting the log as a file.
- `routes`, `schemas`: all of these over HTTP.
- `tables`: the retention period.

To add a filter, change `schemas.LogFilter` and `service.matching`. To add a column to the export, change `tasks`.
Any new place that holds an applicant's data must be cleared in `erasure`.
"""
