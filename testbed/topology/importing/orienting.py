"""Gives an undirected graph a direction, by putting its nodes in an order.

Every link then runs from the earlier node to the later, so there is no cycle. No order lets every
source reach every node, so several are tried, and the one in which the sources reach most is kept.
"""

from collections.abc import Iterator

import networkx as nx

from testbed.scenario.graph import Edge, reachable

_MEETING_POINTS_TRIED = 20
"""Only the most central nodes are tried, which keeps a large network quick."""


def orient(graph: nx.Graph, sites: list[str]) -> list[Edge]:
    """Every node of a component that holds a site is reached from at least one site."""
    edges: list[Edge] = []
    for component in nx.connected_components(graph):
        part = nx.Graph(edge for edge in graph.edges if edge[0] in component)
        if own := [site for site in dict.fromkeys(sites) if site in part]:
            choices = (_directed(part, order) for order in _orders(part, own))
            edges += max(choices, key=lambda each: sum(len(reachable(each, s)) for s in own))
    return edges


def _directed(graph: nx.Graph, order: list[str]) -> list[Edge]:
    rank = {node: index for index, node in enumerate(order)}
    edges = [(a, b) if rank[a] < rank[b] else (b, a) for a, b in graph.edges]
    return sorted(edges, key=lambda edge: (rank[edge[0]], rank[edge[1]]))


def _orders(graph: nx.Graph, sites: list[str]) -> Iterator[list[str]]:
    yield _spread(graph, sites)
    hops = [nx.single_source_shortest_path_length(graph, site) for site in sites]
    central = sorted(graph, key=lambda node: sum(each[node] for each in hops))
    for meeting in central[:_MEETING_POINTS_TRIED]:
        # The sessions flow together to this node first, and spread from there.
        paths = nx.single_source_shortest_path(graph, meeting)
        on_the_way = dict.fromkeys(node for site in sites for node in paths[site])
        gather = sorted(on_the_way, key=lambda node: -len(paths[node]))
        beyond = _spread(graph, [meeting], avoid=set(gather))[1:]
        yield _spread(graph, gather + beyond)


def _spread(graph: nx.Graph, start: list[str], avoid: set[str] | None = None) -> list[str]:
    """`start`, then the other nodes breadth first."""
    order, seen = list(start), set(start) | (avoid or set())
    for node in order:
        fresh = [each for each in graph[node] if each not in seen]
        seen.update(fresh)
        order += fresh
    return order
