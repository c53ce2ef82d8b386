"""The folder of an experiment of many runs: claiming it, resuming into it, and writing to it."""

import csv
import io
import json
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import TypeVar

from testbed.batch.running import Batch
from testbed.batch.trials import Outcome
from testbed.errors import InputError, RunError
from testbed.report import REPORT, write_report
from testbed.results import folder as files
from testbed.results.records.experiments import ExperimentSummary
from testbed.scenario.model import Scenario
from testbed.scenario.saving import dump

RUNS, PLAN, TABLE, TABLES = "runs", "plan.json", "results.csv", "tables"
OURS = (*files.OURS, RUNS, TABLE)
FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")

Row = Sequence[object]
Tables = dict[str, list[Row]]
"""CSV files by their path in the folder. The first row of each has the headings."""

_Kept = TypeVar("_Kept")
_Summary = TypeVar("_Summary", bound=ExperimentSummary)


def conduct(
    batch: Batch,
    out: Path | Callable[[], Path],
    *,
    overwrite: bool,
    plan: list[str],
    keep: Callable[[Outcome], _Kept],
    describe: Callable[[dict[int, _Kept]], tuple[_Summary, Tables]],
    report: bool = True,
    scenario: Scenario | None = None,
    ours: tuple[str, ...] = OURS,
) -> _Summary:
    """Run what the folder lacks. However that ends, the folder describes what there is.

    A folder is resumed if `plan` holds all of its earlier one. `keep` takes what is needed of each
    outcome, and `describe` gets those parts by the index of their trial. `ours` is what may be
    overwritten.
    """
    folder = out if isinstance(out, Path) else out()
    resumed = _claim(folder, overwrite, plan, ours)
    kept: dict[int, _Kept] = {}

    def save() -> _Summary:
        summary, tables = describe(kept)
        files.write_json(folder / files.SUMMARY, summary)
        for name, rows in tables.items():
            write_csv(folder / name, rows)
        return summary

    try:
        if not resumed:
            save()
        with files.writing(folder):
            (folder / REPORT).unlink(missing_ok=True)
            if scenario and not resumed:
                (folder / files.SCENARIO).write_text(dump(scenario), encoding="utf-8")
        write_plan(folder, plan)
        try:
            batch.run(folder / RUNS, lambda index, outcome: kept.update({index: keep(outcome)}))
        except (KeyboardInterrupt, RunError):
            save()
            raise
        summary = save()
        if report:
            write_report(folder)
    finally:
        files.hand_over(folder, ours)
    return summary


def write_plan(folder: Path, plan: list[str]) -> None:
    with files.writing(folder):
        (folder / RUNS).mkdir(exist_ok=True)
    files.write_json(folder / RUNS / PLAN, plan)


def write_csv(path: Path, rows: Iterable[Row]) -> None:
    text = io.StringIO()
    csv.writer(text).writerows([_as_text(cell) for cell in row] for row in rows)
    with files.writing(path):
        path.parent.mkdir(exist_ok=True)
    files.write_whole(path, text.getvalue())


def _as_text(cell: object) -> object:
    """A spreadsheet would run text that starts like a formula."""
    return f"'{cell}" if isinstance(cell, str) and cell.startswith(FORMULA_STARTS) else cell


def _claim(folder: Path, overwrite: bool, plan: list[str], ours: tuple[str, ...]) -> bool:
    """Says whether the folder is resumed."""
    try:
        earlier = None if overwrite else set(json.loads((folder / RUNS / PLAN).read_bytes()))
    except (OSError, ValueError, TypeError):
        earlier = None
    if earlier is None:
        files.claim_folder(folder, overwrite, ours)
        return False
    if not earlier <= set(plan):
        raise InputError(
            f"{folder} holds another experiment: its scenario, clips, values, seeds, options or "
            "software differ. Values and repeats can only be added. Give another --out, or "
            "--overwrite"
        )
    return True
