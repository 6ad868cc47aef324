"""schemathesis over the whole OpenAPI document, against a store that has something of every kind.

FUZZ_EXAMPLES=200 makes a long run, which also tries every boundary of every field, and runs the jobs.
"""

import json
import os
import subprocess
import sys
from pathlib import Path

from tests.support.server import ADMIN_KEY, Server, expect, new_database

LONG = os.environ.get("FUZZ_EXAMPLES")
CHECKS = "not_a_server_error,status_code_conformance,content_type_conformance,response_schema_conformance"


def example(document, path):
    """The request that the document gives for a route."""
    [(_, content), *_] = document["paths"][path]["post"]["requestBody"]["content"].items()
    schema = content["schema"].get("$ref", "").rpartition("/")[2]
    return content["example"] if "example" in content else document["components"]["schemas"][schema]["examples"][0]


def fill(server):
    """Real values for the routes' parameters, so that requests get past 404."""
    document = server.read("/openapi.json")
    dataset = server.upload(example(document, "/v1/admin/datasets").encode())
    job = server.submit("/v1/admin/models/m/train", **example(document, "/v1/admin/models/{name}/train"))
    assert server.ended(job)["status"] == "succeeded"
    server.release("m")
    decision = server.create("/v1/models/m/decisions", **example(document, "/v1/models/{name}/decisions"))
    common = {"name": "m", "version": 1, "release": 1, "job_id": job["id"], "decision_id": decision["id"]}
    lines = ["[parameters]", *(f'"path.{name}" = {json.dumps(value)}' for name, value in common.items())]
    lines += [f'"{place}.dataset_id" = "{dataset}"' for place in ("path", "body")] + ['"body.target" = "defaulted"']
    for path in (path.removesuffix("/{artefact_id}") for path in document["paths"] if path.endswith("{artefact_id}")):
        made = expect(server.post(path, json=example(document, path)), 201)["id"]
        lines += ["[[operations]]", f'include-path-regex = "^{path}/"', f'parameters = {{ artefact_id = "{made}" }}']
    return "\n".join(lines)


def test_no_request_gets_a_500_or_an_answer_outside_its_schema(tmp_path):
    with new_database(tmp_path) as url:
        with Server(url, tmp_path) as server:
            (tmp_path / "schemathesis.toml").write_text(fill(server))
        with Server(url, tmp_path, "--jobs" if LONG else "--no-jobs") as server:
            options = {
                "--header": f"Authorization: Bearer {ADMIN_KEY}",
                "--checks": CHECKS,
                "--phases": "examples,coverage,fuzzing" if LONG else "examples,fuzzing",
                "--max-examples": LONG or "2",
                "--seed": "1",
                "--suppress-health-check": "all",
                "--request-timeout": "120",
                "--warnings": "off",
            }
            command = [Path(sys.executable).with_name("st"), "run", str(server.base_url.join("/openapi.json"))]
            command += [part for option in options.items() for part in option]
            run = subprocess.run(
                command, cwd=tmp_path, capture_output=True, text=True, env=os.environ | {"NO_PROXY": "*"}
            )
            assert run.returncode == 0, run.stdout[-12_000:] + run.stderr[-2000:]
            count = sum(map(len, server.read("/openapi.json")["paths"].values()))
            assert f"Tested: {count}" in run.stdout, run.stdout[-2000:]
            assert "Unexpected error" not in server.log.read_text()
