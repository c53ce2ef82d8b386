"""Working inside a host's network namespace."""

import ctypes
import os
import subprocess
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

from testbed.errors import RunError

_CLONE_NEWNET = 0x40000000
_libc = ctypes.CDLL(None, use_errno=True)


@contextmanager
def inside(pid: int) -> Iterator[None]:
    """Sockets opened and programs started here belong to the network of process `pid`."""
    with (
        Path("/proc/thread-self/ns/net").open("rb") as ours,
        Path(f"/proc/{pid}/ns/net").open("rb") as theirs,
    ):
        _enter(theirs.fileno())
        try:
            yield
        finally:
            _enter(ours.fileno())


def _enter(namespace: int) -> None:
    # os.setns came with Python 3.12.
    if _libc.setns(namespace, _CLONE_NEWNET) != 0:
        code = ctypes.get_errno()
        raise OSError(code, os.strerror(code))


def run_batch(program: str, commands: Iterable[str]) -> str:
    """Give commands to `tc` or `ip`, and return what it prints. A warning counts as failure."""
    lines = list(commands)
    done = subprocess.run(
        [program, "-batch", "-"], input="\n".join(lines) + "\n", capture_output=True, text=True
    )
    if done.returncode != 0 or done.stderr:
        words, _, number = done.stderr.strip().partition("Command failed -:")
        command = f"{program} {lines[int(number) - 1]}" if number.isdigit() else program
        reason = " ".join(words.split()) or f"exit status {done.returncode}"
        raise RunError(f"`{command}` failed: {reason}")
    return done.stdout
