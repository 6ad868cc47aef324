"""A period's decisions as one data frame, with the verdicts and outcomes that they have now."""

from collections.abc import Iterator

import numpy as np
import polars as pl
import sqlalchemy as sa

from creditgate.core.clock import now
from creditgate.core.store import Store
from creditgate.decisions import tables
from creditgate.decisions.cases import IS_STANDING
from creditgate.jobs.lease import Lease
from creditgate.monitoring.extract_rows import SCHEMA
from creditgate.monitoring.extracts import decision_count, ids_during, read_rows
from creditgate.monitoring.keyset import Query, Rows, lookups, pages
from creditgate.outcomes.schemas import MaturePeriod
from creditgate.outcomes.service import horizon_of
from creditgate.outcomes.tables import outcomes
from creditgate_models.common.arrays import Floats
from creditgate_models.scoring.model import Model

READING_SHARE_OF_PROGRESS = 0.8
"""The job's progress when `read_decisions` returns."""

_ROWS_PER_PAGE = 2000  # Longer pages are slower, since Python's garbage collector then goes through them.
_LOOKUP_COST = 3  # Looking a row up by its key takes about as long as reading this many in order.

_CHANGING_COLUMNS = pl.Schema({"verdict": pl.String(), "outcome": pl.Int8(), "is_last": pl.Boolean()})


def read_decisions(lease: Lease, name: str, period: MaturePeriod) -> pl.DataFrame:
    """Read a model's decisions in a period, whichever version made them.

    What earlier jobs have read comes from their extracts, and what is new is kept for later ones.

    Parameters
    ----------
    lease : Lease
        The job that reads, whose progress is reported.
    name : str
        The model's name.
    period : MaturePeriod
        When the decisions were made, and when an outcome is mature.

    Returns
    -------
    polars.DataFrame
        A row for each decision, oldest first, with these columns.

        - `id`, `created_at`, `release`, `version`, `decision`: as they were logged.
        - `pd`: the PD that was served.
        - `model_pd`: the version's own PD, before the release's shift and floor. Null if erased.
        - `expected_loss`: null if the answer has none.
        - `erased`: whether the personal data are gone. The three lists below are then empty.
        - `fired_rules`, `unknown_rules`: lists of rules' codes.
        - `out_of_range`: a list of the names of features and inputs that have this warning.
        - `bins`: a list with the bin of each of the version's features, or its `size` if unseen. Null if erased.
        - `verdict`: the reviewer's, or null.
        - `outcome`: 1 for a default, 0 for a good loan, and null unless it is mature. Only a last decision has one.
        - `is_last`: whether no later decision of the model has its application id, in the period or after it. True
          without an id.
    """
    store = lease.store
    logged = _logged_rows(lease, name, period)
    if logged.is_empty():
        return logged.drop("application_id").hstack(_CHANGING_COLUMNS.to_frame())

    lease.progress(READING_SHARE_OF_PROGRESS, "Reading verdicts and outcomes")
    # Outcomes are read before later decisions are looked for, so that one never goes with an earlier decision.
    found_outcomes = _mature_outcomes(store, name, logged, period)
    is_last = _is_last(store, name, logged)
    return logged.drop("application_id").with_columns(
        verdict=_verdicts(store, logged),
        outcome=pl.when(is_last).then(found_outcomes),
        is_last=is_last,
    )


def bin_counts(decisions: pl.DataFrame, model: Model) -> list[Floats]:
    """Count decisions by the bins of each feature. The last count of each is of unseen values.

    Parameters
    ----------
    decisions : polars.DataFrame
        Rows of `read_decisions` that one version made. Erased ones are passed over.
    model : Model
        That version's model.
    """
    bins = decisions["bins"].drop_nulls()
    return [
        np.bincount(bins.list.get(position).to_numpy(), minlength=feature.size + 1).astype(np.float64)
        for position, feature in enumerate(model.features)
    ]


def _logged_rows(lease: Lease, name: str, period: MaturePeriod) -> pl.DataFrame:
    """Read the period's rows into one chunk, so that not even the rounding of a sum depends on where they came from."""
    ids = ids_during(lease.store, name, period)
    if ids is None:
        return SCHEMA.to_frame()
    # The order of ids is only roughly that of the times, so the range can hold decisions from outside the period.
    is_in_period = pl.lit(True)
    if period.since is not None:
        is_in_period &= pl.col("created_at") >= period.since
    if period.until is not None:
        is_in_period &= pl.col("created_at") < period.until

    expected_count = decision_count(lease.store, ids)
    read_count = 0
    frames = []
    for rows in read_rows(lease.store, ids):
        read_count += rows.height
        share_read = min(1, read_count / expected_count)  # Decisions can be committed late.
        lease.progress(READING_SHARE_OF_PROGRESS * share_read, "Reading the log")
        frames.append(rows.filter(is_in_period))
    return pl.concat(frames, rechunk=True)


