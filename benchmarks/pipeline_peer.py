"""The usual way to serve a credit model: FastAPI around a scikit-learn pipeline. No keys, reasons or log."""

import pandas as pd
from fastapi import FastAPI
from pydantic import BaseModel
from sklearn.compose import make_column_transformer
from sklearn.impute import SimpleImputer
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder, StandardScaler

from benchmarks.common import wide_book


class Application(BaseModel):
    features: dict[str, float | str | None]


def create_app():
    book = pd.DataFrame(wide_book(20_000).to_dict(as_series=False))
    columns = make_column_transformer(
        (make_pipeline(SimpleImputer(), StandardScaler()), list(book.filter(like="amount"))),
        (OneHotEncoder(handle_unknown="ignore"), list(book.filter(like="group"))),
    )
    pipeline = make_pipeline(columns, LogisticRegression()).fit(book.drop(columns="defaulted"), book["defaulted"])
    app = FastAPI(telemetry={"tracing": False, "metrics": False, "logs": False, "auto_configure": False})

    @app.get("/health/ready")
    async def ready():
        return {}

    @app.post("/predict")
    async def predict(application: Application):  # Async is the faster choice here: threads only contend.
        return {"pd": float(pipeline.predict_proba(pd.DataFrame([application.features]))[0, 1])}

    return app
