"""Means over repeated runs, with confidence intervals. A run is the independent unit."""

import math
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from statistics import fmean, stdev
from typing import NotRequired, TypedDict

from testbed.results.figures import figure_of, means_of
from testbed.results.records.experiments import Aggregate, Estimate, Estimates, Failure
from testbed.results.records.run import DELIVERY, AllocationSummary, Means, RunSummary

CONFIDENCE = 0.95
_MOST = {"ssim": 1.0, "vmaf": 100.0}


class Metrics(Means):
    """A run's figures side by side. A latency of never is infinite."""

    latency_p50: NotRequired[float | None]
    latency_p95: NotRequired[float | None]
    latency_p99: NotRequired[float | None]
    cost: NotRequired[float | None]
    ssim: NotRequired[float | None]
    vmaf: NotRequired[float | None]


class ViewerFigures(Metrics):
    """The counts are None where only rates were allocated."""

    wants: str | None
    group: str | None
    generations: int | None
    decoded: int | None


class RunFigures(TypedDict):
    """All that the statistics need of a run, an allocation, or a run in a user's file."""

    overall: Metrics
    groups: dict[str, Metrics]
    nodes: dict[str, ViewerFigures]
    warnings: list[str]


def metrics_of(record: Mapping[str, object]) -> Metrics:
    latency = record.get("latency")

    def quantile(key: str) -> float | None:
        if not isinstance(latency, dict):
            return None
        return math.inf if latency[key] is None else latency[key]

    return {
        **means_of([record]),
        "latency_p50": quantile("p50"),
        "latency_p95": quantile("p95"),
        "latency_p99": quantile("p99"),
        "cost": figure_of(record, "cost"),
        "ssim": figure_of(record, "ssim"),
        "vmaf": figure_of(record, "vmaf"),
    }


def figures_of(summary: RunSummary | AllocationSummary) -> RunFigures:
    viewers: dict[str, ViewerFigures] = {}
    for name, node in summary["nodes"].items():
        due, decoded = (figure_of(node, key) for key in ("generations", "decoded"))
        # A node may become a viewer only by an event.
        if node["wants"] is not None or due:
            viewers[name] = {
                "wants": node["wants"],
                "group": node["group"],
                **metrics_of(node),
                "generations": None if due is None else int(due),
                "decoded": None if decoded is None else int(decoded),
            }
    return {
        "overall": metrics_of(summary),
        "groups": {name: metrics_of(group) for name, group in summary["groups"].items()},
        "nodes": viewers,
        "warnings": summary["warnings"],
    }


def t_quantile(probability: float, degrees: float) -> float:
    from scipy.special import stdtrit

    return float(stdtrit(degrees, probability))


def estimate(values: Iterable[float | None], most: float = math.inf) -> Estimate | None:
    """Student's interval for the mean of those that exist, kept between 0 and `most`.

    There is none if a value is infinite. Leaving that one out would flatter the rest.
    """
    present = [value for value in values if value is not None]
    if not present or math.inf in present:
        return None
    mean, count = fmean(present), len(present)
    if count == 1:
        return {"mean": mean, "low": None, "high": None, "n": 1}
    half = t_quantile((1 + CONFIDENCE) / 2, count - 1) * stdev(present) / math.sqrt(count)
    return {"mean": mean, "low": max(0.0, mean - half), "high": min(most, mean + half), "n": count}


def aggregate(runs: Sequence[RunFigures], failures: Sequence[Failure] = ()) -> Aggregate:
    """The figures of good runs of one scenario: overall, by group and by viewer."""
    viewers = {name: node for run in runs for name, node in run["nodes"].items()}
    groups = dict.fromkeys(name for run in runs for name in run["groups"])
    warnings = Counter(text for run in runs for text in run["warnings"])
    return {
        "failures": list(failures),
        "runs": len(runs),
        "overall": _estimates([run["overall"] for run in runs]),
        "groups": {name: _estimates([run["groups"][name] for run in runs]) for name in groups},
        "nodes": {
            name: {
                "wants": node["wants"],
                "group": node["group"],
                **_estimates([run["nodes"][name] for run in runs if name in run["nodes"]]),
            }
            for name, node in viewers.items()
        },
        "warnings": [
            text if count == len(runs) else f"In {count} of {len(runs)} runs: {text}"
            for text, count in warnings.items()
        ],
    }


def _estimates(runs: Sequence[Metrics]) -> Estimates:
    estimates: Estimates = {
        "mean_delay": estimate(run["mean_delay"] for run in runs),
        "predicted_delay": estimate(run["predicted_delay"] for run in runs),
        "decoded_fraction": estimate((run["decoded_fraction"] for run in runs), most=1.0),
        "psnr_y": estimate(run["psnr_y"] for run in runs),
    }
    # A user's file has none of these, which must not read as a latency of never.
    for key in DELIVERY:
        if any(key in run for run in runs):
            estimates[key] = estimate((run.get(key) for run in runs), _MOST.get(key, math.inf))
    return estimates
