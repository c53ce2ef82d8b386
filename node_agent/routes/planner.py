"""A source's part in routes from link state: its picture of the network, and when to solve."""

import functools
import math
import struct
from collections import Counter, deque
from collections.abc import Callable

from node_agent.protocol.frames import NO_WISH, FrameError
from node_agent.routes.drafting import Draft, draft
from node_agent.routes.flow.network import ArcState, Habits, RouteProblem, Stream
from node_agent.routes.tables import ALWAYS, RouteTable
from node_agent.routes.watching import SILENT, Sighting

SHORTEST_REST, REST_AN_ARC = 0.2, 0.002
"""Seconds between solves, unless something has failed. A larger network takes longer to solve."""
PATIENCE = 2.0
"""Seconds without news after which a picture that has gaps is used all the same."""

_NODE = struct.Struct("!BH")


def pack_node(wants: int | None, outputs: int) -> bytes:
    return _NODE.pack(NO_WISH if wants is None else wants, outputs)


def unpack_node(body: bytes) -> tuple[int | None, int]:
    """Raises FrameError."""
    if len(body) != _NODE.size:
        raise FrameError("malformed")
    wants, outputs = _NODE.unpack(body)
    return None if wants == NO_WISH else wants, outputs


class Planner:
    def __init__(self, session: int, traffic: tuple[float, ...], latency: float) -> None:
        self._session, self._traffic, self._latency = session, traffic, latency
        self._arcs: dict[int, Sighting] = {}
        self._nodes: dict[int, tuple[int | None, int]] = {}
        self._made: deque[tuple[float, int]] = deque()
        self._next_number = 0
        self.draft: Draft | None = None
        self._used: set[int] = set()
        self._keeps = True
        self._harmed_at = self._since = math.inf
        """Since when changes may have hurt: those yet to be solved for, and those in hand."""
        self._solved_at = self._news_at = -math.inf
        self.is_solving = False
        self.due = math.inf

    def made(self, number: int, time: float) -> None:
        self._made.append((time, number))
        self._next_number = number + 1
        while self._made[0][0] < time - self._latency:
            self._made.popleft()

    def see_arc(self, seen: Sighting, now: float) -> None:
        arc, before = seen.arc, self._arcs.get(seen.arc.number)
        self._arcs[arc.number] = seen
        has_failed = not seen.up or (before is not None and arc.doubt > before.arc.doubt)
        is_worth_trying = seen.is_silent and before is not None and not before.up
        if arc.number in self._used:
            self._harmed_at = min(self._harmed_at, seen.since)
        elif has_failed and before is not None and self.draft and not is_worth_trying:
            return
        has_returned = before is not None and seen.up and not before.up
        self._schedule(has_failed or has_returned, now)

    def see_node(self, node: int, wish: tuple[int | None, int], now: float) -> None:
        if self._nodes.get(node) != wish:
            self._nodes[node], self._keeps = wish, False
            self._schedule(True, now)

    def see_accord(self, accord: int, now: float) -> None:
        """Another source has new routes. If they are not these, both start afresh, and so agree."""
        if self.draft and accord != self.draft.table.accord:
            self._keeps = False
            self._schedule(True, now)

    @property
    def has_gaps(self) -> bool:
        """Whether a node that could be heard of has not been, or only in part."""
        outputs = Counter(each.arc.tail for each in self._arcs.values())
        named = {each.arc.head for each in self._arcs.values() if each.up and not each.is_one_way}
        return any(
            node not in self._nodes or self._nodes[node][1] > outputs[node]
            for node in named | outputs.keys() | self._nodes.keys()
        )

    def take_task(self, habits: Habits, now: float) -> Callable[[], Draft] | None:
        if now < self.due or self.is_solving:
            return None
        if self.draft is None and now < self._news_at + PATIENCE and self.has_gaps:
            self.due = self._news_at + PATIENCE
            return None
        self.due, self._solved_at, self.is_solving = math.inf, now, True
        self._since, self._harmed_at = self._harmed_at, math.inf
        keeps, self._keeps = self._keeps, True
        known, present = sum(1 << node for node in self._nodes), self.draft and self.draft.mix
        return functools.partial(draft, self._problem(habits), self._session, known, present, keeps)

    def finish_task(self, new: Draft, now: float) -> RouteTable | None:
        """The table to publish, if it has changed. It reaches back over what may have been lost."""
        before, self.draft, self.is_solving = self.draft, new, False
        self._used = {arc for bundle, _ in new.mix for p in bundle.patterns for arc in p.carried}
        self._used |= {
            leg.link for lane in new.table.lanes for leg in lane.legs if leg.stands_by == ALWAYS
        }
        if before and before.table == new.table:
            return None
        since = now
        if before is None or new.reached - before.reached:
            since = -math.inf
        elif new.harmed and before.paths:
            since = min(now, self._since - before.paths.furthest)
        start = next((number for time, number in self._made if time > since), self._next_number)
        return new.table._replace(start=start)

    def _schedule(self, is_urgent: bool, now: float) -> None:
        rest = max(SHORTEST_REST, REST_AN_ARC * len(self._arcs))
        is_urgent |= self.draft is None
        self.due = min(self.due, now if is_urgent else max(now, self._solved_at + rest))
        self._news_at = now

    def _problem(self, habits: Habits) -> RouteProblem:
        """A node that cannot be heard of is taken to want everything."""
        arcs = tuple(seen.arc for _, seen in sorted(self._arcs.items()) if seen.up)
        unknown = {arc.head for arc in arcs} - self._nodes.keys()
        streams = []
        for session, traffic in enumerate(self._traffic):
            viewers = {node for node, wish in self._nodes.items() if wish[0] == session} | unknown
            streams.append(Stream(traffic, tuple(sorted(viewers - {session}))))
        arcs += self._last_resorts(arcs, streams)
        return RouteProblem(tuple(sorted(arcs)), tuple(streams), self._latency, habits)

    def _last_resorts(
        self, working: tuple[ArcState, ...], streams: list[Stream]
    ) -> tuple[ArcState, ...]:
        """The silent arcs towards viewers that have no other way."""
        silent = tuple(e.arc._replace(doubt=SILENT) for e in self._arcs.values() if e.is_silent)
        if not silent:
            return ()
        forwards = [(arc.tail, arc.head) for arc in working]
        found: set[ArcState] = set()
        for source, stream in enumerate(streams):
            served = _reached({source}, forwards)
            backwards = [(arc.head, arc.tail) for arc in working + silent if arc.head not in served]
            leading = _reached(set(stream.viewers) - served, backwards) - served
            found.update(arc for arc in silent if arc.head in leading)
        return tuple(found)


def _reached(starts: set[int], steps: list[tuple[int, int]]) -> set[int]:
    found = set(starts)
    while more := {end for start, end in steps if start in found} - found:
        found |= more
    return found
