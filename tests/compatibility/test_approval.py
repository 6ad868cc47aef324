"""Four eyes can be switched on for a store of release 0.1.0."""

import pytest
import sqlalchemy as sa

from creditgate.core.actors import Actor
from creditgate.core.clock import now
from creditgate.core.errors import Conflict
from creditgate.core.migrate import migrate
from creditgate.core.store import Timestamp
from creditgate.keys.service import makers_of
from creditgate.releases import service as releases
from creditgate.releases.schemas import ReleaseRequest, RollbackRequest
from tests.compatibility.test_key_migration import old_store  # noqa: F401

NOW = sa.bindparam("now", now(), Timestamp)
ADD_KEY = sa.text(
    "INSERT INTO api_keys (id, name, role, digest, created_at, created_by) VALUES (:id, :id, 'admin', :id, :now, :by)"
).bindparams(NOW)
ADD_EVENT = sa.text(
    "INSERT INTO audit_events (created_at, actor, key_id, action, subject, details) "
    "VALUES (:now, :by, :key_id, 'key.created', :id, '{}')"
).bindparams(NOW)


def test_old_keys_know_their_makers_and_the_live_release_can_be_returned_to(old_store):  # noqa: F811
    store = old_store
    keys = [{"id": "ada", "by": "env:admin", "key_id": None}, {"id": "bob", "by": "ada", "key_id": "ada"}]
    with store.write() as connection:
        for key in keys:
            connection.execute(ADD_KEY, key)
            connection.execute(ADD_EVENT, key)

    migrate(store)

    with store.read() as connection:
        assert makers_of(connection, "bob") == ["ada", "env:admin"]
    store.settings = store.settings.model_copy(update={"require_approval": True})
    actor = Actor("ada", "admin", "ada")
    name, number = min(releases.live_numbers(store).items())
    repeated = releases.roll_back(store, actor, name, RollbackRequest(release=number))
    request = ReleaseRequest(version=repeated.version, review_threshold={"rule": "fixed", "value": 0.2})
    with pytest.raises(Conflict, match="approval_required"):
        releases.create_release(store, actor, name, request)
