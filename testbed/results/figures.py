"""Figures as every kind of result takes and writes them: means, and means with an interval."""

from collections.abc import Iterable, Mapping, Sequence
from statistics import fmean
from typing import Generic, Literal, NamedTuple, TypeVar

from typing_extensions import ReadOnly, TypedDict

from testbed.results.records.experiments import Estimate
from testbed.results.records.run import Means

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
