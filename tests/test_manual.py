"""The manual's examples run and print what the pages show, and its links lead somewhere.

A `text` block that directly follows a `sh` or `python` block is that block's standard output. A line of three dots in
it stands for any lines that the page leaves out.
"""

import os
import re
import subprocess
import sys
from dataclasses import dataclass
from pathlib import Path

import pytest

from tests.support.server import environment, free_port

ROOT = Path(__file__).parents[1]
DOCS = ROOT / "docs"
PAGES = [ROOT / "README.md", *sorted(DOCS.glob("*.md"))]

METHOD_PAGES = [
    "approval.md",
    "declined.md",
    "derived.md",
    "exploration.md",
    "fairness.md",
    "forecasts.md",
    "inspect.md",
    "isotonic.md",
    "low-default-grades.md",
    "low-default.md",
    "migration.md",
    "models.md",
    "monitoring-schedule.md",
    "monitoring.md",
    "panels.md",
    "policy-files.md",
    "ranges.md",
    "ratings.md",
    "recalibration.md",
    "scorecards.md",
    "selection.md",
    "series.md",
    "study.md",
    "thresholds.md",
    "validation.md",
]
"""Each of these opens with a question, and an example that answers it."""

TERMINAL_WIDTH = 88
"""The width at which the pages' tables were printed."""

OMISSION = "..."
END_OF_EXAMPLE = "=== end of example ==="
EXAMPLE = re.compile(
    r"^```(?P<language>sh|python)\n(?P<code>.*?)^```\n(?:\n```text\n(?P<shown>.*?)^```)?",
    re.MULTILINE | re.DOTALL,
)


@dataclass(frozen=True)
class Example:
    code: str
    shown: str | None
    """The output that the page shows, if it shows any."""


def find_examples(text, language):
    """A page's examples in one language, except the one that installs Creditgate."""
    return [
        Example(match["code"], match["shown"])
        for match in EXAMPLE.finditer(text)
        if match["language"] == language and "pip install" not in match["code"]
    ]


def run_in_shell(examples, folder):
    """Run the examples in one shell, with any server on a free port, and return the output of each."""
    port = free_port()
    script = "".join(f"{example.code}echo '{END_OF_EXAMPLE}'\n" for example in examples)
    script = script.replace(":8000", f":{port}")
    script = script.replace("creditgate serve", f"creditgate serve --port {port}")
    variables = environment("sqlite:///creditgate.db")
    variables["PATH"] = f"{Path(sys.executable).parent}:{os.environ['PATH']}"
    variables["COLUMNS"] = str(TERMINAL_WIDTH)
    variables.pop("FORCE_COLOR", None)
    command = ["bash", "-eo", "pipefail", "-c", f"trap 'jobs -p | xargs -r kill' EXIT\n{script}"]
    done = subprocess.run(command, cwd=folder, env=variables, capture_output=True, encoding="utf-8")
    assert done.returncode == 0, done.stderr
    return done.stdout.split(f"{END_OF_EXAMPLE}\n")[:-1]


def comparable(output):
    """The words of some output, without its layout and without what differs from run to run."""
    output = re.sub(r"_[0-9a-f]{32}\b", "_ID", output)
    output = re.sub(r"\d{4}-\d\d-\d\dT[\d:.]+Z", "TIME", output)
    # The last digits of a full float depend on the processor.
    output = re.sub(r"\d+\.\d{7,}", lambda number: f"{float(number[0]):.4f}", output)
    return " ".join(output.replace("─", " ").split())


def shows(shown, printed):
    """Whether a page shows exactly what was printed, apart from the omissions that it marks."""
    passages = re.split(rf"^{re.escape(OMISSION)}$", shown, flags=re.MULTILINE)
    patterns = [re.escape(f" {comparable(passage)}") if passage.strip() else "" for passage in passages]
    return re.fullmatch("(?: .*)?".join(patterns), f" {comparable(printed)}") is not None


def check_outputs(examples, outputs):
    for example, printed in zip(examples, outputs, strict=True):
        if example.shown is not None:
            assert shows(example.shown, printed), f"The page differs from what this printed:\n{example.code}\n{printed}"


def check_shell_examples(name, folder):
    """Run a page's shell examples, check the output that it shows, and return all that they printed."""
    examples = find_examples((DOCS / name).read_text(), "sh")
    outputs = run_in_shell(examples, folder)
    check_outputs(examples, outputs)
    return "".join(outputs)


def pages_with(language, pages):
    return [page for page in pages if find_examples(page.read_text(), language)]


def page_name(page):
    return page.name


@pytest.mark.parametrize(
    ("shown", "expected"),
    [
        ("Gini  0.61\nKS 0.5\nStored as scale_" + "b" * 32, True),
        ("...\nKS 0.5\n...", True),
        ("Gini 0.61\n...", True),
        ("Gini 0.62\n...", False),
        ("Gini 0.6\n...", False),
        ("Gini 0.61\nKS 0.5", False),
        ("...\nKS 0.5\n...\nGini 0.61\n...", False),
    ],
)
def test_shown_output_may_differ_only_in_layout_ids_and_marked_omissions(shown, expected):
    printed = "Gini 0.61\n ───── \nKS   0.5\nStored as scale_" + "a" * 32
    assert shows(shown, printed) is expected


def test_the_tutorial_runs_as_written(tmp_path):
    output = check_shell_examples("tutorial.md", tmp_path)
    assert '"model":{"name":"mortgage","version":2,"release":1}' in output
    assert (tmp_path / "scored.csv").read_text().count("\n") == 20_001


@pytest.mark.parametrize(
    "page",
    pages_with(
        "sh", [DOCS / name for name in [*METHOD_PAGES, "adjusting.md", "integration.md", "library.md", "reasons.md"]]
    ),
    ids=page_name,
)
def test_shell_examples_print_what_the_page_shows(page, tmp_path):
    check_shell_examples(page.name, tmp_path)


@pytest.mark.parametrize("page", pages_with("python", PAGES), ids=page_name)
def test_python_examples_print_what_the_page_shows(page, capsys):
    examples = find_examples(page.read_text(), "python")
    namespace = {}
    outputs = []
    for example in examples:
        exec(example.code, namespace)
        outputs.append(capsys.readouterr().out)
    assert any(outputs)
    check_outputs(examples, outputs)


@pytest.mark.parametrize("name", METHOD_PAGES)
def test_a_method_page_opens_with_a_question_and_an_example(name):
    first_section = (DOCS / name).read_text().split("\n## ")[1]
    heading = first_section.splitlines()[0]
    assert heading.endswith("?")
    assert any(match["shown"] for match in EXAMPLE.finditer(first_section))


@pytest.mark.parametrize("page", PAGES, ids=page_name)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        linked = page.parent / target if target else page
        assert linked.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", linked.read_text(), re.MULTILINE)
            anchors = [re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings]
            assert anchor in anchors, f"{target}#{anchor}"
