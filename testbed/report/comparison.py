"""The report of a comparison of schemes."""

import math
from pathlib import Path

import numpy as np
from matplotlib.artist import Artist
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from testbed.report import figures, wording
from testbed.report.figures import save
from testbed.report.metrics import COST, LATENCY, ON_TIME, PSNR, TAIL, Metric, fidelity_notices
from testbed.report.page import Block, Chapter, Page, Table
from testbed.report.screens import draw_screens, keep_screens
from testbed.report.wording import NOTHING, counted
from testbed.results.figures import estimate_of
from testbed.results.folder import SCENARIO
from testbed.results.records.experiments import ComparedScheme, ComparisonSummary, Estimate
from testbed.results.standings import all_warnings, difference_table, standings_table, what_is_shown

_MARKERS = "osD^vP*X"
_DASHES = ("-", "--", "-.", ":")
_MOST_ROWS_OPEN = 16


def comparison_page(folder: Path, summary: ComparisonSummary) -> Page:
    schemes, sections = summary["schemes"], []
    if summary["pairs"]:
        tables = [
            Table(*each(summary, " ± ", NOTHING)) for each in (standings_table, difference_table)
        ]
        sections += [
            Chapter("Figures", [what_is_shown(summary), *tables]),
            Chapter("Latency", [_latencies(folder, schemes)]),
            Chapter("Quality against cost", _against_cost(folder, summary)),
            Chapter("On the screen", _screens(folder, summary)),
            Chapter("Viewers", [_viewer_table(schemes)]),
        ]
    set_up: list[Block] = [
        wording.scenario_listing((folder / SCENARIO).read_text(encoding="utf-8")),
        wording.environment_table(summary["environment"]),
    ]
    failures = [(each["scheme"], failure) for each in schemes for failure in each["failures"]]
    good, emulated = summary["pairs"] * len(schemes), summary["backend"] == "mininet"
    notices = fidelity_notices(failures, good, summary["complete"], emulated)
    notices += wording.warning_notices(all_warnings(summary))
    facts = [
        ", ".join(each["scheme"] for each in schemes),
        wording.BACKENDS[summary["backend"]],
        f"{counted(summary['repeats'], 'run')} of each, from seed {summary['seed']}",
    ]
    sections.append(Chapter("Set-up", set_up))
    return Page(summary["name"], facts, summary["conclusion"], notices, sections)


def _key(schemes: list[ComparedScheme], looks: list[dict]) -> list[tuple[Artist, str]]:
    pairs = zip(schemes, looks, strict=True)
    return [(Line2D([], [], **look), figures.label(each["scheme"])) for each, look in pairs]


def _latencies(folder: Path, schemes: list[ComparedScheme]) -> Block:
    looks: list[dict] = [
        {
            "color": figures.colour(index),
            "linestyle": _DASHES[index % len(_DASHES)],
            "linewidth": 1.6,
        }
        for index in range(len(schemes))
    ]
    figure = figures.sheet(figures.WIDTH, 3.4, _key(schemes, looks))
    axes = figures.place(figure, 0.75, 0.55, figures.WIDTH - 0.95, 2.75)
    times = [[t for t in each["latency_quantiles"] if t is not None] for each in schemes]
    end = 1.05 * max((own[-1] for own in times if own), default=1.0) or 1.0
    for each, own, look in zip(schemes, times, looks, strict=True):
        shares = 100 * np.arange(len(own) + 1) / max(1, len(each["latency_quantiles"]))
        axes.plot([0, *own, end], [*shares, shares[-1]], drawstyle="steps-post", **look)
    axes.set(xlim=(0, end), ylim=(0, 102), xlabel="Latency (s)", ylabel="Delivered by then (%)")
    axes.grid()
    caption = (
        "The share of all that fell due, at all viewers and in all runs, that came within each "
        "latency. What was lost never comes, and so a curve can end below 100%."
    )
    return save(figure, folder, "latency", caption)


def _against_cost(folder: Path, summary: ComparisonSummary) -> list[Block]:
    schemes = summary["schemes"]
    shown = (ON_TIME, PSNR if any(each["overall"]["psnr_y"] for each in schemes) else LATENCY)
    if not any(each["overall"].get("cost") for each in schemes):
        return ["Nothing was delivered, so there is no cost."]
    caption = "Cost is the bytes on all links for each byte that a viewer got on time. Bars are "
    caption += f"{summary['confidence']:.0%} intervals."
    return [save(_draw_against_cost(schemes, shown), folder, "quality-cost", caption)]


def _draw_against_cost(schemes: list[ComparedScheme], shown: tuple[Metric, ...]) -> Figure:
    looks: list[dict] = [
        {"color": figures.colour(index), "marker": _MARKERS[index % len(_MARKERS)], "linestyle": ""}
        for index in range(len(schemes))
    ]
    figure, width = figures.sheet(figures.WIDTH, 3.3, _key(schemes, looks)), figures.WIDTH / 2
    for column, metric in enumerate(shown):
        axes = figures.place(figure, column * width + 0.8, 0.55, width - 1, 2.65)
        for each, look in zip(schemes, looks, strict=True):
            x, y = (estimate_of(each["overall"], key) for key in (COST.key, metric.key))
            if x and y:
                spreads = _spread(y, metric.scale), _spread(x, 1)
                axes.errorbar(x["mean"], metric.scale * y["mean"], *spreads, markersize=7, **look)
        axes.set(xlabel=COST.heading, ylabel=metric.heading)
        axes.margins(0.12)
        axes.set_xlim(left=0)
        if metric is ON_TIME:
            axes.set_ylim(min(axes.get_ylim()[0], 95), min(axes.get_ylim()[1], 100) + 0.5)
        axes.grid()
    return figure


def _spread(estimate: Estimate, scale: float) -> list[list[float]]:
    ends = (math.nan if end is None else end for end in (estimate["low"], estimate["high"]))
    return [[scale * abs(end - estimate["mean"])] for end in ends]


def _screens(folder: Path, summary: ComparisonSummary) -> list[Block]:
    if not (moments := summary["moments"]):
        return []
    if not (files := keep_screens(moments, folder)):
        return ["No frames can be shown: the folder keeps none, and the clips are gone."]
    caption = (
        f"One viewer's screen under each scheme at the end of a generation, with seed "
        f"{moments[0]['seed']}. The moments are picked, and not typical: where "
        f"{summary['schemes'][0]['scheme']} is furthest ahead of another, and furthest behind."
    )
    if len({screen["psnr_y"] for screen in moments[0]["screens"].values()}) == 1:
        caption = f"With seed {moments[0]['seed']}, every screen was the same under all schemes."
    return [save(draw_screens(moments, files), folder, "screens", caption)]


def _viewer_table(schemes: list[ComparedScheme]) -> Table:
    names = list(schemes[0]["nodes"])
    shown = [(metric, each) for metric in (ON_TIME, TAIL) for each in schemes]
    rows = [[name, *(m.cell(each["nodes"].get(name)) for m, each in shown)] for name in names]
    words = {ON_TIME: "on time (%)", TAIL: "p95 (s)"}
    headings = ["Viewer", *(f"{each['scheme']} {words[metric]}" for metric, each in shown)]
    folded = f"All {len(rows):,} viewers" if len(rows) > _MOST_ROWS_OPEN else ""
    return Table(headings, rows, folded=folded)
