"""The usual ways to serve a credit model. None checks a key, gives reasons or keeps a log.

Run as a program, in MLServer's own environment, it serves the scikit-learn pipeline there.
"""

import argparse
import json
import os
import socket
import sys
from pathlib import Path

import joblib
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


def loans():
    book = pd.DataFrame(wide_book(20_000).to_dict(as_series=False))
    return book.drop(columns="defaulted"), book["defaulted"]


def pipeline(X, y):
    columns = make_column_transformer(
        (make_pipeline(SimpleImputer(), StandardScaler()), list(X.filter(like="amount"))),
        (OneHotEncoder(handle_unknown="ignore"), list(X.filter(like="group"))),
    )
    return make_pipeline(columns, LogisticRegression()).fit(X, y)


def behind_fastapi(model):
    app = FastAPI(telemetry={"tracing": False, "metrics": False, "logs": False, "auto_configure": False})

    @app.get("/health/ready")
    async def ready():
        return {}

    @app.post("/predict")
    async def predict(application: Application):  # Async is the faster choice here: threads only contend.
        return {"pd": float(model.predict_proba(pd.DataFrame([application.features]))[0, 1])}

    return app


def with_pipeline():
    return behind_fastapi(pipeline(*loans()))


def with_optbinning():
    from benchmarks.accuracy import optbinning  # Deferred: MLServer's environment has no optbinning.

    X, y = loans()
    return behind_fastapi(optbinning(X.astype(dict.fromkeys(X.filter(like="group"), object)), y))


def run_mlserver(folder, host, port):
    """In one process, without metrics, tracing or compression, which is its fastest form."""
    with socket.create_server((host, 0)) as spare:
        settings = {"host": host, "http_port": port, "grpc_port": spare.getsockname()[1], "parallel_workers": 0}
    settings |= {"debug": False, "metrics_endpoint": None, "gzip_enabled": False}
    model = {"name": "bench", "implementation": "mlserver_sklearn.SKLearnModel", "parameters": {"uri": "model.joblib"}}
    folder.mkdir()
    os.chdir(folder)
    joblib.dump(pipeline(*loans()), "model.joblib")
    Path("settings.json").write_text(json.dumps(settings))
    Path("model-settings.json").write_text(json.dumps(model))
    program = Path(sys.executable).with_name("mlserver")
    os.dup2(sys.stderr.fileno(), sys.stdout.fileno())  # Keeps its log out of the results.
    os.execve(program, [program, "start", "."], os.environ | {"OTEL_SDK_DISABLED": "true"})


if __name__ == "__main__":
    parser = argparse.ArgumentParser()
    parser.add_argument("folder", type=Path)
    parser.add_argument("--host")
    parser.add_argument("--port", type=int)
    run_mlserver(**vars(parser.parse_args()))
