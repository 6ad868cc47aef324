"""Handing a period's logged applications to a trial, a part at a time."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import orjson
import polars as pl
import sqlalchemy as sa

from creditgate.core.store import Store
from creditgate.decisions.service import during, scan
from creditgate.decisions.tables import decisions
from creditgate.jobs.lease import Lease
from creditgate.outcomes.service import mature_outcome, with_outcomes
from creditgate.trials.schemas import TrialRequest
from creditgate_models.monitoring.trials.trial import TrialRun

_DECIDING_SHARE = 0.95  # Of the job's progress. Storing the file is the rest.


def try_on_log(lease: Lease, run: TrialRun, name: str, request: TrialRequest) -> Iterator[pl.DataFrame]:
    """Decide a period's applications again. For each part, yield those whose verdict would change, by `decision_id`.

    An application that was decided several times counts once, as it was last sent in the period. What is yielded
    holds only what an erasure keeps of a decision: its id, verdicts and PDs.
    """
    count_query = sa.select(sa.func.count()).where(decisions.c.model == name, *during(request))
    with lease.store.read() as connection:
        expected_count = max(connection.execute(count_query).scalar_one(), 1)
    read_count = 0
    for rows in scan(lease.store, with_outcomes(name, request)):
        share_read = min(1, read_count / expected_count)  # Decisions can arrive during the scan.
        lease.progress(_DECIDING_SHARE * share_read, "Deciding")
        read_count += len(rows)
        last_ids = _last_ids(lease.store, name, request, rows)
        decision_ids = []
        applications = []
        outcomes = []
        for row in rows:
            features = orjson.loads(row.features)
            if features is None:
                run.leave_out("erased")
            elif last_ids.get(row.application_id, row.id) != row.id:
                run.leave_out("decided_again")
            else:
                decision_ids.append(row.id)
                applications.append(features)
                outcomes.append(mature_outcome(row, request))
        changes = run.add_applications(applications, np.array(outcomes, dtype=np.float64))
        changed_ids = pl.Series("decision_id", decision_ids, dtype=pl.String).gather(changes["position"])
        yield changes.drop("position", "rules").insert_column(0, changed_ids)


def _last_ids(
    store: Store, name: str, request: TrialRequest, rows: Sequence[sa.Row[*tuple[Any, ...]]]
) -> dict[str, str]:
    """Find the id of the last decision, up to the period's end, of each application that has an id among some rows.

    A subquery for each row would take hours where a caller sends one id with all its applications.
    """
    is_candidate = decisions.c.model == name
    if request.until is not None:
        is_candidate &= decisions.c.created_at < request.until
    # These conditions stay out of WHERE, so that the database cannot prefer the index on the model.
    last_id = sa.func.max(sa.case((is_candidate, decisions.c.id)))
    application_ids = {row.application_id for row in rows} - {None}
    query = (
        sa.select(decisions.c.application_id, last_id)
        .where(decisions.c.application_id.in_(application_ids))
        .group_by(decisions.c.application_id)
    )
    with store.read() as connection:
        return dict(connection.execute(query).all())
