"""Each test here holds one rule of the manual, on a service and a store of its own. They are quick by design."""

import shlex
import sys
import tempfile

import pytest

from creditgate.cli import main as commands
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


@pytest.fixture
def work_folder(service, tmp_path, monkeypatch):
    """An empty folder that is both the current one and the place for temporary files."""
    folder = tmp_path / "work"
    folder.mkdir()
    monkeypatch.chdir(folder)
    monkeypatch.setattr(tempfile, "tempdir", str(folder))
    return folder


@pytest.fixture
def run_command(monkeypatch, capsys):
    """Run a command line in this process. Give its output, or its error if it is to fail."""

    def command(line, status=0):
        monkeypatch.setattr(sys, "argv", ["creditgate", *shlex.split(line)])
        with pytest.raises(SystemExit) as ending:
            commands.main()
        printed = capsys.readouterr()
        assert ending.value.code == status, printed.err
        return printed.err if status else printed.out

    return command
