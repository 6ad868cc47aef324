"""Making, revoking and looking up API keys."""

import hashlib
import secrets

import sqlalchemy as sa

from creditgate.audit import service as audit
from creditgate.core.actors import Actor
from creditgate.core.clock import new_id, now
from creditgate.core.errors import NotFound
from creditgate.core.paging import Page, PageRequest, fields_of, from_row, read_page
from creditgate.core.settings import Settings
from creditgate.core.store import Store
from creditgate.keys.schemas import Key, KeyRequest, NewKey
from creditgate.keys.tables import api_keys

_SECRET_BYTES = 32


def digest(key: bytes) -> str:
    """Hash a key for storing and looking up. Keys hold 256 random bits, so a fast hash is as safe as a slow one."""
    return hashlib.sha256(key).hexdigest()


def create_key(store: Store, actor: Actor, request: KeyRequest) -> NewKey:
    """Make a key and store its hash. The result is the only place where the secret appears."""
    secret = f"cg_{secrets.token_urlsafe(_SECRET_BYTES)}"
    key = Key(**request.model_dump(), id=new_id("key"), created_at=now(), created_by=actor.name)
    row = key.model_dump() | {"digest": digest(secret.encode()), "created_by_key_id": actor.key_id}
    with store.write() as connection:
        connection.execute(api_keys.insert().values(row))
        audit.record(connection, actor, "key.created", key.id, name=key.name, role=key.role)
    return NewKey(**key.model_dump(), key=secret)


def revoke_key(store: Store, actor: Actor, key_id: str) -> Key:
    """Revoke a key, and return its record. Revoking it again changes nothing.

    Raises
    ------
    NotFound
        If there is no key with this id.
    """
    with store.write() as connection:
        is_active = (api_keys.c.id == key_id) & api_keys.c.revoked_at.is_(None)
        revoked = connection.execute(api_keys.update().where(is_active).values(revoked_at=now()))
        if revoked.rowcount:
            audit.record(connection, actor, "key.revoked", key_id)
        row = connection.execute(fields_of(Key, api_keys).where(api_keys.c.id == key_id)).first()
    if row is None:
        raise NotFound("key_not_found", "There is no key with this id.")
    return from_row(Key, row)


def list_keys(store: Store, page: PageRequest) -> Page[Key]:
    """List the stored keys, newest first, revoked ones included."""
    return read_page(store, Key, fields_of(Key, api_keys), key=api_keys.c.id, request=page)


def makers_of(connection: sa.Connection, key_id: str | None) -> list[str]:
    """Name who made a key, who made the key that they used for it, and so on, whether or not those are revoked.

    The list is empty for None, which stands for an actor without a stored key.
    """
    names = []
    while key_id is not None:
        query = sa.select(api_keys.c.created_by, api_keys.c.created_by_key_id).where(api_keys.c.id == key_id)
        name, key_id = connection.execute(query).one()
        names.append(name)
    return names


def active_keys(store: Store) -> dict[str, Actor]:
    """Read who holds each valid stored key, by the key's digest."""
    with store.read() as connection:
        rows = connection.execute(sa.select(api_keys).where(api_keys.c.revoked_at.is_(None)))
        return {row.digest: Actor(row.name, row.role, row.id) for row in rows}


def configured_keys(settings: Settings) -> dict[str, Actor]:
    """Return the admin key of the settings, if there is one, in the form of `active_keys`. It needs no store."""
    if settings.admin_key is None:
        return {}
    secret = settings.admin_key.get_secret_value().strip()
    return {digest(secret.encode()): Actor("env:admin", "admin")}
