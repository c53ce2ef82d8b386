"""The single runs that the experiments are made of, and what is kept of each."""

import itertools
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal

from testbed.results.figures import figure_of, means_of
from testbed.results.records.events import Generations
from testbed.results.records.run import AllocationSummary, Means, PlannedLink, RunSummary
from testbed.scenario.loading import load, parse, shipped
from testbed.scenario.model import Scenario
from testbed.topology.cluster import cluster_yaml

SCHEMES = ("inter", "intra")
LOST_PSNR = {"s1": 18, "s2": 18, "s3": 19}
"""The paper's scores for a lost generation, in dB."""


@dataclass(frozen=True)
class Point:
    """`bandwidth` is the toy's `side` or the clusters' `bridge`: in pps on toy-delay, else kbps.

    `network` seeds the cluster generator. With `streams` false, rates are allocated and no more.
    """

    topology: Literal["toy-delay", "toy", "cluster-delay", "cluster"]
    scheme: str
    bandwidth: int
    seed: int = 0
    centralized: bool = False
    streams: bool = True
    network: int | None = None
    playback_ms: int | None = None
    blocks: int | None = None

    def __str__(self) -> str:
        network = "" if self.network is None else f" {self.network}"
        playback = "" if self.playback_ms is None else f", playback {self.playback_ms} ms"
        scheme = "centralised " * self.centralized + self.scheme
        return f"{self.topology}{network}, {scheme} at {self._rate}{playback}"

    @property
    def _rate(self) -> str:
        return f"{self.bandwidth} {'pps' if self.topology == 'toy-delay' else 'kbps'}"

    def scenario(self) -> Scenario:
        param = "side" if self.network is None else "bridge"
        settings = [f"scheme={self.scheme}", f"{param}={self._rate}"]
        if self.blocks is not None:
            settings.append(f"workload.count={self.blocks}")
        if self.playback_ms is not None:
            settings.append(f"workload.playback_delay={self.playback_ms}ms")
            settings += [f"sources.{name}.lost_psnr={psnr}" for name, psnr in LOST_PSNR.items()]
        if self.network is None:
            # By path, as a file of that name in the user's folder would come first.
            return load(shipped()[self.topology], settings)
        return parse(cluster_yaml(self.network, video=self.topology == "cluster"), settings)


def grid(topology: str, **values: Iterable[Any]) -> list[Point]:
    """The points of both schemes, with every combination of the values given for other fields."""
    values = {"topology": [topology], "scheme": SCHEMES, **values}
    combinations = itertools.product(*values.values())
    return [Point(**dict(zip(values, each, strict=True))) for each in combinations]


class PointViewer(Means):
    """`psnr_by_generation` is empty, and the counts are 0, where nothing was streamed."""

    group: str | None
    starved: bool
    generations: int
    skipped: int
    psnr_by_generation: list[float]


class PointFigures(Means):
    """What claims are judged by, of one run or allocation."""

    scheme: str
    control_fraction: float | None
    proven_gap: float | None
    groups: dict[str, Means]
    nodes: dict[str, PointViewer]
    links: Sequence[PlannedLink]


def point_figures(
    summary: RunSummary | AllocationSummary, generations: Mapping[str, Generations]
) -> PointFigures:
    nodes: dict[str, PointViewer] = {}
    for name, node in summary["nodes"].items():
        due = [entry for entry in generations.get(name, []) if entry]
        nodes[name] = {
            **means_of([node]),
            "group": node["group"],
            "starved": node["starved"],
            "generations": len(due),
            "skipped": sum(entry["outcome"] == "skipped" for entry in due),
            "psnr_by_generation": [each["psnr_y"] for each in due if each["psnr_y"] is not None],
        }
    return {
        **means_of([summary]),
        "scheme": summary["scheme"],
        "control_fraction": figure_of(summary, "control_fraction"),
        "proven_gap": summary["centralized"]["gap"] if summary["centralized"] else None,
        "groups": {name: means_of([group]) for name, group in summary["groups"].items()},
        "nodes": nodes,
        "links": summary["links"],
    }


class Runs:
    """The figures of some points."""

    def __init__(self, summaries: Mapping[Point, PointFigures]) -> None:
        self._summaries = summaries

    def where(self, **fields: object) -> "Runs":
        return Runs(
            {
                point: summary
                for point, summary in self._summaries.items()
                if all(getattr(point, name) == value for name, value in fields.items())
            }
        )

    def values(self, field: str) -> Sequence[Any]:
        """The values that this field of the points takes, in rising order."""
        return sorted({getattr(point, field) for point in self._summaries})

    def all(self) -> list[PointFigures]:
        return list(self._summaries.values())

    def one(self, **fields: object) -> PointFigures:
        (summary,) = self.where(**fields).all()
        return summary
