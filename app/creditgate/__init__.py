"""Creditgate: credit acceptance scoring, from a file of past loans to logged, explained decisions.

This package is the service: the HTTP API, the commands, the jobs and the store. The statistics are in
`creditgate_models`. Nothing here is a public Python interface, except `creditgate.server.app:create_app`.

Each capability has a package. In the order of the main job, they are:

- `datasets`: stored tables, which `files` reads from uploads.
- `inspections`: what training would find in a dataset.
- `training`: models, and their trained versions.
- `releases`: a version with its thresholds, made live.
- `decisions`: scoring applications, and the log of what was answered.
- `reviews`: reviewers' verdicts, applicants' appeals, and the queue of cases that wait.
- `explanations`: what an applicant is told of a decision.
- `outcomes`: what became of the loans.
- `monitoring`: checks of a live model, and what a challenger would have decided.
- `schedules`: monitoring that runs by itself.
- `records`: search, export, replay and erasure of the decision log.

Beside the main job stand:

- `trials`: what a policy would do, before its release.
- `proposals`: releases that wait for a second person's approval.
- `scorings`: scoring a whole dataset.
- `reports`: validation reports.
- `adjustments`: versions that are made from another by hand.
- `exchange`: exporting and importing models.
- `studies`, `ratings`, `forecasts`, `bayes`: further calculations, whose results `artefacts` stores.

These serve all the others:

- `server`: the HTTP application, and who may call what.
- `cli`: the commands.
- `jobs`, `run_job`: the queue of long work, and the process that runs it.
- `events`: the feed of what has happened, for other systems.
- `webhooks`: sending those events to other systems.
- `keys`, `audit`, `health`: API keys, the audit trail, and health checks with metrics.
- `core`: the store, settings, errors and other plumbing.
- `schema`: every table, for Alembic.

A capability has those that it needs of five modules: `routes` (HTTP), `schemas` (requests and answers), `service`
(the work), `tables` (SQL) and `tasks` (work that runs outside the serving process). To add a capability, list it in
`server.app`, in `schema` if it has tables, and among the layers in `pyproject.toml`.
"""
