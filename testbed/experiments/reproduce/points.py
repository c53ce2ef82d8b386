"""The single runs that the experiments are made of, and what is kept of each."""

import itertools
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal

from testbed.results.prediction import Summary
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
    """Both schemes, with every combination of the values given for other fields."""
    values = {"topology": [topology], "scheme": SCHEMES, **values}
    combinations = itertools.product(*values.values())
    return [Point(**dict(zip(values, each, strict=True))) for each in combinations]


class Runs:
    """The summaries of some points. A video viewer also has `psnr_by_generation` and `skipped`."""

    def __init__(self, summaries: Mapping[Point, Summary]) -> None:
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
        """Those that this field of the points takes, in rising order."""
        return sorted({getattr(point, field) for point in self._summaries})

    def all(self) -> list[Summary]:
        return list(self._summaries.values())

    def one(self, **fields: object) -> Summary:
        (summary,) = self.where(**fields).all()
        return summary
