"""Throughput maximisation, and the ties that are left after it."""

from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from node_agent.allocation.constraints import Flow, membership
from node_agent.allocation.linear import LinearProgram, Unsolved, Vector
from node_agent.allocation.reciprocals import minimize_reciprocals
from node_agent.allocation.viewer import Viewer

MIXING_COST = 1e-3
"""What each further session in a packet takes off its worth: enough only to break a tie."""
_SLACKS = (1e-12, 1e-9, 1e-7, 1e-5, 1e-3)
"""Rounding can make the optimum itself infeasible, so it is eased by each of these in turn."""
_SPREADING_STEPS = 30
"""The most solves that are spent on spreading spare capacity evenly."""


def mixed_in(flow: Flow) -> Vector:
    """Counts the sessions that each type holds beyond its first."""
    return np.array([each.bit_count() - 1.0 for each in flow.types])


def maximize_at_speeds(
    program: LinearProgram,
    viewers: Sequence[Viewer],
    speeds: Vector,
    flows: Sequence[Flow],
    weights: Vector,
) -> Vector:
    """Maximises a weighted sum of the flows' rates, and slows no viewer down."""
    held = np.array([viewer.column for viewer in viewers], np.int32)
    columns = np.concatenate([flow.columns for flow in flows])

    def attempt(slack: float) -> Vector:
        program.bound_columns(held, np.full(len(held), np.inf), speeds * (1 - slack))
        return program.maximize(columns, weights)

    # The speeds lie on the very edge of what is feasible, and at times a rounding error beyond.
    for slack in _SLACKS[:-1]:
        with suppress(Unsolved):
            return attempt(slack)
    return attempt(_SLACKS[-1])


def fill(program: LinearProgram, viewers: Sequence[Viewer], speeds: Vector, inflow: Flow) -> Vector:
    """The most inflow at these speeds; of those the least mixed; of those the most even."""
    worth = 1 - MIXING_COST * mixed_in(inflow)
    point = maximize_at_speeds(program, viewers, speeds, [inflow], worth)
    carries = membership(max(inflow.types).bit_length(), inflow.types)
    shares = (carries / carries.sum(axis=0))[carries.any(axis=1)]
    if len(shares) == 1:
        return point
    throughput = float(worth @ point[inflow.columns])
    program.add_rows(-worth[None, :], inflow.columns, [-throughput * (1 - _SLACKS[0])])
    # Σ 1/level is least where the levels are most even. The offset keeps it finite for a session
    # that finds no room at all.
    offset = np.full(len(shares), throughput / 10)
    levels = program.add_columns(np.full(len(shares), np.inf))
    lines = np.hstack((np.eye(len(shares)), -shares))
    program.add_rows(lines, np.append(levels, inflow.columns), offset)
    last = program.solves + _SPREADING_STEPS
    guess = offset + shares @ point[inflow.columns]
    try:
        return minimize_reciprocals(
            program, levels, guess, lambda _value, _bound: program.solves >= last
        ).point
    except Unsolved:
        # Both steps' optima are pinned so tightly that no room is left to spread in.
        return point
