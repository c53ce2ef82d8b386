"""A summary as tables for the terminal. Everything goes in as Text, so names are never markup."""

import sys
from collections.abc import Iterable, Mapping, Sequence
from itertools import zip_longest

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from testbed.results.figures import figure_of, latency_words
from testbed.results.prediction import central_words
from testbed.results.records.run import AllocationSummary, MeasuredMeans, RunSummary
from testbed.words import some


def make_console() -> Console:
    """A console whose output is plain and unwrapped where it is not a terminal."""
    width = None if sys.stdout.isatty() else 1000
    return Console(markup=False, highlight=False, emoji=False, width=width)


def print_table(
    console: Console, headings: Sequence[str], rows: Iterable[Sequence[str]], left: int = 1
) -> None:
    """The first `left` columns are text, and the others numbers."""
    lines = box.SIMPLE_HEAD if console.is_terminal else None
    table = Table(box=lines, pad_edge=False, show_edge=False)
    for index, heading in enumerate(headings):
        table.add_column(
            Text(heading), justify="left" if index < left else "right", overflow="fold"
        )
    for row in rows:
        table.add_row(*map(Text, row))
    console.print(table)
    console.print()


def figure(value: float | None, form: str = ".3f") -> str:
    return "-" if value is None else format(value, form)


def share_form(workload: str) -> str:
    """A live stream has so many datagrams that a hundredth of a percent matters."""
    return ".3%" if workload == "live" else ".1%"


def print_summary(summary: RunSummary | AllocationSummary) -> None:
    console = make_console()
    console.print(Text(_title(summary), style="bold"), end="\n\n")
    if summary["backend"] == "allocate":
        _print_rates(console, summary)
        _print_predictions(console, summary)
    else:
        _print_viewers(console, summary)
        if summary["events"]:
            _print_events(console, summary)
    for line in _verdicts(summary):
        console.print(line)


def _title(summary: RunSummary | AllocationSummary) -> str:
    title = f"{summary['name']}: {summary['scheme']}"
    if summary["backend"] != "allocate":
        title += f" on {summary['backend']}, seed {summary['seed']}"
    if (slowdown := summary["environment"].get("slowdown", 1)) != 1:
        title += f", slowed down {slowdown:g} times"
    if summary["centralized"]:
        return f"{title}, {central_words(summary['centralized'])}"
    if negotiation := summary["negotiation"]:
        how = "settled in" if negotiation["settled"] else "never settled in"
        title += f", {how} {negotiation['rounds']} rounds"
    return title


def _print_rates(console: Console, summary: AllocationSummary) -> None:
    rows = [
        (link["from"], link["to"], "  ".join(f"{t} {r:.1f}" for t, r in link["rates"].items()))
        for link in summary["links"]
    ]
    print_table(console, ("from", "to", "innovative packets/s by type"), rows, left=3)


def _numbers(
    columns: Sequence[tuple[str, str, str]], rows: Sequence[Mapping[str, object]]
) -> list[list[str]]:
    """Headings and then each row's cells, for the columns (heading, key, format) that are used."""
    shown = [each for each in columns if any(figure_of(row, each[1]) is not None for row in rows)]
    cells = [
        [figure(figure_of(row, key), form) if key in row else "" for _, key, form in shown]
        for row in rows
    ]
    return [[heading for heading, _, _ in shown], *cells]


def _names(summary: RunSummary | AllocationSummary) -> list[list[str]]:
    names = [[name, node["wants"] or "relay"] for name, node in summary["nodes"].items()]
    return [*names, *([f"group {name}", ""] for name in summary["groups"]), ["mean of all", ""]]


def _print_predictions(console: Console, summary: AllocationSummary) -> None:
    columns = [
        ("predicted (s)", "predicted_delay", ".3f"),
        ("exact", "exact_delay", ".3f"),
        ("cut bound", "cut_bound", ".3f"),
        ("packets", "predicted_packets", ".1f"),
        ("exact packets", "exact_packets", ".1f"),
    ]
    nodes = list(summary["nodes"].values())
    headings, *cells = _numbers(columns, [*nodes, *summary["groups"].values(), summary])
    sources = ["starved" if node["starved"] else node["decodes_from"] or "" for node in nodes]
    parts = zip_longest(_names(summary), sources, cells, fillvalue="")
    rows = [[*names, source, *numbers] for names, source, numbers in parts]
    print_table(console, ["node", "wants", "decodes from", *headings], rows, left=2)


