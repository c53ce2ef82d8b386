"""Whether each of a host's links has carrier, as its own kernel tells it."""

import errno
import socket
import struct
from collections.abc import Iterable, Iterator, Sequence

from node_agent.host.netlink import dump, messages, open_netlink

_LINK_GROUP = 1
_NEW_LINK, _GET_LINK = 16, 18
"""These and the group above are Linux's RTM_NEWLINK, RTM_GETLINK and RTMGRP_LINK."""
_LINK = struct.Struct("=BxHiII")
_LOWER_UP = 0x10000


class CarrierWatch:
    """Takes every port to have carrier at first, and gives each change as (port, up)."""

    def __init__(self, interfaces: Sequence[str]) -> None:
        self._ports = {socket.if_nametoindex(name): port for port, name in enumerate(interfaces)}
        self._up = [True] * len(interfaces)
        self._notices = open_netlink(_LINK_GROUP)

    def fileno(self) -> int:
        return self._notices.fileno()

    def ask(self) -> Iterator[tuple[int, bool]]:
        with open_netlink() as netlink:
            return self._changes(dump(netlink, _GET_LINK, bytes(_LINK.size)))

    def read(self) -> Iterator[tuple[int, bool]]:
        """Call when the descriptor is readable."""
        try:
            data = self._notices.recv(1 << 16)
        except OSError as error:
            if error.errno != errno.ENOBUFS:
                raise
            # Notices were lost, and those still queued are out of date.
            self._notices.close()
            self._notices = open_netlink(_LINK_GROUP)
            return self.ask()
        return self._changes(body for kind, body in messages(data) if kind == _NEW_LINK)

    def _changes(self, links: Iterable[bytes]) -> Iterator[tuple[int, bool]]:
        for link in links:
            _, _, index, flags, _ = _LINK.unpack_from(link)
            port, up = self._ports.get(index), bool(flags & _LOWER_UP)
            if port is not None and up != self._up[port]:
                self._up[port] = up
                yield port, up
