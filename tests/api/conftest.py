import pytest

from tests.support.data import random_book
from tests.support.server import Server, new_database


@pytest.fixture(scope="session")
def api(tmp_path_factory):
    folder = tmp_path_factory.mktemp("api")
    with new_database(folder) as url, Server(url, folder, idle_seconds=600, store_timeout_seconds=60) as server:
        yield server


@pytest.fixture
def database_url(tmp_path):
    with new_database(tmp_path) as url:
        yield url


@pytest.fixture(scope="session")
def book():
    return random_book(1, rows=6000, interaction=2.0)


@pytest.fixture(scope="session")
def dataset(api, book):
    return api.upload(book)


@pytest.fixture(scope="session")
def version(api, dataset):
    """Version 1 of the model `live`, released once: review from a PD of 0.2, decline from 0.6."""
    features = {"up": {"shape": "rising", "reason_code": "R01", "reason_text": "Up is high"}}
    trained = api.train("live", dataset, special_values=[-999], features=features)
    api.release(
        "live", review_threshold={"rule": "fixed", "value": 0.2}, decline_threshold={"rule": "fixed", "value": 0.6}
    )
    return trained


@pytest.fixture
def safe():
    return {"up": -2.0, "down": 2.0, "bowl": 0.0, "noise": 0.0, "kind": "low"}
