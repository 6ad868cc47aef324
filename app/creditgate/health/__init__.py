"""Whether the service is alive and ready, and its metrics. Checks of a model's health are in `monitoring`.

- `routes`: `/health/live`, `/health/ready` and `/metrics`.
- `probe`: a trial write, which shows whether the store could take a decision.
- `exposition`: the text of `/metrics`.
- `monitoring_metrics`: the part of it that gives the models' lights, and says whether their schedules keep up.
- `queue_metrics`: the part that counts the cases in the review queue.

To add a condition for readiness, change `routes`. A metric that a process counts belongs in `core.metrics`, and one
that is read from the store at each scrape in `exposition`.
"""
