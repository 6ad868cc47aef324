"""Exporting and importing model versions. The formats themselves are in `creditgate_models.exchange`.

- `service`: exporting a version as JSON, SQL or PMML, and a release's whole decision as SQL.
- `tasks`: importing a model as a version, and exporting a points table. The server runs them in another process.
- `lookalikes`: the warnings that an imported model takes over from a stored version with the same tables.
- `routes`, `schemas`: both of these over HTTP.

To add an export format, name it in `schemas.ExportFormat`, in `service.export` and in the route's `downloads`.
"""
