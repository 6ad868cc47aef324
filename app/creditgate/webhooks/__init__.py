"""Webhooks: bringing the feed's events to other systems, signed, and at least once.

What admins do:

- `endpoints`: adding, changing and deleting the URLs that receive events, and replacing their secrets.
- `deliveries`: the record of what was sent, sending it again, and test messages.
- `routes`, `schemas`: the same over HTTP.

What runs in the background, in the order in which an event meets it:

- `dispatcher`: the threads that call the modules below.
- `outbox`: following the feed, with a delivery for each event and endpoint, and removing old ones.
- `attempts`: leasing the next delivery, and recording its result and the time of its retry.
- `sender`: one HTTP exchange.

What both share:

- `messages`: the body, headers and signatures of Standard Webhooks.
- `hosts`: which URLs may be called.
- `metrics`: the backlog of each endpoint, for Prometheus.
- `tables`: endpoints, deliveries and attempts.

A transaction that queues or changes an endpoint's deliveries first locks the endpoint's row. None is open during an
exchange.
"""
