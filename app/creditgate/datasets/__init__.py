"""Datasets: stored tables, each with a hash of its content. Only an erasure changes one. Parsing is the job of `files`.

- `service`: finding, listing and deleting datasets, and tracing what they were made from.
- `tasks`: storing and loading their rows. It needs polars, so the serving process does not import it.
- `profile`: the content hash, and the profile of each column. It needs polars too.
- `origins`: which datasets come from the decision log, and noticing that one has lost rows to an erasure.
- `tracing`: the decision behind each of their rows. It needs polars too.
- `routes`, `schemas`: datasets over HTTP.
- `downloads`: sending a table to a caller, for the routes of other packages too.
- `example`: the small file that the API's examples use.
- `tables`: the tables of datasets and of their origins. A dataset's rows are kept as Parquet blobs.

To add a file format, follow the steps in the docstring of `creditgate.files`. To add a figure to the profile, change
`schemas.ColumnProfile` and `profile`. Give the field a default, because stored profiles lack it.
"""
