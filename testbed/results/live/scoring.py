"""Which datagrams fell due at each viewer and which came, in spans of one group of pictures."""

import math
from bisect import bisect_right
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from itertools import groupby
from typing import TYPE_CHECKING, NamedTuple

from node_agent.plan import NodePlan
from testbed.results.live.figures import datagrams_of
from testbed.results.live.making import Making
from testbed.results.log import EventLog
from testbed.results.records.events import (
    CameRecord,
    ChangeRecord,
    EventRecord,
    Generations,
    MadeRecord,
    ScoredGeneration,
    select,
)
from testbed.scenario.model import LiveWorkload, Peer, Scenario

if TYPE_CHECKING:
    from testbed.video.prepare import Encoding


class _Wish(NamedTuple):
    source: str
    start: float
    end: float


class Numbers:
    """A set of whole numbers, kept as runs: each is a first number and a count."""

    def __init__(self, runs: Iterable[Sequence[int]]) -> None:
        self._starts: list[int] = []
        self._ends: list[int] = []
        for first, count in sorted(map(tuple, runs)):
            if self._ends and first <= self._ends[-1]:
                self._ends[-1] = max(self._ends[-1], first + count)
            else:
                self._starts.append(first)
                self._ends.append(first + count)

    def __contains__(self, number: object) -> bool:
        assert isinstance(number, int)
        index = bisect_right(self._starts, number) - 1
        return index >= 0 and number < self._ends[index]

    @property
    def runs(self) -> list[list[int]]:
        return [[start, end - start] for start, end in zip(self._starts, self._ends, strict=True)]


def got_of(entries: Generations, source: str) -> Numbers:
    """The datagrams of one source that came in the spans in which it was watched."""
    own = datagrams_of([each for each in entries if each and each["source"] == source])
    return Numbers(run for each in own for run in each["got"])


def score_live(
    scenario: Scenario,
    plans: Mapping[str, NodePlan],
    log: EventLog,
    encodings: Mapping[str, "Encoding"],
    end: float,
) -> None:
    """Log a `scored` record for each viewer, for a run that went on until `end`."""
    assert scenario.live
    by_node: defaultdict[object, list[EventRecord]] = defaultdict(list)
    for record in log.records:
        by_node[record.get("node")].append(record)
    makings = {
        source.name: Making(plans[source.name], select(by_node[source.name], MadeRecord))
        for source in scenario.sources
    }
    for node in scenario.nodes:
        records = by_node[node.name]
        wishes, came = _wishes(node, records, end), select(records, CameRecord)
        got = {
            source.name: Numbers(run for r in came if r["session"] == index for run in r["got"])
            for index, source in enumerate(scenario.sources)
        }
        spans = scenario.live.spans
        entries: Generations = [
            _entry(scenario.live, number, wishes, makings, got)
            for number in range(spans.generations)
            if number * spans.period < end
        ]
        if not any(entries):
            continue
        for source in encodings.keys() & {entry["source"] for entry in entries if entry}:
            _score_pictures(scenario.live, entries, source, encodings[source])
        log.add({"node": node.name, "event": "scored", "time": log.end, "generations": entries})


def _score_pictures(
    live: LiveWorkload, entries: Generations, source: str, encoding: "Encoding"
) -> None:
    from testbed.video.live_quality import scores

    for entry, own in zip(entries, scores(live, encoding, got_of(entries, source)), strict=False):
        if entry and entry["source"] == source:
            entry["psnr_y"], entry["ssim"], entry["frozen"] = own


def _wishes(node: Peer, records: list[EventRecord], end: float) -> list[_Wish]:
    steps = [(0.0, node.wants)]
    for change in select(records, ChangeRecord):
        if "wants" in change and change["wants"] != steps[-1][1]:
            steps.append((change["time"], change["wants"]))
    ends = [*(time for time, _ in steps[1:]), end]
    return [_Wish(to, at, until) for (at, to), until in zip(steps, ends, strict=True) if to]


def _entry(
    live: LiveWorkload,
    span: int,
    wishes: list[_Wish],
    makings: Mapping[str, Making],
    got: Mapping[str, Numbers],
) -> ScoredGeneration | None:
    """A datagram is due if it came, or if it was wanted from its making until its deadline."""
    start, end = span * live.spans.period, (span + 1) * live.spans.period
    due, source, lost = 0, None, []
    came: list[int] = []
    for name in dict.fromkeys(wish.source for wish in wishes):
        windows = [(w.start, w.end - live.latency + 1e-5) for w in wishes if w.source == name]
        outcomes = [
            (has, number, time)
            for number, time in makings[name].between(start, end)
            if (has := number in got[name]) or any(low <= time <= high for low, high in windows)
        ]
        if len(outcomes) > due:
            source, came = name, [number for has, number, _ in outcomes if has]
        due += len(outcomes)
        for has, run in groupby(outcomes, key=lambda outcome: outcome[0]):
            if not has:
                times = [time for _, _, time in run]
                lost.append([round(times[0], 4), round(times[-1], 4), len(times)])
    if source is None:
        return None
    missed = int(math.fsum(count for _, _, count in lost))
    return {
        "source": source,
        "outcome": "decoded" if not missed else "deadline" if missed == due else "partial",
        "psnr_y": None,
        "delay": None,
        "digest": None,
        "datagrams": {
            "due": due,
            "missed": missed,
            "lost": lost,
            "got": Numbers((number, 1) for number in came).runs,
        },
    }
