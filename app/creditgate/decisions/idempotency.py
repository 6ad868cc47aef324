"""Idempotency-Keys: what a key stands for, whether a request repeats an earlier one, and when a key is forgotten.

A retry is compared with the applications in the log. No hash of a request is stored, since it would outlive an erasure.
"""

import hashlib
import re
from collections.abc import Callable, Sequence
from functools import cache, partial
from typing import Any, NamedTuple

import orjson
import sqlalchemy as sa

from creditgate.core.actors import Actor
from creditgate.core.errors import Conflict, InputError
from creditgate.core.store import Store
from creditgate.decisions.draws import verdict_before_draw
from creditgate.decisions.loaded_release import LoadedRelease
from creditgate.decisions.schemas import Application, Batch
from creditgate.decisions.tables import ERASED, decisions, idempotency_keys

MAX_KEY_LENGTH = 255
"""The most characters in an Idempotency-Key, without its quotation marks."""

_DIGEST_LENGTH = 40  # Hexadecimal digits of SHA-256. Stored keys are found by it, so it cannot change.
_QUOTED = re.compile(r'"((?:[^"\\]|\\["\\])*)"')  # A string of RFC 9651, as the IETF's draft has keys sent.
_ESCAPE = re.compile(r"\\(.)")


class Claim(NamedTuple):
    """A request's claim on an Idempotency-Key."""

    digest: str
    """Stands for the key, its caller and its model."""
    is_batch: bool
    """Whether the request is a batch. A batch of one does not repeat a single application."""
    quoted_digest: str | None = None
    """For a key that was sent in quotation marks, the digest with them. Release 0.1.0 stored it so."""


def claim_key(actor: Actor, model: str, key: str, request: Application | Batch) -> Claim:
    """Make a request's claim on a key. Nothing is stored until the request's decisions are.

    A key belongs to a model, and to the caller's name, so that it survives the replacement of their API key.

    Raises
    ------
    InputError
        If the key is empty or too long.
    """
    quoted = _QUOTED.fullmatch(key)
    bare_key = _ESCAPE.sub(r"\1", quoted[1]) if quoted else key
    if not 0 < len(bare_key) <= MAX_KEY_LENGTH:
        message = f"An Idempotency-Key has from 1 to {MAX_KEY_LENGTH} characters."
        raise InputError("invalid_idempotency_key", message, "Idempotency-Key")
    return Claim(
        digest=_digest(actor, model, bare_key),
        is_batch=isinstance(request, Batch),
        quoted_digest=_digest(actor, model, key) if quoted else None,
    )


def first_answers(store: Store, digest: str, request: Application | Batch) -> list[str] | None:
    """Read what the first request with a key was answered.

    Where one of a batch's applications has been erased, an application with the same PD and decision is taken for it,
    and the decision comes back as erased.

    Returns
    -------
    list of str or None
        The decisions in the request's order, each as JSON. None if the key is free.

    Raises
    ------
    Conflict
        If the first request was a different one.
    """
    with store.read() as connection:
        key = connection.execute(sa.select(idempotency_keys).where(idempotency_keys.c.digest == digest)).first()
        if key is None:
            return None
        decision_ids = key.decision_ids.split()
        rows = connection.execute(sa.select(decisions).where(decisions.c.id.in_(decision_ids)))
        rows_by_id = {row.id: row for row in rows}
    logged = [rows_by_id[decision_id] for decision_id in decision_ids]
    if all(row.features == ERASED for row in logged):  # Just now, or by release 0.1.0, which left the key.
        with store.write() as connection:
            forget_keys(connection, decision_ids)
        return None
    is_same_kind = key.is_batch is None or key.is_batch == isinstance(request, Batch)
    if not (is_same_kind and _repeats(store, request, logged)):
        message = "This Idempotency-Key was used for a different request. Use a new key for each new request."
        raise Conflict("idempotency_conflict", message, "Idempotency-Key")
    return [row.answer for row in logged]


def forget_keys(connection: sa.Connection, erased_ids: Sequence[str]) -> None:
    """After these decisions were erased, delete each key that has no other decision left.

    Callers often make a key from the application's id or body, so even its digest could find an erased decision again.
    A batch's key stays while any of its decisions does, or a retry would log those twice.
    """
    affected = sa.select(idempotency_keys).where(idempotency_keys.c.kept_decision_id.in_(erased_ids))
    for key in connection.execute(affected).all():
        is_kept = decisions.c.id.in_(key.decision_ids.split()) & (decisions.c.features != ERASED)
        last_kept = connection.scalar(sa.select(sa.func.max(decisions.c.id)).where(is_kept))
        # The digest alone could by now be that of a new request, if another one freed the key first.
        this_key = (idempotency_keys.c.digest == key.digest) & (idempotency_keys.c.decision_ids == key.decision_ids)
        if last_kept is None:
            connection.execute(idempotency_keys.delete().where(this_key))
        else:
            connection.execute(idempotency_keys.update().where(this_key).values(kept_decision_id=last_kept))


def _digest(actor: Actor, model: str, key: str) -> str:
    return hashlib.sha256(orjson.dumps([actor.name, model, key])).hexdigest()[:_DIGEST_LENGTH]


def _repeats(store: Store, request: Application | Batch, logged: Sequence[sa.Row[*tuple[Any, ...]]]) -> bool:
    """Tell whether a request holds the applications of these logged decisions, in their order."""
    applications = request.applications if isinstance(request, Batch) else [request]
    if len(applications) != len(logged):
        return False
    load_release = cache(partial(LoadedRelease.load, store))
    pairs = zip(applications, logged, strict=True)
    return all(_is_logged_as(application, row, load_release) for application, row in pairs)


def _is_logged_as(
    application: Application, row: sa.Row[*tuple[Any, ...]], load_release: Callable[[str, int], LoadedRelease]
) -> bool:
    if row.features == ERASED:  # Only its result is left to compare.
        try:
            result = load_release(row.model, row.release).decide(application.features)
        except InputError:
            return False
        # The draw is left out. A retry logs nothing, so it must not be a way to try ids until one is drawn.
        return bool(result["pd"] == row.pd and result["decision"] == verdict_before_draw(orjson.loads(row.answer)))
    if application.reference != row.application_id:
        return False
    return _is_same_json(application.features, orjson.loads(row.features))


def _is_same_json(one: object, other: object) -> bool:
    """Tell whether two JSON values are equal. 34000.0 equals 34000, but unlike in Python, true does not equal 1."""
    if isinstance(one, dict) and isinstance(other, dict):
        return one.keys() == other.keys() and all(_is_same_json(one[name], other[name]) for name in one)
    if isinstance(one, list) and isinstance(other, list):
        return len(one) == len(other) and all(map(_is_same_json, one, other))
    return one == other and isinstance(one, bool) == isinstance(other, bool)
