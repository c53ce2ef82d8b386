"""When to send a few data frames back to back, to see whether a calm link has become faster.

A probe is made of the next slots' own frames, sent early. That takes nothing from the stream if
the sender has decoded what it is sending, since it could then make no better frames by waiting.
Any other sender probes while the link is idle, with frames that nobody needs. Only a link that
holds its sender back is probed at all.
"""

import math

from node_agent.protocol.link.state import BURST_FRAMES, BURST_TIME, NOISE, LinkState

EVERY = 1.5
"""Seconds between probes."""
IDLE_AFTER, ANYHOW_AFTER = 2, 3
"""After so many intervals without a chance, probe in idle time, and then whatever it costs."""
REST = 0.2
"""Seconds without a frame after which a link counts as idle, and not as waiting for a packet."""
TIMED = 2
"""A probe has at least so many frames beyond those that may pass at once."""
SHORTEST = BURST_FRAMES + TIMED
EDGE = 2
"""A generation's first and last frames keep their slots. Sent early, they would cut its delay."""
FULL = 0.8
"""A link is full if its sender uses this share of it."""
SCANT = 4
"""A link that begins below this many times the least useful rate counts as one that has slowed."""
WASTE, WASTE_OF_SHORTFALL = 0.005, 0.1
"""Probes that make datagrams late may cost this share of the link, or this of its shortfall."""


class Prober:
    def __init__(self, link: LinkState, queue: int) -> None:
        self._link, self._forward, self._queue = link, link.forward, queue
        self._original = link.forward.rate
        self._fastest = max(link.forward.rate, SCANT * link.least_useful)
        self._last_probe, self._last_frame = math.inf, -math.inf
        self._generation = -1
        self._sent = self._streak = 0
        """Frames of that generation, and frames in a row that have kept the link full."""
        self._wanted_since = math.inf
        """When the link first held its sender back, after a probe had become due."""

    @property
    def length(self) -> int:
        """Full frames in a probe: those that may pass at once, and enough more to time."""
        forward = self._forward
        # A link that has never changed needs only a hint. Any other is measured exactly.
        span = (
            5 * NOISE
            if math.isclose(forward.rate, self._original, rel_tol=0.01)
            else 1.5 * BURST_TIME
        )
        timed = max(TIMED, math.ceil(forward.rate * (8 * forward.jitter + span)))
        return int(max(BURST_FRAMES, BURST_TIME * forward.rate)) + min(timed, self._queue)

    @property
    def least_size(self) -> float:
        """Shorter frames than this fraction of a full one would be too many for the queue."""
        return min(1.0, self.length / self._queue)

    def is_due(self, wanted_rate: float, now: float) -> bool:
        forward = self._forward
        self._fastest = max(self._fastest, forward.rate)
        # A restless link is measured all the time, if a frame may wait on it.
        is_measured = forward.restless and self._link.longest_queue * forward.rate >= 1
        if is_measured or self._last_probe > now:
            self.note_probe(now)
        if wanted_rate < FULL * forward.rate or now < self._last_probe + self._intervals(1):
            return False
        return now >= self._last_probe + self._time_to_afford()

    def fits(self, generation: int, decoded: bool, held: int, block: int, now: float) -> bool:
        """Whether a probe that is due should begin with this slot.

        The slot's session has `block` source packets, and the sender may have `decoded` it. Its
        rank over all sessions is `held`.
        """
        sent, length = self._sent if generation == self._generation else 0, self.length
        enough = min(length, block // 2)
        slowed = self._is_slowed()
        streak = self._streak if self._is_in_a_row(now) else 0
        if slowed or min(streak + 1, held - sent) >= enough:
            self._wanted_since = min(self._wanted_since, now)
        # A block too small to have a middle is no reason to leave a slowed link unprobed.
        fits = EDGE <= sent <= block - EDGE - length or (slowed and not sent and block < 2 * length)
        return (decoded and fits) or self.is_forced(now)

    def is_forced(self, now: float) -> bool:
        """Whether a probe is so overdue that it may repeat packets, or take their place."""
        return now >= self._wanted_since + self._intervals(ANYHOW_AFTER)

    def idle_time(self) -> float:
        """When to probe if nothing more is sent."""
        if self._wanted_since == math.inf:
            return math.inf
        rested = self._last_frame + REST + 2 * self._link.round_trip
        return max(rested, self._last_probe + self._intervals(IDLE_AFTER))

    def ends_by(self, time: float, now: float) -> bool:
        return now + (self.length + 1) / self._forward.rate < time

    def note_frame(self, generation: int, now: float) -> None:
        self._streak, self._last_frame = self._streak + 1 if self._is_in_a_row(now) else 1, now
        self._sent = self._sent + 1 if generation == self._generation else 1
        self._generation = generation

    def note_probe(self, now: float) -> None:
        self._last_probe, self._wanted_since = now, math.inf

    def _time_to_afford(self) -> float:
        """A probe is a queue, and those of its frames that a stream has no time for are wasted."""
        link, forward = self._link, self._forward
        wasted = max(0.0, self.length - 1 - link.harmless_queue * forward.rate)
        shortfall = link.offered * forward.size - forward.rate
        return wasted / max(WASTE * forward.rate, WASTE_OF_SHORTFALL * shortfall)

    def _is_in_a_row(self, now: float) -> bool:
        return FULL * (now - self._last_frame) <= 1 / self._forward.rate + NOISE

    def _is_slowed(self) -> bool:
        return self._forward.rate < FULL * self._fastest

    def _intervals(self, count: int) -> float:
        """A link that has been faster is likely to be so again, and waits for no better chance."""
        return EVERY if self._is_slowed() else count * max(EVERY, self.length / self._forward.rate)
