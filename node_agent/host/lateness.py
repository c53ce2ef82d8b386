"""How well a real-time loop keeps up."""

from dataclasses import dataclass

GRACE = 0.02
"""Seconds of lateness that a shaper's token bucket makes good, so that no capacity is lost."""


@dataclass
class Lateness:
    """How late a loop has handled its timers and frames, in seconds."""

    count: int = 0
    total: float = 0.0
    """The sum of the `count` waits within `GRACE`. A longer stall would sway the mean."""
    worst: float = 0.0
    behind: float = 0.0
    """Time spent in waits that lasted longer than `GRACE`. Waits that overlap count once."""
    behind_until: float = 0.0
    waiting: float = 0.0
    weighted: float = 0.0
    """Time spent in the shorter waits, and the same with each second weighted by its wait."""
    waited_until: float = 0.0

    def record(self, due: float, now: float) -> None:
        late = now - due
        if late > self.worst:
            self.worst = late
        if late > GRACE:
            self.behind += now - max(due, self.behind_until)
            self.behind_until = now
        else:
            self.count += 1
            self.total += late
            added = now - max(due, self.waited_until)
            self.waiting += added
            self.weighted += late * added
        self.waited_until = now

    @property
    def mean(self) -> float:
        return self.total / self.count if self.count else 0.0

    def add(self, other: "Lateness") -> None:
        self.count += other.count
        self.total += other.total
        self.worst = max(self.worst, other.worst)
        self.behind += other.behind
        self.waiting += other.waiting
        self.weighted += other.weighted
