"""The summary of a comparison. Only seeds at which every scheme had a good run count."""

import math
from collections import Counter
from dataclasses import dataclass, field

from testbed.batch.trials import Outcome
from testbed.experiments import repeated_runs
from testbed.experiments.compare.moments import telling_moments
from testbed.experiments.repeated_runs import BriefRun
from testbed.experiments.statistics import paired
from testbed.experiments.statistics.means import CONFIDENCE, RunFigures, aggregate, estimate
from testbed.results.delivery import quantiles
from testbed.results.figures import figure_of, mean
from testbed.results.live.figures import latencies_of
from testbed.results.records.events import Generations
from testbed.results.records.experiments import ComparedScheme, ComparisonSummary
from testbed.results.records.run import FORMAT, BackendName
from testbed.scenario.model import Scenario
from testbed.words import plural

PAIRED = ("decoded_fraction", "latency_p50", "latency_p95", "cost", "psnr_y", "ssim", "vmaf")
STEPS = 200
"""A distribution of latencies is kept as so many quantiles."""

Latencies = dict[tuple[str, int], float]
"""By viewer and generation, for all that fell due. A lost one is infinite."""
Spread = dict[str, Counter[float]]
"""How often each viewer had each latency."""


@dataclass(frozen=True)
class Entry:
    """What is kept of one run."""

    run: BriefRun
    generations: dict[str, Generations] = field(default_factory=dict)
    histograms: dict[str, dict[str, int]] = field(default_factory=dict)

    @classmethod
    def of(cls, outcome: Outcome) -> "Entry":
        return cls(BriefRun.of(outcome), outcome.generations, outcome.histograms)

    @property
    def latencies(self) -> Latencies:
        return {
            (viewer, number): math.inf if (latency := entry.get("latency")) is None else latency
            for viewer, entries in self.generations.items()
            for number, entry in enumerate(entries)
            if entry
        }

    def spread(self, live: bool) -> Spread:
        if live:
            return {
                viewer: latencies_of(entries, self.histograms.get(viewer, {}))
                for viewer, entries in self.generations.items()
            }
        spread: Spread = {}
        for (viewer, _), latency in self.latencies.items():
            spread.setdefault(viewer, Counter())[latency] += 1
        return spread


@dataclass(frozen=True)
class Entrant:
    scenario: Scenario
    by_seed: dict[int, Entry]

    def figures(self, seeds: list[int]) -> list[RunFigures]:
        return repeated_runs.good_figures(self.by_seed[seed].run for seed in seeds)


def describe(entrants: list[Entrant], backend: BackendName, seeds: range) -> ComparisonSummary:
    runs = [entry.run for each in entrants for entry in each.by_seed.values()]
    whole = [
        seed
        for seed in seeds
        if all(seed in each.by_seed and each.by_seed[seed].run.figures for each in entrants)
    ]
    live = bool(entrants[0].scenario.live)
    latencies = [[each.by_seed[seed].spread(live) for seed in whole] for each in entrants]
    columns = [_columns(each.figures(whole)) for each in entrants]
    if live:
        means = quickest_latencies(latencies)
    else:
        means = shared_latencies([[e.by_seed[seed].latencies for seed in whole] for e in entrants])
    for own, shared in zip(columns, means, strict=True):
        own["shared_latency"] = shared
    schemes = [
        _standing(each, whole, own, columns[0], times)
        for each, own, times in zip(entrants, columns, latencies, strict=True)
    ]
    complete, first = len(runs) == len(entrants) * len(seeds), entrants[0].scenario
    winner, conclusion = None, "No seed gave a good run of every scheme."
    if whole:
        records = ({key: own[key] for key in paired.CRITERIA} for own in columns)
        winner, conclusion = paired.judge(
            dict(zip(_names(entrants), records, strict=True)), _grain(latencies[0])
        )
    if whole and not any(any(own["decoded_fraction"]) for own in columns):
        conclusion = "No scheme delivered anything on time."
    moments = []
    if whole:
        viewings = {each.scenario.scheme: each.by_seed[whole[0]].generations for each in entrants}
        moments = telling_moments(whole[0], viewings)
    return {
        "format": FORMAT,
        "kind": "comparison",
        "name": first.name,
        "backend": backend,
        "workload": first.workload.timetable.kind,
        "centralized": False,
        "repeats": len(seeds),
        "seed": seeds[0],
        "confidence": CONFIDENCE,
        "complete": complete,
        "failed": sum(run.status != "ok" for run in runs),
        "pairs": len(whole),
        "winner": winner,
        "conclusion": conclusion,
        "environment": repeated_runs.environment_of(dict(enumerate(runs))),
        "warnings": _warnings(entrants, len(seeds) - len(whole) if complete else 0),
        "schemes": schemes,
        "moments": moments,
    }


