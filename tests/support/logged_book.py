"""A log of made-up loans under the model `cards`, and steps that make datasets of it and read them."""

import io

import numpy as np
import polars as pl

from tests.support.card import decide_all, send_outcomes

MODEL = "/v1/admin/models/cards"
ERASURES = "/v1/admin/erasures"


def log_loans(service, count, *, first=0):
    """Decide loans whose feature `number` counts from `first`, and send their outcomes. The id is `A-` and that."""
    random = np.random.default_rng(first)
    applications = {}
    outcomes = {}
    for number in range(first, first + count):
        ltv = round(random.uniform(0.4, 1.3), 2)
        job = ["permanent", "temporary"][random.integers(2)]
        applications[f"A-{number}"] = {
            "number": number,
            "ltv": ltv,
            "job": job,
            "line": 100 * int(random.integers(1, 9)),
        }
        outcomes[f"A-{number}"] = bool(random.random() < ltv - 0.4)
    decisions = decide_all(service, "cards", applications)
    send_outcomes(service, "cards", outcomes)
    return decisions


def make_dataset(service, **request):
    return service.run(f"{MODEL}/outcome-datasets", **request)["dataset_id"]


def table_at(service, path):
    response = service.get(path, params={"format": "parquet"})
    assert response.status_code == 200, response.text
    return pl.read_parquet(io.BytesIO(response.content))


def rows_of(service, dataset_id):
    return table_at(service, f"/v1/admin/datasets/{dataset_id}/file")


def erase(service, application_id):
    return service.create(ERASURES, application_id=application_id)


def forget_origins(service):
    """Leave the datasets as release 0.1.0 stored them, without a record of their decisions."""
    service.sql("DELETE FROM blobs WHERE id IN (SELECT decisions_blob_id FROM log_copies)")
    service.sql("DELETE FROM log_copies")
