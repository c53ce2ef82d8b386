"""Reads GraphML, GML, node-link JSON and edge lists. The content decides which, not the name."""

import json
import math
import re
import warnings
from collections import Counter
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import ParseError

import networkx as nx

from testbed.errors import InputError
from testbed.scenario import limits
from testbed.scenario.parsing.document import normal_name
from testbed.scenario.parsing.faults import quote
from testbed.scenario.parsing.tables import split_heading
from testbed.scenario.parsing.text import Text, decode, read_bytes, tidy
from testbed.scenario.parsing.units import parse_loss, parse_time
from testbed.topology.importing.edge_list import read_edge_list, read_speed
from testbed.topology.importing.topology import (
    DELAY_NAMES,
    DISTANCE_NAMES,
    LOSS_NAMES,
    RATE_NAMES,
    Site,
    Span,
    Topology,
)

Attributes = dict[str, Any]
_GML_START = re.compile(r"(?m)^\s*graph\s*\[")
# What networkx lets through on a malformed file.
_MALFORMED = (nx.NetworkXError, ValueError, KeyError, TypeError, AttributeError, IndexError)


def read_topology(path: Path) -> Topology:
    text, origin = _decode(read_bytes(path, limits.DATA_FILE_BYTES), str(path)), str(path)
    start, suffix = text.content.lstrip()[:1], path.suffix.lower()
    try:
        if start == "<" or suffix == ".graphml":
            topology = _graphml(text.content, origin)
        elif start == "{" or suffix == ".json":
            topology = _node_link(text.content, origin)
        elif suffix == ".gml" or _GML_START.search(text.content[:5000]):
            topology = _gml(text.content, origin)
        else:
            topology = read_edge_list(text, origin)
    except RecursionError:
        raise InputError(f"{origin}: is nested too deeply to be a graph. Check the file.") from None
    if text.guessed_lines:
        topology.notes.append(
            f"The file is not UTF-8 (line {text.guessed_lines[0]}), and was read as Windows-1252. "
            "If names look wrong, save it as UTF-8."
        )
    return topology


def _decode(data: bytes, origin: str) -> Text:
    text = decode(data, origin)
    declared = re.match(r"""\s*<\?xml[^>]*encoding=["']([\w-]+)""", text.content)
    if declared and text.guessed_lines:
        try:
            return Text(tidy(data.decode(declared[1])))
        except (LookupError, UnicodeError):
            pass  # The declaration is wrong, so the guess stands, and is reported.
    return text


def _graphml(text: str, origin: str) -> Topology:
    # The text is decoded already, and a declaration is allowed only at the very start.
    text = re.sub(r"<\?xml\s[^>\n]*\?>", "", text, count=1)
    try:
        with warnings.catch_warnings(action="ignore"):
            graph = nx.parse_graphml(text, force_multigraph=True)
    except ParseError as error:
        cause = str(error).partition(":")[0]
        message = f"not valid XML ({cause}). Mend it there, or export the file again."
        raise InputError(f"{origin}:{error.position[0]}: {message}") from None
    except _MALFORMED as error:
        raise InputError(f"{origin}: not valid GraphML ({error}). Export it again.") from None
    return _from_networkx(graph, origin)


def _gml(text: str, origin: str) -> Topology:
    # networkx wants ASCII, and refuses parallel edges unless the file announces them.
    text = text.replace("\xa0", " ").encode("ascii", "xmlcharrefreplace").decode()
    text = re.sub(r"(?m)^[ \t]*multigraph\s+[01]\b", "", text)
    text = re.sub(r"\bgraph\s*\[", r"\g<0> multigraph 1 ", text, count=1)
    try:
        graph = nx.parse_gml(text, label=None)
    except _MALFORMED as error:
        line = re.search(r" at \((\d+), \d+\)", str(error))
        place = f"{origin}:{line[1]}" if line else origin
        cause = str(error).removesuffix(line[0] if line else "")[:200]
        raise InputError(
            f"{place}: not valid GML ({cause}). Mend it, or export it again."
        ) from None
    return _from_networkx(graph, origin)


def _from_networkx(graph: nx.Graph, origin: str) -> Topology:
    usual = graph.graph.get("edge_default", {})
    edges = ((a, b, {**usual, **values}) for a, b, values in graph.edges(data=True))
    return _topology(graph.nodes(data=True), edges, graph.is_directed(), origin)


