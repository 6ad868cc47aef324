"""What people do about a decision: verdicts, appeals, and the queue of cases that wait for them.

Verdicts and appeals:

- `service`: giving or correcting a verdict, which settles a case.
- `reasons`: the words that the applicant may be told of a decline.
- `appeals`: recording an appeal.
- `independence`: who may correct a verdict, or settle an appeal.
- `history`: finding an application's decisions, settled or not.
- `routes`, `schemas`: the same over HTTP.

The queue:

- `queue`: listing the open cases, and handing out the next one.
- `queue_search`: finding those that match a query.
- `queue_summary`: counting them.
- `claims`: holding one for a time.
- `superseded`: closing those of an application that has a newer decision.
- `queue_routes`, `queue_schemas`, `queue_tables`: its routes, records and tables.

`erasure` clears what both hold of an applicant. Whatever else changes a case shares `Lock.ERASURE`, and then takes
`Lock.CASES`. The tables and records of verdicts and appeals are in `decisions`, since a logged decision lists them.
"""
