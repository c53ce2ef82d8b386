"""A comparison's figures as tables, which the terminal and the report share.

A table has a column for each scheme, so that it stays narrow.
"""

from collections.abc import Callable
from typing import cast

from testbed.results.figures import NEVER, estimate_of, is_never, with_interval
from testbed.results.records.experiments import ComparedScheme, ComparisonSummary, Estimates
from testbed.results.records.run import MetricKey
from testbed.words import plural, some

Grid = tuple[list[str], list[list[str]]]
"""Headings and rows."""

_FIGURES = {
    "decoded_fraction": ("on time (%)", ".1f", 100),
    "shared_latency": ("shared latency (s)", ".3f", 1),
    "latency_p50": ("latency p50 (s)", ".3f", 1),
    "latency_p95": ("latency p95 (s)", ".3f", 1),
    "cost": ("cost", ".2f", 1),
    "psnr_y": ("Y-PSNR (dB)", ".1f", 1),
    "ssim": ("SSIM", ".3f", 1),
    "vmaf": ("VMAF", ".1f", 1),
}


def _figures(summary: ComparisonSummary) -> dict[str, tuple[str, str, int]]:
    finer = {"decoded_fraction": ("on time (%)", ".3f", 100)}
    return _FIGURES | finer if summary["workload"] == "live" else _FIGURES


def standings_table(summary: ComparisonSummary, sign: str, nothing: str) -> Grid:
    schemes = summary["schemes"]

    def cell(figures: Estimates | None, key: str) -> str:
        metric = cast(MetricKey, key)
        if figures and (found := estimate_of(figures, metric)):
            return with_interval(found, *_figures(summary)[key][1:], sign)
        return NEVER if figures and is_never(figures, metric) else nothing

    def overall(each: ComparedScheme) -> Estimates:
        return cast(Estimates, {**each["overall"], "shared_latency": each["shared_latency"]})

    def worst(each: ComparedScheme) -> Estimates | None:
        return each["nodes"].get(each["worst_viewer"] or "")

    def row(
        name: str, figures: Callable[[ComparedScheme], Estimates | None], key: str
    ) -> list[str]:
        return [name, *(cell(figures(each), key) for each in schemes)]

    rows = [row(heading, overall, key) for key, (heading, _, _) in _FIGURES.items()]
    rows.append(["worst viewer", *(each["worst_viewer"] or nothing for each in schemes)])
    rows += [row(f"its {_FIGURES[k][0]}", worst, k) for k in ("decoded_fraction", "latency_p95")]
    rows.append(["bytes in a frame", *(str(each["frame_size"]) for each in schemes)])
    used = [each for each in rows if set(each[1:]) != {nothing}]
    return ["", *(each["scheme"] for each in schemes)], used


def difference_table(summary: ComparisonSummary, sign: str, nothing: str) -> Grid:
    first, *rest = summary["schemes"]
    rows = []
    for key, (heading, form, scale) in _figures(summary).items():
        gaps = [each["differences"].get(key) for each in rest]
        if any(gaps):
            cells = [
                "+" * (gap["mean"] > 0) + with_interval(gap, form, scale, sign) if gap else nothing
                for gap in gaps
            ]
            rows.append([heading.replace("%", "points"), *cells])
    return [f"less {first['scheme']}, run by run", *(each["scheme"] for each in rest)], rows


def all_warnings(summary: ComparisonSummary) -> list[str]:
    schemes: dict[str, list[str]] = {}
    for each in summary["schemes"]:
        for text in each["warnings"]:
            schemes.setdefault(text, []).append(each["scheme"])
    return summary["warnings"] + [f"With {some(names)}: {text}" for text, names in schemes.items()]


def what_is_shown(summary: ComparisonSummary) -> str:
    runs = f"{summary['pairs']} {plural(summary['pairs'], 'run')}"
    shared = "what every scheme delivered"
    if summary["workload"] == "live":
        shared = "as many of the quickest datagrams as every scheme delivered"
    return (
        f"Figures are means of {runs} of each scheme, with the same seeds and failures, and with "
        f"{summary['confidence']:.0%} intervals. The shared latency is the mean over {shared}."
    )
