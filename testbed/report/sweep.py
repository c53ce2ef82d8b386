"""The report of a sweep: curves over one varied key, with a colour and a panel for the others."""

import itertools
from collections.abc import Sequence
from pathlib import Path

from testbed.report import wording
from testbed.report.curves import draw_panels
from testbed.report.figures import save
from testbed.report.metrics import (
    COST,
    DELAY,
    LATENCY,
    ON_TIME,
    PREDICTED,
    PSNR,
    SSIM,
    TAIL,
    VMAF,
    Metric,
    fidelity_notices,
)
from testbed.report.page import Block, Cell, Chapter, Mark, Notice, Page, Table
from testbed.report.series import Curve, Panel
from testbed.report.wording import counted
from testbed.results.figures import estimate_of, sweep_shows
from testbed.results.records.experiments import Axis, SweepPoint, SweepSummary

_PANELS_A_FIGURE, _MOST_PANELS = 6, 24
_MOST_ROWS_OPEN = 40
_MOST_WARNINGS = 6


def sweep_page(folder: Path, summary: SweepSummary) -> Page:
    points = summary["points"]
    every = (ON_TIME, LATENCY, TAIL, COST, PSNR, SSIM, VMAF, DELAY, PREDICTED)
    metrics = [metric for metric in every if sweep_shows(summary, metric.key)]
    grid, main = _Grid(summary), _main_metric(points, metrics)
    plotted = {
        "Delivery": ("delivery", [each for each in metrics if each in (ON_TIME, PSNR)]),
        "Latency": ("latency", [each for each in metrics if each in (LATENCY, TAIL)]),
        "Cost": ("cost", [each for each in metrics if each is COST]),
        "Picture quality": ("quality", [each for each in metrics if each in (SSIM, VMAF)]),
        "Delay": ("delay", [each for each in metrics if each in (DELAY, PREDICTED)]),
    }
    sections = [
        Chapter(title, _pictures(folder, name, grid.panels(shown), len(shown), summary))
        for title, (name, shown) in plotted.items()
    ]
    groups = list(dict.fromkeys(group for point in points for group in point["groups"]))
    if main and groups:
        panels = grid.panels([main], groups)
        sections.append(
            Chapter("By group", _pictures(folder, "groups", panels, len(groups), summary))
        )
    sections += [
        Chapter("Points", [_point_table(summary, metrics)]),
        Chapter("Set-up", [wording.environment_table(summary["environment"])]),
    ]
    facts = [
        f"sweep of {', '.join(axis['key'] for axis in summary['axes']) or 'seeds'}",
        wording.BACKENDS[summary["backend"]],
        *["centralised optimum"] * summary["centralized"],
        f"{counted(summary['repeats'], 'run')} a point, from seed {summary['seed']}",
    ]
    return Page(summary["name"], facts, _sentence(points, main), _notices(summary), sections)


class _Grid:
    """The longest numeric key runs along x; `scheme`, or else the next key, has the colours."""

    def __init__(self, summary: SweepSummary) -> None:
        axes = summary["axes"]
        ranked = sorted(
            axes, key=lambda a: (len(a["values"]) == 1, not a["numbers"], -len(a["values"]))
        )
        self._x = ranked[0] if ranked else None
        rest = [axis for axis in axes if axis is not self._x and len(axis["values"]) > 1]
        rest.sort(key=lambda axis: axis["key"] != "scheme")
        self._coloured, self._parted = rest[:1], rest[1:]
        self._points = summary["points"]

    def panels(self, metrics: Sequence[Metric], groups: Sequence[str] = ()) -> list[Panel]:
        if self._x is None:
            return []
        key, unit, values = self._x["key"], self._x["unit"], self._x["values"]
        x: Sequence[float] | Sequence[str] = values
        if self._x["numbers"]:
            pairs = sorted(zip(self._x["numbers"], values, strict=True))
            x, values = [number for number, _ in pairs], [value for _, value in pairs]
        x_label = f"{key} ({unit})" if unit and self._x["numbers"] else key
        panels = []
        for part, metric, group in itertools.product(
            _settings(self._parted), metrics, groups or [""]
        ):
            curves = []
            for index, colour in enumerate(_settings(self._coloured)):
                found = {
                    point["values"][key]: point["groups"].get(group) if group else point["overall"]
                    for point in self._points
                    if (part | colour).items() <= point["values"].items()
                }
                row = [
                    estimate_of(each, metric.key) if (each := found.get(value)) else None
                    for value in values
                ]
                curves.append(Curve.of_estimates(_place(colour), row, index, scale=metric.scale))
            title = ", ".join(filter(None, (group, _place(part))))
            panels.append(Panel(title, x_label, metric.heading, x, curves))
        return panels


