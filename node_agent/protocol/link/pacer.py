"""When data frames may leave on one link.

Slots are spaced by the scheme's rate, and held back by a model of the link's queue. The child's
reports correct that model:

- On a calm link the sender aims at no queue at all, and pauses until one that has built up is gone.
- On a restless link it keeps a queue of about one frame, as Copa does. The link is then never idle,
  so the child sees every change of its rate at once, upwards too. A live
  stream gets no more of a queue than it has time for.
- When frames are overdue, the link has slowed by an unknown amount or is out. Single frames are
  sent at growing intervals until one gets through. It may also have grown longer, so a live
  stream goes on for as long as those frames could still come in time.
"""

import math
from collections import deque

from node_agent.protocol.frames import SEQUENCES
from node_agent.protocol.link.size_meter import SizeMeter
from node_agent.protocol.link.state import BURST_TIME, STALL, LinkState

CATCH_UP = 0.02
"""A node that woke late makes up for this many seconds at most, or for two slots."""
STANDING = 1.25
"""Frame times that a frame should wait on a restless link: just over one, so that each frame
joins the queue before the one ahead has left it."""
LONGEST_LEAD = 0.5
"""Seconds of queue that jitter and the search for more room may add to that."""
LONGEST_HOLD = 1.0
"""Seconds between single frames, at most, while earlier ones are overdue."""
LONGEST_PAUSE = 5
"""Frame times that a slow link is left without a frame, at most: just more than after a probe."""
REMEMBERED = 4096
"""Unreported frames whose times are kept. A report on an older one is ignored."""


class Pacer:
    def __init__(self, link: LinkState) -> None:
        self._link, self._forward = link, link.forward
        self._sizes, self._interval = SizeMeter(link.forward), 0.0
        self._next = math.inf
        """The next slot, by the scheme's rate alone."""
        self.source_rate = math.inf
        """At a source, its own rate. A link that proves faster does not lift that."""
        self._earned = -math.inf
        """When that rate will have paid for all that was sent. A probe runs ahead of it."""
        self._free = -math.inf
        """When the link will have carried all that was sent."""
        self._lead = 0.0
        """Seconds that a frame is meant to wait in the queue."""
        self._hold = 0.0
        """The interval between single frames, or 0 while none is overdue."""
        self._sent: deque[float] = deque(maxlen=REMEMBERED)
        self._loads: deque[float] = deque(maxlen=REMEMBERED)
        """What each of those frames put on the link, in full frames."""
        self.last_sent = -math.inf
        self._acknowledged = -1
        self.due = math.inf
        """The time of the next slot."""

    @property
    def idle(self) -> bool:
        return self._next == math.inf

    @property
    def held(self) -> bool:
        return self._hold > 0

    def set_rate(self, rate: float, now: float, phase: float) -> None:
        """An idle link takes its first slot after `phase` of an interval."""
        if rate <= 0:
            self._next = self.due = math.inf
            return
        self._interval = 1 / rate
        if self.idle:
            self._next = now + phase * self._spacing()
        else:
            self._advance(now)
        self._plan()

    def take_slot(self, now: float, size: float = 1.0, slots: float = 1.0) -> None:
        """Number the frame that is about to be sent, and account for it. It takes `size` of a full
        frame's time on the link, and so many of the scheme's `slots`.
        """
        slot = now if self.idle else self._slot(now)
        self._free = max(self._free, slot) + size / self._forward.rate
        self._next = max(self._next, slot + slots * self._interval)
        cost = slots * min(self._interval, 1 / self.source_rate)
        self._earned = max(self._earned, min(slot, now)) + cost
        self._hold = min(2 * self._hold, max(self._hold, LONGEST_HOLD))
        self._link.sequence += 1
        self._sent.append(now)
        self._loads.append(size)
        self._sizes.observe(size)
        self.last_sent = now
        self._plan()

    def pass_slot(self, now: float, idle: bool) -> None:
        """Leave a slot empty. The link stays free."""
        self._next = math.inf if idle else self._slot(now) + self._spacing()
        self._plan()

    def charge(self, frames: float) -> None:
        """Account for a control frame, which shares the link."""
        self._free += frames / self._forward.rate
        self._plan()

    def make_way(self, frames: float, now: float) -> None:
        """Account for a control frame where data runs both ways. The other way's feedback is too
        much to be left out when a report corrects the model.
        """
        if self._loads and self._free > now:
            self._loads[-1] += frames
        self._free = max(self._free, min(self.due, now))
        self.charge(frames)

    def forget(self) -> None:
        """The link has been away, and so has whatever was sent on it."""
        self._sent.clear()
        self._loads.clear()
        self._hold, self._free = 0.0, -math.inf
        self._plan()

    def hear(self, sequence: int, as_of: float, now: float) -> None:
        """Take a report: of the frames that had left the queue by `as_of`, `sequence` is the newest
        that arrived. The link's state has the rest of that report already.
        """
        forward, sent = self._forward, self._sent
        gap = 1 / forward.rate
        later = (self._link.sequence - sequence) % SEQUENCES
        self._lead = self._wanted_lead()  # that of an earlier rate could be many frames at this one
        if later > len(sent):
            self._plan()
            return  # one end has restarted
        while len(sent) > later + 1:
            sent.popleft()
            self._loads.popleft()
        times, loads = iter(sent), iter(self._loads)
        free = -math.inf
        if later < len(sent):
            free = next(times) + forward.queueing + next(loads) * gap
        if forward.queueing <= gap + forward.spread:
            as_of -= max(0.0, self._link.latency - forward.delay)
        overdue = 0
        for time in times:
            takes = next(loads) * gap
            free = max(free, time) + takes
            overdue += free - takes + forward.spread + STALL < as_of
        moved, self._acknowledged = sequence != self._acknowledged, sequence
        if overdue <= forward.longest_run:
            self._hold = 0.0
        elif moved or not self._hold:
            self._hold = self._link.round_trip + 2 * (gap + STALL)
        # On a calm link the model is better than any one report, which jitter blurs.
        if forward.restless or abs(free - self._free) > 1.5 * gap + forward.spread + STALL:
            self._free = free
        if self.due > now:
            self._next = max(self._next, now)
        if not self.idle:
            self._advance(max(now, self._free))
        self._plan()

    def _advance(self, start: float) -> None:
        """Have a slot soon after `start`, though never sooner than a source's rate allows."""
        self._next = min(self._next, max(start + self._spacing(), self._earned))

    def _wanted_lead(self) -> float:
        forward = self._forward
        if not forward.restless:
            return 0.0
        lead = 2 * forward.spread
        if forward.queueing <= forward.spread + 0.8 / forward.rate:
            # No queue formed, so there is room: send twice as fast for a round trip.
            lead += self._link.round_trip + BURST_TIME
        return min(STANDING / forward.rate + min(lead, LONGEST_LEAD), self._link.longest_queue)

    def _plan(self) -> None:
        allowed = self._free - self._lead
        if self._sent:
            # The model may be waiting for frames that a full queue has dropped. One more shows it.
            longest = max(LONGEST_HOLD, LONGEST_PAUSE / self._forward.rate)
            allowed = min(allowed, self._sent[-1] + longest)
            if self._hold:
                allowed = max(allowed, self._sent[-1] + self._hold)
        self.due = math.inf if self._link.is_trickle else max(self._next, allowed)

    def _spacing(self) -> float:
        return max(self._interval, 1 / self._forward.rate)

    def _slot(self, now: float) -> float:
        return max(self.due, now - max(CATCH_UP, 2 * self._spacing()))
