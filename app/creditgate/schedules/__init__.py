"""Monitoring that runs by itself: each model's schedule, and the runs that it has started.

A run is an ordinary monitoring job. Every worker looks for due runs, and the database lets only one of them queue each.
All times are read from the database's clock.

- `service`: reading and setting a schedule, and listing its runs.
- `scheduler`: queueing the runs that are due. Workers call it every second.
- `status`: whether each schedule keeps up, and whether its last run failed, for `/metrics`.
- `routes`, `schemas`: schedules and runs over HTTP.
- `tables`: the tables of schedules and of runs.

A run's light and headline figures come from `monitoring.summaries`.
"""
