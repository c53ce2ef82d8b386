"""Runs the chosen experiments, judges them, and writes the result folder."""

import contextlib
import dataclasses
import functools
import json
import platform
import sys
from collections.abc import Mapping
from pathlib import Path

from testbed.backends.choice import backend_name
from testbed.batch.folder import OURS, PLAN, RUNS, Tables, conduct, write_plan
from testbed.batch.folder import TABLES as TABLE_FOLDER
from testbed.batch.running import prepared
from testbed.batch.trials import Method, Outcome, Trial, software
from testbed.errors import InputError
from testbed.experiments.reproduce.cluster_delay import CLUSTER_DELAY
from testbed.experiments.reproduce.cluster_optimum import CLUSTER_OPTIMUM
from testbed.experiments.reproduce.cluster_video import CLUSTER_VIDEO
from testbed.experiments.reproduce.example import TABLES
from testbed.experiments.reproduce.findings import Experiment, Findings, Unjudged
from testbed.experiments.reproduce.n12_psnr import N12_PSNR
from testbed.experiments.reproduce.points import Point, Runs, point_figures
from testbed.experiments.reproduce.tables import tables_of
from testbed.experiments.reproduce.toy_delay import TOY_DELAY
from testbed.experiments.reproduce.toy_rates import TOY_RATES
from testbed.experiments.reproduce.toy_video import TOY_VIDEO
from testbed.results.claims import KINDS, tally
from testbed.results.folder import SUMMARY, fresh_folder, read_summary
from testbed.results.records.checking import checked
from testbed.results.records.experiments import Failure, JudgedExperiment, ReproductionSummary
from testbed.results.records.run import FORMAT, BackendName
from testbed.scenario.model import VideoWorkload

EXPERIMENTS = (
    TABLES,
    TOY_DELAY,
    TOY_RATES,
    CLUSTER_DELAY,
    CLUSTER_OPTIMUM,
    TOY_VIDEO,
    N12_PSNR,
    CLUSTER_VIDEO,
)
_PAPER = "Bourtsoulatze, Thomos and Frossard, arXiv:1212.5032"
_CAVEAT = (
    "The networks are reconstructed from the paper's text, and two of the three clips differ. A "
    "claim that does not hold here may hold on the authors' own set-up."
)
_SCHEDULE = (
    f"Video uses the {VideoWorkload.schedule} schedule, in which a node finishes a generation "
    "that a grandchild still waits for. The paper's, taken literally, does not."
)
_QUICK = "This is the quick form, which has too few runs to tell for many claims."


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
    engine: str = "builtin",
    jobs: int | None = None,
    overwrite: bool = False,
) -> tuple[ReproductionSummary, Path]:
    """The summary and its folder. Runs that `out` already holds are not made again."""
    experiments = choose(name)
    if backend not in ("simulate", "run"):
        raise InputError(f"--backend is simulate or run, not {backend}")
    points = list(dict.fromkeys(point for each in experiments for point in each.points(quick)))
    unfinished = _unfinished(name, quick, backend_name(backend, engine))

    def describe(done: dict[int, Outcome]) -> tuple[ReproductionSummary, Tables]:
        if len(done) < len(points):
            return unfinished, {}
        outcomes = {point: done[index] for index, point in enumerate(points)}
        judged = [judge(each, quick, outcomes) for each in experiments]
        summary: ReproductionSummary = {
            **unfinished,
            "complete": not any(each["error"] for each in judged),
            "conclusion": conclusion(judged),
            "runs": sum(outcome.status == "ok" for outcome in done.values()),
            "experiments": judged,
        }
        return summary, tables_of(judged, outcomes)

    with prepared(_trials(points, unfinished["backend"]), jobs, scheduler=None) as batch:
        folder, plan = out or fresh_folder("reproduce"), _plan(unfinished)
        _add_missing_plan(folder, plan)
        try:
            summary = conduct(
                batch,
                folder,
                overwrite=overwrite,
                plan=plan,
                keep=lambda outcome: outcome,
                describe=describe,
                ours=(*OURS, TABLE_FOLDER),
            )
        except KeyboardInterrupt:
            print(f"Stopped early. To go on, run it again with --out {folder}", file=sys.stderr)
            raise
    return summary, folder


def _plan(summary: ReproductionSummary) -> list[str]:
    """It leaves out the runs: they follow from the rest, and stale ones are just made again."""
    return [f"reproduction of {summary['name']} on {summary['backend']}, quick {summary['quick']}"]


def _add_missing_plan(folder: Path, plan: list[str]) -> None:
    """The first release wrote no plan for a reproduction, and resumed one by its summary."""
    if (folder / SUMMARY).is_file() and not (folder / RUNS / PLAN).exists():
        with contextlib.suppress(InputError):
            earlier = read_summary(folder)
            if "kind" in earlier and earlier["kind"] == "reproduction" and _plan(earlier) == plan:
                write_plan(folder, plan)


def _unfinished(name: str | None, quick: bool, backend: BackendName) -> ReproductionSummary:
    return {
        "format": FORMAT,
        "kind": "reproduction",
        "name": name or "all",
        "backend": backend,
        "quick": quick,
        "complete": False,
        "paper": _PAPER,
        "schedule": VideoWorkload.schedule,
        "conclusion": "It stopped before the runs were done: give the same --out to go on.",
        "environment": {"versions": {**software("inter"), "python": platform.python_version()}},
        "warnings": [_CAVEAT, _SCHEDULE, *[_QUICK] * quick],
        "runs": 0,
        "experiments": [],
    }


def _trials(points: list[Point], backend: BackendName) -> list[Trial]:
    scenario = functools.cache(Point.scenario)
    return [
        Trial(
            scenario(dataclasses.replace(point, seed=0)),
            Method(backend if point.streams else "allocate", centralized=point.centralized),
            point.seed,
        )
        for point in points
    ]


def judge(
    experiment: Experiment, quick: bool, outcomes: Mapping[Point, Outcome]
) -> JudgedExperiment:
    """No claim is judged on a part of its runs, or on a run that lost fidelity."""
    own = {point: outcomes[point] for point in experiment.points(quick)}
    failures: list[Failure] = [
        {"seed": point.seed, "status": each.status, "error": f"{point}: {each.error}"}
        for point, each in own.items()
        if each.status != "ok"
    ]
    findings, error = Findings("", []), None
    if failures:
        error = f"{len(failures)} of its {len(own)} runs failed; the same --out tries them again"
    else:
        try:
            runs = {p: point_figures(o.summary, o.generations) for p, o in own.items() if o.summary}
            findings = experiment.judge(Runs(runs))
        except Unjudged as cause:
            error = str(cause)
    facts = {"name": experiment.name, "title": experiment.title, "runs": len(own) - len(failures)}
    judged = {**facts, "error": error, "failures": failures, **dataclasses.asdict(findings)}
    judged["claims"] = [
        {**dataclasses.asdict(claim), "held": claim.verdict == "held", "kind": experiment.kind}
        for claim in findings.claims
    ]
    # Through JSON, which makes lists of the findings' tuples.
    return checked(json.loads(json.dumps(judged)), JudgedExperiment)


def conclusion(experiments: list[JudgedExperiment]) -> str:
    claims = [claim for each in experiments for claim in each["claims"]]
    by_kind = {words: [c for c in claims if c["kind"] == kind] for kind, words in KINDS.items()}
    text = " ".join(f"{words}: {tally(own)}." for words, own in by_kind.items() if own)
    if unjudged := [each["name"] for each in experiments if each["error"]]:
        text += f" Not judged: {', '.join(unjudged)}."
    return text.strip()
