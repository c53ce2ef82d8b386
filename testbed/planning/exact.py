"""The exact mean number of packets until a session decodes: the paper's E_i.

In a large field a packet of type u raises the rank unless all of u's sessions are decoded, and a
group of sessions is decoded once the rank-raising packets within it number its block sizes. So
the counts of those packets, by type, are a Markov chain that only moves up, and the mean is a sum
over its states.
"""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from node_agent.allocation.packet_types import entangled, sessions_in, subtypes, without_dust
from node_agent.allocation.problem import PacketType, Rates, Session
from testbed.errors import InputError

MAX_STATES = 20_000_000
"""Counted generously. It admits all seven types of three sessions with blocks of 10."""
_ROUNDING = 1e-4
"""Rates cross the wire as 32-bit floats, so their sum may exceed a capacity by a little."""


def exact_delay(
    sessions: Sequence[Session], wants: int, inflow: Rates, capacity: float
) -> float | None:
    """Mean seconds to decode, with one packet in each slot of 1/`capacity` (the paper's C_i).

    None if no packet carries the session. Raises InputError where the sum is too large.
    """
    inflow = without_dust(inflow)
    if sum(inflow.values()) > capacity * (1 + _ROUNDING):
        raise InputError(
            f"an inflow of {sum(inflow.values()):g} packets/s exceeds the capacity of {capacity:g}"
        )
    probabilities = {each: rate / capacity for each, rate in inflow.items()}
    packets = expected_packets([each.block_size for each in sessions], wants, probabilities)
    return None if packets is None else packets / capacity


def expected_packets(
    block_sizes: Sequence[int], wants: int, probabilities: Mapping[PacketType, float]
) -> float | None:
    """Mean slots to decode, when each brings a packet of type t with probability p^t, or none.

    None if no packet carries the session. Raises InputError where the sum is too large.
    """
    chances = probabilities.values()
    if not (all(chance >= 0 for chance in chances) and sum(chances) <= 1 + _ROUNDING):
        raise InputError("the probabilities of the packet types must be 0 or more, and sum to ≤ 1")
    arriving = [each for each, chance in probabilities.items() if chance > 0]
    span = entangled(wants, arriving)
    types = [each for each in arriving if each & span]
    if not types:
        return None
    packets = {
        group: sum(block_sizes[session] for session in sessions_in(group))
        for group in subtypes(span)
    }
    _check_size([packets[each] for each in types], packets[span])
    return _sum_over_states(wants, {each: probabilities[each] for each in types}, packets)


def _check_size(most_of_each: list[int], most_in_all: int) -> None:
    """Counts the vectors of counts that stay within each type's rank and the whole rank."""
    ways = np.ones(1)
    for most in most_of_each:
        ways = np.convolve(ways, np.ones(most + 1))[: most_in_all + 1]
    if ways.sum() > MAX_STATES or math.prod(most + 1 for most in most_of_each) >= 2**63:
        raise InputError(
            f"the exact delay for {len(most_of_each)} packet types over {most_in_all} source "
            f"packets is too large a sum ({ways.sum():.1e} terms; the limit is {MAX_STATES:.0e}): "
            "use smaller blocks, or do without it"
        )


def _sum_over_states(
    wants: int, probabilities: dict[PacketType, float], packets: dict[PacketType, int]
) -> float:
    """Σ P(the chain visits a state) × its mean stay there, one rank at a time."""
    types, chances = np.array([*probabilities]), np.array([*probabilities.values()])
    groups, full = np.array([*packets]), np.array([*packets.values()])
    within = (types & ~groups[:, None] == 0).astype(np.int32)
    # A state is one integer, whose digits in this mixed base are the counts.
    place = np.cumprod([1, *(packets[each] + 1 for each in probabilities)])[:-1]
    states = np.zeros(1, np.int64)
    visited: np.ndarray = np.ones(1)
    # For each group and state: the rank that the packets within the group still lack.
    missing = full[:, None].astype(np.int32)
    slots = 0.0
    while len(states):
        decoded = np.bitwise_or.reduce((missing == 0) * groups[:, None].astype(np.uint8))
        useful = (types[:, None].astype(np.uint8) & ~decoded != 0) & (decoded >> wants & 1 == 0)
        arrival, origin = useful.nonzero()
        leaving = chances @ useful
        stay = np.divide(visited, leaving, out=np.zeros(len(states)), where=leaving > 0)
        slots += stay.sum()
        states, first, merged = np.unique(
            states[origin] + place[arrival], return_index=True, return_inverse=True
        )
        visited = np.bincount(merged, chances[arrival] * stay[origin])
        missing = missing.take(origin[first], axis=1) - within.take(arrival[first], axis=1)
    return float(slots)
