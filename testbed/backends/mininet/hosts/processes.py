"""Processes forked from the emulator, which spares each the time and memory of its imports."""

import gc
import os
import resource
import signal
import socket
import sys
import traceback
from collections.abc import Callable
from typing import NoReturn

from node_agent.host.messages import Message, Messenger
from testbed.errors import RunError

PATIENCE = 30.0
"""Seconds that a child may take to answer."""


class ForkedProcess:
    """Runs `main` with a connection to us as standard input and output, and no other files.

    It starts in the network namespace that we are in. `main` returns the exit status.
    """

    def __init__(self, title: str, main: Callable[[], int], log: int = 2) -> None:
        self.title = title
        self._connection, theirs = socket.socketpair()
        # The child's collector must not close what it takes for our files, nor copy our pages.
        gc.freeze()
        self.pid = os.fork()
        if self.pid == 0:
            _become(main, theirs.fileno(), log)
        theirs.close()
        self.messenger = Messenger(self._connection.fileno(), self._connection.fileno())

    def fileno(self) -> int:
        return self._connection.fileno()

    def answer(self) -> Message:
        """The next message. Raises RunError if the child fails, dies or hangs."""
        try:
            message = self.messenger.receive(PATIENCE)
        except EOFError:
            raise RunError(f"{self.title} {self.wait()}") from None
        except TimeoutError:
            raise RunError(f"{self.title} has not answered for {PATIENCE:.0f} s") from None
        if message["kind"] == "failed":
            raise RunError(f"{self.title} failed: {message['error']}")
        return message

    def close(self) -> None:
        self._connection.close()

    def reap(self) -> bool:
        """Whether it has ended. If so, the kernel forgets it."""
        return os.waitpid(self.pid, os.WNOHANG)[0] != 0

    def wait(self) -> str:
        """Wait for the end, and say how it came."""
        status = os.waitstatus_to_exitcode(os.waitpid(self.pid, 0)[1])
        if status < 0:
            return f"was killed by signal {-status} ({signal.strsignal(-status)})"
        return f"ended with status {status}"


def serving(work: Callable[[Messenger], None]) -> Callable[[], int]:
    """Make a child's `main` of a function that talks to its parent."""

    def main() -> int:
        parent = Messenger(0, 1)
        try:
            work(parent)
        except OSError as error:
            parent.send("failed", error=str(error))
            return 1
        return 0

    return main


def _become(main: Callable[[], int], connection: int, log: int) -> NoReturn:
    status = 1
    try:
        os.dup2(log, 2)
        os.dup2(connection, 0)
        os.dup2(connection, 1)
        os.closerange(3, resource.getrlimit(resource.RLIMIT_NOFILE)[0])
        sys.stdout = sys.stderr
        status = main()
    except BaseException:  # noqa: BLE001 - a child must never return into its parent's code
        traceback.print_exc()
    finally:
        os._exit(status)
