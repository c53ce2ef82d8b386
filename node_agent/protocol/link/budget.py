"""How many bytes of control traffic one end of a link may send."""

import math


class Budget:
    """A token bucket that fills at a share of the link's rate, and holds one data frame's worth."""

    def __init__(self, frame_size: int, longest_wait: float) -> None:
        self._frame_size, self._longest_wait = frame_size, longest_wait
        self._rate = math.inf
        self._debt = self._as_of = self._last_spent = 0.0
        self.ready = -math.inf
        """The time from which the next frame may go."""

    def set_rate(self, frames_a_second: float, now: float) -> None:
        if frames_a_second != self._rate:
            self._pay_off(now)
            self._rate = frames_a_second
            self._plan()

    def spend(self, size: int, now: float) -> None:
        self._pay_off(now)
        self._debt, self._last_spent = self._debt + size / self._frame_size, now
        self._plan()

    def _pay_off(self, now: float) -> None:
        if now > self._as_of:
            self._debt, self._as_of = max(0.0, self._debt - (now - self._as_of) * self._rate), now

    def _plan(self) -> None:
        paid = self._as_of + (self._debt - 1) / self._rate if self._debt > 1 else -math.inf
        self.ready = min(paid, self._last_spent + self._longest_wait)
