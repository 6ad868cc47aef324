"""A model's life over a year, made by moving the service's clock, with a ledger of what was sent and answered."""

from datetime import UTC, datetime

import numpy as np
import polars as pl

from tests.support.card import decide_all, fixed, review, send_outcomes

NAME = "lived"
REPORTS = f"/v1/admin/models/{NAME}/monitoring-reports"
FEATURES = ("grade", "job")
THRESHOLDS = {"review_threshold": fixed(0.3), "decline_threshold": fixed(0.45)}


def applicants(seed, rows, temporary_share=0.3):
    """Two features with so few values, each so common, that a PSI can be worked out from their counts."""
    random = np.random.default_rng(seed)
    grade = random.integers(0, 4, rows)
    is_temporary = random.random(rows) < temporary_share
    pds = 1 / (1 + np.exp(3 - 0.8 * grade - 0.9 * is_temporary))
    columns = {"grade": np.array(list("ABCD"))[grade], "job": np.where(is_temporary, "temporary", "permanent")}
    return pl.DataFrame(columns | {"defaulted": (random.random(rows) < pds).astype(int)})


class History:
    """Version 1 has both features, and version 2 only the grade. `ledger` has a row for each decision."""

    def __init__(self, service):
        self.service = service
        self.training_loans = applicants(0, 6000)
        self._rows = []
        service.clock.moment = datetime(2023, 10, 1, tzinfo=UTC)
        dataset = service.upload(self.training_loans)
        for features in (FEATURES, FEATURES[:1]):
            service.train(NAME, dataset, include=features, validation={"folds": 2})

        self._release(1)
        self._lend("2023-11-10", 700)
        self._lend("2023-12-31T23:59:59", 600, review_count=12)
        self._lend("2024-01-01", 40, outcome_count=20)  # Too few for any figure but the counts.
        # Nothing in February and March.
        self._lend("2024-04-02", 500, temporary_share=0.7)
        self._release(2, calibration={"long_run_rate": 0.25})
        self._lend("2024-04-20", 600)
        self._lend("2024-05-05", 300, outcome_count=35)  # Enough for a default rate, and too few defaults for a Gini.
        self._release(1)
        self._lend("2024-06-05", 300, outcome_count=0)
        self.ledger = pl.DataFrame(self._rows, infer_schema_length=None)

    def _release(self, version, **policy):
        self.service.release(NAME, version, **THRESHOLDS | policy)
        self._version = version

    def _lend(self, moment, count, *, temporary_share=0.3, review_count=0, outcome_count=None):
        """Decide some applications, settle some of those in review, and send outcomes of the accepted."""
        self.service.clock.moment = datetime.fromisoformat(moment).replace(tzinfo=UTC)
        first_number = len(self._rows)
        people = applicants(1 + first_number, count, temporary_share)
        features = {str(first_number + at): row for at, row in enumerate(people.select(FEATURES).to_dicts())}
        decisions = decide_all(self.service, NAME, features)

        verdicts = [decision["decision"] for decision in decisions]
        in_review = [at for at, verdict in enumerate(verdicts) if verdict == "review"]
        for at in in_review[:review_count]:
            verdicts[at] = "accept" if at % 3 else "decline"
            review(self.service, decisions[at], verdicts[at])

        booked = [at for at, verdict in enumerate(verdicts) if verdict == "accept"]
        outcomes = {str(first_number + at): people["defaulted"][at] for at in booked[:outcome_count]}
        if outcomes:
            send_outcomes(self.service, NAME, {key: bool(outcome) for key, outcome in outcomes.items()})

        shared = {"month": moment[:7], "version": self._version}
        for key, decision, verdict in zip(features, decisions, verdicts, strict=True):
            answered = {"id": decision["id"], "pd": decision["pd"], "verdict": verdict, "outcome": outcomes.get(key)}
            self._rows.append(shared | features[key] | answered | {"application_id": key})
