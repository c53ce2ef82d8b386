"""Figures that count what was lost as well as what came, such as latency, cost and freezes."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass, field

from testbed.results.figures import mean
from testbed.results.records.events import DecodedRecord, EventRecord, ScoredRecord, select
from testbed.results.records.run import Delivery, Latency, RunSummary
from testbed.scenario.model import Scenario
from testbed.words import some

LEFT_OUT = 0.01
"""A mean delay is warned of if it leaves out more than this share of what fell due."""


@dataclass
class _Tally:
    """`latencies` has one for each generation that fell due, and is infinite for a lost one."""

    latencies: list[float] = field(default_factory=list)
    bytes_spent: int | None = 0
    bytes_got: int = 0
    freezes: list[float] = field(default_factory=list)
    ssim: float | None = None
    vmaf: float | None = None


def add_delivery(summary: RunSummary, scenario: Scenario, records: Sequence[EventRecord]) -> None:
    """Complete a summary from its event log: a new one, or one from before these figures."""
    tallies = _tallies(summary, scenario, records)
    video, nodes = summary["workload"] == "video", summary["nodes"]
    parts: list[tuple[Delivery, list[_Tally]]] = [(summary, list(tallies.values()))]
    parts += [(node, [tallies[name]]) for name, node in nodes.items()]
    for group, means in summary["groups"].items():
        parts.append((means, [tallies[name] for name in nodes if nodes[name]["group"] == group]))
    for figures, members in parts:
        latencies = [each for member in members for each in member.latencies]
        spent, got = [m.bytes_spent for m in members], sum(m.bytes_got for m in members)
        figures["latency"] = latency_of(latencies)
        figures["cost"] = sum(filter(None, spent)) / got if got and None not in spent else None
        freezes = [each for member in members for each in member.freezes]
        has_screen = video and bool(latencies)
        figures["freezes"] = (
            {"count": len(freezes), "seconds": sum(freezes)} if has_screen else None
        )
        figures["ssim"] = mean(member.ssim for member in members)
        figures["vmaf"] = mean(member.vmaf for member in members)
    short = [
        name for name, node in nodes.items() if 0 < (node["decoded_fraction"] or 0) < 1 - LEFT_OUT
    ]
    if video and short:
        summary["warnings"].append(
            f"Over {LEFT_OUT:.0%} of the generations were not on time at {some(short)}. Mean "
            "delays leave those out, and can fall as the network gets worse. Latency counts them."
        )


def latency_of(latencies: Sequence[float]) -> Latency | None:
    """Each quantile is the least latency that at least this share of the generations kept to."""
    if not latencies:
        return None
    ordered = sorted(latencies)

    def quantile(percent: int) -> float | None:
        latency = ordered[-(-percent * len(ordered) // 100) - 1]
        return latency if latency < math.inf else None

    return {"p50": quantile(50), "p95": quantile(95), "p99": quantile(99)}


def _tallies(
    summary: RunSummary, scenario: Scenario, records: Sequence[EventRecord]
) -> dict[str, _Tally]:
    timetable, tallies = scenario.workload.timetable, {name: _Tally() for name in summary["nodes"]}
    for link in summary["links"]:
        tally, sent, control = tallies[link["to"]], link["sent"], link["control_bytes"]
        if tally.bytes_spent is None or sent is None or control is None:
            tally.bytes_spent = None
        else:
            tally.bytes_spent += sent * scenario.frame_size + control
    # A node that was started again may decode a generation twice. The first time counts.
    had = {(r["node"], r["generation"]): r["time"] for r in select(records, DecodedRecord)[::-1]}
    sizes = {source.name: source.block * scenario.payload for source in scenario.sources}
    for record in select(records, ScoredRecord):
        name, entries = record["node"], record["generations"]
        if not summary["nodes"][name]["generations"]:
            continue  # the run was killed before its summary had this record
        tally = tallies[name]
        for number, entry in enumerate(entries):
            if entry and entry["digest"]:
                tally.latencies.append(round(had[name, number] - timetable.opens(number), 6))
                tally.bytes_got += sizes[entry["source"]]
            elif entry:
                tally.latencies.append(math.inf)
        runs = itertools.groupby(bool(entry and not entry["digest"]) for entry in entries)
        tally.freezes = [len(list(run)) * timetable.period for lost, run in runs if lost]
        tally.ssim = mean(entry.get("ssim") for entry in entries if entry)
        tally.vmaf = mean(entry.get("vmaf") for entry in entries if entry)
    return tallies
