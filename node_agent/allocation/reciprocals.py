"""Minimises Σ 1/z over a linear program's feasible set, z being some of its columns.

Simplicial decomposition: the simplex method finds the vertex that is best for the objective's
present slope, and Newton's method finds the best blend of the vertices so far. It ends at the
exact optimum after a few vertices, and each of them proves a lower bound.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from node_agent.allocation.linear import Indexes, LinearProgram, Vector

_CONVERGED = 1e-10
"""The search ends once its value and its bound differ by less than this fraction."""
_ZERO = 1e-9
"""A speed below this is the solver's rounding, and counts as none."""
_NEWTON_STEPS = 60
"""Newton's method converges in far fewer. This only ends one that rounding keeps going."""


@dataclass(frozen=True)
class Minimum:
    """`point` holds every column, `value` is its Σ 1/z, and no point is below `bound`."""

    point: Vector
    value: float
    bound: float


def minimize_reciprocals(
    program: LinearProgram,
    columns: Indexes,
    guess: Vector,
    enough: Callable[[float, float], bool],
) -> Minimum:
    """Starts from the slope at z = `guess`, and stops early once `enough(value, bound)`.

    The value is infinite if some z cannot leave 0, or if a bound was enough before any point.
    """
    first, bound = _best_vertex(program, columns, guess)
    if enough(math.inf, bound) and first[columns].min() <= _ZERO:
        return Minimum(first, math.inf, bound)
    vertices = _cover_zeros(program, columns, first)
    if vertices is None:
        return Minimum(first, math.inf, math.inf)
    shares = np.full(len(vertices), 1 / len(vertices))
    value = math.inf
    while True:
        if len(vertices) > 1:
            shares = _best_blend(vertices[:, columns], shares)
            vertices, shares = vertices[shares > 0], shares[shares > 0]
        point = shares @ vertices
        before, value = value, float((1 / point[columns]).sum())
        if value >= before or bound >= value * (1 - _CONVERGED) or enough(value, bound):
            break
        vertex, proven = _best_vertex(program, columns, point[columns])
        bound = max(bound, proven)
        if bound >= value * (1 - _CONVERGED) or enough(value, bound):
            break
        vertices, shares = np.vstack((vertices, vertex)), np.append(shares, 0.0)
    return Minimum(point, value, min(bound, value))


def _best_vertex(program: LinearProgram, columns: Indexes, at: Vector) -> tuple[Vector, float]:
    """The vertex that the slope at z = `at` leads to, and the bound that it proves."""
    # Centred on 1, so that the solver's tolerance hides neither the slowest nor the fastest z.
    roots = math.sqrt(at.min() * at.max()) / at
    weights = roots * roots
    vertex = program.maximize(columns, weights)
    reach = float(weights @ vertex[columns])
    # Cauchy-Schwarz: (Σ 1/z)(Σ wz) ≥ (Σ √w)².
    return vertex, float(roots.sum()) ** 2 / reach if reach > 0 else math.inf


def _cover_zeros(program: LinearProgram, columns: Indexes, first: Vector) -> Vector | None:
    """Vertices among which every z is positive somewhere, or None if there are none."""
    vertices = [first]
    zero = first[columns] <= _ZERO
    while zero.any():
        vertices.append(program.maximize(columns, zero.astype(float)))
        raised = zero & (vertices[-1][columns] > _ZERO)
        if not raised.any():
            return None
        zero &= ~raised
    return np.array(vertices)


def _best_blend(corners: Vector, shares: Vector) -> Vector:
    """The shares, summing to 1, of the lines of `corners` whose blend has the least Σ 1/z.

    Σ 1/z + Σ shares has its minimum on the same ray, and needs no constraint on the sum.
    """
    corners = np.maximum(corners, 0.0) * (1 / (shares @ corners)).sum()
    free = np.ones(len(shares), bool)
    for _ in range(_NEWTON_STEPS):
        inverse = 1 / (shares @ corners)
        scaled = corners[free] * inverse
        descent = scaled @ inverse - 1
        curvature = 2 * (scaled * inverse) @ scaled.T
        # Corners may be linearly dependent; the ridge then lets the step run until a share is 0.
        curvature.flat[:: len(curvature) + 1] *= 1 + 1e-11
        curvature.flat[:: len(curvature) + 1] += 1e-30
        step = np.zeros(len(shares))
        step[free] = np.linalg.solve(curvature, descent)
        fall = -float(((step @ corners) * inverse).min())
        length = min(1.0, 0.5 / fall) if fall > 0 else 1.0
        moved = shares + length * step
        if moved.min() < 0:
            room = np.divide(shares, -step, out=np.full(len(step), np.inf), where=step < 0)
            emptied = room.argmin()
            shares = np.maximum(shares + room[emptied] * step, 0.0)
            shares[emptied], free[emptied] = 0.0, False
            continue
        shares = moved
        if descent @ step[free] < 1e-13:
            break
    return shares / shares.sum()
