import json
import re
import shlex
import subprocess

import httpx
import polars as pl
import pytest

from tests.support.data import random_book
from tests.support.server import COMMAND, bearer, environment, expect, free_port, wait_for


@pytest.fixture
def run(api, tmp_path):
    """Run a command on the store of a server that is running."""

    def command(line, status=0):
        env = environment(api.database_url) | {"COLUMNS": "200"}
        done = subprocess.run([*COMMAND, *shlex.split(line)], env=env, cwd=tmp_path, capture_output=True, text=True)
        assert done.returncode == status, done.stderr
        return done.stderr if status else done.stdout

    return command


def test_the_main_job_from_the_command_line(api, run, tmp_path, safe):
    book = random_book(3, 1000).with_columns(pl.col("kind").replace("mid", "[bold]mid[/]"))
    book.write_csv(tmp_path / "loans.csv", separator=";", decimal_comma=True)
    settings = '{"exclude": ["noise"], "features": {"kind": {"reason_text": "Prêt risqué"}}}'
    (tmp_path / "settings.json").write_text(settings, encoding="utf-16")  # As PowerShell saves it.
    assert "Held out" in run("train typed loans.csv --target defaulted --settings settings.json --special-value -999")
    assert "Prêt risqué" in api.get("/v1/admin/models/typed/versions/1").text
    assert "[bold]mid[/]" in run("show typed")
    release = json.loads(run("release typed --review max_flag_rate=0.1 --decline fixed=0.9 --json"))
    assert release["created_by"].startswith("cli:")
    assert 0.09 < release["policy"]["review_threshold"]["expected"]["flag_rate"] <= 0.1

    key = run("keys create origination").strip()
    decision = expect(
        api.post("/v1/models/typed/decisions", json={"features": book.row(0, named=True)}, headers=bearer(key)), 201
    )
    run("score typed loans.csv -o scored.csv")
    assert pl.read_csv(tmp_path / "scored.csv")["pd"][0] == pytest.approx(decision["pd"], rel=1e-14)

    run("keys revoke " + re.search(r"(key_\w+) +origination", run("keys list"))[1])
    wait_for(lambda: api.get("/v1/models/typed/schema", headers=bearer(key)).status_code == 401)


def test_a_mistake_gets_one_line_and_no_traceback(run, tmp_path):
    (tmp_path / "loans.csv").write_text("a;bad\n1,234;1\n2,345;2\n")
    assert "--read decimal=" in run("train m loans.csv --target bad", status=1)
    assert run("scale loans.csv --read decimal=point --grade-column a --outcome-column bad", status=1).endswith(
        "See --obligors-column.\n"
    )
    assert run("release nothing --settings loans.csv", status=1).startswith("Error: loans.csv: This is not valid JSON")
    assert run("release nothing", status=1).startswith("Error: There is no model 'nothing'")


def test_the_demo_prints_a_request_that_works(tmp_path):
    output = tmp_path / "output"
    with output.open("w") as file:
        command = [*COMMAND, "demo", "--port", str(free_port())]
        demo = subprocess.Popen(command, cwd=tmp_path, stdout=file, stderr=file, env=environment("sqlite:///unused.db"))
    try:
        wait_for(lambda: "Ctrl-C" in output.read_text() or demo.poll() is not None)
        _, url, _, authorization, _, _, _, body = shlex.split(
            re.search(r"^curl .*", output.read_text(), re.MULTILINE)[0]
        )

        def post():
            try:
                return httpx.post(url, content=body, headers=[authorization.split(": ")], trust_env=False)
            except httpx.TransportError:
                return None

        decision = expect(wait_for(post), 201)
    finally:
        demo.terminate()
        demo.wait(30)
    assert f"Decision: {decision['decision']}, at a PD of {decision['pd']:.2%}" in output.read_text()
    assert decision["derived"] == {"loan_to_income": 260_000 / 50_000}
    assert decision["reasons"][0]["code"] == "INCOME"
    assert all(text in output.read_text() for text in ("synthetic monthly panel", "has the highest test Gini"))
    assert not (tmp_path / "unused.db").exists()
