"""The summary of a comparison as tables for the terminal."""

from rich.text import Text

from testbed.experiments.terminal import failure_line, print_lines
from testbed.results.records.experiments import ComparisonSummary
from testbed.results.standings import all_warnings, difference_table, standings_table, what_is_shown
from testbed.results.terminal import make_console, print_table


def print_comparison(summary: ComparisonSummary) -> None:
    console = make_console()
    console.print(Text(summary["conclusion"], style="bold"), end="\n\n")
    if summary["pairs"]:
        print_table(console, *standings_table(summary, "±", "-"))
        print_table(console, *difference_table(summary, "±", "-"))
        console.print(f"{summary['name']} on {summary['backend']}. {what_is_shown(summary)}")
    schemes = summary["schemes"]
    print_lines(console, [f"Warning: {text}" for text in all_warnings(summary)], "yellow")
    print_lines(
        console, [failure_line(s["scheme"], f) for s in schemes for f in s["failures"]], "red"
    )
