import json
import os
import shutil
import subprocess
import sys

import pytest

from tests.conftest import ROOT

SHORT = ["--set", "workload.duration=3s", "--json"]
_PARTS = ["node_agent", "testbed", "topologies", "scripts"]
_FILES = ["setup.py", "pyproject.toml", "MANIFEST.in", "LICENSE", "Vagrantfile"]

needs_root = pytest.mark.skipif(os.geteuid() != 0, reason="needs root")


def copy_checkout(folder):
    """A copy to build from, because a build leaves files in the tree."""
    for part in _PARTS:
        shutil.copytree(ROOT / part, folder / part, ignore=shutil.ignore_patterns("__pycache__"))
    for name in _FILES:
        shutil.copy(ROOT / name, folder)
    return folder


def call(*command, status=0, env=None, **options):
    """Run a command that cannot find this checkout through the environment."""
    environment = {key: value for key, value in os.environ.items() if key != "PYTHONPATH"}
    done = subprocess.run(
        list(map(str, command)),
        **{"stdin": subprocess.DEVNULL, "timeout": 3000, **options},
        env=environment | (env or {}),
        capture_output=True,
        text=True,
    )
    assert done.returncode == status, done.stdout + done.stderr
    assert "Traceback" not in done.stderr
    return done


def make_venv(folder, python=sys.executable, pip=False):
    call(python, "-m", "venv", folder, *([] if pip else ["--without-pip"]))
    return folder / "bin"


def assert_streamed(done, backend):
    summary = json.loads(done.stdout)
    assert (summary["backend"], summary["complete"]) == (backend, True)
    assert summary["decoded_fraction"] > 0.5
    assert summary["psnr_y"] > 25
    assert not any(node["corrupt"] for node in summary["nodes"].values() if node["wants"])
    return summary
