"""The command that runs the whole job on synthetic data, in a store of its own."""

import asyncio
import os
import shlex
from pathlib import Path
from typing import Annotated, Any

import typer

from creditgate.cli.files import import_file
from creditgate.cli.jobs import run_job
from creditgate.cli.releases import print_release
from creditgate.cli.serving import DEFAULT_HOST, DEFAULT_PORT, HIGHEST_PORT, Host, is_free, is_ipv6, serve
from creditgate.cli.store import current_user, open_store
from creditgate.cli.studies import print_comparison
from creditgate.cli.terminal import print_table, print_warnings, stdout
from creditgate.cli.training import print_version
from creditgate.core.formatting import figure, percent
from creditgate.core.store import Store
from creditgate.decisions.schemas import Application, Decision
from creditgate.decisions.serving import DecisionService
from creditgate.keys import service as keys
from creditgate.keys.schemas import KeyRequest
from creditgate.releases import service as releases
from creditgate.releases.schemas import ReleaseRequest
from creditgate.studies import service as studies
from creditgate.studies.schemas import ComparisonRequest
from creditgate.training import service as training

_MODEL = "mortgage"
_ONE_YEAR_IN_MONTHS = 12
_PORTS_TO_TRY = 20

_DERIVED = {"loan_to_income": "loan_amount / annual_income"}
_FEATURES = {
    "loan_to_value": {
        "shape": "rising",
        "reason_code": "LTV",
        "reason_text": "The loan is large for the property's value",
    },
    "debt_service_ratio": {
        "shape": "rising",
        "reason_code": "DSR",
        "reason_text": "Debt payments are high for the income",
    },
    "loan_to_income": {"shape": "rising", "reason_code": "LTI", "reason_text": "The loan is large for the income"},
    "bureau_grade": {"reason_code": "BUREAU", "reason_text": "The credit bureau's grade is weak"},
    "months_since_arrears": {"shape": "falling", "reason_code": "ARREARS", "reason_text": "Payments were in arrears"},
    "employment": {"reason_code": "EMPLOYMENT", "reason_text": "The type of employment carries more risk"},
    "years_in_job": {
        "shape": "falling",
        "reason_code": "TENURE",
        "reason_text": "Time in the current job is short",
        "reasons": {"missing": {"text": "Time in the current job was not given"}},
    },
    "credit_lines": {"shape": "rising", "reason_code": "LINES", "reason_text": "There are many open credit lines"},
}
_CANDIDATES = [
    {"kind": "logistic", "horizon": 12, "selection": {"method": "stepwise"}},
    {"kind": "logistic", "horizon": 24, "selection": {"method": "stepwise"}},
    {"kind": "isotonic", "horizon": 12, "selection": {"method": "mrmr"}},
    {"kind": "scorecard", "horizon": 12},
]
_POLICY = {
    "review_threshold": {"rule": "max_flag_rate", "value": 0.05},
    "decline_threshold": {"rule": "fixed", "value": 0.15},
    "rules": [
        {
            "code": "OVER_VALUE",
            "when": "loan_to_value > 1",
            "then": "decline",
            "text": "The loan is larger than the property's value",
        },
        {
            "code": "INCOME",
            "when": "loan_to_income > 5",
            "then": "review",
            "text": "The loan is more than five times the income",
        },
    ],
}
_APPLICATION = Application(
    application_id="A-1001",
    features={
        "loan_amount": 260_000,
        "annual_income": 50_000,
        "loan_to_value": 0.98,
        "debt_service_ratio": 0.36,
        "bureau_grade": "D",
        "months_since_arrears": -999,
        "employment": "temporary",
        "years_in_job": 1.5,
        "credit_lines": 2,
    },
)


