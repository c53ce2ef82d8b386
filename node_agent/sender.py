"""The data frames of one output link: the path chooses, the pacer times, and this frames them."""

import math

from node_agent.data_path import DataPath, Made
from node_agent.interface import LinkInterface
from node_agent.protocol.frames import SEQUENCES, Data, pack_data, stamp_of
from node_agent.protocol.link.pacer import Pacer
from node_agent.protocol.link.prober import Prober
from node_agent.protocol.shortening import shorten
from node_agent.protocol.sizes import DATA_HEADER, ETHERNET_HEADER, STREAM, coefficient_bytes


class Sender:
    def __init__(
        self, output: LinkInterface, pacer: Pacer, prober: Prober, path: DataPath, shortens: bool
    ) -> None:
        self.port, self.twin, self.pacer = output.index, output.twin, pacer
        self._link, self._prober = output.neighbour.link, prober
        self._neighbour, self._path, self._counts = output.neighbour, path, output.counts
        self._shortens, self._rate = shortens, 0.0
        self._last: Made | None = None
        self._rested_at = math.inf
        pacer.source_rate = path.source_rate

    @property
    def due(self) -> float:
        """When `frames` next has something to do."""
        return min(self.pacer.due, self._rested_at)

    def pace(self, now: float) -> bool:
        """Ask the data path for its rate again. Returns whether anything can fall due."""
        path, port = self._path, self.port
        rate = 0.0
        if self._neighbour.up or self._neighbour.worth_trying:
            rate = path.top_rate(port) if self._link.forward.restless else path.rate(port)
        phase = path.first_slot() if rate and self.pacer.idle else 0.0
        self._rate = rate
        self.pacer.set_rate(rate, now, phase)
        return rate > 0 or self._rested_at < math.inf

    def frames(self, now: float) -> list[bytes]:
        frames: list[bytes] = []
        pacer, prober = self.pacer, self._prober
        while pacer.due <= now:
            if made := self._path.make(self.port, now):
                probing = (
                    not pacer.held
                    and prober.is_due(self._rate, now)
                    and self._path.may_probe(self.port, made, prober, now)
                )
                frames += self._probe(made, now) if probing else [self._frame(made, False, now)]
            else:
                pacer.pass_slot(now, idle=not self._path.rate(self.port))
        if frames:
            self._rested_at = prober.idle_time()
        elif self._rested_at <= now:
            self._rested_at = math.inf
            rests = pacer.idle and self._neighbour.up and not self._link.is_trickle
            if self._last and rests and prober.ends_by(self._path.idle_until(), now):
                full = self._path.frame_size
                frames += [self._frame(self._last, True, now, full) for _ in range(prober.length)]
                self._counts.filler += prober.length
                prober.note_probe(now)
        self._counts.data_sent += len(frames)
        return frames

    def _probe(self, made: Made, now: float) -> list[bytes]:
        prober, full = self._prober, self._path.frame_size
        least = math.ceil(prober.least_size * full)
        frames = [self._frame(made, True, now, least)]
        left = prober.length * full - len(frames[0])
        while left > 0:
            following = self._path.make(self.port, now)
            if following is None and not prober.is_forced(now):
                return frames
            self._counts.filler += following is None
            frames.append(self._frame(following or made, True, now, least if following else full))
            left -= len(frames[-1])
        prober.note_probe(now)
        return frames

    def _frame(self, made: Made, probing: bool, now: float, least: int = 0) -> bytes:
        """It is shortened to no less than `least` bytes."""
        frame = pack_data(
            Data(
                made.packet_type,
                probing,
                (self._link.sequence + 1) % SEQUENCES,
                made.number,
                stamp_of(now),
                made.coefficients,
                made.packet,
                made.field,
            )
        )
        full, is_stream = len(frame), made.field == STREAM
        if self._shortens:
            # A capture can still be read for the ranks, since all coefficients stay.
            vector = 0 if is_stream else coefficient_bytes(made.coefficients, made.field)
            frame = shorten(frame, max(least, ETHERNET_HEADER + DATA_HEADER + vector))
        size = len(frame) / full
        # The rates of generations count packets, and a stream's is the link's own.
        self.pacer.take_slot(now, size, size if is_stream else 1.0)
        self._prober.note_frame(made.number, now)
        self._last = made
        self._counts.data_bytes += len(frame)
        return frame
