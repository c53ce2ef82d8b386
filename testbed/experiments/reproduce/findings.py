"""What an experiment hands back, and the margins that turn the paper's words into criteria."""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from statistics import fmean

from testbed.experiments.reproduce.points import Point, PointFigures, Runs
from testbed.experiments.statistics.means import estimate
from testbed.report.series import Curve, Panel
from testbed.results.records.experiments import ClaimKind, Verdict
from testbed.words import plural

# Within a margin, two means over viewers are "the same"; beyond it, one is "better".
DELAY = 0.02
"""The margin of a delay, as a fraction of it."""
POINTS = 1.0
"""Percentage points, of generations on time or of a node's input bandwidth."""

# One viewer's figures are noisier than a mean, and one generation in 40 is worth 0.6 dB.
VIEWER_DELAY = 0.05
VIEWER_DECIBELS = 1.0

SLIGHT_POINTS = 2.0
"""The most that is "slight" or "not significant"."""

Measure = Callable[[PointFigures], float]


class Unjudged(Exception):
    """The runs do not give the figures that an experiment's claims are about."""


@dataclass(frozen=True)
class Claim:
    statement: str
    criterion: str
    verdict: Verdict
    measured: str


@dataclass(frozen=True)
class Plot:
    name: str
    caption: str
    panels: Sequence[Panel]


@dataclass(frozen=True)
class Tabulation:
    name: str
    caption: str
    headings: Sequence[str]
    rows: Sequence[Sequence[str]]


@dataclass(frozen=True)
class Findings:
    method: str
    claims: Sequence[Claim]
    plots: Sequence[Plot] = ()
    tables: Sequence[Tabulation] = ()


@dataclass(frozen=True)
class Experiment:
    """`points` is told whether the quick form is wanted. Only an experiment whose networks were
    not fitted to the paper's results is of the `kind` evidence.
    """

    name: str
    title: str
    kind: ClaimKind
    points: Callable[[bool], list[Point]]
    judge: Callable[[Runs], Findings]


def given(figure: float | None) -> float:
    if figure is None:
        raise Unjudged("a run lacks a figure that the claims are about")
    return figure


def average(runs: Runs, measure: Measure, **fields: object) -> float:
    return fmean(map(measure, runs.where(**fields).all()))


def curve(
    label: str,
    samples: Iterable[Sequence[float]],
    colour: int,
    dashes: int = 0,
    most: float = math.inf,
) -> Curve:
    """The mean of each sample, with its confidence interval."""
    estimates = [estimate(sample, most) for sample in samples]
    return Curve.of_estimates(label, estimates, colour, dashes)


def by_bandwidth(runs: Runs, measure: Measure) -> list[list[float]]:
    return [
        [measure(summary) for summary in runs.where(bandwidth=bandwidth).all()]
        for bandwidth in runs.values("bandwidth")
    ]


def gain(better: float, worse: float) -> float:
    """How much lower the first delay is, as a fraction of the second."""
    return 1 - better / worse


def listed(values: Iterable[object], form: str = "") -> str:
    return ", ".join(format(value, form) for value in values)


def repeats(count: int, paper: int | None = None) -> str:
    """How many runs stand behind a point, and whether the paper has more."""
    text = f"{count} {plural(count, 'run')} a point"
    return f"{text} (the paper has {paper})" if paper and count < paper else text
