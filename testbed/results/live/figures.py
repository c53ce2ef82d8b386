"""What a live run's summary takes from its event log."""

import math
from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field

from node_agent.live.audience import latency_of_bin
from node_agent.protocol.link.state import NOISE
from testbed.results.records.events import (
    CameRecord,
    CarriedRecord,
    EventRecord,
    Generations,
    HealthRecord,
    ScoredDatagrams,
    select,
)
from testbed.scenario.model import Scenario


@dataclass
class OnTime:
    """All that came to one viewer on time. `total` is the sum of the latencies."""

    count: int = 0
    size: int = 0
    corrupt: int = 0
    total: float = 0.0
    histogram: Counter[str] = field(default_factory=Counter)


def arrivals(records: Sequence[EventRecord]) -> defaultdict[str, OnTime]:
    found: defaultdict[str, OnTime] = defaultdict(OnTime)
    for record in select(records, CameRecord):
        own = found[record["node"]]
        own.count += sum(count for _, count in record["got"])
        own.size += record["size"]
        own.corrupt += record["corrupt"]
        own.total += record["total"]
        own.histogram.update(record["latencies"])
    return found


def datagrams_of(entries: Generations) -> list[ScoredDatagrams]:
    return [entry["datagrams"] for entry in entries if entry and "datagrams" in entry]


def latencies_of(entries: Generations, histogram: dict[str, int]) -> Counter[float]:
    """How many datagrams had each latency, which is infinite for those that were missed."""
    latencies = Counter({round(latency_of_bin(int(each)), 6): n for each, n in histogram.items()})
    latencies[math.inf] = sum(each["missed"] for each in datagrams_of(entries))
    return +latencies


def live_warnings(scenario: Scenario, records: Sequence[EventRecord], missed: float) -> list[str]:
    """`missed` is the share of all datagrams that were."""
    warnings = []
    late = sum(record["late"] for record in select(records, CameRecord))
    on_time = arrivals(records).values()
    count = sum(each.count for each in on_time)
    due = count / max(1 - missed, 1e-9)
    latency = sum(each.total for each in on_time) / count if count else math.inf
    if select(records, CarriedRecord) and late > 0.2 * missed * due:
        warnings.append(
            f"{scenario.scheme} handed on {late:,} datagrams after their deadline. It may miss "
            "fewer if its options under `programs` give it less time."
        )
    for health in select(records, HealthRecord):
        parts = [*health["agents"].values(), *filter(None, [health["delay_line"]])]
        stalled = health.get("stalled", max((each["behind"] for each in parts), default=0.0))
        if missed and stalled > 0.1 * missed * health["duration"]:
            warnings.append(
                f"This machine's stalls may have cost {stalled:.2f} s, which is "
                f"{stalled / health['duration']:.2%} of the stream. {missed:.2%} was missed."
            )
        if (waited := health.get("waited", 0.0)) > max(NOISE, 0.05 * latency):
            warnings.append(
                f"This machine's waits make up about {waited * 1000:.1f} ms of the mean latency "
                f"of {latency * 1000:.1f} ms."
            )
    return warnings
