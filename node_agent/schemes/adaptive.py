"""`adaptive`: the published optimisation, told what lies beyond the node's neighbourhood.

- Children pass up the sessions wanted anywhere below them, and each of those is given a rate.
- Parents pass down the narrowest cut that they know of, so no packet is counted twice.
- A node stops listening to its children after a few rounds, so rates settle from the top down.

The rates say what can be reached and where mixing pays. What is sent is up to `DemandForwarder`.
"""

import math
import struct
import zlib
from dataclasses import replace
from typing import ClassVar

from node_agent.allocation.delay import decoding_delay
from node_agent.allocation.limits import MAX_CHILDREN, MAX_MIXED_SESSIONS
from node_agent.allocation.packet_types import sessions_in, total, without_dust
from node_agent.allocation.problem import Allocation, Child, LocalProblem, Rates
from node_agent.allocation.solver import solve
from node_agent.protocol.frames import MAX_RATE
from node_agent.schemes.base import Forwarder, Notes, Scheme
from node_agent.schemes.demand import DemandForwarder
from node_agent.schemes.demand.detours import detour, detour_note
from node_agent.schemes.demand.shedding import onward_note
from node_agent.traits import Option, number_of

Cut = dict[int, float]
"""The goodputs of links, by a hash of their names, that a session cannot bypass all of."""

_CUT_LINK = struct.Struct("!BIf")
MAX_CUT_LINKS = 8
"""A wider cut is passed on as one link of its whole width, which keeps notes short."""
RETREATS = ((0.25, 0), (0.01, 0), (0.01, 2))
"""A viewer that would fall behind tries these in turn: the most of its input that an imagined child
gets, and how many more times its own delay counts."""
MIXING_GAIN = {"blocks": 0.15, "video": 0.03, "live": 0.03}
"""What mixing must gain in the model. For one block, serving two sessions in turn beats sharing
the link by up to a quarter. A stream needs both in every period, so order gains it little.
But video that falls behind even with mixing is skipped and served in turn, as blocks are."""


