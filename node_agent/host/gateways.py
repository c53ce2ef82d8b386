"""The UDP sockets by which the user's own programs reach a live source or hear from a viewer.

The controller opens them in the machine's own network, and the agent inherits them.
"""

import socket
import struct
from collections.abc import Iterable, Iterator
from contextlib import suppress

from node_agent.events import DatagramsMade, Event
from node_agent.host.messages import Gateway

LARGEST = 65535
_BATCH = 64
_SO_MEMINFO, _MEMINFO, _DROPS = 55, struct.Struct("9I"), 8
"""Linux's statistics of a socket, and the place in them of the datagrams that found it full."""


def waiting(udp: socket.socket) -> Iterator[bytes]:
    """Some of the datagrams that wait, so that a flood leaves time for everything else."""
    with suppress(BlockingIOError):
        for _ in range(_BATCH):
            yield udp.recv(LARGEST)


class InputSocket:
    def __init__(self, gateway: Gateway) -> None:
        self.socket = socket.socket(fileno=gateway["descriptor"])
        self.socket.setblocking(False)
        # What came while no agent was there is too old.
        with suppress(BlockingIOError):
            for _ in range(1 << 16):
                self.socket.recv(1)
        self._dropped_before = self._dropped()

    def overruns(self, now: float) -> list[Event]:
        """An entry for the datagrams that came faster than they could even be read."""
        made = DatagramsMade(now, 0)
        made.counts["too_fast"] = self._dropped() - self._dropped_before
        return [made] if made.counts["too_fast"] else []

    def _dropped(self) -> int:
        info = self.socket.getsockopt(socket.SOL_SOCKET, _SO_MEMINFO, _MEMINFO.size)
        return _MEMINFO.unpack(info)[_DROPS]


class OutputSocket:
    def __init__(self, gateway: Gateway) -> None:
        self._socket = socket.socket(fileno=gateway["descriptor"])
        self._socket.setblocking(False)
        self._address, self._failed = (gateway["host"], gateway["port"]), False

    def send(self, datagrams: Iterable[bytes]) -> None:
        for datagram in datagrams:
            try:
                self._socket.sendto(datagram, self._address)
            except OSError as error:
                if not self._failed:  # the player's trouble must not end the experiment
                    print(f"cannot send to the output: {error}")
                self._failed = True
