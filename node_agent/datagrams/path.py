"""Joins a scheme's forwarder to the ends of a live stream."""

import math

from node_agent.data_path import DataPath, Made
from node_agent.datagrams.forwarder import DatagramForwarder
from node_agent.events import PortCounts
from node_agent.live.datagrams import name_at
from node_agent.live.ends import LiveEnds
from node_agent.protocol.checks import check_stream_data
from node_agent.protocol.frames import Data
from node_agent.protocol.link.prober import Prober
from node_agent.protocol.medium.hearers import Hearers
from node_agent.protocol.medium.user import AirUser

OVERLOADED_FOR = 1.0
"""Seconds for which a link counts as too slow after it has left a datagram unsent."""


class DatagramPath(DataPath):
    def __init__(self, forwarder: DatagramForwarder, ends: LiveEnds) -> None:
        assert forwarder.plan.live
        super().__init__(forwarder.plan.live.frame_size, ends)
        self._forwarder, self._neighbours = forwarder, forwarder.routes.neighbours
        self._routes = forwarder.routes
        ends.send = self._take_record

    def next_timer(self) -> float:
        return min(self._forwarder.next_update, super().next_timer())

    def check(self, port: int, data: Data, now: float) -> None:
        check_stream_data(data, self._forwarder.plan, port, now)

    def receive(self, port: int, data: Data, counts: PortCounts, now: float) -> bool:
        counts.innovative += self._forwarder.take_frame(port, data, now)
        return True

    def hear(self, port: int, feedback: bytes, now: float) -> None:
        self._forwarder.hear(port, feedback, now)

    def update(self, now: float) -> dict[int, tuple[bytes, bool]]:
        self._forwarder.next_update = math.inf
        return self._forwarder.update(now)

    def feedback_sent(self, port: int) -> None:
        self._forwarder.feedback_sent(port)

    def rate(self, port: int) -> float:
        return self._neighbours[port].link.forward.rate if self._forwarder.is_busy(port) else 0.0

    def top_rate(self, port: int) -> float:
        return math.inf if self._forwarder.is_busy(port) else 0.0

    def first_slot(self) -> float:
        return 0.0

    def make(self, port: int, now: float) -> Made | None:
        if made := self._forwarder.next_frame(port, now):
            self._routes.sent(port, now)
        return made

    def may_probe(self, port: int, made: Made, prober: Prober, now: float) -> bool:
        """A stream has no frames to send early, so a probe delays it. A link gets one only if it
        is too slow for its datagrams, or has been faster before.
        """
        block = 2 * prober.length
        return prober.fits(made.number, False, block * self._is_held_back(port, now), block, now)

    def _is_held_back(self, port: int, now: float) -> bool:
        return now < self._forwarder.dropped_at(port) + OVERLOADED_FOR

    def join(self, hearers: Hearers, ports: list[int]) -> AirUser:
        return self._forwarder.join(hearers, ports)

    def _take_record(self, record: bytes, now: float) -> None:
        self._routes.made(name_at(record).number, now)
        self._forwarder.take_record(record, now)
