"""Versions that are made from another by hand. The editing itself is in `creditgate_models.adjustment`.

- `service`: checking a request to adjust a version, and queueing it.
- `tasks`: that job; and the import of an edited file, which `exchange` asks for.
- `parents`: a parent version, with the loans that its child is fitted to and measured on.
- `declined`: the figures of a child whose parent was trained beside declined applications.
- `storage`: measuring the child, and storing it with its record of the adjustment.
- `routes`, `schemas`: the request over HTTP.
"""
