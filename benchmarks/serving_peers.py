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
import numpy as np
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


class Prediction(BaseModel):
    """A declared answer, which FastAPI serialises faster than a dictionary."""

    pd: float


def loans():
    book = pd.DataFrame(wide_book(20_000).to_dict(as_series=False))
    return book.drop(columns="defaulted"), book["defaulted"]


def amounts_and_groups(X):
    """The names of the numeric columns, and those of the categorical ones."""
    return list(X.filter(like="amount")), list(X.filter(like="group"))


def unfitted_pipeline(amounts, groups):
    """A logistic regression on scaled amounts and one-hot groups, which are given by name or by position."""
    columns = make_column_transformer(
        (make_pipeline(SimpleImputer(), StandardScaler()), amounts), (OneHotEncoder(handle_unknown="ignore"), groups)
    )
    return make_pipeline(columns, LogisticRegression())


def pipeline(X, y):
    return unfitted_pipeline(*amounts_and_groups(X)).fit(X, y)


def behind_fastapi(pd_of):
    """An application that answers POST /predict with `pd_of(features)`."""
    app = FastAPI(telemetry={"tracing": False, "metrics": False, "logs": False, "auto_configure": False})

    @app.post("/predict")
    async def predict(application: Application) -> Prediction:  # Async is the faster choice: threads only contend.
        return Prediction(pd=pd_of(application.features))

    @app.get("/health/ready")
    async def ready():
        return {}

    return app


def through_data_frame(model):
    """The function from an application's features to its PD, for a model that takes a data frame."""
    return lambda features: float(model.predict_proba(pd.DataFrame([features]))[0, 1])


def with_onnxruntime():
    """The pipeline as an ONNX graph, on one thread and with no data frame.

    The graph takes one tensor of amounts and one of groups, which is faster than an input for each feature.
    """
    os.environ["ORT_DISABLE_TELEMETRY"] = "1"  # onnxruntime reads this as it loads.
    import onnxruntime  # Deferred for that, and because MLServer's environment has none of these.
    from skl2onnx import to_onnx
    from skl2onnx.common.data_types import FloatTensorType, StringTensorType

    X, y = loans()
    amounts, groups = amounts_and_groups(X)
    positions = list(range(len(amounts) + len(groups)))
    model = unfitted_pipeline(positions[: len(amounts)], positions[len(amounts) :]).fit(X[amounts + groups], y)
    inputs = [("amounts", FloatTensorType([None, len(amounts)])), ("groups", StringTensorType([None, len(groups)]))]
    graph = to_onnx(model, initial_types=inputs, options={"zipmap": False})
    options = onnxruntime.SessionOptions()
    options.intra_op_num_threads = 1
    options.inter_op_num_threads = 1
    session = onnxruntime.InferenceSession(graph.SerializeToString(), options, providers=["CPUExecutionProvider"])

    def pd_of(features):
        tensors = {
            "amounts": np.array([[features[name] for name in amounts]], dtype=np.float32),
            "groups": np.array([[features[name] for name in groups]], dtype=object),
        }
        (probabilities,) = session.run(["probabilities"], tensors)
        return float(probabilities[0, 1])

    return behind_fastapi(pd_of)


def with_pipeline():
    return behind_fastapi(through_data_frame(pipeline(*loans())))


def with_optbinning():
    from benchmarks.accuracy import optbinning  # Deferred: MLServer's environment has no optbinning.

    X, y = loans()
    _, groups = amounts_and_groups(X)
    return behind_fastapi(through_data_frame(optbinning(X.astype(dict.fromkeys(groups, object)), y)))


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
