"""The capacity that the negotiation works with, which follows the measured rate from a distance.

A new capacity makes every node negotiate again, while a new rate concerns one sender. So a link
that changes now and then is followed closely, and one that never rests only in outline.
"""

import math
from collections import deque

SAME = 0.04
"""Capacities closer than this are not worth a negotiation."""
PROMPT, DOUBTFUL, PATIENT = 0.3, 1.2, 2.5
"""Seconds for which a rate has to last: at first, if it rests on one sample, and while the last
change is remembered."""
MEMORY = 20.0
"""Seconds for which a change, and a peak of the rate, are remembered."""
SETTLING = 2
"""One change may be measured in this many steps. More show a link that does not rest."""
FAR = 1.5
"""The factor by which a restless link's peak has to differ from its capacity to replace it."""


class Agreement:
    def __init__(self, capacity: float) -> None:
        self.capacity = self._original = capacity
        self._changed_at = self._since = -math.inf
        self._wavers = 0
        """How many rates have come and gone since one last held for long."""
        self._peaks: deque[tuple[float, float]] = deque()
        """Recent rates that no later one has reached, with their times. The highest is first."""

    def review(self, rate: float, since: float, confirmed: bool, now: float) -> None:
        """Take the measured rate, which has held from `since` on, and may be `confirmed`."""
        peaks = self._peaks
        if since != self._since:
            lasted = since - self._since
            self._wavers = 0 if lasted > MEMORY / 4 else self._wavers + (lasted > PROMPT / 2)
            self._since = since
        while peaks and peaks[-1][1] <= rate:
            peaks.pop()
        peaks.append((now, rate))
        while peaks[0][0] < now - MEMORY:
            peaks.popleft()
        if abs(rate / self.capacity - 1) <= SAME:
            return
        rested = now - self._changed_at > MEMORY
        # Too high a capacity costs little, since the sender keeps to the rate. Too low a one
        # holds back the links below. So a restless link is taken at its peak, as in BBR.
        risen = rate > FAR * self.capacity
        prompt = risen or (rested and self._wavers <= SETTLING)
        if now - since >= (PATIENT if not prompt else PROMPT if confirmed else DOUBTFUL):
            self._adopt(rate, now)
        elif rested and self._wavers > SETTLING:
            peak = peaks[0][1]
            if not self.capacity / FAR <= peak <= self.capacity * FAR:
                self._adopt(peak, now)

    def _adopt(self, rate: float, now: float) -> None:
        # A link that is back to what it was brings back the very same rates.
        self.capacity = self._original if abs(rate / self._original - 1) <= SAME / 2 else rate
        self._changed_at = now
