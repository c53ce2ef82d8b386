"""The folder of an experiment of many runs: claiming it, resuming into it, and writing to it."""

import csv
import io
import json
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import TypeVar

from testbed.batch.running import Batch
from testbed.batch.trials import Outcome
from testbed.errors import InputError, RunError, cause_of
from testbed.report import REPORT, write_report
from testbed.results import folder as files
from testbed.results.interruptions import uninterrupted
from testbed.results.ownership import make_folder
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
    kept: dict[int, _Kept] = {}
    folder = None

    def save(folder: Path, **more: str) -> _Summary:
        with uninterrupted():
            summary, tables = describe(kept)
            files.write_json(folder / files.SUMMARY, {**summary, **more})
            for name, rows in tables.items():
                write_csv(folder / name, rows)
        return summary

    try:
        with uninterrupted():
            chosen = out if isinstance(out, Path) else out()
            resumed = _claim(chosen, overwrite, plan, ours)
            if not resumed:
                save(chosen)
                if scenario:
                    files.write_whole(chosen / files.SCENARIO, dump(scenario))
            with files.writing(chosen):
                (chosen / REPORT).unlink(missing_ok=True)
            write_plan(chosen, plan)
            # A resumed folder keeps its summary until its runs have been read back.
            folder = None if resumed else chosen
        folder = chosen
        batch.run(folder / RUNS, lambda index, outcome: kept.update({index: keep(outcome)}))
    except (KeyboardInterrupt, RunError) as error:
        if folder:
            save(folder, error=cause_of(error))
        raise
    summary = save(folder)
    if report:
        write_report(folder)
    return summary


def write_plan(folder: Path, plan: list[str]) -> None:
    with files.writing(folder):
        make_folder(folder / RUNS)
    files.write_json(folder / RUNS / PLAN, plan)


def write_csv(path: Path, rows: Iterable[Row]) -> None:
    text = io.StringIO()
    csv.writer(text).writerows([_as_text(cell) for cell in row] for row in rows)
    with files.writing(path):
        make_folder(path.parent)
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