def _settings(axes: Sequence[Axis]) -> list[dict[str, str]]:
    choices = ([(axis["key"], value) for value in axis["values"]] for axis in axes)
    return [dict(each) for each in itertools.product(*choices)]


def _place(values: dict[str, str]) -> str:
    return ", ".join(f"{key}={value}" for key, value in values.items())


def _pictures(
    folder: Path, name: str, panels: list[Panel], across: int, summary: SweepSummary
) -> list[Block]:
    """`across` panels belong side by side."""
    caption = {
        "latency": "Quantiles over all generations. A point is missing where one is never.",
        "cost": "Bytes on all links for each byte that a viewer got on time.",
    }.get(name, "Means over the viewers.")
    if summary["repeats"] > 1 and summary["backend"] != "allocate":
        caption += f" Shading is the {summary['confidence']:.0%} confidence interval over the runs."
    if any(panel.y_label == DELAY.heading for panel in panels):
        caption += " Measured delay counts only what was decoded on time."
    blocks: list[Block] = []
    for number, start in enumerate(range(0, min(len(panels), _MOST_PANELS), _PANELS_A_FIGURE)):
        figure = draw_panels(panels[start : start + _PANELS_A_FIGURE], 2 if across == 2 else None)
        blocks.append(save(figure, folder, f"{name}-{number + 1}" if number else name, caption))
    if len(panels) > _MOST_PANELS:
        blocks.append(f"These are {_MOST_PANELS} of {len(panels)} panels. results.csv has it all.")
    return blocks


def _main_metric(points: list[SweepPoint], metrics: list[Metric]) -> Metric | None:
    """Delay says little about video, or where blocks were lost."""
    shares = [point["overall"]["decoded_fraction"] for point in points]
    if any(share and share["mean"] < 1 for share in shares):
        return ON_TIME
    return next((each for each in (PSNR, DELAY, PREDICTED) if each in metrics), None)


def _sentence(points: list[SweepPoint], metric: Metric | None) -> str:
    if metric is None:
        return "No run gave a result."
    means = [
        (estimate["mean"], _place(point["values"]))
        for point in points
        if (estimate := estimate_of(point["overall"], metric.key))
    ]
    (low, at_low), (high, at_high) = min(means), max(means)
    start = f"Over {counted(len(means), 'point')}, the mean {metric.name}"
    if metric.say(low) == metric.say(high):
        return f"{start} is {metric.say(low)} throughout."
    return f"{start} runs from {metric.say(low)} ({at_low}) to {metric.say(high)} ({at_high})."


def _notices(summary: SweepSummary) -> list[Notice]:
    points = summary["points"]
    failures = [(_place(point["values"]), each) for point in points for each in point["failures"]]
    good = sum(point["runs"] for point in points)
    notices = fidelity_notices(failures, good, summary["complete"], summary["backend"] == "mininet")
    if summary["backend"] == "allocate" and summary["complete"] and not failures:
        notices = [
            Notice("plain", "Model only.", ["No data was sent, so fidelity does not apply."])
        ]
    places: dict[str, list[str]] = {}
    for point in points:
        for warning in point["warnings"]:
            places.setdefault(warning, []).append(_place(point["values"]))
    warnings = [
        f"At {at[0]}{f' and {len(at) - 1} more' * (len(at) > 1)}: {warning}"
        for warning, at in places.items()
    ]
    if (more := len(warnings) - _MOST_WARNINGS) > 0:
        warnings[_MOST_WARNINGS:] = [f"And {more} more, which summary.json lists."]
    return [*notices, *wording.warning_notices(warnings)]


def _point_table(summary: SweepSummary, metrics: list[Metric]) -> Table:
    def runs(point: SweepPoint) -> Cell:
        failed = len(point["failures"])
        return Mark(f"{point['runs']}, {failed} failed", "bad") if failed else str(point["runs"])

    keys = [axis["key"] for axis in summary["axes"]]
    rows = [
        [
            *(point["values"][key] for key in keys),
            runs(point),
            *(metric.cell(point["overall"]) for metric in metrics),
        ]
        for point in summary["points"]
    ]
    folded = f"All {len(rows):,} points" if len(rows) > _MOST_ROWS_OPEN else ""
    headings = [*keys, "Runs", *(metric.heading for metric in metrics)]
    return Table(headings, rows, left=len(keys), folded=folded)
