"""What a node asks of its data path. `generations/` and `datagrams/` each have one."""

import math
from abc import ABC, abstractmethod
from typing import NamedTuple

from node_agent.allocation.problem import PacketType
from node_agent.events import PortCounts
from node_agent.live.ends import LiveEnds
from node_agent.marks import record
from node_agent.protocol.frames import Data
from node_agent.protocol.link.prober import Prober
from node_agent.protocol.medium.hearers import Hearers
from node_agent.protocol.medium.user import AirUser


@record
class Made(NamedTuple):
    """The fields of a data frame that do not depend on when it is sent.

    `number` is the packet's generation, or its own number where there are no generations.
    """

    number: int
    packet_type: PacketType
    packet: bytes
    coefficients: int
    field: int


class DataPath(ABC):
    def __init__(self, frame_size: int, ends: LiveEnds | None) -> None:
        """`ends` makes and hands on the datagrams of a live stream."""
        self.frame_size, self._ends = frame_size, ends
        self.source_rate = math.inf
        """At a source of generations, the packets a second that it can make."""

    def start(self, at: float, alive_since: float) -> None:
        """Learn when the workload begins."""
        if self._ends:
            self._ends.start(at, alive_since)

    def next_timer(self) -> float:
        """When `advance` next has something to do."""
        return self._ends.next_timer if self._ends else math.inf

    def advance(self, now: float) -> None:
        """Act on what has fallen due. `update` follows."""
        if self._ends and now >= self._ends.next_timer:
            self._ends.advance(now)

    def watch(self, session: int | None) -> None:
        if self._ends:
            self._ends.audience.watch(session)

    def take_input(self, data: bytes, now: float) -> None:
        if self._ends:
            self._ends.take_input(data, now)

    def take_output(self) -> list[bytes]:
        return self._ends.audience.take_output() if self._ends else []

    def report(self, last: bool = True) -> None:
        """Log what has been counted and not yet logged."""
        if self._ends:
            self._ends.report(last)

    @abstractmethod
    def check(self, port: int, data: Data, now: float) -> None:
        """Raise FrameError unless the frame makes sense here and now."""

    @abstractmethod
    def receive(self, port: int, data: Data, counts: PortCounts, now: float) -> bool:
        """Count the frame if it is innovative. Returns whether `update` has to run."""

    @abstractmethod
    def hear(self, port: int, feedback: bytes, now: float) -> None:
        """Take a neighbour's feedback. Raises FrameError."""

    @abstractmethod
    def update(self, now: float) -> dict[int, tuple[bytes, bool]]:
        """Follow any change. Returns feedback by port, with whether it has to be acknowledged."""

    def feedback_sent(self, port: int) -> None:  # noqa: B027 - most feedback is a state
        """The last feedback for this port has left, and can no longer be replaced."""

    @abstractmethod
    def rate(self, port: int) -> float:
        """Slots a second that are wanted on this link."""

    @abstractmethod
    def top_rate(self, port: int) -> float:
        """Slots a second that could be put to use, on a link whose rate is changing."""

    @abstractmethod
    def first_slot(self) -> float:
        """How far into its first slot, from 0 to 1, a link that was idle sends."""

    @abstractmethod
    def make(self, port: int, now: float) -> Made | None:
        """The packet for this slot, or None to leave it empty."""

    @abstractmethod
    def may_probe(self, port: int, made: Made, prober: Prober, now: float) -> bool:
        """Whether a probe that is due should begin with this packet."""

    def join(self, hearers: Hearers, ports: list[int]) -> AirUser:
        """Take these ports as one medium. No slots are then asked for on them."""
        raise NotImplementedError("only datagrams can cross a medium")

    def idle_until(self) -> float:
        """When an idle link may next be needed, as far as that is known."""
        return math.inf
