"""Whether a run's processes were prompt enough for its workload, and if not, by how much."""

import os
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from itertools import chain, islice

from node_agent.host.lateness import Lateness
from node_agent.protocol.link.state import NOISE
from node_agent.schemes import load_program
from testbed.backends.mininet.agents import Agents
from testbed.backends.mininet.fidelity import checks, live, serialised, waits
from testbed.backends.mininet.links.channel_meter import ChannelMeter
from testbed.backends.mininet.links.live import LinkDirection
from testbed.results.records.events import HealthRecord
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
        self._idle = {
            meter.label: serialised.share_lost(meter, self._agents[sender], duration)
            for direction, meter in meters.items()
            if (sender := direction.sender.host.name) in self._agents
        }
        program = load_program(scenario.scheme) if scenario.traits.is_program else None
        self._margin = max(program.margin, NOISE) if program else None
        self._exposure = scenario.live and live.Exposure.of(scenario, scenario.live.latency)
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
        yield from serialised.check_shares(self._idle)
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
        late += [share / checks.SERIALISED_TOLERANCE for share in self._idle.values()]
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
            parts = self._parts.values()
            costs = [self._exposure.cost(each) for each in parts]
            costs += [share * self._duration for share in self._idle.values()]
            if self._margin is not None:
                costs.append(
                    live.cost_to_programs(parts, self._margin, self._outcomes, self._duration)
                )
            health["stalled"] = round(max(costs, default=0.0), 6)
        return health

    def _waited_shares(self) -> dict[str, float]:
        # An agent that died has given no figures.
        late = defaultdict(float, {name: each.mean for name, each in self._agents.items()})
        between = max((each.mean for each in self._carriers.values()), default=0.0)
        waited = waits.time_waited(self._scenario, late, between)
        ports = [port for each in self._totals.values() for port in each.ports]
        return checks.waited_shares(waited, ports, self._outcomes)


def _figures(lateness: Lateness) -> dict[str, float]:
    return {
        "mean_lateness": round(lateness.mean, 6),
        "worst_lateness": round(lateness.worst, 6),
        "behind": round(lateness.behind, 6),
    }
