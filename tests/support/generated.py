"""A client that openapi-python-client generates from an OpenAPI document, with its default settings."""

import importlib
import json
import os
import re
import subprocess
from contextlib import contextmanager
from datetime import datetime
from pathlib import Path

from tests.support.data import program
from tests.support.server import ADMIN_KEY, wait_for

GENERATOR = Path(__file__).parents[2] / ".venv-generator/bin/openapi-python-client"
"""`make test` installs it."""
FRAMING = ("Warning(s) encountered", "If you believe this was a mistake")
"""How the lines before and after its warnings start."""


def generate(document, package):
    """Write a client into the folder `package`. Gives the lines of the generator's warnings."""
    generator = Path(program(GENERATOR))
    source = package.with_suffix(".json")
    source.write_text(json.dumps(document))
    command = [generator, "generate", "--path", source, "--meta", "none", "--output-path", package]
    search_path = f"{generator.parent}{os.pathsep}{os.environ['PATH']}"  # It formats its output with its own ruff.
    run = subprocess.run(command, capture_output=True, text=True, env=os.environ | {"PATH": search_path})
    assert run.returncode == 0, run.stderr
    without_excerpts = re.sub(r"^\{$.*?^\}$", "", run.stderr, flags=re.MULTILINE | re.DOTALL)
    return [line for line in without_excerpts.splitlines() if line and not line.startswith(FRAMING)]


def comparable(value):
    """JSON with its moments parsed, because each has several spellings."""
    if isinstance(value, dict):
        return {key: comparable(item) for key, item in value.items()}
    if isinstance(value, list):
        return [comparable(item) for item in value]
    if isinstance(value, str) and re.fullmatch(r"\d{4}-\d\d-\d\dT[\d:.]+(Z|[+-][\d:]+)", value):
        return datetime.fromisoformat(value)
    return value


class GeneratedClient:
    """Calls an importable generated package by operation id, and checks that parsing loses nothing of any answer."""

    def __init__(self, package, server):
        root = importlib.import_module(package)
        self.models = importlib.import_module(f"{package}.models")
        self.File = importlib.import_module(f"{package}.types").File
        self.http = root.AuthenticatedClient(
            str(server.base_url), ADMIN_KEY, raise_on_unexpected_status=True, httpx_args={"trust_env": False}
        )
        self.document = server.read("/openapi.json")
        self.operations = {
            operation["operationId"]: operation
            for item in self.document["paths"].values()
            for operation in item.values()
        }
        self.called = set()
        self._modules = {
            path.stem: f"{package}.api.{path.parent.name}.{path.stem}"
            for path in Path(root.__file__).parent.glob("api/*/*.py")
        }

    def __call__(self, operation, *path_values, refused=False, **arguments):
        """The parsed answer. A body that is not given is the document's example."""
        if "requestBody" in self.operations[operation] and "body" not in arguments:
            arguments["body"] = self.example(operation)
        endpoint = importlib.import_module(self._modules[operation])
        response = endpoint.sync_detailed(*path_values, client=self.http, **arguments)
        assert response.status_code.value // 100 == (4 if refused else 2), (operation, response.content)
        parsed = response.parsed
        if isinstance(parsed, self.File):
            assert parsed.payload.getvalue() == response.content, operation
        elif response.content and "json" in response.headers["content-type"]:
            again = [item.to_dict() for item in parsed] if isinstance(parsed, list) else parsed.to_dict()
            assert comparable(again) == comparable(json.loads(response.content)), operation
        else:
            assert (parsed or "").encode() == response.content, operation
        self.called.add(operation)
        return parsed

    @contextmanager
    def acting_as(self, key):
        """Send another key than the admin's, until the block ends."""
        headers = self.http.get_httpx_client().headers
        headers["Authorization"] = f"Bearer {key}"
        yield
        headers["Authorization"] = f"Bearer {ADMIN_KEY}"

    def example(self, operation, **changes):
        """The document's example of an operation's body, as the generated class."""
        name = re.search(r"schemas/(\w+)", json.dumps(self.operations[operation]["requestBody"]))[1]
        return getattr(self.models, name).from_dict(
            self.document["components"]["schemas"][name]["examples"][0] | changes
        )

    def run(self, operation, *path_values, **arguments):
        """Submit a job, and give it once it has succeeded."""
        job_id = self(operation, *path_values, **arguments).id
        wait_for(lambda: self("get_job", job_id).status not in ("queued", "running"))
        job = self("get_job", job_id)
        assert job.status == "succeeded", job.error
        return job
