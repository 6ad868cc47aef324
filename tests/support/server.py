"""A real `creditgate serve` process on loopback, and a client that speaks in whole steps."""

import io
import os
import socket
import subprocess
import sys
import time
import uuid
from contextlib import contextmanager

import httpx
import sqlalchemy as sa

ADMIN_KEY = "a-key-for-tests-only"
COMMAND = [sys.executable, "-m", "creditgate"]


def wait_for(condition, seconds=90):
    deadline = time.monotonic() + seconds
    while not (result := condition()):
        assert time.monotonic() < deadline, "timed out"
        time.sleep(0.03)
    return result


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as listener:
        return listener.getsockname()[1]


def environment(database_url, **settings):
    clean = {name: value for name, value in os.environ.items() if not name.startswith("CREDITGATE_")}
    settings = {"database_url": database_url, "admin_key": ADMIN_KEY, **settings}
    return clean | {f"CREDITGATE_{name.upper()}": str(value) for name, value in settings.items()}


@contextmanager
def new_database(folder):
    """An empty store: on the PostgreSQL in TEST_POSTGRES_URL if that is set, else a SQLite file."""
    if not (base := os.environ.get("TEST_POSTGRES_URL")):
        yield f"sqlite:///{folder}/store.db"
        return
    name, engine = f"test_{uuid.uuid4().hex}", sa.create_engine(base, isolation_level="AUTOCOMMIT")
    with engine.connect() as connection:
        connection.exec_driver_sql(f"CREATE DATABASE {name}")
        # A zone far from UTC shows any time that is stored or compared without one.
        connection.exec_driver_sql(f"ALTER DATABASE {name} SET timezone = 'Pacific/Auckland'")
        yield engine.url.set(database=name).render_as_string(hide_password=False)
        connection.exec_driver_sql(f"DROP DATABASE {name} WITH (FORCE)")
    engine.dispose()


class Server(httpx.Client):
    ready_path = "/health/ready"

    def __init__(self, database_url, folder, *arguments, command=(*COMMAND, "serve"), **settings):
        port = free_port()
        super().__init__(base_url=f"http://127.0.0.1:{port}", headers=bearer(ADMIN_KEY), timeout=90, trust_env=False)
        self.database_url = database_url
        self.log = folder / f"server-{port}-{time.monotonic_ns()}.log"  # A later server can get the same port.
        with self.log.open("w") as log:
            command = [*command, "--host", "127.0.0.1", "--port", str(port), *arguments]
            self.process = subprocess.Popen(command, env=environment(database_url, **settings), stderr=log)

    def __enter__(self):
        super().__enter__()
        wait_for(self._is_ready)
        return self

    def __exit__(self, *error):
        super().__exit__(*error)
        self.process.terminate()
        self.process.wait(40)

    def _is_ready(self):
        assert self.process.poll() is None, self.log.read_text()
        try:
            return self.get(self.ready_path).is_success
        except httpx.TransportError:
            return False

    def sql(self, query):
        engine = sa.create_engine(self.database_url, poolclass=sa.NullPool)
        with engine.begin() as connection:
            result = connection.execute(sa.text(query))
            return result.all() if result.returns_rows else None

    def read(self, path, **params):
        return expect(self.get(path, params=params), 200)

    def create(self, path, **body):
        return expect(self.post(path, json=body), 201)

    def upload(self, table, **options):
        """Upload bytes or a polars frame, and return the dataset's id."""
        if not isinstance(table, bytes):
            table.write_csv(file := io.BytesIO())
            table = file.getvalue()
        return expect(self.post("/v1/admin/datasets", content=table, params=options), 201)["id"]

    def ended(self, job):
        path = f"/v1/admin/jobs/{job['id']}"
        return wait_for(lambda: (now := self.read(path))["status"] not in ("queued", "running") and now)

    def submit(self, path, **body):
        return expect(self.post(path, json=body), 202)

    def run(self, path, **body):
        job = self.ended(self.submit(path, **body))
        assert job["status"] == "succeeded", (job["error"], self.log.read_text()[-2000:])
        return job["result"]

    def train(self, name, dataset_id, target="defaulted", **settings):
        number = self.run(f"/v1/admin/models/{name}/train", dataset_id=dataset_id, target=target, **settings)["version"]
        return self.read(f"/v1/admin/models/{name}/versions/{number}")

    def release(self, name, version=1, **options):
        return self.create(f"/v1/admin/models/{name}/releases", version=version, **options)

    def decide(self, name, features, **more):
        return self.create(f"/v1/models/{name}/decisions", features=features, **more)

    def new_key(self, role, name="a test"):
        return self.create("/v1/admin/keys", name=name, role=role)


def bearer(key):
    return {"Authorization": f"Bearer {key}"}


def expect(response, status):
    assert response.status_code == status, response.text
    return response.json()


def problem(response, status, code):
    assert response.headers["content-type"] == "application/problem+json", response.text
    body = expect(response, status)
    assert (body["code"], body["status"]) == (code, status), body
    return body
