"""Turning logged decisions into the compact rows that monitoring works with.

A row holds only what never changes until the decision is erased. Verdicts and outcomes are no part of it.
"""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import orjson
import polars as pl
import sqlalchemy as sa

from creditgate.core.store import Store
from creditgate.decisions.service import ROWS_PER_READ
from creditgate.decisions.tables import decisions
from creditgate.monitoring.keyset import Rows, pages
from creditgate.releases import service as releases
from creditgate.training import service as training
from creditgate_models.policy.rules import RULE_UNKNOWN, unknown_rule_code
from creditgate_models.scoring.range_check import OUT_OF_RANGE
from creditgate_models.scoring.scorer import Scorer

FORMAT = 1
"""The number of the rows' form. Raise it when a column or its meaning changes, and stored extracts are made anew."""

SCHEMA = pl.Schema(
    {
        "id": pl.String(),
        "created_at": pl.Datetime("us", "UTC"),
        "release": pl.Int32(),
        "version": pl.Int32(),
        "application_id": pl.String(),
        "pd": pl.Float64(),
        "model_pd": pl.Float64(),
        "decision": pl.String(),
        "erased": pl.Boolean(),
        "fired_rules": pl.List(pl.String()),
        "unknown_rules": pl.List(pl.String()),
        "out_of_range": pl.List(pl.String()),
        "expected_loss": pl.Float64(),
        "bins": pl.List(pl.UInt16()),  # A feature has at most 10,000 groups.
    }
)
"""The columns of a row. `logged.read_decisions` describes them."""

_LOGGED_COLUMNS = ("id", "created_at", "release", "application_id", "pd", "decision", "features", "answer")


class LogReader:
    """Reads one model's decisions from the log, as frames with the columns of `SCHEMA`.

    Parameters
    ----------
    store : Store
        The store.
    name : str
        The model's name.
    """

    def __init__(self, store: Store, name: str) -> None:
        self._store = store
        self._name = name
        self._version_by_release: dict[int, int] = {}
        self._scorer_by_version: dict[int, Scorer] = {}

    def read(self, start: sa.ColumnElement[bool], end: sa.ColumnElement[bool]) -> Iterator[pl.DataFrame]:
        """Yield the decisions between two bounds on the id, oldest first and some thousands at a time."""
        query = sa.select(*decisions.c[_LOGGED_COLUMNS]).where(decisions.c.model == self._name, end)
        for rows in pages(self._store, query, decisions.c.id, start=start, size=ROWS_PER_READ):
            yield self._as_frame(rows)

    def _as_frame(self, rows: Rows) -> pl.DataFrame:
        logged = dict(zip(_LOGGED_COLUMNS, zip(*rows, strict=True), strict=True))
        versions = [self._version_of(release) for release in logged["release"]]
        answers = [_facts_of(orjson.loads(answer)) for answer in logged.pop("answer")]
        bins = [self._bins_of(version, text) for version, text in zip(versions, logged.pop("features"), strict=True)]
        columns = {
            **logged,
            **{name: [answer[name] for answer in answers] for name in answers[0]},
            "version": versions,
            "model_pd": self._model_pds(versions, bins),
            "erased": [row_bins is None for row_bins in bins],
            "bins": bins,
        }
        return pl.DataFrame([_as_series(name, columns[name]) for name in SCHEMA])

    def _version_of(self, release: int) -> int:
        if release not in self._version_by_release:
            self._version_by_release[release] = releases.get_release(self._store, self._name, release).version
        return self._version_by_release[release]

    def _scorer_of(self, version: int) -> Scorer:
        if version not in self._scorer_by_version:
            self._scorer_by_version[version] = Scorer(training.load_model(self._store, self._name, version))
        return self._scorer_by_version[version]

    def _bins_of(self, version: int, features_json: str) -> list[int] | None:
        features = orjson.loads(features_json)
        return None if features is None else self._scorer_of(version).bins_of(features)

    def _model_pds(self, versions: Sequence[int], bins: Sequence[list[int] | None]) -> list[float | None]:
        """Work out the PDs that each version itself gives for the bins. An erased decision has none."""
        pds: list[float | None] = [None] * len(bins)
        for version in set(versions):
            positions = [at for at, row_bins in enumerate(bins) if row_bins is not None and versions[at] == version]
            if not positions:
                continue
            bins_by_feature = np.array([bins[at] for at in positions], dtype=np.intp).T
            version_pds = self._scorer_of(version).pds(list(bins_by_feature), len(positions))
            for at, pd in zip(positions, version_pds.tolist(), strict=True):
                pds[at] = pd
        return pds


def _facts_of(answer: dict[str, Any]) -> dict[str, Any]:
    """Take a row's columns from a logged answer. One that an earlier release logged lacks the newer fields."""
    warnings = answer["warnings"]
    return {
        "fired_rules": [rule["code"] for rule in answer.get("rules", ())],
        "unknown_rules": [unknown_rule_code(each["message"]) for each in warnings if each["code"] == RULE_UNKNOWN],
        "out_of_range": [each["feature"] for each in warnings if each["code"] == OUT_OF_RANGE],
        "expected_loss": answer.get("expected_loss"),
    }


def _as_series(name: str, values: Sequence[Any]) -> pl.Series:
    """Make a column of `SCHEMA`. Lists go by way of JSON, since polars makes a series of each Python list."""
    dtype = SCHEMA[name]
    if isinstance(dtype, pl.List):
        texts = [None if value is None else orjson.dumps(value).decode() for value in values]
        return pl.Series(name, texts, dtype=pl.String).str.json_decode(dtype)
    return pl.Series(name, values, dtype=dtype)
