"""The few graph questions that every load asks. Importing networkx would double its time."""

from collections import defaultdict, deque
from collections.abc import Iterable, Mapping
from graphlib import CycleError, TopologicalSorter

Edge = tuple[str, str]
_DUST = 1e-9
"""Less spare capacity than this is rounding, and no path."""


def _sorter(edges: Iterable[Edge]) -> TopologicalSorter[str]:
    sorter: TopologicalSorter[str] = TopologicalSorter()
    for parent, child in edges:
        sorter.add(child, parent)
    return sorter


def find_cycle(edges: Iterable[Edge]) -> list[str]:
    """Nodes along one cycle, with the first again at the end; empty if there is none."""
    try:
        _sorter(edges).prepare()
    except CycleError as error:
        return error.args[1]
    return []


def in_flow_order(edges: Iterable[Edge]) -> list[Edge]:
    """The edges of a DAG, each after all those that lead into its parent."""
    edges = list(edges)
    rank = {node: index for index, node in enumerate(_sorter(edges).static_order())}
    return sorted(edges, key=lambda edge: rank[edge[0]])


def shortest_times(times: Mapping[Edge, float], start: str) -> dict[str, float]:
    """The least sum of `times` along a path, for each node of a DAG that `start` reaches."""
    least = {start: 0.0}
    for parent, child in in_flow_order(times):
        if parent in least:
            through = least[parent] + times[parent, child]
            least[child] = min(least.get(child, through), through)
    return least


def reachable(edges: Iterable[Edge], start: str) -> set[str]:
    children = defaultdict(list)
    for parent, child in edges:
        children[parent].append(child)
    seen, waiting = {start}, [start]
    while waiting:
        fresh = set(children[waiting.pop()]) - seen
        seen |= fresh
        waiting += fresh
    return seen


class Flows:
    """Max-flows from one source of a DAG, computed only as far as the question needs."""

    def __init__(self, capacity: Mapping[Edge, float], source: str) -> None:
        self._source = source
        self._widest = {source: float("inf")}
        self._capacity: dict[Edge, float] = defaultdict(float)
        self._neighbours = defaultdict(list)
        for parent, child in in_flow_order(capacity):
            if parent in self._widest:
                width = min(self._widest[parent], capacity[parent, child])
                self._widest[child] = max(self._widest.get(child, 0.0), width)
                self._capacity[parent, child] = capacity[parent, child]
                self._neighbours[parent].append(child)
                self._neighbours[child].append(parent)

    def to(self, sink: str, enough: float) -> float:
        """The max-flow, or `enough` if it is at least that."""
        if self._widest.get(sink, 0.0) >= enough:
            return enough
        flow: dict[Edge, float] = defaultdict(float)
        total = 0.0
        while total < enough and (path := self._path(sink, flow)):
            gain = min(self._capacity[edge] - flow[edge] for edge in path)
            for start, end in path:
                flow[start, end] += gain
                flow[end, start] -= gain
            total += gain
        return min(total, enough)

    def _path(self, sink: str, flow: Mapping[Edge, float]) -> list[Edge]:
        onward = {sink: sink}
        waiting = deque([sink])
        while waiting and self._source not in onward:
            end = waiting.popleft()
            for start in self._neighbours[end]:
                if start not in onward and self._capacity[start, end] - flow[start, end] > _DUST:
                    onward[start] = end
                    waiting.append(start)
        path, node = [], self._source
        while node in onward and node != sink:
            path.append((node, onward[node]))
            node = onward[node]
        return path
