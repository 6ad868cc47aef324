"""From applications to logged answers. This is the hot path: no data frame, and no database read."""

import asyncio
from functools import lru_cache
from typing import Any, NamedTuple

import orjson

from creditgate.core.actors import Actor
from creditgate.core.clock import as_text, new_id, now
from creditgate.core.errors import InputError
from creditgate.core.metrics import DECISIONS, EXPLORATION_DRAWS, OUT_OF_RANGE_WARNINGS, RULES_FIRED, UNSEEN
from creditgate.core.store import Store
from creditgate.decisions.idempotency import claim_key, first_answers
from creditgate.decisions.live import LiveReleases
from creditgate.decisions.loaded_release import LoadedRelease
from creditgate.decisions.log import DecisionLog
from creditgate.decisions.refusals import RefusalCounter
from creditgate.decisions.schemas import Application, Batch
from creditgate.decisions.writer import DecisionRow, Entry
from creditgate_models.scoring.range_check import OUT_OF_RANGE, OUTSIDE_DECLARED_RANGE

_ROWS_PER_TURN = 50  # A long batch lets other requests in this often.

_Scored = tuple[DecisionRow, dict[str, Any]]
"""A decision's row for the log, and the fields that its release gave."""


class Answer(NamedTuple):
    """What a request for decisions gets."""

    decisions: list[str]
    """The decisions in the request's order, each as JSON."""
    is_replay: bool
    """Whether they were made for an earlier request with the same Idempotency-Key."""


class DecisionService:
    """The live releases of one serving process, and its decision log. Create it on the running event loop."""

    def __init__(self, store: Store) -> None:
        self.store = store
        self.live = LiveReleases(store)
        self.log = DecisionLog(store)
        self.refusals = RefusalCounter(store)

    async def close(self) -> None:
        """Store what is waiting, and stop."""
        await self.log.close()
        await self.refusals.close()

    async def decide(
        self, actor: Actor, name: str, request: Application | Batch, idempotency_key: str | None = None
    ) -> Answer:
        """Decide and log all applications or none. With a key that was used before, give the first answer.

        It returns only once the decisions are committed.

        Raises
        ------
        NotFound
            If the model `name` is not live.
        InputError
            If an application cannot be scored, or the key is not valid.
        Conflict
            If the key was used for a different request.
        ServiceUnavailable
            If the release cannot be loaded, the log is full or the store is away. In the last case the decisions may
            yet be committed.
        """
        release = await self.live.release_of(name)
        claim = None if idempotency_key is None else claim_key(actor, name, idempotency_key, request)
        if claim and claim.quoted_digest:
            first_answer = await self._first_answer(claim.quoted_digest, request)
            if first_answer:
                return first_answer
        try:
            if isinstance(request, Application):
                scored = [self._score(actor, release, request)]
            else:
                scored = await self._score_batch(actor, release, request)
        except InputError as error:
            # The first answer stands even if a release since then would refuse the request.
            if claim:
                first_answer = await self._first_answer(claim.digest, request)
                if first_answer:
                    return first_answer
            self._count_refusal(name, error)
            raise
        rows = [row for row, _ in scored]
        while not await self.log.append(Entry(rows, claim)):
            # The key is taken. If an erasure has freed it since, the loop claims it again.
            if claim:
                first_answer = await self._first_answer(claim.digest, request)
                if first_answer:
                    return first_answer
        for _, result in scored:
            _count_decision(name, result)
        return Answer([row["answer"] for row in rows], is_replay=False)

    async def _score_batch(self, actor: Actor, release: LoadedRelease, batch: Batch) -> list[_Scored]:
        scored = []
        for position, application in enumerate(batch.applications):
            scored.append(self._score(actor, release, application, position))
            if len(scored) % _ROWS_PER_TURN == 0:
                await asyncio.sleep(0)
        return scored

    def _score(
        self, actor: Actor, release: LoadedRelease, application: Application, position_in_batch: int | None = None
    ) -> _Scored:
        reference = application.reference
        try:
            result = release.decide(application.features, reference)
        except InputError as error:
            raise _located_in_request(error, position_in_batch) from None
        decision_id = new_id("dec")
        moment = now()
        answer = {"id": decision_id, "created_at": as_text(moment), "application_id": reference, **result}
        row: DecisionRow = {
            "id": decision_id,
            "created_at": moment,
            "created_by": actor.name,
            "model": release.reference["name"],
            "release": release.reference["release"],
            "application_id": reference,
            "pd": result["pd"],
            "decision": result["decision"],
            "features": orjson.dumps(application.features).decode(),
            "answer": orjson.dumps(answer).decode(),
        }
        return row, result

    def _count_refusal(self, name: str, error: InputError) -> None:
        """Count an error that `_located_in_request` has restated, if a declared range is its cause."""
        if error.code == OUTSIDE_DECLARED_RANGE:
            _, _, feature = str(error.field).partition("features.")
            self.refusals.add(name, feature)

    async def _first_answer(self, digest: str, request: Application | Batch) -> Answer | None:
        answers = await asyncio.to_thread(first_answers, self.store, digest, request)
        return None if answers is None else Answer(answers, is_replay=True)


def _located_in_request(error: InputError, position_in_batch: int | None) -> InputError:
    """Restate an error about a feature, so that its field is the feature's path in the request."""
    field = f"features.{error.field}"
    if position_in_batch is None:
        return InputError(error.code, error.message, field)
    application = f"applications.{position_in_batch}"
    return InputError(error.code, f"{application}: {error.message}", f"{application}.{field}")


def _count_decision(name: str, result: dict[str, Any]) -> None:
    _decision_counter(name, result["decision"]).inc()
    for rule in result["rules"]:
        _rule_counter(name, rule["code"]).inc()
    if result["exploration_probability"] is not None:
        EXPLORATION_DRAWS.labels(name, result["decision"]).inc()
    if result["warnings"]:
        _count_warnings(name, result["warnings"])


def _count_warnings(name: str, warnings: list[dict[str, Any]]) -> None:
    out_of_range = [warning["feature"] for warning in warnings if warning["code"] == OUT_OF_RANGE]
    for feature in out_of_range:
        OUT_OF_RANGE_WARNINGS.labels(name, feature).inc()
    if any(warning["code"] == "unseen_value" for warning in warnings):
        UNSEEN.labels(name).inc()


@lru_cache(maxsize=4096)
def _decision_counter(name: str, verdict: str) -> Any:
    return DECISIONS.labels(name, verdict)


@lru_cache(maxsize=4096)
def _rule_counter(name: str, code: str) -> Any:
    return RULES_FIRED.labels(name, code)
