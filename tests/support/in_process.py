"""The whole service inside the test's process, on a store of its own, with no socket and no child process.

It starts in a few hundredths of a second, so each test can have one. `tests.support.server` has the real process.
"""

import pkgutil
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing
from datetime import UTC, datetime, timedelta
from functools import cache
from pathlib import Path
from tempfile import TemporaryDirectory
from types import SimpleNamespace
from unittest import mock

import httpx
from anyio.from_thread import start_blocking_portal
from pydantic_settings import SettingsConfigDict

from creditgate.core import clock, logs, offload
from creditgate.core.migrate import migrate
from creditgate.core.settings import Settings
from creditgate.core.store import Store
from creditgate.jobs.lease import Lease
from creditgate.run_job import TASKS
from creditgate.server.app import create_api
from creditgate.server.gateway import Gateway
from tests.support.server import ADMIN_KEY, Server, bearer

EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
MICROSECOND = timedelta(microseconds=1)


class Clock:
    """The service's time. It moves by a microsecond at each reading, and further only when a test says so."""

    def __init__(self):
        self.moment = datetime(2025, 1, 1, tzinfo=UTC)

    def advance(self, **duration):
        """Move on by the arguments of a `timedelta`, and return the new time in ISO 8601."""
        self.moment += timedelta(**duration)
        return self.moment.isoformat()

    def now(self, _zone):
        self.moment += MICROSECOND
        return self.moment

    def time_ns(self):
        return (self.now(UTC) - EPOCH) // MICROSECOND * 1000


class InProcess(Server):
    """A `Server` that calls the application directly. A job runs only when a test waits for it.

    Only one can be open at a time. It migrates the empty store that it is given.
    """

    def __init__(self, database_url, **settings):
        httpx.Client.__init__(
            self,
            base_url="http://127.0.0.1",
            headers=bearer(ADMIN_KEY),
            transport=httpx.MockTransport(self._answer),
            trust_env=False,
        )
        self.database_url = database_url
        self.clock = Clock()
        self._settings = Settings(database_url=database_url, admin_key=ADMIN_KEY, log_level="error", **settings)

    def __enter__(self):
        api, api_settings = _application()
        for name, value in self._settings:
            setattr(api_settings, name, value)
        self._gateway = Gateway(api, self._settings)
        with ExitStack() as stack:
            self.store = stack.enter_context(closing(Store(self._settings)))
            _migrate(self.store)
            helper = stack.enter_context(ThreadPoolExecutor(1))
            loky = SimpleNamespace(get_reusable_executor=lambda *_, **__: helper)
            stack.enter_context(mock.patch.object(offload, "loky", loky))
            stack.enter_context(mock.patch.object(logs, "configure"))  # This process's logging is pytest's.
            stack.enter_context(mock.patch.multiple(clock, time=self.clock, datetime=self.clock))
            self._portal = stack.enter_context(start_blocking_portal())
            lifespan = self._portal.wrap_async_context_manager(api.router.lifespan_context(api))
            self._lifespan_state = stack.enter_context(lifespan)
            self._stack = stack.pop_all()
        return self

    def __exit__(self, *error):
        self._stack.close()

    def work(self):
        """Run every queued job here. What a job raises reaches the test."""
        while lease := Lease.claim(self.store):
            kind, request, actor = lease.task()
            pkgutil.resolve_name(TASKS[kind])(lease, actor, request)

    def run(self, path, **body):
        job = self.submit(path, **body)
        self.work()
        return self.read(f"/v1/admin/jobs/{job['id']}")["result"]

    def _answer(self, request):
        async def application(scope, receive, send):
            await self._gateway(scope | {"state": dict(self._lifespan_state)}, receive, send)

        async def exchange():
            response = await httpx.ASGITransport(application).handle_async_request(request)
            return httpx.Response(response.status_code, headers=response.headers, content=await response.aread())

        return self._portal.call(exchange)


class _ChangingSettings(Settings):
    model_config = SettingsConfigDict(frozen=False)


@cache
def _application():
    """Building the routes is slow, so it is done once. The application reads its settings each time it starts."""
    settings = _ChangingSettings()
    return create_api(settings), settings


def _migrate(store):
    if store.is_sqlite:
        store.path.write_bytes(_migrated_sqlite())
    else:
        migrate(store)


@cache
def _migrated_sqlite():
    with TemporaryDirectory() as folder:
        path = Path(folder, "store.db")
        with closing(Store(Settings(database_url=f"sqlite:///{path}"))) as store:
            migrate(store)
        return path.read_bytes()
