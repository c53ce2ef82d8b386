"""Signals end a command as Ctrl-C does, and wait while its results are half stored.

Only the command line catches signals. A program that calls the API keeps its own handlers.
"""

import contextlib
import math
import os
import signal
import threading
import time
from collections.abc import Iterator
from types import FrameType

from testbed.errors import Interrupted

_NAMES = "INT TERM HUP QUIT ABRT USR1 USR2 ALRM VTALRM PROF XCPU POLL PWR STKFLT BREAK"
ENDING: dict[int, str] = {
    **{
        number: f"signal {number}"
        for number in range(getattr(signal, "SIGRTMIN", 1), getattr(signal, "SIGRTMAX", 0) + 1)
    },
    **{
        int(number): f"SIG{name}"
        for name in _NAMES.split()
        if (number := getattr(signal, f"SIG{name}", None))
    },
}
"""The names of the signals that end a process, less those that report a fault in its code."""

_ECHO = 1.0
"""Seconds for which a further signal is a copy. `timeout`, sudo and systemd all send copies."""


class _State(threading.local):
    """Handlers run in the main thread, so only that thread's state counts."""

    holds = 0
    waiting: KeyboardInterrupt | None = None
    last = -math.inf
    ending = False


_state = _State()
_relayed: list[str] = []


def catch_signals() -> None:
    """Make each ending signal raise KeyboardInterrupt. One that `nohup` ignores stays ignored."""
    for number in ENDING:
        if signal.getsignal(number) in (signal.SIG_DFL, signal.default_int_handler):
            signal.signal(number, _interrupt)


def _interrupt(number: int, frame: FrameType | None) -> None:
    # Ctrl-C need not end the command: at Mininet's prompt it is passed on.
    is_ctrl_c = number == signal.SIGINT
    is_copy = time.monotonic() - _state.last < _ECHO and (is_ctrl_c or _state.ending)
    # A timer or a limit on CPU time fires again and again, and nobody is insisting.
    if is_copy or (_state.ending and number not in (signal.SIGINT, signal.SIGTERM)):
        return
    _state.last = time.monotonic()
    _state.ending |= not is_ctrl_c
    if is_ctrl_c:
        error = Interrupted(_relayed[-1]) if _relayed else KeyboardInterrupt()
    else:
        error = Interrupted(f"interrupted by {ENDING[number]}")
    if not _state.holds:
        raise error
    _state.waiting = _state.waiting or error


@contextlib.contextmanager
def uninterrupted() -> Iterator[None]:
    """Put off a caught signal until the end of a short step that must not be left half done."""
    _state.holds += 1
    try:
        yield
    finally:
        _state.holds -= 1
        if not _state.holds and (error := _state.waiting):
            _state.waiting = None
            raise error


def interrupt_at_end_of_input() -> None:
    """Wait for standard input to end, and then act as Ctrl-C. Any text in it is the cause."""
    said = b""
    with contextlib.suppress(OSError):
        while more := os.read(0, 4096):
            said += more
    if cause := said.decode(errors="replace").strip():
        _relayed.append(cause)
    os.kill(os.getpid(), signal.SIGINT)
