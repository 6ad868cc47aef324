"""How many small changes to the code the tests in tests/rules notice. It needs what mutation.txt lists.

The arguments are the areas to change, by default all. mutmut works on a copy of the sources in .mutation, one mutant
at a time, and each area meets only its own tests. `.mutation/AREA.diff` then shows every mutant that was not killed.
mutmut changes the bodies of undecorated functions, so routes, validators and constants are not covered.
A mutant has hung if its tests take 15 times as long as usual, which other work on the machine can also bring about.
"""

import os
import shutil
import subprocess
import sys
from collections import Counter
from configparser import ConfigParser
from contextlib import chdir
from pathlib import Path
from typing import NamedTuple

from benchmarks.common import print_rows

ROOT = Path(__file__).parents[1]
WORK = ROOT / ".mutation"
PACKAGES = ("app/creditgate", "models/creditgate_models", "migrations/creditgate_migrations")


class Area(NamedTuple):
    sources: list[str]
    tests: list[str]


AREAS = {
    "checks": Area(["creditgate_models/monitoring/checks.py"], ["test_lights.py"]),
    "access": Area(["creditgate/server/access.py", "creditgate/keys/*"], ["test_keys.py"]),
    "outcomes": Area(["creditgate/outcomes/*"], ["test_outcomes.py"]),
    "records": Area(
        ["creditgate/records/*"],
        ["test_records.py", "test_erasure.py", "test_erasure_datasets.py", "test_erasure_everywhere.py"],
    ),
    "decisions": Area(
        [
            "creditgate/decisions/*",
            "creditgate_models/policy/decision*.py",
            "creditgate_models/policy/verdicts.py",
            "creditgate_models/policy/exploration.py",
            "creditgate_models/scoring/reasons.py",
        ],
        ["test_deciding.py", "test_retries.py", "test_input_schema.py", "test_log_queue.py", "test_records.py"],
    ),
}


def stage(area, folder):
    """Lay the project out as mutmut expects it, with every package under src."""
    shutil.rmtree(folder, ignore_errors=True)
    for package in PACKAGES:
        shutil.copytree(ROOT / package, folder / "src" / Path(package).name)
    shutil.copytree(ROOT / "tests", folder / "tests")
    for file in ("pyproject.toml", "benchmarks/mutation_warm_up.py"):
        shutil.copy(ROOT / file, folder)
    config = ConfigParser()
    config["mutmut"] = {
        "source_paths": "src",
        "only_mutate": "\n".join(f"src/{pattern}" for pattern in area.sources),
        "pytest_add_cli_args_test_selection": "\n".join(f"tests/rules/{file}" for file in area.tests),
        # A failure needs no explanation here, and explaining takes longer than the test.
        "pytest_add_cli_args": "\n".join(["--assert=plain", "--tb=no", "-pno:cacheprovider"]),
        "disable_mutation_types": "string.lower\nstring.upper",  # A third kind changes every string already.
        "process_isolation": "forkserver",
        "forkserver_warmup": "import",
        "preload_modules": "mutation_warm_up",
        "also_copy": "mutation_warm_up.py",
        "use_git_change_detection": "false",
    }
    with (folder / "setup.cfg").open("w") as file:
        config.write(file)


def mutmut(folder, *arguments):
    """Run one of mutmut's commands, and return what it prints."""
    environment = os.environ | {"PYTEST_DISABLE_PLUGIN_AUTOLOAD": "1", "OPENBLAS_NUM_THREADS": "1"}
    command = [sys.executable, "-m", "mutmut", *arguments]
    done = subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True, check=False)
    if done.returncode:
        sys.exit(done.stdout[-5000:] + done.stderr[-5000:])
    return done.stdout


def measure(name):
    """Test an area's mutants, write down those that were not killed, and return the area's row."""
    folder = WORK / name
    stage(AREAS[name], folder)
    mutmut(folder, "run", "--max-children", "1")
    statuses = dict(line.strip().split(": ") for line in mutmut(folder, "results", "--all", "true").splitlines())
    with chdir(folder), (WORK / f"{name}.diff").open("w") as file:
        from mutmut.mutation.diff_apply import get_diff_for_mutant  # Deferred: it looks for setup.cfg in this folder.

        for mutant, status in statuses.items():
            if status != "killed":
                print(f"# {mutant}: {status}", get_diff_for_mutant(mutant, path=source_of(mutant)), sep="\n", file=file)
    counts = Counter(statuses.values())
    return (
        name,
        len(statuses),
        counts["killed"],
        counts["timeout"],
        len(statuses) - counts["killed"] - counts["timeout"],
    )


def source_of(mutant):
    """The file of a mutant, which is named by its module and then its function."""
    return Path("src", *mutant.split(".")[:-1]).with_suffix(".py")


if __name__ == "__main__":
    if unknown := set(sys.argv[1:]) - AREAS.keys():
        sys.exit(f"No such area: {', '.join(sorted(unknown))}. Choose from {', '.join(AREAS)}.")
    print_rows(["Area", "Mutants", "Killed", "Hung", "Survived"], [measure(name) for name in sys.argv[1:] or AREAS])
