"""Splits the delay of incoming frames into the link's own, its jitter, and time spent in a queue.

As in Copa and BBR, the link's own delay is the least of a recent window. Control frames overtake
the data queue, so the window needs no pause in the data to see past a queue that stands.
"""

import math
from collections import deque
from statistics import median

from node_agent.protocol.link.state import NOISE, Direction

SPANS, SPAN_TIME = 3, 0.25
"""The window is this many spans. Each lasts at least so long, and ends with a control frame."""
JITTER_SAMPLES = 24
"""Frames in one judgement of jitter. Fewer would make their median too unsteady."""
SLIGHT_JITTER = 0.05
"""More seconds of jitter than this are believed only once a frame has been overtaken."""
STRAY = 1.0
"""A frame that is this many seconds later than its neighbours says nothing about the rest."""
JITTER_PER_WOBBLE = 2.5
"""Uniform jitter is about this many times the median wobble (see `paced`)."""


class DelayMeter:
    """Keeps `delay`, `jitter` and `queueing` of a direction."""

    def __init__(self, direction: Direction) -> None:
        self._direction = direction
        self._spans = deque([direction.delay], maxlen=SPANS)
        self._least = self._gap = math.inf
        self._span_began = -math.inf
        self._last: tuple[float, float] | None = None
        self._wobbles: list[float] = []
        self._reordered, self._most_queueing = False, 0.0

    def control(self, sent: float, arrived: float) -> None:
        """Take a control frame."""
        self._least = min(self._least, max(0.0, arrived - sent))
        if arrived - self._span_began >= SPAN_TIME:
            self._spans.append(self._least)
            self._least, self._span_began = math.inf, arrived
        self._direction.delay = min(self._least, min(self._spans, default=math.inf))

    def paced(self, sent: float, arrived: float, size: float) -> None:
        """Take a frame that came in order, and may have queued. `size` is how many data frames'
        worth the link has carried since the one before.
        """
        direction, delay = self._direction, max(0.0, arrived - sent)
        if delay < self._least:
            self._least = delay
            direction.delay = min(direction.delay, delay)
        if self._last:
            last_arrived, last_delay = self._last
            frames = size or 1.0
            gap, change = (arrived - last_arrived) / frames, abs(delay - last_delay)
            # Without jitter a frame either takes as long as the last one, or follows it as closely
            # as that one followed its own. What fits neither is the wobble.
            self._note_wobble(min(change, abs(gap - self._gap) * frames))
            self._gap = gap
            if change < NOISE and 1.5 / direction.rate < min(gap, delay - direction.delay):
                self._lengthen(delay)
        self._last = arrived, delay
        direction.queueing = delay - direction.delay
        self._most_queueing = max(self._most_queueing, direction.queueing)

    def overtaken(self, sent: float, arrived: float) -> None:
        """Take a frame that came after a later one. No queue does that, so it shows jitter."""
        if self._last and 0 < (lateness := arrived - sent - self._last[1]) < STRAY:
            self._reordered = True
            self._direction.jitter = max(self._direction.jitter, lateness / 2)

    def _lengthen(self, delay: float) -> None:
        """A pause would have shortened a queue. This delay outlasted one, so it is the link's."""
        self._spans.clear()
        self._least = self._direction.delay = delay

    def _note_wobble(self, wobble: float) -> None:
        self._wobbles.append(wobble)
        if len(self._wobbles) < JITTER_SAMPLES:
            return
        seen, believed = JITTER_PER_WOBBLE * median(self._wobbles), self._direction.jitter
        # A rate that changes with every frame wobbles too, but it never reorders, and it queues.
        is_jitter = self._reordered or self._most_queueing / 4 < seen < SLIGHT_JITTER
        # So few samples are good to a factor of two, and too much is the safer mistake.
        if (is_jitter and seen > 2 * believed + NOISE) or (
            not self._reordered and seen < believed / 4
        ):
            self._direction.jitter = seen if seen > NOISE else 0.0
        self._wobbles.clear()
        self._reordered, self._most_queueing = False, 0.0