def demo(
    host: Host = DEFAULT_HOST,
    port: Annotated[
        int,
        typer.Option(
            min=1, max=HIGHEST_PORT, help="The TCP port to listen on. If it is taken, the next free one is used."
        ),
    ] = DEFAULT_PORT,
    directory: Annotated[
        Path, typer.Option(file_okay=False, help="The folder where the demo keeps its data and its store.")
    ] = Path(".demo"),
) -> None:
    """Try the whole job on synthetic mortgages, and keep serving.

    The demo generates a panel of mortgages, derives a ratio, compares four models, releases one with two rules, and
    decides an application. It then prints a curl command for that decision, and serves the API until Ctrl-C. It has a
    store of its own, so it leaves yours alone.

    \b
    Example:
      creditgate demo --port 8080
    """
    directory.mkdir(parents=True, exist_ok=True)
    os.environ["CREDITGATE_DATABASE_URL"] = f"sqlite:///{directory.resolve() / 'demo.db'}"
    os.environ.pop("CREDITGATE_REQUIRE_APPROVAL", None)  # It is meant for the user's own store.
    store = open_store()
    comparison = _compare_models(store, directory)
    print_comparison(comparison)
    _release_best_model(store, comparison)
    _print_decision(asyncio.run(_decide(store)))

    key = keys.create_key(store, current_user(), KeyRequest(name="demo", role="admin")).key
    port = _first_free_port(host, port)
    _print_curl_command(host, port, key)
    os.environ.setdefault("CREDITGATE_LOG_LEVEL", "warning")
    serve(host, port)


def _compare_models(store: Store, directory: Path) -> dict[str, Any]:
    from creditgate_models.synthetic import NO_HISTORY, mortgage_panel  # Deferred: `serve` must not load polars.

    path = directory / "synthetic_mortgages.parquet"
    stdout.print(f"Generating a synthetic monthly panel of mortgages in {path}. No row describes a real person.")
    mortgage_panel().write_parquet(path)
    study = {
        "dataset_id": import_file(store, path, read_options=None).id,
        "panel": {"id_column": "loan_id", "time_column": "month", "target": "in_default"},
        "derived": _DERIVED,
        "include": list(_FEATURES),
        "features": _FEATURES,
        "special_values": [NO_HISTORY],
        "test_share": 0.3,
        "candidates": _CANDIDATES,
    }
    job = studies.request_comparison(store, current_user(), _MODEL, ComparisonRequest.model_validate(study))
    return run_job(store, job)


def _release_best_model(store: Store, comparison: dict[str, Any]) -> None:
    stdout.print("Decisions need a PD for one year, so the best model of that horizon is released.\n")
    one_year_models = [model for model in comparison["models"] if model["horizon"] == _ONE_YEAR_IN_MONTHS]
    version = one_year_models[0]["version"]  # The best comes first.
    print_version(training.get_version(store, _MODEL, version))
    request = ReleaseRequest.model_validate({"version": version, **_POLICY})
    print_release(releases.create_release(store, current_user(), _MODEL, request))


async def _decide(store: Store) -> Decision:
    decision_service = DecisionService(store)
    try:
        answer = await decision_service.decide(current_user(), _MODEL, _APPLICATION)
        return Decision.model_validate_json(answer.decisions[0])
    finally:
        await decision_service.log.close()


def _print_decision(decision: Decision) -> None:
    title = f"Decision: {decision.decision}, at a PD of {percent(decision.pd, 2)} and a score of {decision.score:.0f}"
    rows = [(reason.code, reason.text, figure(reason.impact)) for reason in decision.reasons]
    print_table(title, ["Code", "Reason", "Impact"], rows, text_columns=2)
    print_warnings(decision.warnings)


def _first_free_port(host: str, first_port: int) -> int:
    """Find a free port from this one up. If there is none, give the first, for `serve` to report as taken."""
    for port in range(first_port, min(first_port + _PORTS_TO_TRY, HIGHEST_PORT + 1)):
        if is_free(host, port):
            return port
    return first_port


def _print_curl_command(host: str, port: int, key: str) -> None:
    url = f"http://[{host}]:{port}" if is_ipv6(host) else f"http://{host}:{port}"
    body = shlex.quote(_APPLICATION.model_dump_json())
    stdout.print("Ask for that decision yourself:\n")
    print(  # Not through the console, which would break the command across lines.
        f"curl {url}/v1/models/{_MODEL}/decisions -H 'Authorization: Bearer {key}' "
        f"-H 'Content-Type: application/json' -d {body}\n\n"
        f"The API is at {url}/docs, with the same key. Ctrl-C stops the server.",
        flush=True,
    )
