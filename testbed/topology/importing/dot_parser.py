"""A program that has Graphviz parse the DOT file on its standard input, and prints it as JSON.

It has a process of its own because Graphviz writes its complaints straight to standard error, and
after some of them still returns a part of the graph.
"""

import json
import sys
from typing import Any


def main() -> None:
    import pygraphviz

    graph = pygraphviz.AGraph()
    try:
        graph.read(sys.stdin)
    except pygraphviz.DotError:
        sys.exit(1)
    try:
        nodes = [(str(node), _values(node)) for node in graph.nodes()]
    except TypeError:
        sys.exit("Error: Graphviz keeps names that start with % for itself")
    edges = [(str(edge[0]), str(edge[1]), _values(edge)) for edge in graph.edges()]
    json.dump({"directed": graph.is_directed(), "nodes": nodes, "edges": edges}, sys.stdout)


def _values(item: Any) -> dict[str, str]:
    # The text was recoded, whatever its `charset` says.
    item.attr.encoding = "utf-8"
    return item.attr.to_dict()


if __name__ == "__main__":
    main()
