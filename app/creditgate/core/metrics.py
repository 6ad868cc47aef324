"""Prometheus metrics. Labels hold route templates and names from a release, never a caller's data."""

from prometheus_client import Counter, Gauge, Histogram

_BUCKET_SECONDS = (0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 1, 5, 30)

REQUEST_SECONDS = Histogram(
    name="creditgate_request_seconds",
    documentation="Time to answer a request.",
    labelnames=["method", "route", "status"],
    buckets=_BUCKET_SECONDS,
)
"""Observed by the gateway, for every request."""

COMMIT_SECONDS = Histogram(
    name="creditgate_commit_seconds", documentation="Time to commit a group of decisions.", buckets=_BUCKET_SECONDS
)
"""Observed by the decision log, for every commit that it tries."""

WAITING_DECISIONS = Gauge(
    name="creditgate_waiting_decisions",
    documentation="Decisions that wait for their commit.",
    multiprocess_mode="livesum",
)
"""Set by the decision log, at each tick of its watchdog."""

DECISIONS = Counter(
    name="creditgate_decisions", documentation="Decisions that were logged.", labelnames=["model", "decision"]
)
"""Counted after the commit. A retry that gets its first answer is not counted again."""

RULES_FIRED = Counter(
    name="creditgate_rules_fired", documentation="Logged decisions on which a rule fired.", labelnames=["model", "rule"]
)
"""Counted with `DECISIONS`, once for each rule that a decision lists."""

EXPLORATION_DRAWS = Counter(
    name="creditgate_exploration_draws",
    documentation="Logged decisions that exploration could accept. Those with the decision accept were explored.",
    labelnames=["model", "decision"],
)
"""Counted with `DECISIONS`, for each decision that has an `exploration_probability`."""

UNSEEN = Counter(
    name="creditgate_unseen_decisions",
    documentation="Logged decisions with a value that training never saw.",
    labelnames=["model"],
)
"""Counted with `DECISIONS`, once for a decision however many such values it has."""

OUT_OF_RANGE_WARNINGS = Counter(
    name="creditgate_out_of_range",
    documentation="Logged decisions with a number far outside the training range, or in other units.",
    labelnames=["model", "feature"],
)
"""Counted with `DECISIONS`, once for each such feature of a decision."""

RANGE_REFUSALS = Counter(
    name="creditgate_range_refusals",
    documentation="Requests that were refused for a number outside a declared range.",
    labelnames=["model", "feature"],
)
"""Counted once for a request, under the feature that its error names."""
