"""The data frames of one output link: the scheme chooses, the pacer times, and this frames them."""

import math

from node_agent.allocation.packet_types import sessions_in
from node_agent.coding.buffer import Layout
from node_agent.events import PortCounts
from node_agent.packet_maker import Made, PacketMaker
from node_agent.protocol.frames import SEQUENCES, Data, pack_data, stamp_of
from node_agent.protocol.link.ends import ParentEnd
from node_agent.schemes.base import Forwarder


class Sender:
    def __init__(
        self,
        port: int,
        end: ParentEnd,
        forwarder: Forwarder,
        maker: PacketMaker,
        layout: Layout,
        counts: PortCounts,
    ) -> None:
        self._port, self._link, self._forwarder = port, end.link, forwarder
        self._pacer, self._prober = end.pacer, end.prober
        self._neighbour, self._playback = forwarder.negotiation.neighbours[port], forwarder.playback
        self._layout, self._random, self._counts = layout, forwarder.random, counts
        self._maker = maker
        self._rate = 0.0
        self._last: Made | None = None
        self._rested_at = math.inf

    @property
    def due(self) -> float:
        """When `frames` next has something to do."""
        return min(self._pacer.due, self._rested_at)

    def pace(self, now: float) -> None:
        """Ask the scheme for its rate again."""
        forwarder, port = self._forwarder, self._port
        rate = 0.0
        if self._neighbour.up:
            rate = forwarder.top_rate(port) if self._link.forward.restless else forwarder.rate(port)
        phase = self._first_slot() if rate and self._pacer.idle else 0.0
        self._rate = rate
        self._pacer.set_rate(rate, now, phase)

    def frames(self, now: float) -> list[bytes]:
        frames: list[bytes] = []
        pacer, prober = self._pacer, self._prober
        while pacer.due <= now:
            if made := self._make(now):
                probing = (
                    not pacer.held and prober.is_due(self._rate, now) and self._fits(made, now)
                )
                frames += self._probe(made, now) if probing else [self._frame(made, False, now)]
            else:
                pacer.pass_slot(now, idle=not self._forwarder.rate(self._port))
        if frames:
            self._rested_at = prober.idle_time()
        elif self._rested_at <= now:
            self._rested_at = math.inf
            rests = pacer.idle and self._neighbour.up
            if self._last and rests and prober.ends_by(self._playback.next_timer, now):
                frames += [self._frame(self._last, True, now) for _ in range(prober.length)]
                self._counts.filler += prober.length
                prober.note_probe(now)
        self._counts.data_sent += len(frames)
        return frames

    def _first_slot(self) -> float:
        """How far into its first slot a link that was idle sends. A source needs all of it to make
        a packet. Other slots fall where they may.
        """
        if self._forwarder.plan.source_of is not None:
            return 1.0
        return 0.0 if self._forwarder.prompt else self._random.random()

    def _make(self, now: float) -> Made | None:
        return self._maker.make(self._forwarder.choose(self._port, now), self._port)

    def _fits(self, made: Made, now: float) -> bool:
        generation, packet_type, layout = made.generation, made.packet_type, self._layout
        buffer = self._playback.buffer(generation)
        assert buffer
        sessions = sessions_in(packet_type)
        decoded = all(map(buffer.decodes, sessions))
        block = min(layout.block_sizes[session] for session in sessions)
        return self._prober.fits(generation, decoded, buffer.rank(layout.all_sessions), block, now)

    def _probe(self, made: Made, now: float) -> list[bytes]:
        frames = [self._frame(made, True, now)]
        for _ in range(self._prober.length - 1):
            following = self._make(now)
            if following is None and not self._prober.is_forced(now):
                return frames
            self._counts.filler += following is None
            frames.append(self._frame(following or made, True, now))
        self._prober.note_probe(now)
        return frames

    def _frame(self, made: Made, probing: bool, now: float) -> bytes:
        self._last, generation = made, made.generation
        self._pacer.take_slot(now)
        self._prober.note_frame(generation, now)
        sequence, stamp = self._link.sequence % SEQUENCES, stamp_of(now)
        return pack_data(
            Data(
                made.packet_type,
                probing,
                sequence,
                generation,
                stamp,
                made.coefficients,
                made.packet,
                made.field,
            )
        )
