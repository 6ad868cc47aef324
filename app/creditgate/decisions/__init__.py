"""Scoring applications, and the log of what was answered. No decision is answered before it is committed.

An application passes through these, in this order:

- `routes`: the HTTP routes, and validation of the request by `schemas`.
- `serving`: the order of the steps below.
- `live`: the live releases in memory.
- `loaded_release`: from features to a PD, a verdict and reasons.
- `log`: the queue of decisions that wait for their commit.
- `writer`: the transaction that writes a group of them to `tables`.
- `idempotency`: giving a retry its first answer.

Beside them stand:

- `service`: reading the log.
- `cases`: reading the verdicts, appeals and newer decisions that have followed one.
- `draws`: what exploration did with a logged decision.
- `refusals`: counting the requests that a declared range refuses, apart from the log.
- `input_schema`: what a live model asks of an application.
- `example`: an application that it accepts.

The rules for verdicts and reasons are not here, but in `creditgate_models.policy`. Search, replay and erasure are in
`records`. To add a field to a decision, describe it in `schemas.Decision` and set it in `loaded_release`. After any
change to what is written, run `tests/stateful`.
"""
