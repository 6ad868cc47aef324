"""The live releases of one serving process. Each loads by itself, so a slow or damaged one holds up no other model."""

import asyncio
import logging
import time
from concurrent.futures import Future, ThreadPoolExecutor, wait

from creditgate.core.cache import StoreCache
from creditgate.core.errors import NotFound, ServiceUnavailable
from creditgate.core.store import Store, is_outage, unavailable
from creditgate.decisions.loaded_release import LoadedRelease
from creditgate.releases import service as releases

_LOADING_THREADS = 2  # One for a slow release, and one for the others. More would only share the interpreter.
_RETRY_SECONDS = 10  # After a failure that is not the store's. Each attempt logs an error, and may take seconds.
_MAX_NAME_QUOTED = 80  # An error repeats no more than this of a name that the caller made up.
_log = logging.getLogger(__name__)


class _Attempt:
    """One attempt to load a release, on a thread of the pool."""

    def __init__(self, store: Store, name: str, number: int, pool: ThreadPoolExecutor) -> None:
        self.number = number
        self.release: LoadedRelease | None = None
        """None until it has loaded."""
        self.met_outage = False
        self._retry_at: float | None = None
        self.finished: Future[None] = pool.submit(self._load, store, name)

    @property
    def should_be_repeated(self) -> bool:
        """Whether it has failed, and the pause after that is over."""
        return self._retry_at is not None and time.monotonic() >= self._retry_at

    def _load(self, store: Store, name: str) -> None:
        try:
            self.release = LoadedRelease.load(store, name, self.number)
        except Exception as error:
            self.met_outage = is_outage(error)
            if not self.met_outage:
                fields = {"model": name, "release": self.number}
                _log.exception("A live release cannot be loaded", extra={"fields": fields})
            self._retry_at = time.monotonic() + (0 if self.met_outage else _RETRY_SECONDS)


class LiveReleases(StoreCache[str, _Attempt]):
    """The live release of each model, by the model's name. Create it on the running event loop."""

    def __init__(self, store: Store) -> None:
        super().__init__(self._start_loading)
        self._store = store
        self._pool = ThreadPoolExecutor(_LOADING_THREADS, thread_name_prefix="release-loader")

    async def release_of(self, name: str) -> LoadedRelease:
        """Find a model's live release, and wait for it if it is still loading. An older one never stands in.

        Raises
        ------
        NotFound
            If the model has none, or does not exist.
        ServiceUnavailable
            If the store is away, or the release cannot be loaded.
        """
        attempt = self.entries.get(name) or await self.find(name)
        if attempt is None:
            message = f"No model named {name[:_MAX_NAME_QUOTED]!r} is live. Train it and release a version."
            raise NotFound("model_not_live", message)
        if attempt.release is None:
            # Without the shield, a caller who hangs up would cancel the attempt for all.
            await asyncio.shield(asyncio.wrap_future(attempt.finished))
        if attempt.release is not None:
            return attempt.release
        if attempt.met_outage:
            raise unavailable()
        message = f"This server cannot load release {attempt.number} of {name!r}. Its log says why."
        raise ServiceUnavailable("release_unavailable", message)

    def _start_loading(self, known: dict[str, _Attempt]) -> dict[str, _Attempt]:
        """Read which releases are live, and start to load those that are not in memory yet."""
        live = {}
        for name, number in releases.live_numbers(self._store).items():
            attempt = known.get(name)
            if attempt is None or attempt.number != number or attempt.should_be_repeated:
                attempt = _Attempt(self._store, name, number, self._pool)
            live[name] = attempt
        if not known:  # No model is being served yet, so a server that starts can wait until it has them all.
            wait([attempt.finished for attempt in live.values()])
        return live
