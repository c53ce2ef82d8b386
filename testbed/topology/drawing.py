"""A picture of a scenario's network, for checking it by eye."""

import io
import warnings
from collections import Counter
from pathlib import Path

from matplotlib import style
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import FancyArrowPatch, Patch

from testbed.errors import InputError
from testbed.scenario.model import Scenario
from testbed.scenario.parsing.units import show_rate
from testbed.topology.layout import positions

FORMATS = (".png", ".svg", ".pdf")
_SESSIONS = ("#8ec6f0", "#f9c27b", "#8fd9b6", "#f2a7cd", "#f3ea86", "#c3b1ea", "#e0a48c", "#b9d57f")
_RELAY = "#e8e8e8"
_MOST_LINKS_LABELLED = 30
_MOST_INCHES = 60

Points = dict[str, tuple[float, float]]


def draw(scenario: Scenario, path: Path) -> bytes:
    """Return the content for a file of this name, whatever the user's matplotlibrc says."""
    if path.suffix.lower() not in FORMATS:
        raise InputError(f"{path}: cannot draw this type of file. Use {', '.join(FORMATS)}.")
    picture = io.BytesIO()
    # Names are plain text, even with a $ in them, and a glyph that the font lacks is no fault.
    with style.context(["default", {"text.parse_math": False}]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        _figure(scenario).savefig(picture, format=path.suffix[1:].lower(), bbox_inches="tight")
    return picture.getvalue()


def _figure(scenario: Scenario) -> Figure:
    points = positions(scenario)
    columns = Counter(x for x, _ in points.values())
    column_inches = max(1.7, 0.9 + 0.08 * max(map(len, points)))
    width, height = column_inches * len(columns), max(4.5, 0.9 * max(columns.values()))
    figure = Figure(figsize=(min(width, _MOST_INCHES), min(height, _MOST_INCHES)), dpi=110)
    axes = figure.add_axes((0, 0, 1, 1))
    axes.set(xlim=(-0.07, 1.07), ylim=(-0.07, 1.07), title=scenario.name)
    axes.set_axis_off()
    _draw_links(axes, scenario, points, _draw_hosts(axes, scenario, points))
    handles = [
        Patch(color=colour, label=f"wants {source.name}")
        for source, colour in zip(scenario.sources, _SESSIONS, strict=False)
    ]
    if any(node.wants is None for node in scenario.nodes):
        handles.append(Patch(color=_RELAY, label="relay"))
    axes.legend(
        handles=handles, loc="upper center", bbox_to_anchor=(0.5, 0), ncols=5, frameon=False
    )
    return figure


def _draw_hosts(axes: Axes, scenario: Scenario, points: Points) -> dict[str, Patch | None]:
    wants = {node.name: node.wants for node in scenario.nodes}
    boxes: dict[str, Patch | None] = {}
    for host, (x, y) in points.items():
        session = scenario.session_of(wants.get(host, host))
        box = {
            "boxstyle": "round,pad=0.4" if host in wants else "square,pad=0.55",
            "facecolor": _RELAY if session is None else _SESSIONS[session],
            "linewidth": 0.6 if host in wants else 1.6,
        }
        text = axes.text(x, y, host, ha="center", va="center", size=9, bbox=box, zorder=3)
        boxes[host] = text.get_bbox_patch()
    return boxes


def _draw_links(
    axes: Axes, scenario: Scenario, points: Points, boxes: dict[str, Patch | None]
) -> None:
    fastest = max(link.forward.rate or 0 for link in scenario.links)
    for link in scenario.links:
        start, end, rate = points[link.parent], points[link.child], link.forward.rate or 0
        arrow = FancyArrowPatch(
            start,
            end,
            patchA=boxes[link.parent],
            patchB=boxes[link.child],
            arrowstyle="-|>",
            mutation_scale=11,
            color="#555555",
            linewidth=0.4 + 1.4 * rate / fastest,
            zorder=4,
        )
        axes.add_artist(arrow)
        if len(scenario.links) <= _MOST_LINKS_LABELLED:
            frames = round(scenario.pps(rate), 6)
            label = f"{frames:g} pps" if frames.is_integer() else show_rate(rate)
            x, y = (a + 0.36 * (b - a) for a, b in zip(start, end, strict=True))
            backing = {"facecolor": "white", "edgecolor": "none", "pad": 1}
            axes.text(x, y, label, ha="center", va="center", size=7, bbox=backing, zorder=5)