def _verdicts(store: Store, logged: pl.DataFrame) -> pl.Series:
    """Find the standing verdict on each decision."""
    reviews = tables.reviews
    key = reviews.c.decision_id
    query = sa.select(key, reviews.c.decision).where(IS_STANDING, key <= logged["id"][-1])
    batches = pages(store, query, key, start=key >= logged["id"][0], size=_ROWS_PER_PAGE)
    found = _as_frame(batches, pl.Schema({"id": pl.String(), "verdict": pl.String()}))
    return logged.select("id").join(found, on="id", how="left", maintain_order="left")["verdict"]


def _mature_outcomes(store: Store, name: str, logged: pl.DataFrame, period: MaturePeriod) -> pl.Series:
    """Find the outcome of each decision's application, if it counts as `outcomes.service.mature_outcome` has it."""
    horizon = horizon_of(period)
    observed_at = sa.null() if horizon is None else outcomes.c.observed_at  # Times are the slowest part to read.
    query = sa.select(*outcomes.c["application_id", "defaulted"], observed_at).where(outcomes.c.model == name)
    if _is_quicker_to_look_up(store, query, logged.height):
        batches = lookups(store, query, outcomes.c.application_id, _distinct(logged["application_id"]))
    else:
        batches = pages(store, query, outcomes.c.application_id, start=sa.true(), size=_ROWS_PER_PAGE)
    schema = pl.Schema({"application_id": pl.String(), "defaulted": pl.Boolean(), "observed_at": SCHEMA["created_at"]})
    joined = logged.select("application_id", "created_at").join(
        _as_frame(batches, schema), on="application_id", how="left", maintain_order="left"
    )

    outcome = pl.col("defaulted").cast(pl.Int8)
    if horizon is not None:
        known_until = pl.when("defaulted").then(pl.lit(now())).otherwise("observed_at")
        outcome = pl.when(pl.col("created_at") + horizon <= known_until).then(outcome)
    return joined.select(outcome).to_series()


def _is_last(store: Store, name: str, logged: pl.DataFrame) -> pl.Series:
    """Tell of each decision whether it is its application's last under the model."""
    application_ids = logged["application_id"]
    decided_again = _decided_after(store, name, logged["id"][-1], application_ids)
    is_last = application_ids.is_last_distinct() & ~application_ids.is_in(decided_again.implode())
    return application_ids.is_null() | is_last


def _decided_after(store: Store, name: str, last_id: str, application_ids: pl.Series) -> pl.Series:
    """Find applications that the model decided after a decision: at least all such among `application_ids`."""
    log = tables.decisions
    query = sa.select(*log.c["id", "model", "application_id"])
    own = query.where(log.c.model == name)
    is_later = log.c.id > last_id
    if _is_quicker_to_look_up(store, own.where(is_later), len(application_ids)):
        # The model and the id are compared below and not in SQL, so that the database cannot prefer their index.
        batches = lookups(store, query, log.c.application_id, _distinct(application_ids))
    else:
        batches = pages(store, own, log.c.id, start=is_later, size=_ROWS_PER_PAGE)
    found = _as_frame(batches, pl.Schema(dict.fromkeys(("id", "model", "application_id"), pl.String())))
    return found.filter(pl.col("model") == name, pl.col("id") > last_id)["application_id"]


def _is_quicker_to_look_up(store: Store, query: Query, key_count: int) -> bool:
    """Tell whether a query has so many rows that looking up some keys is quicker than reading them all."""
    row_beyond = query.with_only_columns(sa.literal(1), maintain_column_froms=True).offset(key_count * _LOOKUP_COST)
    with store.read() as connection:
        return connection.execute(row_beyond.limit(1)).first() is not None


def _distinct(application_ids: pl.Series) -> list[str]:
    return application_ids.drop_nulls().unique().sort().to_list()


def _as_frame(batches: Iterator[Rows], schema: pl.Schema) -> pl.DataFrame:
    frames = [pl.DataFrame(list(zip(*rows, strict=True)), schema=schema, orient="col") for rows in batches]
    return pl.concat([schema.to_frame(), *frames])
