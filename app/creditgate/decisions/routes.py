"""The routes that make decisions, read one back, and describe a live model's input."""

from typing import Annotated

from fastapi import Depends, Header, Request, Response
from pydantic import TypeAdapter, ValidationError
from starlette.types import Send

from creditgate.core import problems, strict_json
from creditgate.core.actors import Actor
from creditgate.core.errors import InputError
from creditgate.core.web import Caller, StoreDep, new_router
from creditgate.decisions import service
from creditgate.decisions.input_schema import describe
from creditgate.decisions.schemas import Application, Batch, Decision, Decisions, InputDescription, LoggedDecision
from creditgate.decisions.serving import Answer, DecisionService
from creditgate.training.routes import ModelName

router = new_router("/v1", "Decisions")
_validate_application = TypeAdapter(Application).validator.validate_python

IdempotencyKey = Annotated[
    str | None,
    Header(
        alias="Idempotency-Key",
        description=(
            "Send the same key again to get the first answer, with nothing logged twice. With another body: 409."
        ),
    ),
]
"""A route's parameter for the header that makes a retry safe."""


@router.post("/models/{name}/decisions", status_code=201, response_model=Decision)
async def create_decision(
    request: Request, caller: Caller, name: ModelName, body: Application, key: IdempotencyKey = None
) -> Response:
    """Score one application. The decision is in the store before it is answered.

    `GET /v1/models/{name}/schema` gives the features that a model needs, with an example.
    """
    answer = await request.state.decision_service.decide(caller, name, body, key)
    return _response(answer.decisions[0], answer)


async def _check_batch_length(request: Request, store: StoreDep) -> None:
    """Refuse a batch that is too long, before time is spent on validating its applications."""
    body = await request.json()
    limit = store.settings.max_batch
    applications = body.get("applications") if isinstance(body, dict) else None
    if isinstance(applications, list) and len(applications) > limit:
        message = f"A batch may hold at most {limit:,} applications. Split it, or score the book as a dataset."
        raise InputError("batch_too_long", message, "applications")


@router.post(
    "/models/{name}/decisions/batch",
    status_code=201,
    response_model=Decisions,
    dependencies=[Depends(_check_batch_length)],
)
async def create_decisions(
    request: Request, caller: Caller, name: ModelName, body: Batch, key: IdempotencyKey = None
) -> Response:
    """Score up to 10,000 applications under one release. All are logged and answered, in order, or none."""
    answer = await request.state.decision_service.decide(caller, name, body, key)
    return _response('{"decisions":[' + ",".join(answer.decisions) + "]}", answer)


@router.get("/decisions/{decision_id}")
def get_decision(store: StoreDep, decision_id: str) -> LoggedDecision:
    """Get a logged decision, with the features that it was made from and any review."""
    return service.get_decision(store, decision_id)


@router.get("/models/{name}/schema")
async def get_input_schema(request: Request, name: ModelName) -> InputDescription:
    """Get a JSON Schema of the live model's input, and an example that can be posted as it is."""
    release = await request.state.decision_service.live.release_of(name)
    return describe(release)


def _response(body: str, answer: Answer) -> Response:
    headers = {"Idempotent-Replayed": "true"} if answer.is_replay else None
    return Response(body, status_code=201, headers=headers, media_type="application/json")


async def create_decision_directly(
    decision_service: DecisionService, caller: Actor, name: str, body: bytes, idempotency_key: str | None, send: Send
) -> None:
    """Do what `create_decision` does, for the gateway, without FastAPI's routing and dependencies.

    Those cost more than scoring and logging together. The body is validated by the same schema, and the answer goes
    out through ASGI's `send`. Errors are raised for the gateway to answer.
    """
    try:
        parsed = strict_json.parse(body, decision_service.store.settings.max_json_depth)
        application = _validate_application(parsed)
    except ValidationError as error:
        failure = problems.invalid(error.errors())
        raise InputError(failure.code, failure.detail, failure.field) from None
    answer = await decision_service.decide(caller, name, application, idempotency_key)
    content = answer.decisions[0].encode()
    headers = [(b"content-length", b"%d" % len(content)), (b"content-type", b"application/json")]
    if answer.is_replay:
        headers.append((b"idempotent-replayed", b"true"))
    await send({"type": "http.response.start", "status": 201, "headers": headers})
    await send({"type": "http.response.body", "body": content})
