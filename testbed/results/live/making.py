"""When each datagram of a source was made, or should have been if the source was down."""

import math
from bisect import bisect_left, bisect_right
from collections.abc import Iterator, Sequence
from itertools import groupby
from typing import NamedTuple

from node_agent.host.content_file import open_content
from node_agent.live.origin import schedule
from node_agent.plan import NodePlan
from testbed.results.records.events import MadeRecord

_SLACK = 1e-7


class Run(NamedTuple):
    """Datagrams numbered from `first`, of which one is made every `step` seconds from `start`."""

    start: float
    step: float
    first: int
    size: int

    def before(self, time: float) -> int:
        if time <= self.start + _SLACK:
            return 0
        if time > self.start + self.step * self.size:
            return self.size
        return min(self.size, math.ceil((time - _SLACK - self.start) / self.step))


class Making:
    def __init__(self, plan: NodePlan, made: Sequence[MadeRecord]) -> None:
        self._runs = sorted(_runs(plan, made))
        self._starts = [run.start for run in self._runs]

    def between(self, start: float, end: float) -> Iterator[tuple[int, float]]:
        """The number and the time of each datagram from `start` until just before `end`."""
        low = max(0, bisect_left(self._starts, start) - 1)
        for run in self._runs[low : bisect_right(self._starts, end)]:
            for index in range(run.before(start), run.before(end)):
                yield run.first + index, run.start + index * run.step


def _runs(plan: NodePlan, made: Sequence[MadeRecord]) -> Iterator[Run]:
    assert plan.live and plan.source_of is not None
    live, first = plan.live, 0
    if live.makes == "input":
        # The log has only the first and the last time of each second.
        for record in made:
            if sent := record["counts"]["sent"]:
                step = record["counts"]["milliseconds"] / 1000 / max(1, sent - 1)
                start = min(max(0.0, record["time"]), live.duration - step * (sent - 1) - 1e-6)
                yield Run(start, step, record["first"], sent)
    elif live.makes == "evenly":
        traffic = live.traffic[plan.source_of]
        yield Run(0.0, 1 / traffic, 0, math.ceil(live.duration * traffic - 1e-6))
    else:
        times = (time for time, _ in schedule(live, plan.source_of, open_content(plan)))
        for time, together in groupby(times):
            size = sum(1 for _ in together)
            yield Run(time, 0.0, first, size)
            first += size
