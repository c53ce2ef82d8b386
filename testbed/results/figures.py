"""Figures as every kind of result takes and writes them: means, and means with an interval."""

from collections.abc import Iterable, Mapping, Sequence
from statistics import fmean
from typing import Generic, Literal, NamedTuple, TypeVar, cast

from typing_extensions import ReadOnly, TypedDict

from testbed.results.records.experiments import Estimate, Estimates, SweepSummary
from testbed.results.records.run import Delivery, Means, MetricKey

NEVER = "never"

_Part = TypeVar("_Part", covariant=True)


def mean(values: Iterable[float | None]) -> float | None:
    """The mean of those that exist."""
    present = [value for value in values if value is not None]
    return fmean(present) if present else None


def figure_of(record: Mapping[str, object], key: str) -> float | None:
    """A number that some kinds of record have, and others lack."""
    value = record.get(key)
    return value if isinstance(value, int | float) else None


def means_of(records: Sequence[Mapping[str, object]]) -> Means:
    def over_all(key: str) -> float | None:
        return mean(figure_of(record, key) for record in records)

    return {
        "mean_delay": over_all("mean_delay"),
        "predicted_delay": over_all("predicted_delay"),
        "decoded_fraction": over_all("decoded_fraction"),
        "psnr_y": over_all("psnr_y"),
    }


def group_means(nodes: Iterable[Mapping[str, object]]) -> dict[str, Means]:
    return {name: means_of(members) for name, members in by_group(nodes).items()}


def by_group(nodes: Iterable[Mapping[str, object]]) -> dict[str, list[Mapping[str, object]]]:
    groups: dict[str, list[Mapping[str, object]]] = {}
    for node in nodes:
        if isinstance(group := node["group"], str):
            groups.setdefault(group, []).append(node)
    return groups


def with_interval(estimate: Estimate, form: str, scale: float = 1.0, sign: str = "±") -> str:
    """The mean, and the longer side of its confidence interval if it has one."""
    middle, low, high = estimate["mean"], estimate["low"], estimate["high"]
    text = format(scale * middle, form)
    if low is None or high is None:
        return text
    return f"{text}{sign}{scale * max(high - middle, middle - low):{form}}"


class _BrokenDown(TypedDict, Generic[_Part]):
    overall: ReadOnly[_Part]
    groups: ReadOnly[Mapping[str, _Part]]
    nodes: ReadOnly[Mapping[str, _Part]]


class Whose(NamedTuple):
    """One viewer, one group, or all viewers, in any record that has figures for each of those."""

    level: Literal["nodes", "groups", "overall"]
    name: str

    def within(self, figures: _BrokenDown[_Part]) -> _Part | None:
        return figures["overall"] if self.level == "overall" else figures[self.level].get(self.name)


OVERALL = Whose("overall", "")


def places_in(records: Sequence[_BrokenDown[object]]) -> list[Whose]:
    """Each viewer and then each group that any of these records has."""
    nodes = (Whose("nodes", name) for record in records for name in record["nodes"])
    groups = (Whose("groups", name) for record in records for name in record["groups"])
    return list(dict.fromkeys([*nodes, *groups]))


def latency_words(figures: Delivery, quantile: Literal["p50", "p95", "p99"], nothing: str) -> str:
    """A latency for a table. It is `nothing` where nothing fell due."""
    if (latency := figures.get("latency")) is None:
        return nothing
    return NEVER if (seconds := latency[quantile]) is None else f"{seconds:.3f}"


def estimate_of(figures: Estimates, key: MetricKey) -> Estimate | None:
    return cast(Estimate | None, figures.get(key))


def is_never(figures: Estimates, key: MetricKey) -> bool:
    """Whether a latency has no mean because it was never in some run."""
    measured = key in figures and figures["decoded_fraction"] is not None
    return key.startswith("latency") and measured and estimate_of(figures, key) is None


def sweep_shows(summary: SweepSummary, key: MetricKey) -> bool:
    """Whether a sweep has this figure. A prediction is shown only beside what it predicts."""
    points = summary["points"]
    is_stream = any(point["workload"] != "blocks" for point in points)
    if key == "predicted_delay" and is_stream and summary["backend"] != "allocate":
        return False
    return any(point["overall"].get(key) or is_never(point["overall"], key) for point in points)
