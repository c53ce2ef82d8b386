"""Watches a trickle for a rise, with padded control frames in place of data.

One data frame can occupy a trickle for seconds, and goes on doing so after the rate has risen. So
the parent sends one short train of padding at a time, and sizes it to take a little longer than its
answer does. That keeps the link just full. Once it is faster, the answers come early and the trains
grow. The child reads the rate from their length, and leaves it to data to measure it exactly.
"""

import math

from node_agent.protocol.link.state import BURST_FRAMES, STALL, LinkState

WAIT = 0.1
"""Seconds that a train is meant to take, beyond two round trips."""
FIRST = 1.0
"""Seconds that the first train takes at most, since it rests on a single report."""
GROWTH = 4
"""The most by which a train is longer or shorter than the last."""
RESTED = float(BURST_FRAMES - 1)
"""Data frames' worth that a rested link passes before the next frame has to wait."""
PRESUMED = 12
"""A link that is no longer a trickle is tried at this many times the least useful rate. That is
about twice what a video needs."""


def _aim(link: LinkState) -> float:
    """Seconds from one train to the next, on a link that has not changed."""
    return 2 * link.round_trip + WAIT


class Listener:
    """The child's end. All sizes are in data frames."""

    def __init__(self, link: LinkState) -> None:
        self._link, self._size, self._sent = link, 0.0, -math.inf

    def hear(self, sent: float, size: float) -> float | None:
        """Take a frame of padding. Returns the rate to try, if the trickle has ended."""
        link = self._link
        if sent > self._sent + STALL:
            self._size, self._sent = 0.0, sent
        self._size += size
        has_ended = link.forward.rate < link.least_useful <= self._size / _aim(link)
        return PRESUMED * link.least_useful if has_ended else None


class Sounder:
    """The parent's end."""

    def __init__(self, link: LinkState, smallest: float) -> None:
        """`smallest` is the size of a frame without padding. All sizes are in data frames."""
        self._link, self._smallest = link, smallest
        self._size = 0.0
        self._rested = 0.0
        """How much more the link may pass at once because it had rested, and not for its rate."""
        self._awaited: tuple[int, float] | None = None
        """The stamp of the train's last frame, and when it was sent."""
        self.due = math.inf

    def hear(self, echo: int, now: float) -> None:
        """Take the stamp of the newest frame that the child has had."""
        link, aim = self._link, _aim(self._link)
        if not link.is_trickle:
            self._awaited, self.due = None, math.inf
        elif self.due == math.inf:
            self._size, self._rested = link.forward.rate * min(aim, FIRST), RESTED
            self.due = now
        elif self._awaited and echo >= self._awaited[0]:
            stamp, sent = self._awaited
            if echo == stamp:
                self._resize(aim, now - sent)
            else:  # a frame was lost, and the link has rested meanwhile
                self._rested = min(self._rested + (now - sent) * link.forward.rate, RESTED)
            self._awaited, self.due = None, now

    def padding(self) -> float:
        """The size of the train that is due. It is 0 if the last has only to be asked after."""
        return 0.0 if self._awaited else self._train

    @property
    def _train(self) -> float:
        """What a rest has saved up is used first, in trains too short to be taken for a rise."""
        return max(self._size, min(self._rested, self._link.least_useful * WAIT))

    def sent(self, stamp: int, now: float) -> None:
        self._awaited = self._awaited or (stamp, now)
        self.due = now + max(1.5 * _aim(self._link), 4 * self._smallest / self._link.forward.rate)

    def _resize(self, aim: float, took: float) -> None:
        growth = max(aim / max(took, aim / GROWTH), 1 / GROWTH)
        if self._rested and growth > 1.5:
            self._rested = max(0.0, self._rested - self._train + took * self._link.forward.rate)
        else:
            self._rested = 0.0
            longest = GROWTH * self._link.least_useful * aim
            self._size = max(min(self._size * growth, longest), self._smallest)
