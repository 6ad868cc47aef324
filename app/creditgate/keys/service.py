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


def digest(key: bytes) -> str:
    """Keys hold 256 random bits, so a fast hash is as safe as a slow one."""
    return hashlib.sha256(key).hexdigest()


def create_key(store: Store, actor: Actor, request: KeyRequest) -> NewKey:
    secret = f"cg_{secrets.token_urlsafe(32)}"
    key = Key(**request.model_dump(), id=new_id("key"), created_at=now(), created_by=actor.name)
    with store.write() as connection:
        connection.execute(api_keys.insert().values(**key.model_dump(), digest=digest(secret.encode())))
        audit.record(connection, actor, "key.created", key.id, name=key.name, role=key.role)
    return NewKey(**key.model_dump(), key=secret)


def revoke_key(store: Store, actor: Actor, key_id: str) -> Key:
    with store.write() as connection:
        active = (api_keys.c.id == key_id) & api_keys.c.revoked_at.is_(None)
        if connection.execute(api_keys.update().where(active).values(revoked_at=now())).rowcount:
            audit.record(connection, actor, "key.revoked", key_id)
        row = connection.execute(fields_of(Key, api_keys).where(api_keys.c.id == key_id)).first()
    if row is None:
        raise NotFound("key_not_found", "There is no key with this id.")
    return from_row(Key, row)


def list_keys(store: Store, page: PageRequest) -> Page[Key]:
    return read_page(store, Key, fields_of(Key, api_keys), api_keys.c.id, page)


def active_keys(store: Store) -> dict[str, Actor]:
    """Who holds each valid stored key, by its digest."""
    with store.read() as connection:
        rows = connection.execute(sa.select(api_keys).where(api_keys.c.revoked_at.is_(None)))
        return {row.digest: Actor(row.name, row.role, row.id) for row in rows}


def configured_keys(settings: Settings) -> dict[str, Actor]:
    """The same for the key in the settings, which needs no store."""
    key = settings.admin_key
    return {} if key is None else {digest(key.get_secret_value().strip().encode()): Actor("env:admin", "admin")}
