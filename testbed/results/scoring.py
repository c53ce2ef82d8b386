"""What each viewer got of each generation: checked against the source, and scored as pictures."""

import functools
import math
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Literal

from node_agent.host.content_file import open_content
from node_agent.host.event_records import digest
from node_agent.plan import NodePlan
from testbed.results.live.scoring import score_live
from testbed.results.log import EventLog
from testbed.results.records.events import (
    ChangeRecord,
    DecodedRecord,
    EventRecord,
    Generations,
    MissedRecord,
    ScoredGeneration,
    select,
)
from testbed.scenario.model import Scenario, VideoWorkload

if TYPE_CHECKING:
    from testbed.video.prepare import Encoding

Seen = list[tuple[str, bytes | None] | None]


def score(
    scenario: Scenario,
    plans: Mapping[str, NodePlan],
    log: EventLog,
    store: Path | None,
    encodings: Mapping[str, "Encoding"],
) -> None:
    """Log a `scored` record for each viewer, with an entry for each generation that fell due."""
    if scenario.live:
        score_live(scenario, plans, log, encodings, _end(log.records))
        return
    contents = {source.name: open_content(plans[source.name]) for source in scenario.sources}

    @functools.cache
    def sent(source: str, generation: int) -> str:
        content = contents[source]
        assert content is not None
        return digest(content(generation))

    by_node: dict[object, list[EventRecord]] = {node.name: [] for node in scenario.nodes}
    for record in log.records:
        if (name := record.get("node")) in by_node:
            by_node[name].append(record)
    due = _generations_due(scenario, log.records)
    for node in scenario.nodes:
        entries = _entries(scenario, node.wants, by_node[node.name], due)
        if not any(entries):
            continue
        for number, entry in enumerate(entries):
            if entry and entry["digest"] and entry["digest"] != sent(entry["source"], number):
                entry["outcome"] = "corrupt"
        if encodings and store:
            _score_pictures(scenario, entries, seen(entries, store), encodings)
        log.add({"node": node.name, "event": "scored", "time": log.end, "generations": entries})


def _score_pictures(
    scenario: Scenario, entries: Generations, viewing: Seen, encodings: Mapping[str, "Encoding"]
) -> None:
    from testbed.video import quality

    lost_psnr = {source.name: source.lost_psnr for source in scenario.sources}
    scores: dict[Literal["psnr_y", "ssim", "vmaf"], list[float | None]] = {
        "psnr_y": quality.psnr_by_generation(encodings, viewing, lost_psnr),
        "ssim": quality.ssim_by_generation(encodings, viewing),
    }
    if isinstance(scenario.workload, VideoWorkload) and scenario.workload.vmaf:
        scores["vmaf"] = quality.vmaf_by_generation(encodings, viewing)
    for key, values in scores.items():
        for entry, value in zip(entries, values, strict=True):
            if entry:
                entry[key] = value


def seen(entries: Generations, store: Path) -> Seen:
    """A `scored` record's generations, with the bytes that were decoded."""
    return [
        (each["source"], (store / each["digest"]).read_bytes() if each["digest"] else None)
        if each
        else None
        for each in entries
    ]


def _end(records: list[EventRecord]) -> float:
    if not any(record["event"] == "start" for record in records):
        return -math.inf
    stops = [record["time"] for record in records if record["event"] == "stop"]
    return min(stops) if stops else max(record["time"] for record in records)


def _generations_due(scenario: Scenario, records: list[EventRecord]) -> int:
    timetable, end = scenario.workload.timetable, _end(records)
    return sum(timetable.deadline(g) <= end + 1e-5 for g in range(timetable.generations))


def _entries(
    scenario: Scenario, wants: str | None, records: list[EventRecord], due: int
) -> Generations:
    timetable = scenario.workload.timetable
    changes = select(records, ChangeRecord)
    outcomes: dict[int, DecodedRecord | MissedRecord] = {}
    for record in records:
        # A node that was started again may decode, or miss, what it had already decoded.
        if record["event"] == "decoded" or record["event"] == "missed":
            outcomes.setdefault(record["generation"], record)
    entries: Generations = []
    alive, was_dead = True, False
    for number in range(due):
        while changes and changes[0]["time"] <= timetable.deadline(number):
            change = changes.pop(0)
            wants = change.get("wants", wants)
            alive = change["state"] == "up" if "state" in change else alive
            was_dead |= not alive
        outcome = outcomes.get(number)
        source = scenario.sources[outcome["session"]].name if outcome else wants
        opens = timetable.opens(number)
        entries.append(None if source is None else _entry(source, outcome, was_dead, opens))
        was_dead = not alive
    return entries


def _entry(
    source: str, outcome: DecodedRecord | MissedRecord | None, was_dead: bool, opens: float
) -> ScoredGeneration:
    name, delay, latency, digest = "dead" if was_dead else "deadline", None, None, None
    if outcome and outcome["event"] == "decoded":
        name, delay, digest = "decoded", outcome["delay"], outcome["digest"]
        latency = round(outcome["time"] - opens, 6)
    elif outcome:
        name = outcome["reason"]
    return {
        "source": source,
        "outcome": name,
        "psnr_y": None,
        "delay": delay,
        "latency": latency,
        "digest": digest,
    }