class FarSighted(Scheme):
    """The negotiation, which other schemes build on too."""

    ignores: ClassVar[tuple[str, ...]] = ("workload.schedule",)
    listening_rounds: ClassVar[int] = 5

    def note_for_parents(self, wants: int | None, from_children: tuple[bytes, ...]) -> bytes:
        own = 0 if wants is None else 1 << wants
        return bytes([own | self._wanted_below(from_children)])

    def note_for_children(self, problem: LocalProblem, notes: Notes) -> bytes:
        return b"".join(
            _CUT_LINK.pack(session, *link)
            for session in range(len(problem.sessions))
            for link in self._cut(session, problem, notes).items()
        )

    def allocate(
        self, problem: LocalProblem, notes: Notes, present: tuple[Rates, ...] | None
    ) -> Allocation:
        widest = max((child.goodput for child in problem.children), default=0.0)
        allocation = self._solve(self._widened(problem, notes, widest), present)
        if problem.children and self._falls_behind(problem, allocation):
            allocation = self._keeping_up(problem, notes, present) or allocation
        inflow = allocation.inflow
        for session in range(len(problem.sessions)):
            inflow = _capped(inflow, session, sum(self._cut(session, problem, notes).values()))
        return replace(allocation, inflow=inflow)

    def _widened(self, problem: LocalProblem, notes: Notes, goodput: float) -> LocalProblem:
        """Add an imagined child, with no other parent, for each session that is wanted below."""
        wanted = sessions_in(self._wanted_below(notes.from_children))
        distant = [Child(goodput, session, {}) for session in wanted]
        return replace(problem, children=(*distant, *problem.children)[:MAX_CHILDREN])

    def _keeping_up(
        self, problem: LocalProblem, notes: Notes, present: tuple[Rates, ...] | None
    ) -> Allocation | None:
        """Viewers below may have other paths, so they must not cost this one its stream."""
        goodput = sum(parent.goodput for parent in problem.parents)
        for share, doubles in RETREATS:
            itself = [Child(goodput, problem.wants, {})] * doubles
            weighted = replace(problem, children=(*itself, *problem.children))
            allocation = self._solve(self._widened(weighted, notes, share * goodput), present)
            if not self._falls_behind(problem, allocation):
                return allocation
        return None

    def _falls_behind(self, problem: LocalProblem, allocation: Allocation) -> bool:
        """Whether the node's own video would come more slowly than it plays."""
        timetable = self.plan.timetable
        if timetable.kind == "blocks" or problem.wants is None:
            return False
        best = decoding_delay(problem.sessions, problem.wants, total(allocation.inflow))
        return best is not None and best[0] > timetable.period

    def _solve(self, problem: LocalProblem, present: tuple[Rates, ...] | None) -> Allocation:
        """Solve without mixing, unless mixing gains more than serving the sessions in turn will."""
        if any(each.bit_count() > 1 for parent in problem.parents for each in parent.has):
            return solve(problem, present)
        plain = solve(replace(problem, mixing=False), present)
        may_mix = problem.mixing and len(problem.sessions) <= MAX_MIXED_SESSIONS
        if not may_mix or plain.mean_delay is None:
            return plain
        # Mixing gains only where a full link is shared, and only for one who has other parents.
        shared = any(
            len(rates) > 1 and sum(rates.values()) > 0.999 * parent.goodput
            for parent, rates in zip(problem.parents, plain.inflow, strict=True)
        )
        if not shared or not any(child.from_others for child in problem.children):
            return plain
        mixed = solve(problem, present)
        if mixed.mean_delay is None:
            return plain
        timetable = self.plan.timetable
        in_turn = timetable.kind == "video" and mixed.mean_delay > timetable.period
        if (gain := number_of(self, "mixing_gain")) is None:
            gain = MIXING_GAIN["blocks" if in_turn else timetable.kind]
        return mixed if mixed.mean_delay < plain.mean_delay * (1 - gain) else plain

    def _wanted_below(self, from_children: tuple[bytes, ...]) -> int:
        wanted = 0
        for note in from_children:
            wanted |= note[0] if note else 0
        return wanted & (1 << len(self.plan.sessions)) - 1

    def _cut(self, session: int, problem: LocalProblem, notes: Notes) -> Cut:
        """The narrower of the parents' cuts together, and of each one's cut or link."""
        inherited: Cut = {}
        nearest: Cut = {}
        pairs = zip(problem.parents, notes.from_parents, strict=True)
        for index, (parent, note) in enumerate(pairs):
            if any(packet_type >> session & 1 for packet_type in parent.has):
                link = {self._name(index): parent.goodput}
                above = _read_cut(note, session) or link
                inherited |= above
                nearest |= above if _width(above) <= _width(link) else link
        cut = min(inherited, nearest, key=_width)
        return cut if len(cut) <= MAX_CUT_LINKS else {self._name(-1 - session): _width(cut)}

    def _name(self, index: int) -> int:
        return zlib.crc32(f"{self.plan.name}/{index}".encode())


class Adaptive(FarSighted):
    forwarder: ClassVar[type[Forwarder]] = DemandForwarder
    mixing_gain: ClassVar[Option[float | None]] = Option(None, "share", least=0, most=1)
    """It replaces `MIXING_GAIN`."""

    def note_for_parents(self, wants: int | None, from_children: tuple[bytes, ...]) -> bytes:
        note = super().note_for_parents(wants, from_children)
        return note + onward_note(self.plan, from_children) if self.plan.live else note

    def note_for_children(self, problem: LocalProblem, notes: Notes) -> bytes:
        note = super().note_for_children(problem, notes)
        for session in range(len(problem.sessions)) if self.plan.timetable.kind == "video" else ():
            above = [
                detour(theirs, session)
                for parent, theirs in zip(problem.parents, notes.from_parents, strict=True)
                if 1 << session in parent.has
            ]
            if above and session != problem.wants:
                note += detour_note(session, 1 + min(above))
        return note


def _width(cut: Cut) -> float:
    return sum(cut.values())


def _read_cut(note: bytes, session: int) -> Cut:
    links = _CUT_LINK.iter_unpack(note[: len(note) - len(note) % _CUT_LINK.size])
    return {name: rate for each, name, rate in links if each == session and 0 <= rate < MAX_RATE}


def _capped(inflow: tuple[Rates, ...], session: int, bound: float) -> tuple[Rates, ...]:
    flow = sum(rate for each, rate in total(inflow).items() if each >> session & 1)
    if flow <= bound or math.isclose(flow, bound, rel_tol=1e-6):
        return inflow
    return tuple(
        without_dust({t: r * bound / flow if t >> session & 1 else r for t, r in rates.items()})
        for rates in inflow
    )
