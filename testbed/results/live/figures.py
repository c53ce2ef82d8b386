"""What a live run's summary takes from its event log."""

import math
from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field

from node_agent.live.audience import latency_of_bin
from testbed.results.records.events import (
    CameRecord,
    CarriedRecord,
    EventRecord,
    Generations,
    HealthRecord,
    MadeRecord,
    ScoredDatagrams,
    select,
)
from testbed.results.records.run import MeasuredNode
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


def as_live(node: MeasuredNode, entries: Generations, came: OnTime) -> MeasuredNode:
    """Datagrams stand where generations do. The model and the bound say nothing about them."""
    due = sum(each["due"] for each in datagrams_of(entries))
    got = due - sum(each["missed"] for each in datagrams_of(entries))
    return {
        **node,
        "predicted_delay": None,
        "cut_bound": None,
        "decodes_from": None,
        "mean_delay": came.total / came.count if came.count else None,
        "generations": due,
        "decoded": got,
        "decoded_fraction": got / due if due else None,
        "corrupt": came.corrupt,
    }


def lost_between(entries: Generations, start: float, end: float) -> int:
    """How many of the datagrams that were made in this time were missed."""
    count = 0.0
    for first, last, size in (run for each in datagrams_of(entries) for run in each["lost"]):
        if first == last:
            count += size * (start < first <= end)
        else:
            count += size * max(0.0, min(last, end) - max(first, start)) / (last - first)
    return round(count)


def live_warnings(scenario: Scenario, records: Sequence[EventRecord], missed: float) -> list[str]:
    """`missed` is the share of all datagrams that were."""
    counts: defaultdict[str, Counter[str]] = defaultdict(Counter)
    for record in select(records, MadeRecord):
        counts[record["node"]].update(record["counts"])
    warnings, started = [], any(record["event"] == "start" for record in records)
    for source in scenario.sources:
        own = counts[source.name]
        fate = "No figure counts them." if source.input else "They count as missed."
        if own["too_large"]:
            warnings.append(
                f"{source.name} refused {own['too_large']:,} datagrams of more than "
                f"{scenario.payload} bytes. {fate} Send smaller ones, or raise `payload`."
            )
        if own["too_fast"]:
            warnings.append(
                f"{source.name} refused {own['too_fast']:,} datagrams that came faster than its "
                f"rate of {scenario.pps(source.rate):.4g} a second. {fate} Raise its `rate`."
            )
        if source.input and started and not own.total():
            warnings.append(f"Nothing came to {source.name} at {source.input} during the run.")
    late = sum(record["late"] for record in select(records, CameRecord))
    due = sum(each.count for each in arrivals(records).values()) / max(1 - missed, 1e-9)
    if select(records, CarriedRecord) and late > 0.2 * missed * due:
        warnings.append(
            f"{scenario.scheme} handed on {late:,} datagrams after their deadline. It may miss "
            "fewer if its options under `programs` give it less time."
        )
    for health in select(records, HealthRecord):
        parts = [*health["agents"].values(), *filter(None, [health["delay_line"]])]
        stalled = max((each["behind"] for each in parts), default=0.0)
        if missed and stalled > 0.1 * missed * health["duration"]:
            warnings.append(
                f"This machine stalled for {stalled:.2f} s, which may account for "
                f"{stalled / health['duration']:.2%} of the stream. {missed:.2%} was missed."
            )
    return warnings
