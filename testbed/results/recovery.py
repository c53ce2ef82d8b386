"""Finds how soon each scheduled change was noticed and dealt with, and what it cost."""

import math
from bisect import bisect_left
from collections import defaultdict
from collections.abc import Mapping, Sequence

import numpy as np

from testbed.capacity.streams import Floats
from testbed.results.figures import mean
from testbed.results.records.events import (
    AppliedRecord,
    ChangeRecord,
    EventRecord,
    HealthRecord,
    NegotiatedRecord,
    NegotiatingRecord,
    NoticedRecord,
    RatesRecord,
    ScoredRecord,
    select,
)
from testbed.results.records.run import Recovery
from testbed.results.scoring import scoring_of
from testbed.scenario.graph import reachable
from testbed.scenario.model import Scenario

LATE_NEWS = 0.1
"""The log of an emulation may hear of a change up to so many seconds after it is made."""


def recovery(scenario: Scenario, records: Sequence[EventRecord]) -> list[Recovery]:
    records = sorted(records, key=lambda record: record["time"])
    changes, rates = select(records, ChangeRecord), select(records, RatesRecord)
    if not changes:
        return []
    noticed, begun = select(records, NoticedRecord), select(records, NegotiatingRecord)
    scoring, spells = scoring_of(scenario), _spells(records)
    # An emulator applies the changes of one instant one after another, and says how late it was.
    together = 1e-5 + sum(each["latest_change"] for each in select(records, HealthRecord))
    ports = _ports(scenario)
    states = [_State(scenario, changes[: index + 1]) for index in range(len(changes))]
    rows: list[Recovery] = []
    for index, change in enumerate(changes):
        at = change["time"]
        until = next((c["time"] for c in changes[index:] if c["time"] > at + together), math.inf)
        state = states[sum(each["time"] < until for each in changes) - 1]
        notices = _notices(change, changes[index + 1 :], noticed, begun, ports)
        settled = _settled(max(notices), spells) if notices else None
        moment = settled if settled is not None and settled < until else min(until, 1e18)
        predictions = {
            record["node"]: record["predicted_delay"]
            for record in rates
            if record["time"] <= moment
        }
        rows.append(
            {
                "at": at,
                "label": change["label"],
                "noticed_after": max(0.0, min(notices) - at) if notices else None,
                "settled_after": None if settled is None else max(0.0, settled - at),
                "predicted_delay": mean(map(predictions.get, state.served()))
                if scoring.has_model
                else None,
                "cut_off": state.cut_off(),
                "lost": {},
            }
        )
    ends = _ends(changes)
    # In their own order, so that of changes that come together the one that cuts gets the blame.
    cuts = [state.cut_off() for state in states]
    for record in select(records, ScoredRecord):
        name, misses = record["node"], scoring.misses(record["generations"])
        for row, count in zip(
            rows, _losses([name in each for each in cuts], *misses, rows, ends), strict=True
        ):
            row["lost"][name] = count
    return rows


class _State:
    """The network after some changes."""

    def __init__(self, scenario: Scenario, changes: Sequence[ChangeRecord]) -> None:
        self._wants = {node.name: node.wants for node in scenario.peers}
        works: dict[object, bool] = {}
        for change in changes:
            if "wants" in change:
                self._wants[change["node"]] = change["wants"]
            else:
                works[change.get("node") or _wire(change)] = change["state"] == "up"
        wires = [(link.parent, link.child, link.name) for link in scenario.links]
        working = [
            arc.ends
            for arc in scenario.arcs
            if all(works.get(part, True) for part in (wires[arc.link], *arc.ends))
        ]
        self._reached = {each.name: reachable(working, each.name) for each in scenario.sources}

    def served(self) -> list[str]:
        return [name for name, to in self._wants.items() if to and name in self._reached[to]]

    def cut_off(self) -> list[str]:
        return [name for name, to in self._wants.items() if to and name not in self._reached[to]]


def _wire(change: ChangeRecord) -> object:
    return *change.get("link", ()), change.get("name")


def _ports(scenario: Scenario) -> dict[object, set[tuple[str, str]]]:
    """For each wire and each host, the nodes that can see it fail, with their labels for it."""
    ports: dict[object, set[tuple[str, str]]] = defaultdict(set)
    for arc in scenario.arcs:
        link = scenario.links[arc.link]
        near, far = (arc.parent, arc.at_parent), (arc.child, arc.at_child)
        ports[link.parent, link.child, link.name] |= {near, far}
        ports[arc.child].add(near)
        ports[arc.parent].add(far)
    return ports