def _print_viewers(console: Console, summary: RunSummary) -> None:
    columns = [("cost", "cost", ".2f"), ("Y-PSNR (dB)", "psnr_y", ".1f")]
    columns += [("SSIM", "ssim", ".3f"), ("VMAF", "vmaf", ".1f")]
    if summary["workload"] == "blocks":
        # The model and the bound are about a block from its start, and say nothing of a stream.
        columns += [("mean delay", "mean_delay", ".3f"), ("predicted", "predicted_delay", ".3f")]
        columns += [("cut bound", "cut_bound", ".3f")]
    nodes = list(summary["nodes"].values())
    wholes: list[MeasuredMeans] = [*summary["groups"].values(), summary]
    on_time = [f"{n['decoded']}/{n['generations']}" if n["generations"] else "-" for n in nodes]
    on_time += [
        figure(whole["decoded_fraction"], share_form(summary["workload"])) for whole in wholes
    ]
    records: list[MeasuredMeans] = [*nodes, *wholes]
    headings, *cells = _numbers(columns, records)
    rows = [
        [*names, share, latency_words(each, "p50", "-"), latency_words(each, "p95", "-"), *numbers]
        for names, share, each, numbers in zip(
            _names(summary), on_time, records, cells, strict=True
        )
    ]
    first = ["node", "wants", "on time", "latency p50 (s)", "p95 (s)"]
    print_table(console, [*first, *headings], rows, left=2)


def _print_events(console: Console, summary: RunSummary) -> None:
    rows = []
    for event in summary["events"]:
        lost = some([f"{name} {count}" for name, count in event["lost"].items() if count])
        times = figure(event["noticed_after"]), figure(event["settled_after"])
        label = f"{event['at']:.1f} s: {event['label']}"
        figures = (*times, figure(event["predicted_delay"]))
        rows.append((label, some(event["cut_off"]) or "-", lost or "-", *figures))
    lost = "datagrams lost" if summary["workload"] == "live" else "generations lost"
    headings = ["event", "cut off", lost, "noticed (s)", "settled (s)", "predicted"]
    width = len(headings) - (summary["workload"] == "live")
    print_table(console, headings[:width], [row[:width] for row in rows], left=3)


def _verdicts(summary: RunSummary | AllocationSummary) -> list[Text]:
    lines = [Text(f"Warning: {text}", style="yellow") for text in summary["warnings"]]
    if summary["backend"] == "allocate":
        return lines
    counted = [link for link in summary["links"] if link["sent"]]
    unit = "datagram" if summary["workload"] == "live" else "generation"
    if counted:
        sent = sum(link["sent"] or 0 for link in counted)
        lost = sum(link["lost"] or 0 for link in counted)
        corrupt = sum(node["corrupt"] for node in summary["nodes"].values())
        lines.append(
            Text(
                f"{sent} data frames, {lost / sent:.1%} lost; control traffic "
                f"{summary['control_fraction']:.1%} of data; {corrupt} corrupt {unit}s; "
                f"coding by {summary['environment']['coding_kernel']}."
            )
        )
    if not summary["complete"]:
        lines.append(Text(f"INCOMPLETE: {summary['error'] or 'the run was killed'}", style="red"))
    for problem in summary["fidelity"]["problems"]:
        lines.append(Text(f"Fidelity FAILED, do not use these numbers: {problem}", style="red"))
    if needed := summary["fidelity"].get("slowdown_needed"):
        text = f"This machine should keep up with --slowdown {needed:g}."
        if summary["environment"].get("compiled") is False and ":" not in summary["scheme"]:
            text += " After `nc-testbed compile` it may need less."
        lines.append(Text(text, style="red"))
    if summary["fidelity"]["ok"] and summary["complete"] and summary["backend"] == "mininet":
        lines.append(Text("Fidelity ok: the links and agents kept to the scenario.", style="green"))
    return lines
