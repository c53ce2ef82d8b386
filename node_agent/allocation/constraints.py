"""The paper's constraints on a link's rates, as rows of a linear program."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from node_agent.allocation.linear import Indexes, LinearProgram, Vector
from node_agent.allocation.packet_types import DUST, sessions_in
from node_agent.allocation.problem import PacketType, Rates, Session

Types = tuple[PacketType, ...]

ROUNDING = 1e-6
"""The fraction by which rates may be off after a trip through float32 and a sum."""


@dataclass(frozen=True)
class Flow:
    """Columns that hold a rate for each of `types`, none of which can exceed its `upper`."""

    types: Types
    columns: Indexes
    upper: Vector

    def rates(self, point: Vector) -> Rates:
        """The rates at a solution, without dust."""
        values = np.minimum(point[self.columns], self.upper)
        real = values > np.maximum(DUST, ROUNDING * self.upper)
        return {self.types[i]: float(values[i]) for i in real.nonzero()[0]}

    def vector(self, rates: Rates) -> Vector:
        return np.array([rates.get(each, 0.0) for each in self.types])


def add_flow(program: LinearProgram, types: Sequence[PacketType], upper: Vector) -> Flow:
    """Adds a column for each type that can have a rate at all."""
    possible = upper > DUST
    kept = tuple(each for each, keep in zip(types, possible, strict=True) if keep)
    return Flow(kept, program.add_columns(upper[possible]), upper[possible])


@lru_cache(maxsize=256)
def availability(sent: Types, counted: Types) -> Vector:
    """Marks, in a line for each type t of `sent` and session s of t, T_{t,s} among `counted`."""
    pairs = [(each, 1 << session) for each in sent for session in sessions_in(each)]
    within, holding = np.array(pairs, int).reshape(-1, 2).T[:, :, None]
    types = np.array(counted, int)
    return ((types & ~within == 0) & (types & holding != 0)).astype(float)


@lru_cache(maxsize=256)
def membership(session_count: int, types: Types) -> Vector:
    """Returns a line for each session, which marks the types that carry it."""
    return (np.array(types, int) >> np.arange(session_count)[:, None] & 1).astype(float)


def headroom(sessions: Sequence[Session], received: Rates) -> Vector:
    """What each source's rate U_s leaves beyond `received`, clamped at 0."""
    limit = np.array([session.rate for session in sessions], float)
    left = limit - membership(len(sessions), tuple(received)) @ np.array([*received.values()])
    return np.where(left > ROUNDING * limit, left, 0.0)


def ceilings(types: Types, goodput: float, room: Vector, held: Types, rates: Vector) -> Vector:
    """The most of each type alone that a link can carry from a node that holds `rates`."""
    if not types:
        return np.empty(0)
    starts = np.cumsum([0] + [each.bit_count() for each in types[:-1]])
    offered = np.minimum.reduceat(availability(types, held) @ rates, starts)
    allowed = np.where(membership(len(room), types) > 0, room[:, None], np.inf).min(axis=0)
    return np.minimum(np.minimum(offered, allowed), goodput)


def limit_sums(program: LinearProgram, flow: Flow, lines: Vector, limits: Vector) -> None:
    """Adds `lines · flow ≤ limits`, less the rows that the columns' own bounds imply."""
    binding = lines @ flow.upper > limits
    if binding.any():
        program.add_lazy_rows(lines[binding], flow.columns, limits[binding])


def limit_to_capacity(program: LinearProgram, flow: Flow, goodput: float) -> None:
    limit_sums(program, flow, np.ones((1, len(flow.types))), np.array([goodput]))


def limit_to_sources(program: LinearProgram, flow: Flow, room: Vector) -> None:
    """The U_s constraint. Its row for the type of all sessions implies those for the others."""
    limit_sums(program, flow, membership(len(room), flow.types), room)


def add_link(
    program: LinearProgram, sender: Flow, types: Types, goodput: float, room: Vector
) -> Flow:
    """A link out of a node whose own inflow, `sender`, is being chosen too."""
    link = add_flow(program, types, ceilings(types, goodput, room, sender.types, sender.upper))
    if link.types:
        limit_to_capacity(program, link, goodput)
        lines = np.hstack(
            (availability(link.types, link.types), -availability(link.types, sender.types))
        )
        program.add_lazy_rows(lines, np.append(link.columns, sender.columns), np.zeros(len(lines)))
    return link


def add_link_from(
    program: LinearProgram, has: Rates, types: Types, goodput: float, room: Vector
) -> Flow:
    """A link out of a node whose inflow, `has`, is given."""
    held, rates = tuple(has), np.array([*has.values()], float)
    link = add_flow(program, types, ceilings(types, goodput, room, held, rates))
    limit_to_capacity(program, link, goodput)
    offered = availability(link.types, held) @ rates
    limit_sums(program, link, availability(link.types, link.types), offered)
    return link


def add_inflow(program: LinearProgram, links: Sequence[Flow], room: Vector) -> Flow:
    """The sum of a node's input links, held to the sources' rates."""
    if len(links) == 1:
        inflow = links[0]
    else:
        carried = np.array([each for link in links for each in link.types], int)
        types = sorted(set(carried.tolist()))
        parts = (np.array(types, int)[:, None] == carried).astype(float)
        upper = parts @ np.concatenate([np.empty(0), *(link.upper for link in links)])
        inflow = add_flow(program, types, upper)
        columns = np.concatenate([inflow.columns, *(link.columns for link in links)])
        program.add_sums(np.hstack((np.eye(len(types)), -parts)), columns)
    limit_to_sources(program, inflow, room)
    return inflow


def add_part(program: LinearProgram, whole: Flow) -> Flow:
    """Columns for the part of a flow that is put to use, which may be less than all of it."""
    part = add_flow(program, whole.types, whole.upper)
    each = np.eye(len(whole.types))
    columns = np.append(part.columns, whole.columns)
    program.add_rows(np.hstack((each, -each)), columns, np.zeros(len(each)))
    return part
