"""Joins a scheme's forwarder to the buffers and deadlines of a node's generations."""

import math
from dataclasses import replace
from random import Random

from node_agent.allocation.packet_types import sessions_in
from node_agent.coding.buffer import Layout
from node_agent.content import Content, seeded_content
from node_agent.data_path import DataPath, Made
from node_agent.events import Event, PortCounts
from node_agent.generations.forwarder import Forwarder
from node_agent.generations.packet_maker import PacketMaker
from node_agent.generations.periods import PeriodEnds
from node_agent.generations.playback import Playback
from node_agent.plan import NodePlan
from node_agent.protocol.checks import check_data
from node_agent.protocol.frames import Data
from node_agent.protocol.link.prober import Prober
from node_agent.protocol.sizes import data_frame_size
from node_agent.routes.negotiation import Negotiation
from node_agent.traits import number_of


class GenerationPath(DataPath):
    def __init__(
        self,
        plan: NodePlan,
        negotiation: Negotiation,
        forwarder: type[Forwarder],
        events: list[Event],
        content: Content | None,
        random: Random,
    ) -> None:
        blocks = [session.block_size for session in plan.sessions]
        self._plan, self._negotiation, self._random = plan, negotiation, random
        self._layout = Layout(blocks, plan.payload, field=plan.field or 2, ragged=bool(plan.live))
        self._periods = periods = PeriodEnds(plan, events, content) if plan.live else None
        size = data_frame_size(blocks, plan.payload, plan.field)
        super().__init__(plan.live.frame_size if plan.live else size, periods)
        if plan.source_of is not None:
            self.source_rate = plan.sessions[plan.source_of].rate
        self._playback = Playback(
            plan,
            self._layout,
            periods.generation_events if periods else events,
            forwarder.timed_from_request,
            periods.generation_content if periods else content or seeded_content(plan),
            number_of(negotiation.scheme, "unfinished_factor"),
        )
        self._forwarder = forwarder(plan, negotiation, self._playback, random)
        self._maker = PacketMaker(plan, self._layout, self._playback, random)
        self._expected: object = None
        self._raised_at = -1

    def start(self, at: float, alive_since: float) -> None:
        self._playback.start(at)
        super().start(at, alive_since)

    def next_timer(self) -> float:
        timer = min(self._playback.next_timer, self._forwarder.next_update)
        return min(timer, self._periods.next_timer) if self._periods else timer

    def advance(self, now: float) -> None:
        super().advance(now)
        if now >= self._playback.next_timer:
            self._playback.advance(now)

    def check(self, port: int, data: Data, now: float) -> None:
        check_data(data, self._plan, self._layout, port, now)

    def receive(self, port: int, data: Data, counts: PortCounts, now: float) -> bool:
        innovative = self._playback.add(data.generation, data.packet, now)
        if self._periods:
            self._periods.unpack_decoded(now)
        counts.innovative += innovative
        return bool(self._forwarder.arrived(port, data, innovative, now))

    def hear(self, port: int, feedback: bytes, now: float) -> None:
        self._forwarder.hear(port, feedback)

    def update(self, now: float) -> dict[int, tuple[bytes, bool]]:
        negotiation = self._negotiation
        neighbours = negotiation.neighbours
        restless = any(neighbours[port].link.forward.restless for port in negotiation.inflow)
        if (negotiation.wants, negotiation.prediction, restless) != self._expected:
            self._expected = (negotiation.wants, negotiation.prediction, restless)
            self._playback.expect(negotiation.wants, negotiation.prediction, now)
        if self._periods:
            self._periods.unpack_decoded(now)
        self._playback.follow(negotiation.live_delay() if restless else None)
        if negotiation.version != self._raised_at:
            self._raise_line_rates()
        self._forwarder.next_update = math.inf
        return self._forwarder.update(now)

    def rate(self, port: int) -> float:
        return float(self._forwarder.rate(port))

    def top_rate(self, port: int) -> float:
        return float(self._forwarder.top_rate(port))

    def first_slot(self) -> float:
        """A source needs all of it to make a packet. Other slots fall where they may."""
        if self._plan.source_of is not None:
            return 1.0
        return 0.0 if self._forwarder.prompt else self._random.random()

    def make(self, port: int, now: float) -> Made | None:
        return self._maker.make(self._forwarder.choose(port, now), port)

    def may_probe(self, port: int, made: Made, prober: Prober, now: float) -> bool:
        layout, buffer = self._layout, self._playback.buffer(made.number)
        assert buffer
        sessions = sessions_in(made.packet_type)
        decoded = all(map(buffer.decodes, sessions))
        block = min(layout.block_sizes[session] for session in sessions)
        return prober.fits(made.number, decoded, buffer.rank(layout.all_sessions), block, now)

    def idle_until(self) -> float:
        return self._playback.next_timer

    def _raise_line_rates(self) -> None:
        """Keep `line_rate` the top speed of each link for schemes that go by it."""
        plan, self._raised_at = self._forwarder.plan, self._negotiation.version
        ports = tuple(
            replace(port, line_rate=each.capacity)
            if each.capacity > 1.001 * port.line_rate
            else port
            for port, each in zip(plan.ports, self._negotiation.neighbours, strict=True)
        )
        self._forwarder.plan = replace(plan, ports=ports)
