"""Inspections of a dataset before training, as routes and stored results.

The checks and the figures are in `creditgate_models.inspection`. An inspection quotes values of its dataset, so it is
deleted with it. That is why it has a table of its own, and is not among the `artefacts`.

- `schemas`: the request, and the result.
- `routes`: the routes under `/v1/admin/datasets/{dataset_id}/inspections`.
- `service`: storing, listing and reading inspections.
- `tasks`: inspecting a dataset's rows, outside the serving process.
- `tables`: the database table.
"""
