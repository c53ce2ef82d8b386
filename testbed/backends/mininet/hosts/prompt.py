"""Mininet's own prompt on the running network."""

import os
import signal
import sys
import traceback
from contextlib import suppress

from mininet.cli import CLI
from mininet.log import setLogLevel
from mininet.net import Mininet


class Prompt:
    """Runs in a process of its own, so that typing holds nothing up. Readable once it is left."""

    def __init__(self, net: Mininet) -> None:
        self._left, held = os.pipe()
        self._pid = os.fork()
        if self._pid == 0:
            try:
                _converse(net)
            except Exception:  # noqa: BLE001 - a child must never return into its parent's code
                traceback.print_exc()
            finally:
                os._exit(0)
        os.close(held)

    def fileno(self) -> int:
        return self._left

    def interrupt(self) -> None:
        os.kill(self._pid, signal.SIGINT)


def _converse(net: Mininet) -> None:
    os.dup2(1, 2)
    signal.signal(signal.SIGINT, signal.default_int_handler)
    with suppress(ImportError):
        import readline  # noqa: F401 - gives the prompt line editing
    # Mininet would keep a history file in root's home.
    CLI.readlineInited = True
    setLogLevel("output")
    print("The workload has started. `help` lists commands; after `exit` it runs on to its end.")
    # Mininet passes `stdin` on to a running command, which would swallow the rest of a script.
    CLI(net, stdin=sys.stdin if sys.stdin.isatty() else os.fdopen(os.pipe()[0]))
    sys.stdout.flush()
