"""Means over repeated runs, with confidence intervals. A run is the independent unit."""

import math
from collections import Counter
from collections.abc import Iterable, Sequence
from statistics import fmean, stdev

from testbed.results.prediction import Summary

CONFIDENCE = 0.95
METRICS = ("mean_delay", "predicted_delay", "decoded_fraction", "psnr_y")


def t_quantile(probability: float, degrees: float) -> float:
    from scipy.special import stdtrit

    return float(stdtrit(degrees, probability))


def estimate(values: Iterable[float | None], most: float = math.inf) -> Summary | None:
    """Student's interval for the mean of those that exist, kept between 0 and `most`."""
    present = [value for value in values if value is not None]
    if not present:
        return None
    mean, count = fmean(present), len(present)
    if count == 1:
        return {"mean": mean, "low": None, "high": None, "n": 1}
    half = t_quantile((1 + CONFIDENCE) / 2, count - 1) * stdev(present) / math.sqrt(count)
    return {"mean": mean, "low": max(0.0, mean - half), "high": min(most, mean + half), "n": count}


def aggregate(summaries: Sequence[Summary]) -> Summary:
    """The figures of good runs of one scenario: overall, by group and by viewer."""
    viewers = {
        name: {"wants": node["wants"], "group": node["group"]}
        for summary in summaries
        for name, node in summary["nodes"].items()
        if is_viewer(node)
    }
    groups = dict.fromkeys(name for summary in summaries for name in summary["groups"])
    warnings = Counter(text for summary in summaries for text in summary["warnings"])
    return {
        "runs": len(summaries),
        "overall": _metrics(summaries),
        "groups": {name: _metrics([each["groups"][name] for each in summaries]) for name in groups},
        "nodes": {
            name: facts | _metrics([each["nodes"][name] for each in summaries])
            for name, facts in viewers.items()
        },
        "warnings": [
            text if count == len(summaries) else f"In {count} of {len(summaries)} runs: {text}"
            for text, count in warnings.items()
        ],
    }


def is_viewer(node: Summary) -> bool:
    """From the start, or after an event."""
    return node["wants"] is not None or bool(node.get("generations"))


def _metrics(runs: Sequence[Summary]) -> Summary:
    return {
        metric: estimate(
            (run.get(metric) for run in runs), 1.0 if metric == "decoded_fraction" else math.inf
        )
        for metric in METRICS
    }
