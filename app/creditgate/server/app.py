"""Builds the application. It expects a store that has been migrated."""

import asyncio
import gc
import importlib.metadata
import multiprocessing
import signal
import threading
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from multiprocessing.process import BaseProcess
from typing import Any

from fastapi import FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from fastapi.responses import RedirectResponse
from fastapi_offline import FastAPIOffline
from starlette.exceptions import HTTPException
from starlette.types import ASGIApp

from creditgate.adjustments import routes as adjustments
from creditgate.audit import routes as audit
from creditgate.bayes import routes as bayes
from creditgate.core import logs, problems
from creditgate.core.actors import Actor
from creditgate.core.cache import StoreCache
from creditgate.core.errors import InputError, RequestError
from creditgate.core.settings import Settings
from creditgate.core.store import Store
from creditgate.datasets import routes as datasets
from creditgate.decisions import routes as decisions
from creditgate.decisions.serving import DecisionService
from creditgate.events import routes as events
from creditgate.exchange import routes as exchange
from creditgate.explanations import routes as explanations
from creditgate.forecasts import routes as forecasts
from creditgate.health import routes as health
from creditgate.health.probe import Probe
from creditgate.inspections import routes as inspections
from creditgate.jobs import routes as jobs
from creditgate.keys import routes as keys
from creditgate.keys.service import active_keys, configured_keys
from creditgate.monitoring import routes as monitoring
from creditgate.outcomes import routes as outcomes
from creditgate.proposals import routes as proposals
from creditgate.ratings import routes as ratings
from creditgate.records import routes as records
from creditgate.releases import approval_setting
from creditgate.releases import routes as releases
from creditgate.reports import routes as reports
from creditgate.reviews import queue_routes as review_queue
from creditgate.reviews import routes as reviews
from creditgate.schedules import routes as schedules
from creditgate.scorings import routes as scorings
from creditgate.server import access, openapi
from creditgate.server.gateway import Gateway
from creditgate.server.load_shedding import LoadShedder
from creditgate.studies import routes as studies
from creditgate.training import routes as training
from creditgate.trials import routes as trials
from creditgate.webhooks import routes as webhooks

_CAPABILITIES = (
    decisions,
    explanations,
    datasets,
    inspections,
    training,
    adjustments,
    proposals,
    releases,
    trials,
    studies,
    ratings,
    forecasts,
    bayes,
    review_queue,
    reviews,
    events,
    webhooks,
    outcomes,
    monitoring,
    schedules,
    records,
    reports,
    exchange,
    scorings,
    jobs,
    keys,
    audit,
    health,
)


def create_app() -> ASGIApp:
    """Build the whole service, with its settings from the environment."""
    settings = Settings()
    logs.configure(settings.log_level)
    api = create_api(settings)
    return Gateway(LoadShedder(api, settings.max_open_requests), settings)


def create_api(settings: Settings) -> FastAPI:
    """Build the routes, without the gateway that guards them."""
    api = FastAPIOffline(
        title="Creditgate",
        version=importlib.metadata.version("creditgate"),
        description=openapi.DESCRIPTION,
        openapi_tags=openapi.TAGS,
        lifespan=lambda _api: _serving_state(settings),
        redoc_url=None,
        static_url=access.ASSETS,
        redirect_slashes=False,
        swagger_ui_parameters={"tryItOutEnabled": True, "defaultModelsExpandDepth": 0, "validatorUrl": None},
        generate_unique_id_function=lambda route: route.name,
        # Telemetry could carry an applicant's data out in a validation error.
        telemetry={"tracing": False, "metrics": False, "logs": False, "auto_configure": False},
        exception_handlers={
            RequestError: _answer_with_problem,
            InputError: _answer_with_problem,
            RequestValidationError: _answer_with_problem,
            HTTPException: _answer_with_problem,
            Exception: _leave_to_gateway,
        },
    )
    for capability in _CAPABILITIES:
        api.include_router(capability.router)
    api.add_api_route("/", lambda: RedirectResponse("docs"), include_in_schema=False, name="home")
    openapi.complete(api.openapi())
    return api


@asynccontextmanager
async def _serving_state(settings: Settings) -> AsyncIterator[dict[str, Any]]:
    """Open what requests find in `request.state`, and close it when the server stops."""
    store = Store(settings)
    # Decisions have connections of their own, which no slow query can use up.
    prompt_store = Store(settings, prompt=True)
    decision_service = DecisionService(prompt_store)
    live_releases = decision_service.live
    known_keys = StoreCache[str, Actor](load=lambda _: active_keys(prompt_store), fixed=configured_keys(settings))
    # If the store is away, the process starts all the same, and is not ready until the store is back.
    await asyncio.gather(live_releases.refresh(), known_keys.refresh(), return_exceptions=True)
    _stop_with_parent()
    refreshers = [asyncio.create_task(live_releases.keep_fresh()), asyncio.create_task(known_keys.keep_fresh())]
    recording = asyncio.create_task(approval_setting.record_when_possible(prompt_store))
    await asyncio.wait([recording], timeout=settings.store_timeout_seconds)
    gc.collect()
    gc.freeze()  # Collections then skip all that start-up made, which shortens their pauses.
    yield {
        "store": store,
        "decision_service": decision_service,
        "keys": known_keys,
        "probe": Probe(prompt_store),
        "prompt_store": prompt_store,
    }
    recording.cancel()
    for refresher in refreshers:
        refresher.cancel()
    await decision_service.close()
    store.close()
    prompt_store.close()


def _stop_with_parent() -> None:
    """Under `--workers`, a process whose parent was killed would otherwise keep the port from a new server."""

    def stop_after(parent: BaseProcess) -> None:
        parent.join()
        signal.raise_signal(signal.SIGTERM)

    parent = multiprocessing.parent_process()
    if parent is not None:
        threading.Thread(target=stop_after, args=(parent,), daemon=True).start()


async def _answer_with_problem(_: Request, error: Exception) -> Response:
    return problems.respond(error)


async def _leave_to_gateway(_: Request, error: Exception) -> Response:
    """Pass an unexpected error on, or Starlette would answer it with a 500 in plain text."""
    raise error
