"""BRITE's own output: a section of nodes, and one of edges with km, milliseconds and Mbit/s.

The columns are those of "The BRITE Output Format" in the generator's manual. The Java version adds
one for an edge's direction. Nodes lie on a plane, so they get no place on the globe.
"""

import re
from dataclasses import replace

from testbed.errors import InputError
from testbed.scenario.parsing.faults import Faults, Place, quote
from testbed.topology.importing.lines import amount, number, records
from testbed.topology.importing.topology import Site, Span, Topology

_SECTION = re.compile(r"(?i)(nodes|edges) ?: ?\( ?([0-9]{1,9}) ?\) ?:?")
_COLUMNS = {
    "nodes": ("id", "x", "y", "in-degree", "out-degree", "AS", "type"),
    "edges": ("id", "from", "to", "length", "delay", "bandwidth", "AS from", "AS to", "type"),
}
_NOT_GIVEN = -1

Rows = list[tuple[Place, list[str]]]


def is_brite(text: str) -> bool:
    return re.search(r"(?im)^[^\S\n]*(?:topology|nodes)\s*:\s*\(\s*[0-9]", text[:5000]) is not None


def read_brite(text: str, origin: str) -> Topology:
    notes = ["BRITE's delays were read as milliseconds, and its bandwidths as Mbit/s."]
    sections = _sections(text, origin, notes)
    faults = Faults()
    sites: dict[str, Site] = {}
    for place, (key, *_) in sections["nodes"]:
        if key in sites:
            faults.add(place, f"two nodes have the id {quote(key)}. Change one.")
        sites[key] = Site(key)
    edges = []
    for place, cells in sections["edges"]:
        try:
            edges.append((_span(cells, sites), cells[9:10] == ["D"]))
        except ValueError as error:
            faults.add(place, str(error))
    faults.raise_any()
    spans = [span for span, _ in edges]
    directed = any(one_way for _, one_way in edges)
    if directed:
        spans += [replace(span, ends=span.ends[::-1]) for span, one_way in edges if not one_way]
    return Topology(sites, spans, directed, notes)


def _sections(text: str, origin: str, notes: list[str]) -> dict[str, Rows]:
    sections: dict[str, Rows] = {}
    headings = {}
    name = ""
    faults = Faults()
    for place, line in records(text, origin):
        if heading := _SECTION.fullmatch(line):
            name = heading[1].lower()
            if name in sections:
                raise InputError(f"{place}: a second list of {name} starts. Keep one topology.")
            sections[name], headings[name] = [], (place, int(heading[2]))
        elif name:
            if len(cells := line.split()) < len(_COLUMNS[name]):
                faults.add(place, f"this row is too short. Give {', '.join(_COLUMNS[name])}.")
            sections[name].append((place, cells))
    for name in _COLUMNS:
        if name not in sections:
            raise InputError(
                f"{origin}: this BRITE file has no line like '{name.title()}: ( 4 )'. "
                "Check that the file is whole."
            )
        (place, stated), found = headings[name], len(sections[name])
        if found < stated:
            faults.add(
                place,
                f"{stated} {name} are announced, and {found} follow. "
                "Check that the file is whole, or correct the number.",
            )
        elif found > stated:
            notes.append(f"The file announces {stated} {name}, and all its {found} were read.")
    faults.raise_any()
    return sections


def _span(cells: list[str], sites: dict[str, Site]) -> Span:
    _, start, end, length, delay, bandwidth = cells[:6]
    for node in (start, end):
        if node not in sites:
            raise ValueError(f"this edge ends at {quote(node)}, which is no node's id. Add it.")
    speed = _given(bandwidth, "bandwidth", 6)
    if speed == 0:
        raise ValueError("the bandwidth is zero. Give one, or remove the edge.")
    return Span(
        (start, end),
        speed,
        speed_has_unit=True,
        delay=_given(delay, "delay", -3),
        kilometres=_given(length, "length", 0),
    )


def _given(text: str, what: str, shift: int) -> float | None:
    return None if number(text, what) == _NOT_GIVEN else amount(text, what, shift)
