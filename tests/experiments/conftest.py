import os
import signal
import subprocess
import sys

import pytest

from testbed.batch import running as batch
from testbed.batch import trials
from tests.conftest import ROOT
from tests.experiments.helpers import SMALL


@pytest.fixture
def small(tmp_path):
    path = tmp_path / "small.yaml"
    path.write_text(SMALL)
    return path


@pytest.fixture
def ran(monkeypatch):
    """Runs trials in this process, which is quicker, and lists them."""
    done = []

    def run_here(waiting, jobs, finished):
        for name, trial in waiting.items():
            done.append(trial)
            finished(name, trials.attempt(trial))

    monkeypatch.setattr(batch, "run_locally", run_here)
    return done


@pytest.fixture
def gate(tmp_path):
    folder = tmp_path / "gate"
    folder.mkdir()
    return folder


@pytest.fixture
def start(tmp_path, gate):
    """Starts a Python module in the background. Its standard error goes to `process.log`."""
    processes = []
    (tmp_path / "scratch").mkdir()

    def run(module, *arguments, cwd=tmp_path, **environment):
        log = tmp_path / f"{len(processes)}.log"
        places = {"PYTHONPATH": ROOT, "GATE": gate, "TMPDIR": tmp_path / "scratch"}
        with log.open("wb") as file:
            process = subprocess.Popen(
                [sys.executable, "-m", module, *map(str, arguments)],
                cwd=cwd,
                env=os.environ | {k: str(v) for k, v in (places | environment).items()},
                stdout=subprocess.DEVNULL,
                stderr=file,
                preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
            )
        process.log = log
        processes.append(process)
        return process

    yield run
    for process in processes:
        process.kill()
        process.wait()
