"""Standard streams that are closed, full, broken or slow."""

import fcntl
import os
import subprocess
import sys
import termios

import pytest

from tests.emulation.support import chain, eventually, start, summary_in, write
from tests.surroundings.support import shell

SIMULATE = "nc-testbed simulate scenario-in.yaml --out out --no-report --verbose"


@pytest.mark.parametrize(
    ("line", "status", "words"),
    [
        (f"{SIMULATE} <&- >&- 2>&-", 0, ""),
        (f"{SIMULATE} 2>&1 | true", 0, ""),
        (f"{SIMULATE} >/dev/full", 1, "cannot write standard output: No space left on device"),
    ],
    ids=["closed", "broken", "full"],
)
def test_the_results_are_whole_whatever_becomes_of_the_text(tmp_path, line, status, words):
    write(tmp_path, chain(2))
    done = shell(line, tmp_path)
    assert done.returncode == status and words in done.stderr
    assert summary_in(tmp_path / "out")["nodes"]["v"]["decoded"] == 2


@pytest.mark.parametrize("errors", ["2>&-", "2>/dev/full"])
def test_an_error_keeps_its_status_and_stays_out_of_the_output(tmp_path, errors):
    done = shell(f"nc-testbed inspect {errors}", tmp_path)
    assert (done.returncode, done.stdout) == (2, "")


def test_a_full_pipe_that_does_not_block_loses_nothing(tmp_path):
    def is_full():
        return int.from_bytes(fcntl.ioctl(ours, termios.FIONREAD, bytes(4)), sys.byteorder) == size

    command = ["topo", "cluster", "--sizes=30,30,30"]
    ours, theirs = os.pipe()
    size = fcntl.fcntl(theirs, fcntl.F_SETPIPE_SZ, 4096)
    os.set_blocking(theirs, False)
    with start(command, stdout=theirs, stderr=subprocess.DEVNULL) as process:
        os.close(theirs)
        with os.fdopen(ours) as pipe:
            eventually(is_full)
            text = pipe.read()
    assert process.returncode == 0
    assert text == shell(f"nc-testbed {' '.join(command)}", tmp_path).stdout
