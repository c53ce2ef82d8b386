"""The folder of a sweep or a validation: resuming into it, and what is written there."""

import csv
import io
import json
import os
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from pathlib import Path

from testbed import __version__
from testbed.batch.running import Batch
from testbed.batch.trials import Outcome
from testbed.errors import InputError, RunError
from testbed.experiments.statistics.means import aggregate, is_viewer
from testbed.results import folder as files
from testbed.results.prediction import Summary
from testbed.scenario.model import Scenario
from testbed.scenario.saving import dump

RUNS, PLAN, TABLE = "runs", "plan.json", "results.csv"
OURS = (*files.OURS, RUNS, TABLE)

FIGURES = ("mean_delay", "predicted_delay", "decoded_fraction", "psnr_y", "generations", "decoded")
COLUMNS = ("seed", "status", "node", "group", "wants", *FIGURES, "error")
FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")

Outcomes = dict[int, Outcome]
"""By the index of the trial."""
Row = Sequence[object]


def conduct(
    batch: Batch,
    out: Path | Callable[[], Path],
    overwrite: bool,
    meaning: list[str],
    describe: Callable[[Outcomes], tuple[Summary, list[Row]]],
    report: bool,
    scenario: Scenario | None = None,
) -> Summary:
    """Run what the folder lacks. However that ends, the folder describes what there is.

    `meaning` is all that a resumed experiment must share with the first, beside its trials.
    """
    folder = out if isinstance(out, Path) else out()
    plan = [*meaning, *batch.names]
    resumed = _claim(folder, overwrite, plan)
    outcomes: Outcomes = {}

    def keep(index: int, outcome: Outcome) -> None:
        # Thousands of runs must fit in memory, and the whole of each is in the folder.
        brief = outcome.summary and outcome.summary | {"links": [], "events": []}
        outcomes[index] = replace(outcome, summary=brief, generations={})

    try:
        if not resumed:
            _save(folder, *describe(outcomes))
        with files.writing(folder):
            (folder / RUNS).mkdir(exist_ok=True)
            (folder / "report.html").unlink(missing_ok=True)
            if scenario and not resumed:
                (folder / files.SCENARIO).write_text(dump(scenario), encoding="utf-8")
        files.write_json(folder / RUNS / PLAN, plan)
        try:
            batch.run(folder / RUNS, keep)
        except (KeyboardInterrupt, RunError):
            _save(folder, *describe(outcomes))
            raise
        summary, rows = describe(outcomes)
        _save(folder, summary, rows)
        if report:
            from testbed.report import write_report

            write_report(folder)
    finally:
        files.hand_over(folder, OURS)
    return summary


def _claim(folder: Path, overwrite: bool, plan: list[str]) -> bool:
    """Whether the folder is resumed. It is only if the new plan holds all of the old one."""
    try:
        earlier = None if overwrite else set(json.loads((folder / RUNS / PLAN).read_bytes()))
    except (OSError, ValueError, TypeError):
        earlier = None
    if earlier is None:
        files.claim_folder(folder, overwrite, OURS)
        return False
    if not earlier <= set(plan):
        raise InputError(
            f"{folder} holds another experiment: its scenario, clips, values, seeds, options or "
            "software differ. Values and repeats can only be added. Give another --out, or "
            "--overwrite"
        )
    return True


def _save(folder: Path, summary: Summary, rows: list[Row]) -> None:
    files.write_json(folder / files.SUMMARY, summary)
    text = io.StringIO()
    csv.writer(text).writerows([_as_text(cell) for cell in row] for row in rows)
    draft = folder / f".{TABLE}.{os.getpid()}"
    with files.writing(folder / TABLE):
        try:
            with draft.open("xb") as file:
                file.write(text.getvalue().encode("utf-8", "replace"))
            draft.replace(folder / TABLE)
        finally:
            draft.unlink(missing_ok=True)


def _as_text(cell: object) -> object:
    """A spreadsheet would run text that starts like a formula."""
    return f"'{cell}" if isinstance(cell, str) and cell.startswith(FORMULA_STARTS) else cell


def table_rows(seed: object, outcome: Outcome) -> Iterator[Row]:
    """A row of COLUMNS for each viewer, or one with no figures for a run that cannot be used."""
    if outcome.status != "ok" or outcome.summary is None:
        yield [seed, outcome.status, *[None] * (len(COLUMNS) - 3), outcome.error]
        return
    for name, node in outcome.summary["nodes"].items():
        if is_viewer(node):
            yield [seed, "ok", name, node["group"], node["wants"], *map(node.get, FIGURES), None]


def good_summaries(outcomes: Iterable[Outcome]) -> list[Summary]:
    return [each.summary for each in outcomes if each.status == "ok" and each.summary]


def figures_of(by_seed: dict[int, Outcome]) -> Summary:
    """The means of the good runs, and a list of the others."""
    failures = [
        {"seed": seed, "status": outcome.status, "error": outcome.error}
        for seed, outcome in by_seed.items()
        if outcome.status != "ok"
    ]
    return {"failures": failures, **aggregate(good_summaries(by_seed.values()))}


def by_seed(outcomes: Outcomes, position: int, seeds: range) -> dict[int, Outcome]:
    """Those of one point or side, where trials are listed point by point."""
    indexed = enumerate(seeds, position * len(seeds))
    return {seed: outcomes[index] for index, seed in indexed if index in outcomes}


def environment_of(outcomes: Outcomes) -> Summary:
    versions = {"nc-testbed": __version__}
    for summary in good_summaries(outcomes[index] for index in sorted(outcomes)):
        versions |= summary["environment"]["versions"]
    return {"versions": versions}
