"""Graphviz DOT. Graphviz itself parses it, and this module takes a network from the drawing."""

import html
import json
import re
import subprocess
import sys
import tempfile
from collections import Counter
from typing import Any

from testbed.errors import InputError
from testbed.scenario.parsing.faults import quote
from testbed.scenario.parsing.tables import split_heading
from testbed.scenario.parsing.units import parse_rate, parse_time
from testbed.topology.importing import dot_parser
from testbed.topology.importing.attributes import Attributes, from_attributes
from testbed.topology.importing.quantities import Picks
from testbed.topology.importing.topology import DELAY_NAMES, RATE_NAMES, Topology

_GAP = r"(?:\s|//[^\n]*|#[^\n]*|/\*.*?\*/)*+"
_STRING = r'"(?:[^"\\]|\\.)*+"'
_START = re.compile(
    rf"{_GAP}(?:strict\b{_GAP})?(?:di)?graph\b{_GAP}(?:{_STRING}|<[^{{]*>|[^\s{{\[]++)?{_GAP}\{{",
    re.DOTALL | re.IGNORECASE,
)
_TOKEN = re.compile(rf"{_STRING}|//[^\n]*|#[^\n]*|/\*.*?\*/|[{{}}]|->|<", re.DOTALL)
_QUANTITY = r"[0-9]+(?:\.[0-9]+)? ?[A-Za-zµ]+(?:/s)?"
_LINE_BREAK = r"\\[nlr]"
_DRAWING = ("label", "dir", "style", "color", "penwidth", "pos", "headport", "tailport")

Edges = list[tuple[str, str, Attributes]]


def is_dot(text: str) -> bool:
    return _START.match(text) is not None


def read_dot(text: str, origin: str, picks: Picks) -> Topology:
    graph = _parse(text, origin)
    _check_end(text, origin)
    notes: list[str] = []
    nodes = [(key, _node(key, values)) for key, values in graph["nodes"]]
    edges = [edge for edge in graph["edges"] if "invis" not in edge[2].get("style", "")]
    if hidden := len(graph["edges"]) - len(edges):
        notes.append(f"Invisible edges only shape a drawing, and were left out: {hidden} of them.")
    _read_labels(edges, notes)
    directed = graph["directed"] and not all(_is_two_way(values) for _, _, values in edges)
    named = {pick.name for pick in picks.values()}
    edges = [
        (a, b, {key: each for key, each in values.items() if key in named or key not in _DRAWING})
        for a, b, values in (_as_drawn(edges) if directed else edges)
    ]
    topology = from_attributes(nodes, edges, directed, origin, picks)
    if graph["directed"] and not directed:
        # A digraph may still list each link once from each end.
        topology.directed = None
    topology.notes += notes
    return topology


def _parse(text: str, origin: str) -> dict[str, Any]:
    # Lines from the C preprocessor would make Graphviz count the lines of another file.
    text = re.sub(r"(?m)^#(?:line)? *[0-9].*", "", text).replace("\xa0", " ")
    with tempfile.TemporaryFile() as file:
        file.write(text.encode(errors="replace"))
        file.seek(0)
        command = [sys.executable, "-P", dot_parser.__file__]
        done = subprocess.run(command, stdin=file, capture_output=True, check=False)
    said = done.stderr.decode(errors="replace")
    # A warning is a fault too: Graphviz makes two nodes of the name 1a, and only warns.
    if complaint := re.search(r"(?m)^(?:Error|Warning): (.*)", said):
        line = re.search(r" in line ([0-9]+)(?: of input)?", complaint[1])
        place = f"{origin}:{line[1]}" if line else origin
        cause = complaint[1].replace(line[0], "") if line else complaint[1]
        cause = "".join(each for each in cause[:200] if each.isprintable())
        cure = 'Put it in quotes, like "5ms".' if "delimited" in cause else "Mend it there."
        raise InputError(f"{place}: not valid DOT ({cause}). {cure}")
    if library := re.search(r"ImportError: (\S+): cannot open shared object", said):
        raise InputError(
            f"{origin}: Graphviz cannot start without the library {library[1]}. On Debian or "
            "Ubuntu, run `sudo apt install libglib2.0-0 libxext6 libxrender1`."
        )
    if done.returncode:
        last = said.strip().rpartition("\n")[2] or f"exit status {done.returncode}"
        raise InputError(
            f"{origin}: Graphviz failed to read it: {quote(last)}. "
            "Check the file, and that the Python package pygraphviz is installed."
        )
    return json.loads(done.stdout)


