"""Each test here holds one rule of the manual, on a service and a store of its own. They are quick by design."""

import pytest

from tests.support.card import publish
from tests.support.in_process import InProcess
from tests.support.server import new_database


@pytest.fixture
def database_url(tmp_path):
    with new_database(tmp_path) as url:
        yield url


@pytest.fixture
def bare(database_url):
    """A service with no model."""
    with InProcess(database_url) as service:
        yield service


@pytest.fixture
def service(bare):
    """A service on which the model `cards` is live."""
    publish(bare, "cards")
    return bare
