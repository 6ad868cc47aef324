"""The bounds on waiting, each held at its limit."""

import asyncio
from types import SimpleNamespace

import pytest
import sqlalchemy as sa

from creditgate.core import mirror
from creditgate.core.errors import Unavailable
from creditgate.server.shedding import Shedder


def test_a_copy_that_cannot_be_refreshed_stops_being_trusted(monkeypatch):
    """Or a replica that is cut off from the store would honour a revoked key for ever."""
    monkeypatch.setattr(mirror, "TRUST_SECONDS", 0.05)
    stored = {"revoked later": 1}

    def load(_):
        if not stored:
            raise sa.exc.OperationalError(None, None, ConnectionResetError())
        return dict(stored)

    async def check():
        keys = mirror.Mirror(load, {"from the settings": 0})
        assert await keys.find("revoked later") == 1
        stored.clear()
        await asyncio.sleep(0.1)
        assert keys.entries == {"from the settings": 0}
        with pytest.raises(sa.exc.OperationalError):
            await keys.find("revoked later")
        with pytest.raises(Unavailable):
            await keys.find("revoked later")
        stored["new"] = 2
        await keys.refresh()
        assert (await keys.find("revoked later"), await keys.find("new")) == (None, 2)

    asyncio.run(check())


def test_requests_past_the_limit_are_shed_but_health_checks_are_not():
    async def check():
        go, served = asyncio.Event(), []

        async def app(scope, receive, send):
            served.append(scope["path"])
            await go.wait()

        shedder, state = Shedder(app, 2), {"keys": SimpleNamespace(error=None)}

        def ask(path):
            return asyncio.create_task(shedder({"type": "http", "path": path, "state": state}, None, None))

        admitted = [ask("/v1/a"), ask("/v1/b"), ask("/health/ready")]
        with pytest.raises(Unavailable, match="overloaded"):
            await ask("/v1/c")
        go.set()
        await asyncio.gather(*admitted)
        await ask("/v1/d")
        assert served == ["/v1/a", "/v1/b", "/health/ready", "/v1/d"]

    asyncio.run(check())
