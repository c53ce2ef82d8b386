"""The kernel's counters of a host's queues, read in microseconds, where tc takes milliseconds."""

import struct
import time
from typing import NamedTuple

from node_agent.host.netlink import attributes, dump
from testbed.backends.mininet.hosts.network import Host, Interface
from testbed.errors import RunError

_GET_QDISC = 38
"""This is Linux's RTM_GETQDISC."""
_QDISC = struct.Struct("=BxxxiIII")
_ROOT, _INGRESS = 0xFFFF_FFFF, 0xFFFF_FFF1
_STATISTICS, _BASIC, _QUEUE = 7, 1, 3
"""These are Linux's TCA_STATS2, TCA_STATS_BASIC and TCA_STATS_QUEUE."""


class QueueCounts(NamedTuple):
    """At the root, `frames` have left the queue. On ingress they have come in, drops included."""

    frames: int = 0
    bytes: int = 0
    waiting: int = 0
    waiting_bytes: int = 0
    drops: int = 0


class Counters:
    """One look at the kernel. Each host is asked once, when it is first needed."""

    def __init__(self) -> None:
        self._hosts: dict[Host, dict[tuple[int, int], bytes]] = {}
        self._times: dict[Host, tuple[float, float]] = {}

    def read_at(self, host: Host) -> tuple[float, float]:
        """The `time.monotonic` before and after a host was asked."""
        return self._times[host]

    def outgoing(self, interface: Interface) -> QueueCounts:
        return self._counts(interface, _ROOT)

    def incoming(self, interface: Interface) -> QueueCounts:
        return self._counts(interface, _INGRESS)

    def _counts(self, interface: Interface, parent: int) -> QueueCounts:
        host = interface.host
        if host not in self._hosts:
            began = time.monotonic()
            qdiscs = dump(host.netlink, _GET_QDISC, bytes(_QDISC.size))
            self._times[host] = began, time.monotonic()
            self._hosts[host] = {}
            for qdisc in qdiscs:
                _, index, _, attached_to, _ = _QDISC.unpack_from(qdisc)
                self._hosts[host][index, attached_to] = qdisc[_QDISC.size :]
        described = self._hosts[host].get((interface.index, parent))
        if described is None:
            raise RunError(f"something has removed the shaping of {interface.name} on {host.name}")
        statistics = attributes(attributes(described)[_STATISTICS])
        size, frames = struct.unpack_from("=QI", statistics[_BASIC])
        return QueueCounts(frames, size, *struct.unpack_from("=III", statistics[_QUEUE]))