def _node_link(text: str, origin: str) -> Topology:
    try:
        document = json.loads(text)
    except ValueError as error:
        place = f"{origin}:{getattr(error, 'lineno', 1)}"
        cause = getattr(error, "msg", error)
        raise InputError(f"{place}: not valid JSON ({cause}). Mend it there.") from None
    try:
        document = _lowered(document)
        nodes = [_lowered(n) if isinstance(n, dict) else {"id": n} for n in document["nodes"]]
        edges = [_lowered(edge) for edge in document.get("edges") or document["links"]]
        ends = [(edge["source"], edge["target"], edge) for edge in edges]
    except (KeyError, TypeError, AttributeError):
        raise InputError(
            f"{origin}: is not a node-link graph. It needs a list 'nodes', and a list 'edges' or "
            "'links' in which each has a 'source' and a 'target'."
        ) from None
    # With no ids, links name nodes by their place in the list, as in D3, or by their names.
    by_name = all(isinstance(source, str) for source, _, _ in ends)
    ids = [node.get("id", node.get("name") if by_name else i) for i, node in enumerate(nodes)]
    directed = document.get("directed")
    directed = None if directed is None else str(directed).lower() in ("true", "1")
    return _topology(zip(ids, nodes, strict=True), ends, directed, origin)


def _lowered(values: Attributes) -> Attributes:
    return {str(key).strip().lower(): value for key, value in values.items()}


def _topology(
    nodes: Iterable[tuple[object, Attributes]],
    edges: Iterable[tuple[object, object, Attributes]],
    directed: bool | None,
    origin: str,
) -> Topology:
    sites: dict[str, Site] = {}
    for node, values in nodes:
        if (key := normal_name(str(node))) in sites:
            raise InputError(f"{origin}: two nodes have the id {quote(key)}. Change one.")
        sites[key] = _site(key, _lowered(values))
    unread: Counter[str] = Counter()
    spans = [
        _span((normal_name(str(a)), normal_name(str(b))), values, unread) for a, b, values in edges
    ]
    for end in (end for span in spans for end in span.ends if end not in sites):
        raise InputError(f"{origin}: a link ends at {quote(end)}, which is no node's id. Add it.")
    notes = [
        f"On {count} of the edges, {quote(name)} lacks a number or a unit, and was left out."
        for name, count in unread.items()
    ]
    return Topology(sites, spans, directed, notes)


def _site(key: str, values: Attributes) -> Site:
    label = next((values[name] for name in ("label", "name") if values.get(name) is not None), key)
    position = values.get("pos")
    longitude, latitude = (
        position if isinstance(position, list) and len(position) == 2 else (None,) * 2
    )
    latitude = _number(values.get("latitude", values.get("lat", latitude)))
    longitude = _number(values.get("longitude", values.get("lon", values.get("lng", longitude))))
    if latitude is None or longitude is None or abs(latitude) > 90 or abs(longitude) > 360:
        return Site(str(label))
    return Site(str(label), (latitude, longitude))


def _number(value: Any) -> float | None:
    try:
        number = float(value)
    except (TypeError, ValueError, OverflowError):
        return None
    return number if math.isfinite(number) else None


def _span(ends: tuple[str, str], values: Attributes, unread: Counter[str]) -> Span:
    headings = {}
    for key, value in values.items():
        name, unit = split_heading(str(key).strip())
        if value is not None and value != "":
            headings[name] = str(value), "bps" if name == "linkspeedraw" else unit

    def read(names: tuple[str, ...], parse: Callable[[str, str], Any]) -> Any:
        for name in filter(headings.__contains__, names):
            try:
                return parse(*headings[name])
            except ValueError:
                unread[name] += 1
        return None

    speed, has_unit = read(RATE_NAMES, read_speed) or (None, False)
    return Span(
        ends,
        speed or None,
        has_unit,
        read(DELAY_NAMES, parse_time),
        read(LOSS_NAMES, parse_loss),
        read(DISTANCE_NAMES, _kilometres),
    )


def _kilometres(text: str, unit: str) -> float:
    if unit.lower() not in ("", "km") or (number := _number(text)) is None or number < 0:
        raise ValueError(text)
    return number