def _check_end(text: str, origin: str) -> None:
    """Graphviz stops at the end of the first graph, so a stray brace would hide all after it."""
    depth = at = 0
    while token := _TOKEN.search(text, at):
        at = _html_end(text, token.end()) if token[0] == "<" else token.end()
        depth += {"{": 1, "}": -1}.get(token[0], 0)
        if token[0] == "}" and not depth:
            break
    if not re.fullmatch(f"{_GAP};?{_GAP}", text[at:], re.DOTALL):
        line = text.count("\n", 0, at) + 1
        raise InputError(
            f"{origin}:{line}: the graph ends here, and more text follows. "
            "Keep one graph in the file, and check the braces."
        )


def _html_end(text: str, start: int) -> int:
    depth = 1
    for bracket in re.compile("[<>]").finditer(text, start):
        depth += 1 if bracket[0] == "<" else -1
        if not depth:
            return bracket.end()
    return len(text)


def _node(key: str, values: Attributes) -> Attributes:
    """A label that is a table or a record is no name, so such a node keeps its id."""
    label = values.get("label", "")
    if not label.strip() or re.search(r"<.*>|\|", label, re.DOTALL):
        label = key
    label = html.unescape(re.sub(_LINE_BREAK, " ", label.replace("\\N", key)))
    return {name: value for name, value in values.items() if value} | {"label": label}


def _read_labels(edges: Edges, notes: list[str]) -> None:
    """A label like `10 Mbps, 5 ms` gives what the edge's own attributes do not."""
    counts: Counter[str] = Counter()
    for _, _, values in edges:
        stated = {split_heading(name)[0] for name, value in values.items() if value}
        found = _quantities(values.get("label", ""))
        for name, alike in (("rate", RATE_NAMES), ("delay", DELAY_NAMES)):
            if name in found and stated.isdisjoint(alike):
                values[name] = found[name]
                counts[name] += 1
        counts["unread"] += not found and "label" in stated
    for name in ("rate", "delay"):
        if counts[name]:
            notes.append(f"The {name} was read from the label on {counts[name]} of the edges.")
    if counts["unread"]:
        notes.append(
            f"Labels that are not a rate or a delay with its unit were left out: "
            f"{counts['unread']} of them."
        )


def _quantities(label: str) -> dict[str, str]:
    """The rate and the delay, if the label holds nothing else."""
    label = " ".join(re.sub(_LINE_BREAK, " ", label[:200]).split())
    match = re.fullmatch(rf"({_QUANTITY})(?:(?: ?[,;/] ?| )({_QUANTITY}))?", label)
    parts = [part for part in match.groups() if part] if match else []
    found = {kind: part for part in parts if (kind := _kind(part))}
    return found if len(found) == len(parts) else {}


def _kind(quantity: str) -> str | None:
    for kind, parse in (("rate", parse_rate), ("delay", parse_time)):
        try:
            parse(quantity)
        except ValueError:
            continue
        return kind
    return None


def _is_two_way(values: Attributes) -> bool:
    return values.get("dir") in ("both", "none")


def _as_drawn(edges: Edges) -> Edges:
    """Each edge in the direction of its arrow."""
    forward = [edge for edge in edges if edge[2].get("dir") != "back"]
    back = [edge for edge in edges if edge[2].get("dir") == "back" or _is_two_way(edge[2])]
    return forward + [(head, tail, values) for tail, head, values in back]
