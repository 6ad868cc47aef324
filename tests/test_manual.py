"""The manual's examples run, and its links lead somewhere."""

import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

from tests.support.data import public_file
from tests.support.server import environment, free_port

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(), re.MULTILINE | re.DOTALL)


def run_page(page, folder):
    """A page's shell blocks, less the one that installs, with the server on a free port."""
    port = free_port()
    script = "".join(block for block in blocks(page, "sh") if "pip install" not in block)
    script = script.replace(":8000", f":{port}").replace("creditgate serve", f"creditgate serve --port {port}")
    env = environment("sqlite:///creditgate.db") | {"PATH": f"{Path(sys.executable).parent}:{os.environ['PATH']}"}
    command = ["bash", "-eo", "pipefail", "-c", f"trap 'jobs -p | xargs -r kill' EXIT\n{script}"]
    done = subprocess.run(command, cwd=folder, env=env, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout


def test_the_tutorial_runs_as_written(tmp_path):
    output = run_page(ROOT / "docs" / "tutorial.md", tmp_path)
    assert '"model":{"name":"mortgage","version":2,"release":1}' in output
    assert (tmp_path / "scored.csv").read_text().count("\n") == 10_001


@pytest.mark.parametrize(
    ("page", "lines"),
    [
        ("study.md", ["default within the horizon", "Ranking by stepwise", "highest test Gini"]),
        ("forecasts.md", ["Recommended: 2.16%. Covariate shift"]),
        ("ratings.md", ["Pooled: A + B", "Monotone series", "Pooled blocks: 2"]),
    ],
)
def test_a_method_page_runs_as_written(tmp_path, page, lines):
    output = run_page(ROOT / "docs" / page, tmp_path)
    assert [line for line in lines if line not in output] == []


def test_the_low_default_page_runs_as_written(tmp_path):
    (tmp_path / "moodys_default_rates.csv").symlink_to(public_file("moodys_default_rates.csv"))
    output = run_page(ROOT / "docs" / "low-default.md", tmp_path)
    assert [line for line in ("adverse: 32 years", "favourable: 32 years", "most_prudent") if line not in output] == []
    assert output.count("Posterior, with an entropy") == 2


@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page, "python")], ids=lambda page: page.name)
def test_python_examples_run_and_print(page, capsys):
    exec("".join(blocks(page, "python")), {})
    assert capsys.readouterr().out


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        linked = page.parent / target if target else page
        assert linked.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", linked.read_text(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings]
