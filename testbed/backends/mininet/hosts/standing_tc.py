"""A tc that keeps running. Starting one for each step of a trace would take milliseconds."""

import socket
import subprocess
from collections.abc import Sequence
from contextlib import suppress

_PATIENCE = 10.0
_LAST = "qdisc show dev lo"
_LAST_ANSWER = b"qdisc noqueue 0: root"
"""Nothing else prints a line about lo, so these mark the end of what tc has to say."""


class StandingTc:
    """It works in the network namespace that it is started in, and ends when its caller does."""

    def __init__(self) -> None:
        self._connection, theirs = socket.socketpair()
        self._connection.settimeout(_PATIENCE)
        with theirs:
            file = theirs.fileno()
            # Newer releases of tc keep their answers in a buffer until they end.
            command = ["stdbuf", "-oL", "tc", "-batch", "-"]
            self._process = subprocess.Popen(command, stdin=file, stdout=file, stderr=file)

    def run(self, changes: Sequence[str], shows: Sequence[str]) -> str | None:
        """What `shows` print. None means that tc warned, failed or died, and is now gone."""
        lines = [*changes, _LAST, *shows, _LAST]
        heard = b""
        with suppress(OSError):
            self._connection.sendall("".join(f"{line}\n" for line in lines).encode())
            while chunk := self._connection.recv(1 << 16):
                heard += chunk
                if heard.count(_LAST_ANSWER) == lines.count(_LAST) and heard.endswith(b"\n"):
                    # A change that went well prints nothing.
                    if heard.startswith(_LAST_ANSWER):
                        return heard.partition(b"\n")[2].rpartition(_LAST_ANSWER)[0].decode()
                    break
        self._connection.close()
        self._process.kill()
        self._process.wait()
        return None
