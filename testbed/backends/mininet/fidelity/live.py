"""Whether the machine was prompt enough for a live stream, which has no buffer to hide its waits.

A short wait takes a part of the time that the datagrams in it had to spare, and that part of them
is taken to be lost. A long one costs all of them, and a part of those that were on their way too.
So many waits of 10 ms matter where 40 ms are to spare, and not where a second is.
"""

from collections.abc import Collection, Iterator, Mapping
from statistics import fmean
from typing import NamedTuple

from node_agent.host.lateness import GRACE, Lateness
from node_agent.live.audience import latency_of_bin
from node_agent.protocol.link.state import NOISE
from testbed.backends.mininet.fidelity.checks import (
    ENOUGH_FRAMES,
    EXPOSED_SHARE,
    LIGHTER,
    Outcomes,
    allowed_behind,
)
from testbed.scenario.graph import shortest_times
from testbed.scenario.model import Scenario

HICCUP = 0.1
"""Seconds of a short stream that stalls may cost. A longer one has `EXPOSED_SHARE` of itself."""


class Exposure(NamedTuple):
    """`spares` counts the datagrams by what they left of the `latency`, on at most `hops` links."""

    latency: float
    spares: Mapping[float, int]
    hops: float

    @classmethod
    def of(cls, scenario: Scenario, latency: float, histogram: Mapping[str, int]) -> "Exposure":
        """What was measured holds whatever the paths, their queues and their changes were."""
        spares = {latency - latency_of_bin(int(each)): n for each, n in histogram.items()}
        steps = {arc.ends: 1.0 for arc in scenario.arcs}
        hops = max(max(shortest_times(steps, each.name).values()) for each in scenario.sources)
        return cls(latency, spares or {latency: 1}, hops)

    def cost(self, lateness: Lateness) -> float:
        """An estimate of the seconds of the stream that one process's waits have spoilt."""
        # A wait can take no more than all of the datagrams in it.
        usual_wait = max(lateness.weighted / (lateness.waiting or 1.0), NOISE)
        costs = []
        for spare in self.spares:
            on_their_way = min((self.latency - spare) / max(spare, GRACE), self.hops)
            costs.append(
                lateness.behind * (1 + on_their_way) + lateness.weighted / max(spare, usual_wait)
            )
        return fmean(costs, list(self.spares.values()))


def allowed_cost(duration: float) -> float:
    return max(HICCUP, EXPOSED_SHARE * duration)


def check_punctuality(
    parts: Mapping[str, Lateness], exposure: Exposure, duration: float
) -> Iterator[str]:
    """`parts` has the agents, and the processes that carry frames between them."""
    latency = exposure.latency
    for name, each in parts.items():
        if each.count >= ENOUGH_FRAMES and each.mean > EXPOSED_SHARE * latency:
            yield (
                f"the machine could not keep up: {name} was {each.mean * 1000:.2f} ms late on "
                f"average, where a datagram is due in {latency * 1000:g} ms: {LIGHTER}"
            )
            return
        stalled = exposure.cost(each)
        is_reported = each.behind > allowed_behind(duration)
        if stalled > allowed_cost(duration) and not is_reported:
            yield (
                f"the machine could not keep up: {name} stalled for up to "
                f"{each.worst * 1000:.0f} ms at a time, which may have cost {stalled:.2f} s of the "
                f"stream's {duration:.1f} s: {LIGHTER}"
            )
            return


def cost_to_programs(
    parts: Collection[Lateness], margin: float, outcomes: Outcomes, duration: float
) -> float:
    """Seconds of the stream. SRT and RIST hold each datagram until a `margin` before it is due, so
    that is all they have to spare. One long wait can leave them late for many seconds.
    """
    late = duration * outcomes.late_datagrams / max(outcomes.datagrams, 1)
    costs = (late if each.worst > GRACE else each.weighted / margin for each in parts)
    return min(late, max(costs, default=0.0))


def check_programs(
    parts: Collection[Lateness], margin: float, outcomes: Outcomes, duration: float
) -> Iterator[str]:
    if cost_to_programs(parts, margin, outcomes, duration) > EXPOSED_SHARE * duration:
        worst = max(each.worst for each in parts)
        yield (
            f"the machine could not keep up: it stalled for up to {worst * 1000:.0f} ms, "
            "which may be why the programs "
            f"handed on {outcomes.late_datagrams / outcomes.datagrams:.0%} of the datagrams late: "
            "stop other work on this machine, and run it again"
        )
