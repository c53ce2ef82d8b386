"""Figures that count what was lost as well as what came, such as latency, cost and freezes."""

import bisect
import itertools
import math
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from testbed.results.figures import mean
from testbed.results.live.figures import arrivals, latencies_of
from testbed.results.records.events import (
    CarriedRecord,
    DecodedRecord,
    EventRecord,
    ScoredRecord,
    select,
)
from testbed.results.records.run import UNITS, Delivery, Latency, RunSummary
from testbed.scenario.model import Scenario
from testbed.words import some

LEFT_OUT = 0.01
"""A mean delay is warned of if it leaves out more than this share of what fell due."""


@dataclass
class _Tally:
    """`latencies` counts all that fell due. What was lost has an infinite one."""

    latencies: Counter[float] = field(default_factory=Counter)
    has_screen: bool = False
    bytes_spent: int | None = 0
    bytes_got: int = 0
    freezes: list[float] = field(default_factory=list)
    ssim: float | None = None
    vmaf: float | None = None


def add_delivery(summary: RunSummary, scenario: Scenario, records: Sequence[EventRecord]) -> None:
    """Complete a summary from its event log: a new one, or one from before these figures."""
    tallies = _tallies(summary, scenario, records)
    nodes = summary["nodes"]
    parts: list[tuple[Delivery, list[_Tally]]] = [(summary, list(tallies.values()))]
    parts += [(node, [tallies[name]]) for name, node in nodes.items()]
    for group, means in summary["groups"].items():
        parts.append((means, [tallies[name] for name in nodes if nodes[name]["group"] == group]))
    for figures, members in parts:
        latencies = sum((member.latencies for member in members), Counter[float]())
        spent, got = [m.bytes_spent for m in members], sum(m.bytes_got for m in members)
        figures["latency"] = latency_of(latencies)
        figures["cost"] = sum(filter(None, spent)) / got if got and None not in spent else None
        freezes = [each for member in members for each in member.freezes]
        has_screen = any(member.has_screen for member in members)
        figures["freezes"] = (
            {"count": len(freezes), "seconds": sum(freezes)} if has_screen else None
        )
        figures["ssim"] = mean(member.ssim for member in members)
        figures["vmaf"] = mean(member.vmaf for member in members)
    short = [
        name for name, node in nodes.items() if 0 < (node["decoded_fraction"] or 0) < 1 - LEFT_OUT
    ]
    if summary["workload"] != "blocks" and short:
        summary["warnings"].append(
            f"Over {LEFT_OUT:.0%} of the {UNITS[summary['workload']]}s were not on time at "
            f"{some(short)}. Mean delays leave those out, and can fall as the network gets worse. "
            "Latency counts them."
        )


def latency_of(latencies: Sequence[float] | Mapping[float, int]) -> Latency | None:
    if not latencies:
        return None
    median, high, highest = quantiles(Counter(latencies), (50, 95, 99), 100)
    return {"p50": median, "p95": high, "p99": highest}


def quantiles(counts: Mapping[float, int], parts: Sequence[int], whole: int) -> list[float | None]:
    """For each share, the least latency that so many kept to, or None if they never came."""
    ordered = sorted(counts)
    totals = list(itertools.accumulate(counts[each] for each in ordered))
    found = (ordered[bisect.bisect_left(totals, -(-part * totals[-1] // whole))] for part in parts)
    return [each if each < math.inf else None for each in found]


def _tallies(
    summary: RunSummary, scenario: Scenario, records: Sequence[EventRecord]
) -> dict[str, _Tally]:
    timetable, tallies = scenario.workload.timetable, {name: _Tally() for name in summary["nodes"]}
    carried = [size for record in select(records, CarriedRecord) for size in record["size"]]
    for index, link in enumerate(summary["links"]):
        tally, sent, control = tallies[link["to"]], link["sent"], link["control_bytes"]
        if carried:
            sent, control = 0, carried[index]
        if tally.bytes_spent is None or sent is None or control is None:
            tally.bytes_spent = None
        else:
            tally.bytes_spent += sent * scenario.frame_size + control
    # A node that was started again may decode a generation twice. The first time counts.
    had = {(r["node"], r["generation"]): r["time"] for r in select(records, DecodedRecord)[::-1]}
    sizes = {source.name: source.block * scenario.payload for source in scenario.sources}
    came = arrivals(records)
    for record in select(records, ScoredRecord):
        name, entries = record["node"], record["generations"]
        if not summary["nodes"][name]["generations"]:
            continue  # the run was killed before its summary had this record
        tally = tallies[name]
        if scenario.live:
            tally.latencies = latencies_of(entries, came[name].histogram)
            tally.bytes_got = came[name].size
            tally.has_screen = any(entry and "frozen" in entry for entry in entries)
            frozen = (number for entry in entries if entry for number in entry.get("frozen", ()))
            spells = itertools.groupby(number - index for index, number in enumerate(frozen))
            tally.freezes = [len(list(spell)) / scenario.live.fps for _, spell in spells]
        else:
            for number, entry in enumerate(entries):
                if entry and entry["digest"]:
                    tally.latencies[round(had[name, number] - timetable.opens(number), 6)] += 1
                    tally.bytes_got += sizes[entry["source"]]
                elif entry:
                    tally.latencies[math.inf] += 1
            tally.has_screen = timetable.kind == "video"
            runs = itertools.groupby(bool(entry and not entry["digest"]) for entry in entries)
            tally.freezes = [len(list(run)) * timetable.period for lost, run in runs if lost]
        tally.ssim = mean(entry.get("ssim") for entry in entries if entry)
        tally.vmaf = mean(entry.get("vmaf") for entry in entries if entry)
    return tallies
