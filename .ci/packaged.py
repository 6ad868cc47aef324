"""Run the Dockerfile's install, health check and start command in a clean folder, and then the main job.

No Docker engine is needed: the commands are read from the Dockerfile, with its paths moved to a
temporary folder. pip builds the wheel and installs it, and the sources are gone before it runs.

Usage: packaged.py install FOLDER, with any Python; then packaged.py check FOLDER, with that of the tests.
"""

import json
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).parents[1]
DOCKERFILE = (ROOT / "Dockerfile").read_text()


def instruction(pattern):
    return re.search(rf"^{pattern}", DOCKERFILE, re.MULTILINE)[1]


def install(folder):
    source = folder / "src"
    source.mkdir()
    for line in re.findall(r"^COPY (?!--)(.*)", DOCKERFILE, re.MULTILINE):
        *names, target = line.split()
        for name in names:
            (shutil.copytree if (ROOT / name).is_dir() else shutil.copy)(ROOT / name, source / target)
    command = instruction("RUN (python .*)").replace("/opt/creditgate", str(folder / "venv"))
    subprocess.run(command.replace("python", sys.executable, 1), shell=True, cwd=source, check=True)
    shutil.rmtree(source)


def check(folder):
    sys.path.insert(0, str(ROOT))
    from tests.support.data import three_groups
    from tests.support.server import Server

    os.chdir(folder)
    os.environ["PATH"] = f"{folder}/venv/bin:/usr/bin:/bin"
    # The server's own --host and --port follow the image's, and keep it on loopback.
    with Server("sqlite:///creditgate.db", folder, command=json.loads(instruction("CMD (.*)"))) as server:
        health_check = instruction("HEALTHCHECK .*CMD (.*)").replace("8000", str(server.base_url.port))
        subprocess.run(json.loads(health_check), check=True)
        server.train("packaged", server.upload(three_groups()))
        server.release("packaged")
        assert server.decide("packaged", {"x": "Z"})["decision"] == "review"
        assert server.get("/docs").is_success
    print("The packaged service ran the main job.")


{"install": install, "check": check}[sys.argv[1]](Path(sys.argv[2]))