def _notices(
    change: ChangeRecord,
    later: Sequence[ChangeRecord],
    noticed: Sequence[NoticedRecord],
    begun: Sequence[NegotiatingRecord],
    ports: Mapping[object, set[tuple[str, str]]],
) -> list[float]:
    """When each node that could see the change first did, before the same thing changed again.

    A link's ends would notice the other's death or return in the same way.
    """
    start, ends = change["time"] - LATE_NEWS, change.get("link", ())
    times = (
        each["time"]
        for each in later
        if _subject(each) == _subject(change) or ("state" in each and each.get("node") in ends)
    )
    end = next(times, math.inf)
    seen: Sequence[NoticedRecord | NegotiatingRecord]
    if "link" in change:
        seen = [r for r in noticed if (r["node"], r["neighbour"]) in ports[_wire(change)]]
    elif change.get("state") == "down":
        seen = [r for r in noticed if (r["node"], r["neighbour"]) in ports[change["node"]]]
    else:
        seen = [r for r in begun if r["node"] == change["node"]]
    first: dict[str, float] = {}
    for record in seen:
        is_fault = record.get("change") in ("carrier", "silence", "deaf", "quiet")
        fits = is_fault or change.get("state", "up") == "up"
        if fits and start <= record["time"] < end:
            first.setdefault(record["node"], record["time"])
    return list(first.values())


def _spells(records: Sequence[EventRecord]) -> list[tuple[float, float | None]]:
    """Each stretch of negotiation: its start, and when its rates were in force, if ever."""
    steps: list[NegotiatingRecord | NegotiatedRecord | ChangeRecord] = [
        *select(records, NegotiatingRecord),
        *select(records, NegotiatedRecord),
        *select(records, ChangeRecord),
    ]
    steps.sort(key=lambda record: record["time"])
    last_word = {step["epoch"]: step["time"] for step in steps if step["event"] != "change"}
    spells: list[tuple[float, float | None]] = []
    busy: set[str] = set()
    began, quiet_from = None, -math.inf
    for record in steps:
        if record["event"] == "negotiating":
            busy.add(record["node"])
            began = record["time"] if began is None else began
            if record["epoch"]:  # routes from link state have no epochs
                quiet_from = max(quiet_from, last_word[record["epoch"]])
        elif record["event"] == "negotiated" or record.get("state") == "down":
            busy.discard(record.get("node", ""))
        if began is not None and not busy and record["time"] >= quiet_from:
            spells.append((began, record["time"]))
            began = None
    if began is not None:
        spells.append((began, None))
    applied = [record["time"] for record in select(records, AppliedRecord)]
    for index, (start, end) in enumerate(spells):
        limit = spells[index + 1][0] if index + 1 < len(spells) else math.inf
        if end is not None and (count := bisect_left(applied, min(limit, end + 1))):
            spells[index] = (start, max(end, applied[count - 1]))
    return spells


def _settled(noticed: float, spells: list[tuple[float, float | None]]) -> float | None:
    return next((end for start, end in reversed(spells) if start <= noticed), None)


def _subject(record: ChangeRecord) -> object:
    return _wire(record), record.get("node"), "wants" in record


def _ends(changes: Sequence[ChangeRecord]) -> list[float | None]:
    """When the same thing next changed. It is None for a repair, which does no harm."""
    ends: list[float | None] = []
    latest: dict[object, int] = {}
    for index, change in enumerate(changes):
        before = latest.get(_subject(change))
        latest[_subject(change)] = index
        was_out = before is not None and changes[before].get("state", "up") != "up"
        ends.append(None if was_out and change["state"] == "up" else math.inf)
        if before is not None and ends[before] is not None:
            ends[before] = change["time"]
    return ends


def _losses(
    cut_off: Sequence[bool],
    releases: Floats,
    deadlines: Floats,
    rows: Sequence[Recovery],
    ends: Sequence[float | None],
) -> list[int]:
    """Each miss counts for one change, which was in force between its release and its deadline.

    That is the last one to cut the viewer off, or else the last that could do harm, or else the
    last of all.
    """
    if not len(deadlines):
        return [0] * len(rows)
    blamed = np.searchsorted([row["at"] for row in rows], deadlines)
    is_cut = [False, *cut_off]
    for index in sorted(range(len(rows)), key=lambda i: is_cut[i + 1] and not is_cut[i]):
        if (end := ends[index]) is not None:
            first = deadlines.searchsorted(rows[index]["at"], "right")
            blamed[first : releases.searchsorted(end, "right")] = index + 1
    return np.bincount(blamed, minlength=len(rows) + 1)[1:].tolist()
