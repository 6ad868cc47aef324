"""Install the lowest version of each library that pyproject.toml allows, and run the main job on those.

The libraries that they need in turn are as new as they allow, as they would be for a user.

Usage, with the Python of the tests: lowest.py FOLDER. With TEST_POSTGRES_URL set, the job also runs on PostgreSQL.
"""

import io
import os
import re
import subprocess
import sys
import tomllib
import venv
from contextlib import ExitStack
from pathlib import Path

import pyreadstat
import typer

ROOT = Path(__file__).parents[1]
sys.path.insert(0, str(ROOT))

from creditgate.cli.main import build  # noqa: E402
from tests.support.data import random_book  # noqa: E402
from tests.support.server import Server, expect, new_database  # noqa: E402

ADMIN = "/v1/admin/models/scorecard"


def pinned(requirements):
    """Each requirement at its lower bound, which it must have."""
    unbounded = [requirement for requirement in requirements if ">=" not in requirement]
    assert not unbounded, f"These need a lower bound: {unbounded}"
    return [requirement.replace(">=", "==") for requirement in requirements]


def install(folder):
    """Make an environment of the lowest versions, and build the project there with the lowest build backend."""
    settings = tomllib.loads((ROOT / "pyproject.toml").read_text())
    extras = settings["project"]["optional-dependencies"]
    requirements = [*settings["build-system"]["requires"], *settings["project"]["dependencies"], *extras["postgres"]]
    venv.create(folder, with_pip=True)
    pip_install = [folder / "bin/pip", "install", "--quiet"]
    subprocess.run([*pip_install, *pinned([*requirements, *extras["dask"]])], check=True)
    subprocess.run([*pip_install, "--no-deps", "--no-build-isolation", ROOT], check=True)


def command_lines(command):
    """The arguments that lead to a command, and to each command under it."""
    yield []
    for name, subcommand in getattr(command, "commands", {}).items():
        yield from ([name, *rest] for rest in command_lines(subcommand))


def check_help(program):
    for arguments in command_lines(typer.main.get_command(build(""))):
        assert "Usage:" in subprocess.check_output([program, *arguments, "--help"], text=True), arguments


def text_of(server, path, **params):
    response = server.get(path, params=params)
    assert response.is_success, (path, response.text, server.log.read_text()[-3000:])
    return response.text


def check_main_job(server):
    """From an Excel file to logged decisions, with each kind of model. Gives the dataset's id."""
    book = random_book(1)
    book.write_excel(workbook := io.BytesIO())
    dataset_id = server.upload(workbook.getvalue())
    applications = [{"features": row} for row in book.drop("defaulted").head(300).to_dicts()]
    for kind in ("scorecard", "logistic", "isotonic"):
        assert server.train(kind, dataset_id, kind=kind, special_values=[-999])["validation_gini"] > 0.3
        server.release(kind)
        single = server.decide(kind, **applications[0])
        batch = {"json": {"applications": applications}, "headers": {"Idempotency-Key": "once"}}
        first = expect(server.post(f"/v1/models/{kind}/decisions/batch", **batch), 201)
        assert expect(server.post(f"/v1/models/{kind}/decisions/batch", **batch), 201) == first
        assert first["decisions"][0]["pd"] == single["pd"]
        assert server.sql(f"SELECT count(*) FROM decisions WHERE model = '{kind}'") == [(1 + len(applications),)]
    return dataset_id


def check_spss_file(server, folder):
    """Its reader calls a private function of pyreadstat, in a process of its own."""
    book = random_book(1)
    pyreadstat.write_sav(book, folder / "book.sav")
    assert server.read(f"/v1/admin/datasets/{server.upload((folder / 'book.sav').read_bytes())}")["rows"] == len(book)


def check_the_rest(server, dataset_id):
    """What uses the libraries that the main job does not: pages, pictures, exports and metrics."""
    assets = re.findall(r'(?:src|href)="([^"]+)"', text_of(server, "/docs"))
    assert assets
    assert all(text_of(server, asset) for asset in assets)
    assert "/v1/models/{name}/decisions" in server.read("/openapi.json")["paths"]
    assert "creditgate_decisions_total" in text_of(server, "/metrics")
    assert "data:image/svg+xml" in text_of(server, f"{ADMIN}/versions/1/report")
    assert "<html" in text_of(server, server.run(f"{ADMIN}/monitoring-reports")["report"])
    for form, mark in (("json", '"tables"'), ("sql", "SELECT"), ("pmml", "<PMML")):
        assert mark in text_of(server, f"{ADMIN}/versions/1/export", format=form)
    assert "pd" in text_of(server, server.run(f"{ADMIN}/scorings", dataset_id=dataset_id)["file"])


def main(folder):
    os.environ.pop("PYTHONPATH", None)  # The programs that this starts must import only what is installed for them.
    install(folder / "venv")
    program = folder / "venv/bin/creditgate"
    check_help(program)
    with ExitStack() as stack:
        for url in {f"sqlite:///{folder}/store.db", stack.enter_context(new_database(folder))}:
            with Server(url, folder, command=[program, "serve"]) as server:
                check_the_rest(server, check_main_job(server))
                check_spss_file(server, folder)
    print("The lowest versions ran the main job.")


if __name__ == "__main__":
    main(Path(sys.argv[1]).resolve())
