"""report.html and the PDF figures of a result folder, made from that folder alone."""

from pathlib import Path
from typing import TYPE_CHECKING

from testbed.results.folder import read_summary
from testbed.results.ownership import handing_over
from testbed.results.records.checking import StoredSummary

if TYPE_CHECKING:
    from testbed.report.page import Page

REPORT = "report.html"


def write_report(folder: Path) -> Path:
    """Write the report of a run or of any kind of experiment, and return its path."""
    summary = read_summary(folder)
    from testbed.report import figures
    from testbed.report.page import render

    with handing_over(folder, (REPORT, figures.FOLDER)):
        with figures.style():
            page = _page(folder, summary)
        figures.replace_file(folder / REPORT, render(page).encode("utf-8", "replace"))
    return folder / REPORT


def _page(folder: Path, summary: StoredSummary) -> "Page":
    from testbed.report import comparison, reproduction, run, sweep, validation

    if "kind" not in summary:
        return run.run_page(folder)
    if summary["kind"] == "sweep":
        return sweep.sweep_page(folder, summary)
    if summary["kind"] == "validation":
        return validation.validation_page(folder, summary)
    if summary["kind"] == "comparison":
        return comparison.comparison_page(folder, summary)
    return reproduction.reproduction_page(folder, summary)
