"""A store that a test works on through the services, with no server."""

from contextlib import closing

from creditgate.core.actors import Actor
from creditgate.core.migrate import migrate
from creditgate.core.settings import Settings
from creditgate.core.store import Store
from creditgate.jobs import service as jobs
from tests.support.server import wait_for

ACTOR = Actor("a test", "admin")


def new_store(path, **settings):
    store = Store(Settings(**{"database_url": f"sqlite:///{path}", "dask_scheduler": None} | settings))
    migrate(store)
    return closing(store)


def ended(store, job):
    return wait_for(lambda: (now := jobs.get_job(store, job.id)).has_ended and now)
