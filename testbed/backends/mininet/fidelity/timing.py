"""Whether a run's processes were prompt enough for its workload, and if not, by how much."""

import os
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from itertools import chain, islice
from statistics import fmean

from node_agent.host.lateness import Lateness
from node_agent.protocol.link.state import NOISE
from node_agent.schemes import load_program
from testbed.backends.mininet.agents import Agents
from testbed.backends.mininet.fidelity import checks, live, serialised, waits
from testbed.backends.mininet.links.channel_meter import ChannelMeter
from testbed.backends.mininet.links.live import LinkDirection
from testbed.results.records.events import HealthRecord
from testbed.scenario.graph import reachable
from testbed.scenario.model import Scenario


class Timing:
    def __init__(
        self,
        scenario: Scenario,
        agents: Agents,
        meters: Mapping[LinkDirection, ChannelMeter],
        delay_line: Lateness | None,
        medium: Lateness | None,
        change_delays: Sequence[float],
        duration: float,
    ) -> None:
        self._scenario, self._totals, self._outcomes = scenario, agents.totals, agents.outcomes
        self._delay_line, self._medium = delay_line, medium
        self._change_delays, self._duration = change_delays, duration
        self._agents = {name: each.lateness for name, each in agents.totals.items()}
        carriers = {"the delay line": delay_line, "the medium": medium}
        self._carriers = {name: each for name, each in carriers.items() if each}
        self._parts = self._agents | self._carriers
        self._idling = {
            direction: serialised.Idling.of(meter, self._agents[sender], duration)
            for direction, meter in meters.items()
            if meter.spells and (sender := direction.sender.host.name) in self._agents
        }
        self._idle_shares = {
            meters[direction].label: each.lost / duration
            for direction, each in self._idling.items()
            if each.lost
        }
        program = load_program(scenario.scheme) if scenario.traits.is_program else None
        self._margin = max(program.margin, NOISE) if program else None
        # A program holds every datagram until it is due, which hides the time that it had.
        histogram: Mapping[str, int] = {} if program else self._outcomes.latencies
        stream = scenario.live
        self._exposure = stream and live.Exposure.of(scenario, stream.latency, histogram)
        self._block_size = max(source.block for source in scenario.sources)

    def problems(self) -> Iterator[str]:
        duration, outcomes = self._duration, self._outcomes
        yield from checks.check_lateness(self._agents, duration)
        if self._exposure:
            yield from live.check_punctuality(self._parts, self._exposure, duration)
            if self._margin is not None:
                yield from live.check_programs(
                    self._parts.values(), self._margin, outcomes, duration
                )
        else:
            slow = (
                problem
                for name, each in self._totals.items()
                for problem in checks.check_reaction(
                    name, each.lateness, each.ports, self._block_size, duration, outcomes
                )
            )
            # They all have the one cause.
            yield from islice(chain(checks.check_waits(self._waited_shares()), slow), 1)
        yield from serialised.check_shares(self._idle_shares)
        yield from checks.check_changes(self._change_delays)

    def shortfall(self, slowdown: float) -> float:
        """By how much the run should have been slower, as far as its own figures show."""
        totals, seconds = self._totals.values(), max(self._duration * slowdown, 1e-3)
        shares = [each.cpu / seconds for each in totals]
        busy = max([sum(shares) / len(os.sched_getaffinity(0)), *shares])
        stream = self._scenario.live
        spans = (
            stream.latency
            if stream
            else checks.generation_time(each.ports, self._block_size, self._duration)
            for each in totals
        )
        late = [
            each.lateness.mean / (checks.EXPOSED_SHARE * span)
            for each, span in zip(totals, spans, strict=True)
        ]
        late += [share / waits.BUDGET for share in self._waited_shares().values()]
        late += [share / checks.SERIALISED_TOLERANCE for share in self._idle_shares.values()]
        late.append(self._stalled() / live.allowed_cost(self._duration))
        # On a machine that is overrun, lateness is that of a queue, and goes when the queue does.
        return max(2.0, 4 * busy, min(1.5 * max(late, default=0.0), 8.0))

    def health(self, now: float) -> HealthRecord:
        health: HealthRecord = {
            "event": "health",
            "time": now,
            "duration": round(self._duration, 3),
            "agents": {
                name: {"cpu": round(each.cpu, 4), **_figures(each.lateness)}
                for name, each in self._totals.items()
            },
            "delay_line": _figures(self._delay_line) if self._delay_line else None,
            "latest_change": round(max(self._change_delays, default=0.0), 6),
        }
        if self._medium:
            health["medium"] = _figures(self._medium)
        if self._exposure:
            waited = self._time_waited()
            viewers = [waited.get(each.name, 0.0) for each in self._scenario.peers if each.wants]
            health["stalled"] = round(self._stalled(), 6)
            health["waited"] = round(fmean(viewers or [0.0]), 6)
        return health

    def _stalled(self) -> float:
        """Seconds of a live stream that the machine may have cost, by the gravest estimate."""
        if not self._exposure:
            return 0.0
        parts = self._parts.values()
        costs = [self._exposure.cost(each) for each in parts]
        costs += [each.lost for each in self._idling.values()]
        if self._margin is not None:
            costs.append(live.cost_to_programs(parts, self._margin, self._outcomes, self._duration))
        return max(costs, default=0.0)

    def _time_waited(self) -> dict[str, float]:
        # An agent that died has given no figures.
        late = defaultdict(float, {name: each.mean for name, each in self._agents.items()})
        between = max((each.mean for each in self._carriers.values()), default=0.0)
        return waits.time_waited(self._scenario, late, between)

    def _waited_shares(self) -> dict[str, float]:
        ports = [port for each in self._totals.values() for port in each.ports]
        shares = checks.waited_shares(self._time_waited(), ports, self._outcomes)
        edges = [arc.ends for arc in self._scenario.arcs]
        stretches = dict.fromkeys(shares, 0.0)
        for direction, each in self._idling.items():
            for name in shares.keys() & reachable(edges, direction.receiver.host.name):
                stretch = each.stretch(self._outcomes.total_delay[name])
                stretches[name] = max(stretches[name], stretch)
        return {name: share + stretches[name] for name, share in shares.items()}


def _figures(lateness: Lateness) -> dict[str, float]:
    return {
        "mean_lateness": round(lateness.mean, 6),
        "worst_lateness": round(lateness.worst, 6),
        "behind": round(lateness.behind, 6),
    }
