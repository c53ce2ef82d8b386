"""A node that wants a session, as rows that tie its speed z (blocks a second) to its inflow.

Decoding from the combination t needs z·N(A) ≤ the flow within t that touches A, for each group
of sessions A ⊆ t. Only groups that hold the wanted session g are written: if another group falls
short, t without that group decodes at the same speed.

While the search has not yet decided t, a group C still gives a valid row, in which a packet of
type u counts 1/N(C ∩ (u ∪ g)): whoever uses that packet has to decode all its sessions.
"""

from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from node_agent.allocation.constraints import Flow, Types, membership
from node_agent.allocation.linear import LinearProgram, Vector
from node_agent.allocation.packet_types import entangled, sessions_in, subtypes
from node_agent.allocation.problem import PacketType, Rates, Session

_TIE = 1e-7
"""Speeds closer than this fraction are equal, so that rounding does not break a tie."""


class Choice(NamedTuple):
    """The combinations still open to a viewer: all of `needed`, and nothing beyond `allowed`."""

    needed: PacketType
    allowed: PacketType


class _Tables:
    """All that depends only on block sizes and types. Each matrix has a column for each type."""

    def __init__(self, block_sizes: tuple[int, ...], wants: int, types: Types) -> None:
        self.own = 1 << wants
        self.span = entangled(wants, types)
        self.types = np.array(types, int)
        self.combinations = subtypes(self.span, containing=self.own)
        self._groups = np.array(self.combinations)[:, None]
        every_type = tuple(range(self.span + 1))
        self._packets = np.array(block_sizes) @ membership(len(block_sizes), every_type)
        self._touches = self.types & self._groups != 0
        # One row for each group while it is undecided, and one for when it is known to be needed.
        # The first group is g alone, which is always needed.
        self.rows = np.vstack((self._worth(self.own), self._worth(self.span)[1:]))
        groups = [subtypes(each, containing=self.own) for each in self.combinations]
        self.starts = np.cumsum([0] + [len(each) for each in groups[:-1]])
        within = np.repeat(self.combinations, [len(each) for each in groups])[:, None]
        group = np.concatenate(groups)[:, None]
        usable = (self.types & ~within == 0) & (self.types & group != 0)
        self.speeds = usable / self._packets[group]

    def _worth(self, needed: PacketType) -> Vector:
        return self._touches / self._packets[self._groups & (self.types | needed)]

    def limits(self, choice: Choice, given: Vector) -> Vector:
        """The rows' limits: what the flows from elsewhere are worth, or none for an idle row."""
        worth = self._worth(choice.needed) @ np.where(self.types & ~choice.allowed, 0.0, given)
        return np.append(worth, np.where(self._groups[1:, 0] & ~choice.needed, np.inf, worth[1:]))


_tables = lru_cache(maxsize=64)(_Tables)


class Viewer:
    """`flow` is what it takes from the program, for its own use, and `given` what comes anyway."""

    def __init__(
        self,
        program: LinearProgram,
        sessions: Sequence[Session],
        wants: int,
        flow: Flow,
        given: Rates,
    ) -> None:
        types = flow.types + tuple(each for each in given if each not in flow.types)
        self._program = program
        self._flow = flow
        self._tables = _tables(tuple(each.block_size for each in sessions), wants, types)
        self._given = np.array([given.get(each, 0.0) for each in types], float)
        self._bounds: dict[Choice, tuple[Vector, Vector]] = {}
        self.unmixed = Choice(self._tables.own, self._tables.own)
        self.undecided = self._choice = Choice(self._tables.own, self._tables.span)
        self.column = program.add_columns([np.inf])[0]
        worth = self._tables.rows[:, : len(flow.types)]
        self._rows = program.add_rows(
            np.hstack((-worth, np.ones((len(worth), 1)))),
            np.append(flow.columns, self.column),
            self._tables.limits(self._choice, self._given),
        )

    def restrict(self, choice: Choice) -> None:
        if choice == self._choice:
            return
        if choice not in self._bounds:
            barred = self._tables.types[: len(self._flow.types)] & ~choice.allowed
            upper = np.where(barred, 0.0, self._flow.upper)
            self._bounds[choice] = upper, self._tables.limits(choice, self._given)
        upper, limits = self._bounds[choice]
        if choice.allowed != self._choice.allowed:
            self._program.bound_columns(self._flow.columns, upper)
        self._program.limit_rows(self._rows, limits)
        self._choice = choice

    def decode(self, point: Vector) -> tuple[float, PacketType]:
        """The true speed at a solution, and the least mixed combination that gives it."""
        return self.decode_rates(point[self._flow.columns])

    def decode_rates(self, taken: Vector) -> tuple[float, PacketType]:
        speeds = np.minimum.reduceat(self._tables.speeds @ self._inflow(taken), self._tables.starts)
        each = speeds.tolist()
        best = max(each)
        first = next(i for i, speed in enumerate(each) if speed >= best - _TIE * abs(best))
        return each[first], self._tables.combinations[first]

    def ceiling(self) -> float:
        """A speed that it cannot exceed."""
        return self.decode_rates(self._flow.upper)[0]

    def most_mixed_in(self, point: Vector, choice: Choice) -> PacketType:
        """The undecided session on which the solution leans most, as a type."""
        types = self._tables.types
        inflow = np.where(types & ~choice.allowed, 0.0, self._inflow(point[self._flow.columns]))
        inflow = np.where(types & choice.needed, inflow, inflow * _TIE)
        candidates = [1 << each for each in sessions_in(choice.allowed & ~choice.needed)]
        return max(candidates, key=lambda session: inflow[types & session != 0].sum())

    def _inflow(self, taken: Vector) -> Vector:
        inflow = self._given.copy()
        inflow[: len(taken)] += taken
        return inflow


def can_be_served(wants: int, flow: Flow, given: Rates) -> bool:
    return any(each >> wants & 1 for each in (*flow.types, *given))
