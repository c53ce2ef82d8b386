"""The paper's delay minimisation as printed: one convex problem in cvxpy for every tuple.

It is the oracle for the fast solver and the baseline of its benchmark. The two share only the
list of nodes that can be served, the second step and the breaking of ties.
"""

import itertools
import math
import statistics
import warnings
from dataclasses import dataclass

import cvxpy as cp
import numpy as np

from node_agent.allocation.delay import TIE
from node_agent.allocation.limits import check_limits
from node_agent.allocation.linear import Unsolved
from node_agent.allocation.neighbourhood import Neighbourhood
from node_agent.allocation.packet_types import DUST, sessions_in, subtypes, without_dust
from node_agent.allocation.problem import Allocation, Child, LocalProblem, PacketType, Rates
from node_agent.allocation.search import Solution
from node_agent.allocation.solver import conclude
from testbed.errors import InputError, RunError

MAX_TUPLES = 4096
"""Three sessions and five children, or four and three: minutes for one solve."""


@dataclass(frozen=True)
class _Receiver:
    """`inflow` has an entry for each packet type, in units of the formulation's `capacity`."""

    wants: int
    inflow: cp.Expression


def solve(problem: LocalProblem, present: tuple[Rates, ...] | None = None) -> Allocation:
    """Solve a node's problem, with the same contract as `node_agent.allocation.solver.solve`."""
    check_limits(problem)
    neighbourhood = Neighbourhood(problem)
    best = Solution((), np.empty(0), 0.0)
    if neighbourhood.served:
        best = _Formulation(problem, neighbourhood.served).best_tuple()
    try:
        return conclude(neighbourhood, best, 0.0, present)
    except Unsolved:
        raise RunError(
            "cvxpy's optimum for a node is too inexact to be feasible, as can happen where rates "
            "differ by many orders: use the fast solver"
        ) from None


def _typical_inflow(problem: LocalProblem) -> float:
    """A unit of rate in which the conic solver's numbers stay near 1."""
    own = sum(min(parent.goodput, sum(parent.has.values())) for parent in problem.parents)
    theirs = [
        min(own, child.goodput) + sum(child.from_others.values()) for child in problem.children
    ]
    return statistics.geometric_mean([each for each in (own, *theirs) if each > DUST])


class _Formulation:
    """Rates are divided by one `capacity`, where the paper has each node's own: it cancels."""

    def __init__(self, problem: LocalProblem, served: list[Child | None]) -> None:
        self._problem = problem
        self._types = subtypes((1 << len(problem.sessions)) - 1)
        self._capacity = _typical_inflow(problem)
        self._constraints: list[cp.Constraint] = []
        inflow: cp.Expression = cp.Constant(self._vector({}))
        for parent in problem.parents:
            inflow = inflow + self._link(parent.goodput, self._vector(parent.has))
        self._limit_to_sources(inflow, {})
        self._receivers = []
        for child in served:
            wants, received = problem.wants, inflow
            if child is not None:
                outflow = self._link(child.goodput, inflow)
                self._limit_to_sources(outflow, child.from_others)
                wants, received = child.wants, outflow + self._vector(child.from_others)
            assert wants is not None
            self._receivers.append(_Receiver(wants, received))

    def _vector(self, rates: Rates) -> np.ndarray:
        rates = without_dust(rates)
        return np.array([rates.get(each, 0.0) for each in self._types]) / self._capacity

    def _places(self, packet_type: PacketType, session: int) -> list[int]:
        """Where the types of T_{t,s} stand in a vector of rates."""
        return [self._types.index(each) for each in subtypes(packet_type, 1 << session)]

    def _pairs(self) -> list[tuple[int, list[int]]]:
        return [(s, self._places(t, s)) for t in self._types for s in sessions_in(t)]

    def _link(self, goodput: float, available: cp.Expression | np.ndarray) -> cp.Variable:
        rates = cp.Variable(len(self._types), nonneg=True)
        self._constraints.append(cp.sum(rates) <= goodput / self._capacity)
        for _, places in self._pairs():
            self._constraints.append(cp.sum(rates[places]) <= cp.sum(available[places]))
        sessions = len(self._problem.sessions)
        if not self._problem.mixing and sessions > 1:
            self._constraints.append(rates[sessions:] == 0)
        return rates

    def _limit_to_sources(self, rates: cp.Expression, from_others: Rates) -> None:
        others = self._vector(from_others)
        for session, places in self._pairs():
            room = self._problem.sessions[session].rate / self._capacity - others[places].sum()
            self._constraints.append(cp.sum(rates[places]) <= max(0.0, room))

    def best_tuple(self) -> Solution:
        everything = self._types[-1]
        choices = [
            subtypes(everything if self._problem.mixing else 1 << each.wants, 1 << each.wants)
            for each in self._receivers
        ]
        count = math.prod(map(len, choices))
        if count > MAX_TUPLES:
            raise InputError(
                f"a node with {len(self._problem.children)} children and "
                f"{len(self._problem.sessions)} sessions has {count} tuples, and the reference "
                f"solver takes at most {MAX_TUPLES}: use the fast solver"
            )
        best = Solution((), np.empty(0), math.inf)
        for combinations in sorted(
            itertools.product(*choices), key=lambda each: sum(t.bit_count() for t in each)
        ):
            found = self._subproblem(combinations)
            if found is not None and found.delay < best.delay * (1 - TIE):
                best = found
        if not best.combinations:
            raise RunError("cvxpy solved none of a node's subproblems: use the fast solver")
        return best

    def _subproblem(self, combinations: tuple[PacketType, ...]) -> Solution | None:
        """Returns None if some node can never decode from its combination."""
        constraints = list(self._constraints)
        flows = [
            self._equivalent_flows(receiver, combination, constraints)
            for receiver, combination in zip(self._receivers, combinations, strict=True)
        ]
        blocks = [
            np.array([self._problem.sessions[s].block_size for s in sessions_in(combination)])
            for combination in combinations
        ]
        largest = max(block.max() for block in blocks)
        delays = [
            cp.max(cp.multiply(block / largest, cp.inv_pos(flow)))
            for block, flow in zip(blocks, flows, strict=True)
        ]
        subproblem = cp.Problem(cp.Minimize(sum(delays) / len(delays)), constraints)
        with warnings.catch_warnings(), np.errstate(all="ignore"):
            # A tuple that starves a node has no finite optimum, and the solver says so loudly.
            warnings.simplefilter("ignore")
            try:
                subproblem.solve(solver=cp.CLARABEL)
            except cp.SolverError:
                return None
        if subproblem.status not in (cp.OPTIMAL, cp.OPTIMAL_INACCURATE):
            return None
        rates = [np.asarray(flow.value) * self._capacity for flow in flows]
        if min(each.min() for each in rates) <= DUST:
            return None
        speeds = np.array([(rate / block).min() for rate, block in zip(rates, blocks, strict=True)])
        return Solution(combinations, speeds, float((1 / speeds).sum()))

    def _equivalent_flows(
        self, receiver: _Receiver, combination: PacketType, constraints: list[cp.Constraint]
    ) -> cp.Expression:
        """The paper's q for each session of the combination, as sums of its variables x."""
        parts: dict[int, list[cp.Expression]] = {s: [] for s in sessions_in(combination)}
        for packet_type in subtypes(combination):
            split = cp.Variable(packet_type.bit_count(), nonneg=True)
            constraints.append(cp.sum(split) <= receiver.inflow[self._types.index(packet_type)])
            for place, session in enumerate(sessions_in(packet_type)):
                parts[session].append(split[place])
        return cp.hstack([sum(each) for each in parts.values()])
