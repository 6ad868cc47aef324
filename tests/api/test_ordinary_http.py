"""What proxies, probes and HTTP libraries send as a matter of course."""

import gzip
import json
import sys
import zlib

import pytest

from tests.support.server import Server, bearer, expect, problem

ONE = "/v1/models/live/decisions"
JSON_ROUTES = [ONE, f"{ONE}/batch", "/v1/admin/models/live/rollback"]
TABLE = b"x,defaulted\n1,0\n2,1\n"

# A serving process imports its parent's main module before it can answer uvicorn, which by default waits 5 seconds.
SLOW_TO_START = """
import time
from creditgate.cli.main import main
if __name__ == "__main__":
    main()
else:
    time.sleep(7)
"""


@pytest.mark.parametrize("path", ["/health/live", "/health/ready", "/docs", "/v1/admin/keys", "/v1/decisions/none"])
def test_head_is_get_without_the_body(api, path):
    head = api.head(path)
    get = api.get(path)  # On the same connection, which a body after HEAD would have spoilt.
    assert (head.status_code, head.content) == (get.status_code, b"")
    assert head.headers["content-length"] == get.headers["content-length"]


def test_head_needs_the_key_that_get_needs(api):
    scorer = bearer(api.new_key("scorer")["key"])
    assert [api.head(path, headers=scorer).status_code for path in ("/metrics", "/v1/admin/keys")] == [200, 403]


@pytest.mark.parametrize("path", JSON_ROUTES)
def test_compressed_json_is_refused_for_its_encoding(api, path):
    for body, coding in ((gzip.compress(b"{}"), "GZIP"), (zlib.compress(b"{}"), "deflate"), (gzip.compress(b"{}"), "")):
        response = api.post(path, content=body, headers={"Content-Encoding": coding})
        problem(response, 415, "unsupported_encoding")
        assert response.headers["Accept-Encoding"] == "identity"


@pytest.mark.usefixtures("version")
@pytest.mark.parametrize("coding", ["identity", "UTF-8"])
def test_a_content_encoding_that_is_no_compression_is_passed_over(api, safe, coding):
    expect(api.post(ONE, json={"features": safe}, headers={"Content-Encoding": coding}), 201)


def test_an_upload_may_be_in_gzip_but_not_in_deflate(api):
    def upload(body, coding):
        return api.post("/v1/admin/datasets", content=body, headers={"Content-Encoding": coding})

    assert expect(upload(gzip.compress(TABLE), "gzip"), 201)["rows"] == 2
    problem(upload(zlib.compress(TABLE), "deflate"), 415, "unsupported_encoding")


@pytest.mark.parametrize("path", JSON_ROUTES)
@pytest.mark.parametrize(("encoding", "named"), [("latin-1", "Latin-1"), ("utf-16", "UTF-16"), ("utf-16-be", "UTF-16")])
def test_json_in_another_character_set_is_told_so(api, path, encoding, named):
    body = json.dumps({"note": "Zoë"}, ensure_ascii=False).encode(encoding)
    assert named in problem(api.post(path, content=body), 400, "invalid_json")["detail"]


@pytest.mark.parametrize("given", ["q1+/Zg==", "Root=1-5759e988-bd862e3f;Sampled=1", "|4bf92f35.1.", '{A-1} "x"'])
def test_a_request_id_is_kept(api, given):
    response = api.get("/v1/decisions/none", headers={"X-Request-ID": given})
    assert (response.headers["X-Request-ID"], response.json()["request_id"]) == (given, given)


def test_serving_processes_that_are_slow_to_start_are_waited_for(api, tmp_path):
    (program := tmp_path / "slow.py").write_text(SLOW_TO_START)
    command = [sys.executable, program, "serve", "--no-jobs", "--workers", "2"]
    with Server(api.database_url, tmp_path, command=command) as server:
        expect(server.get("/health/live"), 200)
    assert "died" not in server.log.read_text()
