"""Runs the chosen experiments, judges them, and writes the result folder."""

import dataclasses
import functools
import platform
import sys
from collections.abc import Mapping
from pathlib import Path

from testbed.batch.running import prepared
from testbed.batch.trials import Method, Outcome, Trial, software
from testbed.errors import InputError
from testbed.experiments.reproduce import storing
from testbed.experiments.reproduce.cluster_delay import CLUSTER_DELAY
from testbed.experiments.reproduce.cluster_video import CLUSTER_VIDEO
from testbed.experiments.reproduce.example import TABLES
from testbed.experiments.reproduce.findings import Experiment, Findings, Unjudged
from testbed.experiments.reproduce.n12_psnr import N12_PSNR
from testbed.experiments.reproduce.points import Point, Runs
from testbed.experiments.reproduce.toy_delay import TOY_DELAY
from testbed.experiments.reproduce.toy_rates import TOY_RATES
from testbed.experiments.reproduce.toy_video import TOY_VIDEO
from testbed.report import write_report
from testbed.results.folder import SUMMARY, hand_over, write_json
from testbed.results.prediction import FORMAT, Summary

EXPERIMENTS = (TABLES, TOY_DELAY, TOY_RATES, CLUSTER_DELAY, TOY_VIDEO, N12_PSNR, CLUSTER_VIDEO)
_BACKENDS = {"simulate": "simulator", "run": "mininet"}
_PAPER = "Bourtsoulatze, Thomos and Frossard, arXiv:1212.5032"
_CAVEAT = (
    "The networks are reconstructed from the paper's text, and two of the three clips differ. A "
    "claim that does not hold here may hold on the authors' own set-up."
)
_QUICK = "This is the quick form: with so few runs, a verdict near its criterion may be chance."


def choose(name: str | None) -> list[Experiment]:
    chosen = [each for each in EXPERIMENTS if name in (None, each.name)]
    if not chosen:
        names = ", ".join(each.name for each in EXPERIMENTS)
        raise InputError(f"there is no experiment {name}. Give none for all, or one of {names}")
    return chosen


def reproduce(
    name: str | None = None,
    out: Path | None = None,
    *,
    quick: bool = False,
    backend: str = "simulate",
    jobs: int | None = None,
    overwrite: bool = False,
) -> tuple[Summary, Path]:
    """The summary and its folder. Runs that `out` already holds are not made again."""
    experiments = choose(name)
    if backend not in _BACKENDS:
        raise InputError(f"--backend is simulate or run, not {backend}")
    points = list(dict.fromkeys(point for each in experiments for point in each.points(quick)))
    summary = _unfinished(name, quick, backend)
    with prepared(_trials(points, backend), jobs, scheduler=None) as batch:
        folder = storing.claim(out, summary, overwrite)
        try:
            done: dict[int, Outcome] = {}
            batch.run(folder / storing.RUNS, done.__setitem__)
            outcomes = {point: done[index] for index, point in enumerate(points)}
            summary |= conclude([judge(each, quick, outcomes) for each in experiments])
            summary["runs"] = sum(outcome.status == "ok" for outcome in done.values())
            write_json(folder / SUMMARY, summary)
            storing.write_tables(folder, summary, outcomes)
            write_report(folder)
        except KeyboardInterrupt:
            print(f"Stopped early. To go on, run it again with --out {folder}", file=sys.stderr)
            raise
        finally:
            hand_over(folder, storing.OURS)
    return summary, folder


def _unfinished(name: str | None, quick: bool, backend: str) -> Summary:
    return {
        "format": FORMAT,
        "kind": "reproduction",
        "name": name or "all",
        "backend": _BACKENDS[backend],
        "quick": quick,
        "complete": False,
        "paper": _PAPER,
        "conclusion": "It stopped before the runs were done: give the same --out to go on.",
        "environment": {"versions": {**software("inter"), "python": platform.python_version()}},
        "warnings": [_CAVEAT, *[_QUICK] * quick],
        "runs": 0,
        "experiments": [],
    }


def _trials(points: list[Point], backend: str) -> list[Trial]:
    scenario = functools.cache(Point.scenario)
    return [
        Trial(
            scenario(dataclasses.replace(point, seed=0)),
            Method(backend if point.streams else "allocate", centralized=point.centralized),
            point.seed,
        )
        for point in points
    ]


def judge(experiment: Experiment, quick: bool, outcomes: Mapping[Point, Outcome]) -> Summary:
    """No claim is judged on a part of its runs, or on a run that lost fidelity."""
    own = {point: outcomes[point] for point in experiment.points(quick)}
    failures = [
        {"seed": point.seed, "status": each.status, "error": f"{point}: {each.error}"}
        for point, each in own.items()
        if each.status != "ok"
    ]
    findings, error = Findings("", []), None
    if failures:
        error = f"{len(failures)} of its {len(own)} runs failed; the same --out tries them again"
    else:
        try:
            findings = experiment.judge(Runs({p: _figures(each) for p, each in own.items()}))
        except Unjudged as cause:
            error = str(cause)
    facts = {"name": experiment.name, "title": experiment.title, "runs": len(own) - len(failures)}
    return {**facts, "error": error, "failures": failures, **dataclasses.asdict(findings)}


def _figures(outcome: Outcome) -> Summary:
    assert outcome.summary is not None
    nodes = dict(outcome.summary["nodes"])
    for viewer, entries in outcome.generations.items():
        nodes[viewer] = nodes[viewer] | {
            "psnr_by_generation": [entry["psnr_y"] for entry in entries if entry],
            "skipped": sum(entry["outcome"] == "skipped" for entry in entries if entry),
        }
    return outcome.summary | {"nodes": nodes}


def conclude(experiments: list[Summary]) -> Summary:
    claims = [claim for each in experiments for claim in each["claims"]]
    held = sum(claim["held"] for claim in claims)
    conclusion = f"Of the paper's {len(claims)} claims judged here, {held} held"
    conclusion += f" and {len(claims) - held} did not." if held < len(claims) else "."
    if unjudged := [each["name"] for each in experiments if each["error"]]:
        conclusion += f" Not judged: {', '.join(unjudged)}."
    return {"complete": not unjudged, "conclusion": conclusion, "experiments": experiments}
