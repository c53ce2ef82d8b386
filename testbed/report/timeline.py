"""Figures over time, with the events marked: each generation's outcome, and PSNR."""

import itertools

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from node_agent.plan import Timetable
from testbed.report import figures
from testbed.report.figures import ALARM, FAINT, INK, SOFT, WIDTH
from testbed.report.viewers import Scored, worst_first
from testbed.results.figures import mean
from testbed.results.records.run import RunSummary

OUTCOMES = {
    "decoded": ("decoded on time", "#a9d3ee"),
    "deadline": ("missed its deadline", ALARM),
    "partial": ("partly missed", "#f0a92e"),
    "skipped": ("skipped", "#f0a92e"),
    "no-rate": ("no rate to decode from", "#7b5cc4"),
    "dead": ("node down", SOFT),
    "corrupt": ("corrupt", "#000000"),
}
_MOST_CELLS_PARTED = 150
_MOST_VIEWERS_COLOURED = 4
_MOST_VIEWERS_NAMED = 400
_EVENT_SIZE, _EVENT_ROW, _MOST_EVENT_ROWS = 8, 0.16, 3
_BOTTOM, _RIGHT = 0.5, 0.2


def draw_outcomes(summary: RunSummary, scored: Scored, timetable: Timetable) -> Figure:
    cells: dict[str, list[list[tuple[float, float]]]] = {outcome: [] for outcome in OUTCOMES}
    for row, entries in enumerate(scored.values()):
        first = 0
        for outcome, run in itertools.groupby(entry and entry["outcome"] for entry in entries):
            start, first = timetable.deadline(first - 1), first + len(list(run))
            end, low, high = timetable.deadline(first - 1), row - 0.43, row + 0.43
            if outcome:
                cells[str(outcome)].append([(start, low), (end, low), (end, high), (start, high)])
    key = [(Patch(color=OUTCOMES[name][1]), OUTCOMES[name][0]) for name in cells if cells[name]]
    step = -(-len(scored) // _MOST_VIEWERS_NAMED)
    names = [figures.label(name) for name in scored][::step]
    height = len(names) * (0.24 if len(names) <= 15 else 0.16)
    figure, axes = over_time(summary, timetable, figures.text_width(names) + 0.2, height, key)
    for name, shapes in cells.items():
        axes.add_collection(PolyCollection(shapes, facecolors=OUTCOMES[name][1], linewidths=0))
    if timetable.generations <= _MOST_CELLS_PARTED:
        deadlines = [timetable.deadline(number) for number in range(timetable.generations)]
        axes.vlines(deadlines, -0.5, len(scored) - 0.5, color="white", linewidth=1)
    axes.set_yticks(range(0, len(scored), step), names)
    axes.set_ylim(len(scored) - 0.5, -0.5)
    axes.tick_params(axis="y", length=0)
    axes.spines["left"].set_visible(False)
    return figure


def draw_misses(summary: RunSummary, scored: Scored, timetable: Timetable) -> Figure:
    """The share of a live stream that each of the worst viewers missed in each span."""
    named = worst_first(summary, scored)[:_MOST_VIEWERS_COLOURED]
    looks: list[dict] = [
        {"color": figures.colour(6 + n), "linewidth": 1.4} for n in range(len(named))
    ]
    key: list[tuple[Artist, str]] = [
        (Line2D([], [], **look), figures.label(name))
        for name, look in zip(named, looks, strict=True)
    ]
    figure, axes = over_time(summary, timetable, 0.65, 2.0, key)
    for name, look in zip(named, looks, strict=True):
        counts = [entry.get("datagrams") if entry else None for entry in scored[name]]
        shares = [100 * each["missed"] / each["due"] if each else np.nan for each in counts]
        edges = [timetable.deadline(number) for number in range(-1, len(shares))]
        axes.plot(edges, [shares[0], *shares], drawstyle="steps-pre", **look)
    top = max(1.0, axes.dataLim.y1)
    axes.set(ylabel="Missed (%)", ylim=(-0.03 * top, 1.05 * top))
    axes.grid(axis="y")
    return figure


def draw_psnr(summary: RunSummary, scored: Scored, timetable: Timetable) -> Figure:
    nodes = summary["nodes"]
    losers = [name for name in worst_first(summary, scored) if nodes[name]["decoded_fraction"] != 1]
    named = losers[:_MOST_VIEWERS_COLOURED]
    curves = {
        name: [e["psnr_y"] if e else None for e in entries] for name, entries in scored.items()
    }
    looks: dict[str, dict] = {
        name: {"color": figures.colour(6 + index), "linewidth": 1.4, "zorder": 2.9 - index / 10}
        for index, name in enumerate(named)
    }
    others: dict = {"color": FAINT, "linewidth": 0.8}
    overall: dict = {"color": INK, "linewidth": 2, "zorder": 3}
    key: list[tuple[Artist, str]] = [(Line2D([], [], **overall), "mean of all")]
    key += [(Line2D([], [], **looks[name]), figures.label(name)) for name in named]
    if len(curves) > len(named):
        key.append((Line2D([], [], **others), "other viewers" if named else "each viewer"))
    figure, axes = over_time(summary, timetable, 0.65, 2.4, key)

    def draw(values: list, look: dict) -> None:
        edges = [timetable.deadline(number) for number in range(-1, len(values))]
        axes.plot(edges, np.array([values[0], *values], float), drawstyle="steps-pre", **look)

    for name, values in curves.items():
        draw(values, looks.get(name, others))
    draw([mean(column) for column in zip(*curves.values(), strict=True)], overall)
    axes.set_ylabel("Y-PSNR (dB)")
    axes.grid(axis="y")
    return figure


def over_time(
    summary: RunSummary, timetable: Timetable, left: float, height: float, key: figures.Key
) -> tuple[Figure, Axes]:
    """A figure with axes over the time of the run, in which the events are marked."""
    start, end = min(0, timetable.deadline(-1)), timetable.end
    width = WIDTH - left - _RIGHT
    times = [event["at"] for event in summary["events"]]
    places = [(time - start) / (end - start) * width for time in times]
    texts = [figures.label(event["label"], 36) for event in summary["events"]]
    flags = _flags(texts, places, width) or _flags(
        [str(number + 1) for number in range(len(texts))], places, width
    )
    rows = max((row + 1 for _, _, row in flags), default=0)
    figure = figures.sheet(WIDTH, _BOTTOM + height + 0.08 + rows * _EVENT_ROW, key)
    axes = figures.place(figure, left, _BOTTOM, width, height)
    axes.set(xlim=(start, end), xlabel="Time (s)")
    look: dict = {"color": INK, "linewidth": 0.8, "linestyles": "dashed", "zorder": 4}
    axes.vlines(times, 0, 1, transform=axes.get_xaxis_transform(), **look)
    for text, middle, row in flags:
        up = 1 + (0.05 + row * _EVENT_ROW) / height
        axes.text(middle / width, up, text, transform=axes.transAxes, ha="center", size=_EVENT_SIZE)
    return figure, axes


def _flags(texts: list[str], places: list[float], width: float) -> list[tuple[str, float, int]]:
    """Each text with its middle and its row, none overlapping; empty if they do not fit."""
    flags, filled_to = [], [-1.0] * _MOST_EVENT_ROWS
    for text, place in zip(texts, places, strict=True):
        half = figures.text_width([text], _EVENT_SIZE) / 2 + 0.03
        middle = min(max(place, half - _RIGHT), width + _RIGHT - half)
        row = next((row for row, end in enumerate(filled_to) if end <= middle - half), None)
        if row is None:
            return []
        filled_to[row] = middle + half
        flags.append((text, middle, row))
    return flags
