"""How many bytes of control traffic one end of a link may send."""

import math


class Budget:
    """A token bucket that fills at a share of the link's rate, and holds one data frame's worth."""

    def __init__(self, frame_size: int) -> None:
        self._frame_size = frame_size
        self._rate = math.inf
        self._debt = self._as_of = 0.0
        self.ready = -math.inf
        """The time from which the next frame may go."""

    def set_rate(self, frames_a_second: float, now: float) -> None:
        self.spend(0, now)
        self._rate = frames_a_second
        self.spend(0, now)

    def spend(self, size: int, now: float) -> None:
        paid = (now - self._as_of) * self._rate if now > self._as_of else 0.0
        self._debt, self._as_of = max(0.0, self._debt - paid) + size / self._frame_size, now
        self.ready = now + (self._debt - 1) / self._rate if self._debt > 1 else -math.inf
