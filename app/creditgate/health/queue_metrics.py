"""The metrics of the review queue: how many cases wait, and for how long."""

from prometheus_client.core import GaugeMetricFamily

from creditgate.core.store import Store
from creditgate.reviews.queue_summary import summarise

_MOST_CHECKED_CASES = 10_000  # Where nobody works the queue it only grows, and a scrape must stay quick.


def queue_metrics(store: Store) -> list[GaugeMetricFamily]:
    """Read the metrics of every model that has been released. An empty queue has zeros."""
    cases = _by_model("creditgate_review_cases", "Cases that wait for a verdict, with appeals.")
    appeals = _by_model("creditgate_review_appeals", "Waiting cases that have an open appeal.")
    claimed = _by_model("creditgate_review_claimed_cases", "Waiting cases that somebody holds.")
    wait = _by_model("creditgate_review_wait_seconds", "Age of the oldest case that waits for a verdict.")
    for counts in summarise(store, _MOST_CHECKED_CASES).models:
        cases.add_metric([counts.model], counts.cases)
        appeals.add_metric([counts.model], counts.appeals)
        claimed.add_metric([counts.model], counts.claimed)
        wait.add_metric([counts.model], counts.oldest_age_seconds or 0)
    return [cases, appeals, claimed, wait]


def _by_model(name: str, documentation: str) -> GaugeMetricFamily:
    return GaugeMetricFamily(name, documentation, labels=["model"])
