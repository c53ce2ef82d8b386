"""The summaries of a sweep and of a validation as tables for the terminal."""

from rich.console import Console
from rich.text import Text

from testbed.experiments.statistics.equivalence import AGREE, TOO_FEW
from testbed.results.figures import (
    NEVER,
    OVERALL,
    Whose,
    estimate_of,
    is_never,
    places_in,
    sweep_shows,
    with_interval,
)
from testbed.results.records.experiments import (
    Estimates,
    Failure,
    JudgedDifference,
    JudgedKey,
    SweepSummary,
    ValidationSummary,
)
from testbed.results.records.run import MetricKey
from testbed.results.terminal import figure, make_console, print_table, share_form
from testbed.words import plural, some

_COLUMNS: dict[MetricKey, tuple[str, str]] = {
    "decoded_fraction": ("on time", ".1%"),
    "latency_p50": ("latency p50 (s)", ".3f"),
    "latency_p95": ("p95 (s)", ".3f"),
    "cost": ("cost", ".2f"),
    "psnr_y": ("Y-PSNR (dB)", ".1f"),
    "ssim": ("SSIM", ".3f"),
    "vmaf": ("VMAF", ".1f"),
    "mean_delay": ("delay (s)", ".3f"),
    "predicted_delay": ("predicted (s)", ".3f"),
}
_MOST_LINES = 10


def print_sweep(summary: SweepSummary) -> None:
    console, points = make_console(), summary["points"]
    title = f"{summary['name']}: {len(points)} {plural(len(points), 'point')}"
    title += f" on {summary['backend']}"
    title += ", centralised" * summary["centralized"]
    if summary["repeats"] > 1:
        title += f", means of {summary['repeats']} runs ± {summary['confidence']:.0%} intervals"
    console.print(Text(title, style="bold"), end="\n\n")
    keys = [axis["key"] for axis in summary["axes"]]
    metrics = [key for key in _COLUMNS if sweep_shows(summary, key)]
    rows = [
        [
            *point["values"].values(),
            f"{point['runs']}/{summary['repeats']}",
            *(_estimate(point["overall"], metric, point["workload"]) for metric in metrics),
        ]
        for point in points
    ]
    headings = [*keys, "good runs", *(_COLUMNS[metric][0] for metric in metrics)]
    print_table(console, headings, rows, left=len(keys))
    places: dict[str, list[str]] = {}
    failures = []
    for point in points:
        label = " ".join(f"{key}={value}" for key, value in point["values"].items())
        failures += [failure_line(label, failure) for failure in point["failures"]]
        for text in point["warnings"]:
            places.setdefault(text, []).append(label)
    warnings = [
        f"Warning: {text}" if len(labels) == len(points) else f"Warning at {some(labels)}: {text}"
        for text, labels in places.items()
    ]
    print_lines(console, warnings, "yellow")
    print_lines(console, failures, "red")


def print_validation(summary: ValidationSummary) -> None:
    console, sides = make_console(), summary["sides"]
    for name in summary["comparisons"]:
        runs = [f"{sides[each]['label']} ({sides[each]['runs']} runs)" for each in sides]
        pair = f"{runs[list(sides).index(name)]} against the {runs[0]}"
        console.print(Text(f"{summary['name']}, {summary['scheme']}: {pair}", style="bold"))
        _print_comparison(console, summary, name, "decoded_fraction")
        _print_latencies(console, summary, name)
        _print_comparison(console, summary, name, "mean_delay")
    note = f"Intervals are {summary['confidence']:.0%}. Latency is shown, and not judged."
    if summary["workload"] == "live":
        note += " The delay is its mean over the datagrams that were on time."
    if summary["workload"] == "blocks":
        note += " Nor is the gap, by which the simulator's delay exceeds the model's."
    console.print(note)
    print_lines(console, [f"Warning: {text}" for text in summary["warnings"]], "yellow")
    failures = [failure_line(side["label"], f) for side in sides.values() for f in side["failures"]]
    print_lines(console, failures, "red")
    colour = {AGREE: "green", TOO_FEW: "yellow"}.get(summary["verdict"], "red")
    console.print(Text(f"{summary['verdict'].upper()}: {summary['conclusion']}", style=colour))


def _print_comparison(
    console: Console, summary: ValidationSummary, name: str, metric: JudgedKey
) -> None:
    comparison, side = summary["comparisons"][name], summary["sides"][name]
    is_delay = metric == "mean_delay"
    has_model = is_delay and summary["workload"] == "blocks"
    if not comparison["overall"][metric]:
        return
    rows = []
    for place in [*places_in([comparison]), OVERALL]:
        model, judged = place.within(summary["model"]), place.within(comparison)
        ours, theirs = place.within(summary["sides"]["simulator"]), place.within(side)
        assert model and ours and theirs and judged
        difference = judged[metric]
        rows.append(
            [
                _label(place),
                *[figure(model["predicted_delay"]), figure(model["gap"], "+.0%")] * has_model,
                _estimate(ours, metric, summary["workload"]),
                _estimate(theirs, metric, summary["workload"]),
                _difference(difference, "+.2f" if summary["workload"] == "live" else "+.1f"),
                _verdict(difference),
            ]
        )
    first = ["delay (s)" if is_delay else "on time", *["model", "gap"] * has_model]
    unit = "difference (%)" if is_delay else "difference (points)"
    print_table(console, [*first, "simulator", side["label"], unit, "verdict"], rows)


def _print_latencies(console: Console, summary: ValidationSummary, name: str) -> None:
    if name == "file":
        return  # such a file has no latencies
    sides = [summary["sides"][each] for each in ("simulator", name)]
    keys: tuple[MetricKey, ...] = ("latency_p50", "latency_p95")
    rows = [
        [
            _label(place),
            *(
                _estimate(each, key) if (each := place.within(side)) else "-"
                for key in keys
                for side in sides
            ),
        ]
        for place in [*places_in(sides), OVERALL]
    ]
    headings = [f"{side['label']} {key[-3:]}" for key in keys for side in sides]
    print_table(console, ["latency (s)", *headings], rows)


def _label(place: Whose) -> str:
    return {"groups": f"group {place.name}", "overall": "mean of all"}.get(place.level, place.name)


def _estimate(figures: Estimates, metric: MetricKey, workload: str = "") -> str:
    estimate, form = estimate_of(figures, metric), _COLUMNS[metric][1]
    form = share_form(workload) if metric == "decoded_fraction" else form
    if estimate is None:
        return NEVER if is_never(figures, metric) else "-"
    if estimate["low"] == estimate["high"] or metric == "predicted_delay":
        return format(estimate["mean"], form)
    return with_interval(estimate, form)


def _difference(difference: JudgedDifference | None, form: str) -> str:
    if difference is None or difference["difference"] is None:
        return "-"
    text = f"{100 * difference['difference']:{form}}"
    if difference["low"] is None or difference["high"] is None:
        return text
    return f"{text} [{100 * difference['low']:{form}},{100 * difference['high']:{form}}]"


def _verdict(difference: JudgedDifference | None) -> str:
    if difference is None:
        return "-"
    return "suspect" if difference["suspect"] else difference["verdict"].removesuffix(" runs")


def failure_line(label: str, failure: Failure) -> str:
    place = f"{label} seed {failure['seed']}".strip()
    return f"Left out, {failure['status']}: {place}: {failure['error']}"


def print_lines(console: Console, lines: list[str], style: str) -> None:
    for line in lines[:_MOST_LINES]:
        console.print(Text(line, style=style))
    if len(lines) > _MOST_LINES:
        console.print(f"... and {len(lines) - _MOST_LINES} more, in summary.json")
