"""Finds names, places, speeds and delays in the free attributes that graph files give."""

import math
from collections import Counter
from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import Any

from testbed.errors import InputError
from testbed.scenario.parsing.document import normal_name
from testbed.scenario.parsing.faults import quote
from testbed.scenario.parsing.tables import split_heading
from testbed.scenario.parsing.units import parse_loss, parse_time
from testbed.topology.importing.edge_list import read_speed
from testbed.topology.importing.speeds import great_circle
from testbed.topology.importing.topology import (
    DELAY_NAMES,
    DISTANCE_NAMES,
    LOSS_NAMES,
    NOT_DEGREES,
    RATE_NAMES,
    Site,
    Span,
    Topology,
    on_the_globe,
)

Attributes = dict[str, Any]


def lowered(values: Attributes) -> Attributes:
    return {str(key).strip().lower(): value for key, value in values.items()}


def from_attributes(
    nodes: Iterable[tuple[object, Attributes]],
    edges: Iterable[tuple[object, object, Attributes]],
    directed: bool | None,
    origin: str,
) -> Topology:
    described: dict[str, Attributes] = {}
    for node, values in nodes:
        if (key := normal_name(str(node))) in described:
            raise InputError(f"{origin}: two nodes have the id {quote(key)}. Change one.")
        described[key] = lowered(values)
    drawn = not all(_may_be_degrees(*_pos(values)) for values in described.values())
    sites = {key: _site(key, values, drawn) for key, values in described.items()}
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
    if drawn:
        notes.append(NOT_DEGREES)
        if all(_is_measured_on_pos(span, described) for span in spans):
            spans = [replace(span, kilometres=None) for span in spans]
            notes.append("The distances take those coordinates for degrees, and were left out too.")
    return Topology(sites, spans, directed, notes)


def _pos(values: Attributes) -> tuple[float | None, float | None]:
    """Latitude and longitude, from a `pos` that has them the other way round."""
    pos = values.get("pos")
    if isinstance(pos, list) and len(pos) == 2:
        return _number(pos[1]), _number(pos[0])
    return None, None


def _is_measured_on_pos(span: Span, nodes: dict[str, Attributes]) -> bool:
    (lat1, lon1), (lat2, lon2) = (_pos(nodes[end]) for end in span.ends)
    length = great_circle((lat1 or 0, lon1 or 0), (lat2 or 0, lon2 or 0))
    return span.kilometres is not None and math.isclose(
        span.kilometres, length, rel_tol=0.01, abs_tol=1
    )


def _may_be_degrees(latitude: float | None, longitude: float | None) -> bool:
    return on_the_globe(latitude or 0, longitude or 0)


def _site(key: str, values: Attributes, drawn: bool) -> Site:
    """With `drawn`, `pos` is a place in a picture."""
    label = next((values[name] for name in ("label", "name") if values.get(name) is not None), key)
    latitude, longitude = (None, None) if drawn else _pos(values)
    latitude = _number(values.get("latitude", values.get("lat", latitude)))
    longitude = _number(values.get("longitude", values.get("lon", values.get("lng", longitude))))
    if latitude is None or longitude is None or not on_the_globe(latitude, longitude):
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
