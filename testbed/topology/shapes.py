"""The wiring of the textbook networks: a chain, parallel paths, a tree, a grid and a random DAG."""

import random
from collections import Counter
from dataclasses import dataclass
from itertools import pairwise

from node_agent.allocation.limits import MAX_CHILDREN, MAX_MIXED_SESSIONS, MAX_PARENTS
from testbed.errors import InputError
from testbed.scenario import limits
from testbed.scenario.graph import Edge

_SOURCE = "s1"


@dataclass(frozen=True)
class Shape:
    """`wishes` has each node, with the source that it wants if it is made a viewer."""

    kind: str
    options: dict[str, int]
    sources: list[str]
    wishes: dict[str, str]
    links: list[Edge]


def chain(hops: int) -> Shape:
    options = {"hops": hops}
    _check_size(options, nodes=hops, links=hops)
    hosts = [_SOURCE, *(f"n{hop + 1}" for hop in range(hops))]
    return _from_one_source("chain", options, list(pairwise(hosts)))


def parallel(paths: int, hops: int) -> Shape:
    options = {"paths": paths, "hops": hops}
    _check_range("paths", paths, 1, min(MAX_CHILDREN, MAX_PARENTS))
    _check_range("hops", hops, 2, limits.NODES)
    _check_size(options, nodes=paths * (hops - 1) + 1, links=paths * hops)
    links: list[Edge] = []
    for path in range(1, paths + 1):
        links += pairwise([_SOURCE, *(f"n{path}_{hop}" for hop in range(1, hops)), "end"])
    return _from_one_source("parallel", options, sorted(links, key=lambda link: link[1] == "end"))


def tree(depth: int, fanout: int) -> Shape:
    options = {"depth": depth, "fanout": fanout}
    _check_range("depth", depth, 1, limits.NODES)
    _check_range("fanout", fanout, 1, MAX_CHILDREN)
    nodes = sum(fanout**level for level in range(1, depth + 1))
    _check_size(options, nodes, links=nodes)
    hosts = [_SOURCE, *(f"n{index + 1}" for index in range(nodes))]
    links = [(hosts[index // fanout], child) for index, child in enumerate(hosts[1:])]
    return _from_one_source("tree", options, links)


def grid(rows: int, columns: int) -> Shape:
    """Links run to the right and down. The source is the top left corner."""
    options = {"rows": rows, "columns": columns}
    _check_size(options, nodes=rows * columns - 1, links=2 * rows * columns - rows - columns)
    hosts = [[f"n{row + 1}_{column + 1}" for column in range(columns)] for row in range(rows)]
    hosts[0][0] = _SOURCE
    order = {host: index for index, host in enumerate(host for row in hosts for host in row)}
    links = [link for line in (*hosts, *zip(*hosts, strict=True)) for link in pairwise(line)]
    return _from_one_source("grid", options, sorted(links, key=lambda link: order[link[1]]))


def dag(nodes: int, parents: int, sources: int, seed: int) -> Shape:
    """Each node in turn draws its parents evenly from the sources and the nodes before it."""
    options = {"nodes": nodes, "parents": parents, "sources": sources}
    _check_range("sources", sources, 1, MAX_MIXED_SESSIONS)
    _check_range("parents", parents, 1, min(MAX_CHILDREN, MAX_PARENTS))
    _check_range("nodes", nodes, sources, limits.NODES)
    _check_size(options, nodes, links=sum(min(parents, sources + i) for i in range(nodes)))
    draw = random.Random(seed)
    names = [f"s{index + 1}" for index in range(sources)]
    reached_by = {name: {name} for name in names}
    children: Counter[str] = Counter()
    wishes, links = {}, []
    for index in range(nodes):
        node = f"n{index + 1}"
        # The first nodes take a source each, so that every source has a child and a viewer.
        own = names[index : index + 1]
        free = [host for host in reached_by if children[host] < MAX_CHILDREN and host not in own]
        chosen = own + draw.sample(free, min(parents - len(own), len(free)))
        children.update(chosen)
        links += [(parent, node) for parent in chosen]
        reached_by[node] = set().union(*(reached_by[parent] for parent in chosen))
        wishes[node] = draw.choice(own or sorted(reached_by[node]))
    return Shape("dag", options | {"seed": seed}, names, wishes, links)


def _from_one_source(kind: str, options: dict[str, int], links: list[Edge]) -> Shape:
    return Shape(kind, options, [_SOURCE], {child: _SOURCE for _, child in links}, links)


def _check_range(name: str, value: int, least: int, most: int) -> None:
    if not least <= value <= most:
        raise InputError(f"--{name} {value}: this is out of range. Give {least} to {most:,}.")


def _check_size(options: dict[str, int], nodes: int, links: int) -> None:
    written = " ".join(f"--{name} {value}" for name, value in options.items())
    if min(nodes, *options.values()) < 1:
        raise InputError(f"{written}: this leaves no node besides the source. Ask for more.")
    for count, most, what in ((nodes, limits.NODES, "nodes"), (links, limits.LINKS, "links")):
        if count > most:
            made = f"{count:,}" if count < 10**9 else "over a billion"
            raise InputError(
                f"{written}: this makes {made} {what}, and a scenario may have {most:,}. "
                "Ask for fewer."
            )
