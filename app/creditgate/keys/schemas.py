"""API keys, as admins ask for them and see them."""

from datetime import datetime

from pydantic import ConfigDict, Field

from creditgate.core.actors import Role
from creditgate_models.common.records import Record


class _Holder(Record):
    name: str = Field(pattern=r"^[^:\x00-\x1f]{1,100}$")
    """Who holds the key; it appears in the audit trail. Give a replacement key the same name. No colons."""
    role: Role
    """A scorer makes and reads decisions, a reviewer reads and settles them, and an admin does everything.
    An auditor reads what an admin can, and changes nothing."""


class KeyRequest(_Holder):
    """Whom a new key is for, and what it may do."""

    model_config = ConfigDict(json_schema_extra={"examples": [{"name": "loan-origination", "role": "scorer"}]})


class Key(_Holder):
    """The record of an API key, without its secret."""

    id: str
    """The key's id, by which it can be revoked. It is not the secret."""
    created_at: datetime
    """When the key was made."""
    created_by: str
    """Who made it."""
    revoked_at: datetime | None = None
    """When it was revoked. Null while it is valid."""


class NewKey(Key):
    """A key that has just been made, with its secret."""

    key: str
    """The secret, to send as `Authorization: Bearer KEY`. It is shown this once, and only its hash is stored."""