def _grain(runs: list[Spread]) -> float:
    return 1 / max([1, *(sum(each.total() for each in run.values()) for run in runs)])


def _names(entrants: list[Entrant]) -> list[str]:
    return [each.scenario.scheme for each in entrants]


def _columns(runs: list[RunFigures]) -> dict[str, paired.Values]:
    return {key: [figure_of(run["overall"], key) for run in runs] for key in PAIRED}


def shared_latencies(latencies: list[list[Latencies]]) -> list[paired.Values]:
    """Each scheme's mean in each run, over the generations that all schemes delivered there."""
    means: list[list[float | None]] = [[] for _ in latencies]
    for rivals in zip(*latencies, strict=True):
        shared = [k for k in rivals[0] if all(each.get(k, math.inf) < math.inf for each in rivals)]
        for own, each in zip(means, rivals, strict=True):
            own.append(mean(each[key] for key in shared))
    return list(means)


def quickest_latencies(spreads: list[list[Spread]]) -> list[paired.Values]:
    """The same for datagrams: over as many of a viewer's quickest as every scheme delivered."""
    means: list[list[float | None]] = [[] for _ in spreads]
    for rivals in zip(*spreads, strict=True):
        quotas = {
            viewer: min(each[viewer].total() - each[viewer][math.inf] for each in rivals)
            for viewer in rivals[0]
            if all(viewer in each for each in rivals)
        }
        for own, each in zip(means, rivals, strict=True):
            total = 0.0
            for viewer, left in quotas.items():
                for latency, count in sorted(each[viewer].items()):
                    total += latency * min(count, left) if left > 0 else 0.0
                    left -= count
            own.append(total / sum(quotas.values()) if any(quotas.values()) else None)
    return list(means)


def _standing(
    entrant: Entrant,
    seeds: list[int],
    own: dict[str, paired.Values],
    first: dict[str, paired.Values],
    latencies: list[Spread],
) -> ComparedScheme:
    all_runs = repeated_runs.aggregate_of({seed: e.run for seed, e in entrant.by_seed.items()})
    by_viewer: Spread = {}
    for viewer, counts in (pair for run in latencies for pair in run.items()):
        by_viewer.setdefault(viewer, Counter()).update(counts)
    overall = sum(by_viewer.values(), Counter[float]())
    return {
        "scheme": entrant.scenario.scheme,
        "frame_size": entrant.scenario.frame_size,
        **aggregate(entrant.figures(seeds), all_runs["failures"]),
        "shared_latency": estimate(own["shared_latency"]),
        "worst_viewer": max(by_viewer, key=lambda name: _plight(by_viewer[name]), default=None),
        "differences": {
            key: paired.difference(
                own[key], first[key], _grain(latencies) * (key == "decoded_fraction")
            )
            for key in own
            if own is not first
        },
        "latency_quantiles": quantiles(overall, range(1, STEPS + 1), STEPS) if overall else [],
    }


def _plight(counts: Counter[float]) -> tuple[float, float]:
    """The worst viewer is the one that lost most, or of several the slowest."""
    lost, due = counts[math.inf], counts.total()
    total = sum(latency * count for latency, count in counts.items() if latency < math.inf)
    return lost / max(1, due), total / max(1, due - lost)


def _warnings(entrants: list[Entrant], broken: int) -> list[str]:
    warnings = list(dict.fromkeys(text for each in entrants for text in each.scenario.warnings))
    if broken:
        warnings.append(
            f"A run failed at {broken} {plural(broken, 'seed')}, which no scheme's figures count."
        )
    return warnings
