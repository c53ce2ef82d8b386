"""Delay on random clustered networks against the bridges' bandwidth, overall and by cluster."""

from statistics import fmean

from testbed.experiments.reproduce.findings import (
    DELAY,
    Claim,
    Experiment,
    Findings,
    Plot,
    Tabulation,
    Unjudged,
    curve,
    gain,
    given,
    listed,
)
from testbed.experiments.reproduce.points import SCHEMES, Point, PointFigures, Runs, grid
from testbed.report.series import Panel

X_LABEL = "Bridges (kbps)"
_PAPER_NETWORKS = 10
_GROUPS = {"All viewers": None, **{f"Cluster {n}": f"cluster{n}" for n in (1, 2, 3)}}

Samples = dict[str, list[list[float]]]
"""The mean delay of each network, by scheme and then by bandwidth."""


def _points(quick: bool) -> list[Point]:
    return grid(
        "cluster-delay",
        bandwidth=(117, 351, 702) if quick else (117, 234, 351, 468, 585, 702),
        network=range(1, 1 + (3 if quick else _PAPER_NETWORKS)),
        blocks=[5],
    )


def _samples(runs: Runs, group: str | None) -> Samples:
    """Average over the viewers that decoded every block with both schemes, to be fair to each."""
    samples: Samples = {scheme: [] for scheme in SCHEMES}
    for bandwidth in runs.values("bandwidth"):
        delays: dict[str, list[float]] = {scheme: [] for scheme in SCHEMES}
        for network in runs.values("network"):
            pair = runs.where(bandwidth=bandwidth, network=network)
            nodes = {scheme: pair.one(scheme=scheme)["nodes"] for scheme in SCHEMES}
            served = [
                name
                for name, node in nodes["inter"].items()
                if group in (None, node["group"])
                and all(each[name]["decoded_fraction"] == 1 for each in nodes.values())
            ]
            for scheme in SCHEMES if served else ():
                delays[scheme].append(
                    fmean(given(nodes[scheme][name]["mean_delay"]) for name in served)
                )
        if not delays["inter"]:
            raise Unjudged(f"at {bandwidth} kbps both schemes serve no viewer of a cluster")
        for scheme in SCHEMES:
            samples[scheme].append(delays[scheme])
    return samples


def _gains(samples: Samples) -> list[float]:
    return [gain(fmean(a), fmean(b)) for a, b in zip(*samples.values(), strict=True)]


def _judge(runs: Runs) -> Findings:
    bandwidths, networks = runs.values("bandwidth"), len(runs.values("network"))
    samples = {title: _samples(runs, group) for title, group in _GROUPS.items()}
    outer = _gains(samples["Cluster 1"]) + _gains(samples["Cluster 3"])
    claims = [
        _lower("inter has less delay than intra.", runs, samples["All viewers"]),
        _lower(
            "inter has less delay in cluster 2, behind the bridges.", runs, samples["Cluster 2"]
        ),
        Claim(
            "Clusters 1 and 3, which the sources feed directly, gain nothing.",
            f"In both, the schemes are within {DELAY:.0%} at every bandwidth.",
            max(map(abs, outer)) <= DELAY,
            f"The gain of inter lies between {min(outer):+.1%} and {max(outer):+.1%}.",
        ),
        _mixing(runs),
    ]
    panels = [
        Panel(
            title,
            X_LABEL,
            "Mean delay (s)",
            bandwidths,
            [curve(scheme, each[scheme], index) for index, scheme in enumerate(SCHEMES)],
        )
        for title, each in samples.items()
    ]
    fewer = f" (the paper has {_PAPER_NETWORKS})" * (networks < _PAPER_NETWORKS)
    method = (
        f"The networks of cluster seeds 1 to {networks}{fewer}, with one run of "
        f"{runs.values('blocks')[0]} blocks a point. A viewer that either scheme leaves without a "
        "block has no mean delay, so it is left out of both schemes' means at that point."
    )
    caption = "Measured delay. The bands show how networks vary; both schemes run on the same ones."
    return Findings(method, claims, [Plot("cluster-delay", caption, panels)], [_unserved(runs)])


def _lower(statement: str, runs: Runs, samples: Samples) -> Claim:
    gains = _gains(samples)
    return Claim(
        statement,
        f"The gain is above {DELAY:.0%} on average over the bandwidths, and nowhere below "
        f"-{DELAY:.0%}.",
        fmean(gains) > DELAY and min(gains) >= -DELAY,
        f"It is {fmean(gains):+.1%} on average: {listed(gains, '+.1%')} at "
        f"{listed(runs.values('bandwidth'))} kbps.",
    )


def _mixes_on_bridges(summary: PointFigures) -> bool:
    group = {name: node["group"] for name, node in summary["nodes"].items()}
    return any(
        "+" in name
        for link in summary["links"]
        if group[link["to"]] == "cluster2" and group.get(link["from"]) in ("cluster1", "cluster3")
        for name in link["rates"]
    )


def _mixing(runs: Runs) -> Claim:
    mixing = [_mixes_on_bridges(summary) for summary in runs.where(scheme="inter").all()]
    return Claim(
        "With inter, cluster 2 asks for mixed packets over the bridges.",
        "Some bridge carries a mixed type at more than half of the points.",
        sum(mixing) > len(mixing) / 2,
        f"One does at {sum(mixing)} of {len(mixing)} pairs of network and bandwidth.",
    )


def _unserved(runs: Runs) -> Tabulation:
    def count(scheme: str, bandwidth: int) -> str:
        summaries = runs.where(scheme=scheme, bandwidth=bandwidth).all()
        nodes = [node for summary in summaries for node in summary["nodes"].values()]
        return f"{sum(given(node['decoded_fraction']) < 1 for node in nodes)} of {len(nodes)}"

    rows = [
        (str(bandwidth), *(count(scheme, bandwidth) for scheme in SCHEMES))
        for bandwidth in runs.values("bandwidth")
    ]
    caption = "Viewers that were starved or timed out"
    return Tabulation("cluster-unserved", caption, (X_LABEL, *SCHEMES), rows)


CLUSTER_DELAY = Experiment("cluster-delay", "Clusters: delay", _points, _judge)
