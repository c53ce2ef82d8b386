"""The rate of one direction, from when its frames were sent and when they arrived.

Arrivals tell the rate only while the link is never idle between them. Sprout and BBR set other
samples aside by what the sender says; here each frame's stamp shows it. There are two proofs:

- A frame that was sent before the one ahead of it had left, left as soon as the link allowed.
  A run of such frames gives the rate exactly.
- Any frames at all, less what a rested link passes at once, give a rate that it has at least.
"""

from collections import deque
from typing import NamedTuple

from node_agent.protocol.link.delay_meter import JITTER_SAMPLES
from node_agent.protocol.link.state import BURST_FRAMES, BURST_TIME, NOISE, Direction

TOLERANCE = 0.02
"""Rates closer than this are the same."""
CALM = 3.0
"""Seconds without a change after which a link is no longer restless."""
SPAN = 8
"""A run has to last this many times the spread of delays, so that it is good to an eighth."""


class _Frame(NamedTuple):
    position: float
    """How much the link had carried before it, in data frames."""
    sent: float
    arrived: float


class RateMeter:
    """Keeps `rate` and `restless` of a direction."""

    def __init__(self, direction: Direction, unseen: float = 0.0) -> None:
        """`unseen` is the size, in data frames, of what the link may carry and lose unnoticed."""
        self._direction, self._unseen = direction, unseen
        self._last: _Frame | None = None
        self._run: deque[_Frame] = deque()
        """The end of the present run, just long enough to judge by."""
        self._anchor: _Frame | None = None
        """Where the present run began, or where the rate last changed in it."""
        self._error = 0.0
        """How far off the rate may be, as a fraction."""
        self._rush: tuple[float, float] = (0.0, 0.0)
        """The frames that have come faster than the rate, and when the first of them left."""
        self._earlier = deque([direction.rate], maxlen=3 * JITTER_SAMPLES)
        """The rate at each recent frame."""
        self._jitter = direction.jitter
        self.changed_at = -CALM
        self.confirmed = True
        """False while the rate rests on one sample, which a stall of the host could have made."""
        self._longest_gap = 0.0
        """How long the newest frame stood at the head of the queue, for each frame's worth."""

    def observe(self, sent: float, arrived: float, size: float, step: int) -> None:
        """Take a frame that came in order. The link has carried `size` data frames' worth since
        the one before, whose number was `step` lower. The delay meter has seen it already.
        """
        direction, last = self._direction, self._last
        entered = sent + direction.delay
        self._review_jitter(arrived)
        if last is None:
            self._last = _Frame(0.0, sent, arrived)
            return
        gap = arrived - last.arrived
        if step > 1 and direction.spread * direction.rate < 0.5:
            # A frame that a full queue dropped took no time on the link, unlike one that was lost.
            size -= (
                (step - min(step, max(1, round(gap * direction.rate * step / size)))) * size / step
            )
        frame = self._last = _Frame(last.position + size, sent, arrived)
        next_entered = last.sent + (sent - last.sent) / step + direction.delay
        if min(last.arrived - next_entered, direction.queueing) > direction.spread:
            self._extend_run(last, frame)
        else:
            self._anchor = None
        self._watch_rush(entered, arrived, min(size / step, 1.0))
        at_the_head = arrived - max(last.arrived, entered) - direction.spread - BURST_TIME
        self._longest_gap = at_the_head / size

    def overtaken(self, sent: float, arrived: float) -> None:
        """Take a data frame that came after a later one."""
        if sent + self._direction.delay >= self._rush[1] - self._direction.spread:
            self._watch_rush(self._rush[1], arrived, 1.0)

    def ceiling(self, now: float) -> float:
        """The rate, or less if the newest frame waited too long for that.

        It warns of a fall one frame before the rate is known, and lapses if that frame never comes.
        """
        rate, gap = self._direction.rate, self._longest_gap
        is_fresh = self._last and now < self._last.arrived + 1.5 * gap
        return min(rate, 1 / gap) if is_fresh and gap > 0 else rate

    def age(self, now: float) -> None:
        self._direction.restless = now - self.changed_at < CALM

    def assume(self, rate: float) -> None:
        """Take a rate that is known for certain."""
        self._direction.rate, self._longest_gap = rate, 0.0
        self._anchor, self._error, self.confirmed = None, 0.0, True

    def forget(self) -> None:
        """The next frame has nothing to do with the last one. The rate stays."""
        self._last = self._anchor = None

    def _review_jitter(self, now: float) -> None:
        """Jitter looks like a queue until it has been measured, so take back what it has caused."""
        direction, earlier = self._direction, self._earlier
        if direction.jitter > 1.5 * self._jitter + NOISE and earlier[0] > direction.rate:
            self._change(earlier[0], 1.0, now)
            self._anchor = None
        self._jitter = direction.jitter
        earlier.append(direction.rate)

    def _extend_run(self, last: _Frame, frame: _Frame) -> None:
        run, direction = self._run, self._direction
        if self._anchor is None:
            self._anchor = last
            run.clear()
            run.append(last)
        if frame.arrived - run[-1].arrived < NOISE:
            return  # which bounds the work and the memory at any rate
        run.append(frame)
        enough = frame.arrived - SPAN * direction.spread - NOISE * SPAN
        while run[1].arrived <= enough:
            run.popleft()
        if run[0].arrived > enough:
            return
        for first in run[0], self._anchor:
            span = frame.arrived - first.arrived
            frames = frame.position - first.position
            rate = frames / span
            error = direction.spread / span + (self._unseen / frames if direction.loss else 0.0)
            # Frames that come exactly as they were sent may have met a longer link, and no queue.
            as_sent = abs(span - (frame.sent - first.sent)) <= direction.spread
            if abs(rate / direction.rate - 1) > TOLERANCE + error + min(self._error, error):
                if rate > direction.rate or not as_sent:
                    self._change(rate, error, frame.arrived)
                    self._anchor, self.confirmed = first, False
                return
        self.confirmed = True
        if error < self._error:
            direction.rate, self._error = rate, error

    def _watch_rush(self, entered: float, arrived: float, size: float) -> None:
        """Counts only what came: a frame that is missing may never have crossed the link."""
        direction, (frames, began) = self._direction, self._rush
        if frames <= (entered - began) * direction.rate:
            frames, began = 0.0, entered
        frames += size
        self._rush = frames, began
        span = arrived - began + direction.spread
        least = min((frames - BURST_FRAMES) / span, frames / (span + BURST_TIME))
        if least > direction.rate * (1 + TOLERANCE):
            self._change(least, 1.0, arrived)
            self.confirmed = True

    def _change(self, rate: float, error: float, now: float) -> None:
        self._direction.rate, self._error, self.changed_at = rate, error, now
        self._direction.restless = True
        self._rush = (0.0, now) if error < 1 else self._rush
