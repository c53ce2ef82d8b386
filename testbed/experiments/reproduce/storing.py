"""The folder of a reproduction, and its CSV files."""

import csv
import dataclasses
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path

from testbed.batch.trials import Outcome
from testbed.experiments.reproduce.points import Point
from testbed.results.folder import OURS as OF_A_RUN
from testbed.results.folder import (
    SUMMARY,
    claim_folder,
    fresh_folder,
    read_summary,
    write_json,
    writing,
)
from testbed.results.prediction import Summary

RUNS, TABLES = "runs", "tables"
OURS = (*OF_A_RUN, RUNS, TABLES, "results.csv")
_FIGURES = ("mean_delay", "predicted_delay", "decoded_fraction", "psnr_y")


def claim(out: Path | None, summary: Summary, overwrite: bool) -> Path:
    """A folder that holds this same reproduction is taken up as it is, to go on with it."""
    if out and not overwrite and (out / SUMMARY).is_file():
        earlier = read_summary(out)
        if all(earlier.get(key) == summary[key] for key in ("kind", "name", "backend", "quick")):
            return out
    folder = claim_folder(out, overwrite, OURS) if out else fresh_folder("reproduce")
    write_json(folder / SUMMARY, summary)
    return folder


def write_tables(folder: Path, summary: Summary, outcomes: Mapping[Point, Outcome]) -> None:
    tables, experiments = folder / TABLES, summary["experiments"]
    fields = [field.name for field in dataclasses.fields(Point)]
    runs = [
        [*dataclasses.astuple(point), each.status, *map((each.summary or {}).get, _FIGURES)]
        for point, each in outcomes.items()
    ]
    _write(folder / "results.csv", [*fields, "status", *_FIGURES], runs)
    parts = ("statement", "held", "criterion", "measured")
    claims = [[each["name"], *map(c.get, parts)] for each in experiments for c in each["claims"]]
    _write(tables / "claims.csv", ["experiment", *parts], claims)
    for experiment in experiments:
        for plot in experiment["plots"]:
            headings = ("panel", "curve", "x_label", "x", "y_label", "mean", "low", "high")
            _write(tables / f"{plot['name']}.csv", headings, _plotted(plot))
        for table in experiment["tables"]:
            _write(tables / f"{table['name']}.csv", table["headings"], table["rows"])


def _plotted(plot: Summary) -> Iterator[list[object]]:
    for panel in plot["panels"]:
        for curve in panel["curves"]:
            for index, x in enumerate(panel["x"]):
                values = [curve[key][index] if curve[key] else None for key in ("y", "low", "high")]
                yield [
                    panel["title"],
                    curve["label"],
                    panel["x_label"],
                    x,
                    panel["y_label"],
                    *values,
                ]


def _write(path: Path, headings: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    with writing(path):
        path.parent.mkdir(exist_ok=True)
        with path.open("w", encoding="utf-8", newline="") as file:
            csv.writer(file).writerows([headings, *rows])
