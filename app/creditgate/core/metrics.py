"""Prometheus metrics. Labels hold route templates and model names, never a caller's data."""

from prometheus_client import Counter, Gauge, Histogram

_SECONDS = (0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 1, 5, 30)

REQUEST_SECONDS = Histogram(
    "creditgate_request_seconds", "Time to answer a request.", ["method", "route", "status"], buckets=_SECONDS
)
COMMIT_SECONDS = Histogram("creditgate_commit_seconds", "Time to commit a group of decisions.", buckets=_SECONDS)
WAITING_DECISIONS = Gauge(
    "creditgate_waiting_decisions", "Decisions that wait for their commit.", multiprocess_mode="livesum"
)
DECISIONS = Counter("creditgate_decisions", "Decisions that were logged.", ["model", "decision"])
UNSEEN = Counter("creditgate_unseen_decisions", "Logged decisions with a value that training never saw.", ["model"])
