"""Plumbing that every capability shares. It imports no capability, and holds no rule about credit.

The database:

- `store`: connections, transactions and locks, on SQLite or PostgreSQL.
- `postgres`: timeouts and session settings for PostgreSQL.
- `database_checks`: what a PostgreSQL database must offer, checked at start-up.
- `migrate`: bringing a store's schema up to date.
- `backup`: copying a store to one file, and back.
- `blobs`: files in the store.
- `inserts`: many rows in one statement.
- `paging`: lists, a page at a time.
- `cache`: a copy in memory of a small part of the store.

Requests:

- `web`: the router, parameters and downloads that routes share.
- `request_body`: reading a body whole, and within a limit.
- `strict_json`: parsing JSON that both databases can store.
- `errors`: the errors that a caller can act on.
- `problems`: turning errors into HTTP answers.
- `actors`: who is acting, and in which role.
- `offload`: running heavy work in a helper process.

The process:

- `settings`, `limits`: what an operator can set.
- `logs`, `metrics`: the process's log lines and Prometheus metrics.
- `background`: loops that run in a thread, and outlive their errors.
- `clock`: times and identifiers.
- `formatting`: numbers as people read them.

To add a setting, add a field in `settings`, or in `limits` if it bounds input. To add a kind of error, add its class
in `errors` and its status in `problems`. A table belongs in the `tables` module of its capability.
"""
