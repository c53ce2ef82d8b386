"""A summary as tables for the terminal. Everything goes in as Text, so names are never markup."""

import sys
from collections.abc import Iterable, Mapping, Sequence

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from testbed.results.figures import figure_of
from testbed.results.prediction import central_words
from testbed.results.records.run import AllocationSummary, RunSummary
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


def print_summary(summary: RunSummary | AllocationSummary) -> None:
    console = make_console()
    console.print(Text(_title(summary), style="bold"), end="\n\n")
    if summary["backend"] == "allocate":
        _print_rates(console, summary)
    _print_nodes(console, summary)
    if summary["backend"] != "allocate" and summary["events"]:
        _print_events(console, summary)
    for line in _verdicts(summary):
        console.print(line)


def _title(summary: RunSummary | AllocationSummary) -> str:
    title = f"{summary['name']}: {summary['scheme']}"
    if summary["backend"] != "allocate":
        title += f" on {summary['backend']}, seed {summary['seed']}"
    if summary["centralized"]:
        return f"{title}, {central_words(summary['centralized'])}"
    if negotiation := summary["negotiation"]:
        how = "settled in" if negotiation["settled"] else "never settled in"
        title += f", {how} {negotiation['rounds']} rounds"
    return title


def _print_rates(console: Console, summary: RunSummary | AllocationSummary) -> None:
    rows = [
        (link["from"], link["to"], "  ".join(f"{t} {r:.1f}" for t, r in link["rates"].items()))
        for link in summary["links"]
    ]
    print_table(console, ("from", "to", "innovative packets/s by type"), rows, left=3)


def _print_nodes(console: Console, summary: RunSummary | AllocationSummary) -> None:
    columns = [
        ("delay (s)", "mean_delay", ".3f"),
        ("predicted", "predicted_delay", ".3f"),
        ("exact", "exact_delay", ".3f"),
        ("cut bound", "cut_bound", ".3f"),
        ("packets", "predicted_packets", ".1f"),
        ("exact packets", "exact_packets", ".1f"),
        ("Y-PSNR (dB)", "psnr_y", ".1f"),
    ]
    nodes = summary["nodes"]
    if summary["backend"] == "allocate":
        columns[1] = ("predicted (s)", *columns[1][1:])
    elif summary["workload"] == "video":
        # Timed from a generation's first packet, so the bound on a whole block does not apply.
        columns = [("decoding (s)", *columns[0][1:]), columns[1], columns[-1]]
    shown = [
        column
        for column in columns
        if any(figure_of(node, column[1]) is not None for node in nodes.values())
    ]

    def row(name: str, figures: Mapping[str, object]) -> list[str]:
        if summary["backend"] == "allocate":
            second = "starved" if figures.get("starved") else str(figures.get("decodes_from") or "")
        else:
            second = figure(figure_of(figures, "decoded_fraction"), ".1%")
            if figures.get("generations"):
                second = f"{figures['decoded']}/{figures['generations']}"
        cells = [
            figure(figure_of(figures, key), form) if key in figures else ""
            for _, key, form in shown
        ]
        return [
            name,
            str(figures.get("wants") or ("relay" if name in nodes else "")),
            second,
            *cells,
        ]

    rows = [row(name, node) for name, node in nodes.items()]
    rows += [row(f"group {name}", group) for name, group in summary["groups"].items()]
    rows.append(row("mean of all", summary))
    second = "decodes from" if summary["backend"] == "allocate" else "on time"
    print_table(console, ["node", "wants", second, *(c[0] for c in shown)], rows, left=2)


def _print_events(console: Console, summary: RunSummary) -> None:
    rows = []
    for event in summary["events"]:
        lost = some([f"{name} {count}" for name, count in event["lost"].items() if count])
        times = figure(event["noticed_after"]), figure(event["settled_after"])
        label = f"{event['at']:.1f} s: {event['label']}"
        figures = (*times, figure(event["predicted_delay"]))
        rows.append((label, some(event["cut_off"]) or "-", lost or "-", *figures))
    headings = ("event", "cut off", "generations lost", "noticed (s)", "settled (s)", "predicted")
    print_table(console, headings, rows, left=3)


def _verdicts(summary: RunSummary | AllocationSummary) -> list[Text]:
    lines = [Text(f"Warning: {text}", style="yellow") for text in summary["warnings"]]
    if summary["backend"] == "allocate":
        return lines
    counted = [link for link in summary["links"] if link["sent"]]
    if counted:
        sent = sum(link["sent"] or 0 for link in counted)
        lost = sum(link["lost"] or 0 for link in counted)
        corrupt = sum(node["corrupt"] for node in summary["nodes"].values())
        lines.append(
            Text(
                f"{sent} data frames, {lost / sent:.1%} lost; control traffic "
                f"{summary['control_fraction']:.1%} of data; {corrupt} corrupt generations; "
                f"coding by {summary['environment']['coding_kernel']}."
            )
        )
    if not summary["complete"]:
        lines.append(Text(f"INCOMPLETE: {summary['error'] or 'the run was killed'}", style="red"))
    for problem in summary["fidelity"]["problems"]:
        lines.append(Text(f"Fidelity FAILED, do not use these numbers: {problem}", style="red"))
    if summary["fidelity"]["ok"] and summary["complete"] and summary["backend"] == "mininet":
        lines.append(Text("Fidelity ok: the links and agents kept to the scenario.", style="green"))
    return lines
