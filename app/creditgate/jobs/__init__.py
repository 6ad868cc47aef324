"""Long work that runs in the background. The work itself belongs in the `tasks` of the package that asks for it.

A job is a row in the store. A worker claims it with a lease, and hands it to a process of its own. That process stores
the result in the transaction that ends the job, provided that the lease is still held.

- `service`: submitting, reading and cancelling jobs.
- `lease`: claiming a job, and everything that its holder writes to the job's row.
- `worker`: the loop that claims jobs, renews their leases and enforces their limits. It also calls the timed tasks.
- `process`: the worker's handle on the process that runs its jobs.
- `memory`: how much memory that process uses, and may use.
- `cluster`: sending a job's parallel work to a Dask cluster.
- `orphans`: removing the files that killed work left behind.
- `routes`, `schemas`: jobs over HTTP.
- `tables`: the table of jobs.

To add a kind of job, write its function, enter it in `creditgate.run_job.TASKS`, and queue it with `service.submit`.
"""
