"""Delay on random clustered networks against the bridges' bandwidth, overall and by cluster."""

from collections.abc import Sequence
from statistics import fmean

from testbed.experiments.reproduce.findings import (
    DELAY,
    Claim,
    Experiment,
    Findings,
    Plot,
    Tabulation,
    Unjudged,
    average,
    curve,
    gain,
    given,
    listed,
)
from testbed.experiments.reproduce.judging import Quantity, Range, across, verdict_on, within
from testbed.experiments.reproduce.points import SCHEMES, Point, PointFigures, Runs, grid
from testbed.report.series import Panel

X_LABEL = "Bridges (kbps)"
_PAPER_NETWORKS = 10
BLOCKS = 5
_GROUPS = {"All viewers": None, **{f"Cluster {n}": f"cluster{n}" for n in (1, 2, 3)}}


def networks(quick: bool) -> range:
    """The generator's first seeds, taken as they come."""
    return range(1, 1 + (3 if quick else _PAPER_NETWORKS))


def network_words(runs: Runs) -> str:
    count = len(runs.values("network"))
    fewer = f" (the paper has {_PAPER_NETWORKS})" * (count < _PAPER_NETWORKS)
    return f"The networks of cluster seeds 1 to {count}{fewer}"


def _points(quick: bool) -> list[Point]:
    return grid(
        "cluster-delay",
        bandwidth=(117, 351, 702) if quick else (117, 234, 351, 468, 585, 702),
        network=networks(quick),
        blocks=[BLOCKS],
    )


def fair_delays(rivals: Sequence[PointFigures], group: str | None = None) -> list[float]:
    """Each run's mean over the viewers that decoded every block in all of these runs."""
    served = [
        name
        for name, node in rivals[0]["nodes"].items()
        if group in (None, node["group"])
        and all(each["nodes"][name]["decoded_fraction"] == 1 for each in rivals)
    ]
    if not served:
        raise Unjudged("on some network, no viewer of a cluster decoded every block in all runs")
    return [fmean(given(each["nodes"][name]["mean_delay"]) for name in served) for each in rivals]


def _delays(pair: Runs, group: str | None) -> list[float]:
    return fair_delays([pair.one(scheme=scheme) for scheme in SCHEMES], group)


def _gain(runs: Runs, group: str | None) -> Quantity:
    def over_bandwidths(own: Runs) -> float:
        pairs = (own.where(bandwidth=each) for each in own.values("bandwidth"))
        return fmean(gain(*_delays(pair, group)) for pair in pairs)

    return across(runs, over_bandwidths)


def _judge(runs: Runs) -> Findings:
    claims = [_lower(runs), _where(runs), _mixing(runs)]
    panels = [_panel(runs, title, group) for title, group in _GROUPS.items()]
    method = (
        f"{network_words(runs)}, with one run of {BLOCKS} blocks a point. A viewer that either "
        "scheme leaves without a block has no mean delay, so it is left out of both schemes' means "
        "at that point."
    )
    caption = "Measured delay. The bands show how networks vary; both schemes run on the same ones."
    return Findings(method, claims, [Plot("cluster-delay", caption, panels)], [_unserved(runs)])


def _panel(runs: Runs, title: str, group: str | None) -> Panel:
    bandwidths = runs.values("bandwidth")
    delays = [
        [_delays(runs.where(bandwidth=each, network=n), group) for n in runs.values("network")]
        for each in bandwidths
    ]
    curves = [
        curve(scheme, ([pair[index] for pair in pairs] for pairs in delays), index)
        for index, scheme in enumerate(SCHEMES)
    ]
    return Panel(title, X_LABEL, "Mean delay (s)", bandwidths, curves)


def _lower(runs: Runs) -> Claim:
    bandwidths, overall = runs.values("bandwidth"), _gain(runs, None)
    gains = [_gain(runs.where(bandwidth=each), None) for each in bandwidths]
    return Claim(
        "inter has less delay than intra.",
        f"The gain is above {DELAY:.0%} on average over the bandwidths, and nowhere below "
        f"-{DELAY:.0%}.",
        verdict_on(Range(overall, above=DELAY), *(Range(each, above=-DELAY) for each in gains)),
        f"It is {overall:+.1%} on average: {listed(gains, '+.1%')} at {listed(bandwidths)} kbps.",
    )


def _where(runs: Runs) -> Claim:
    first, middle, last = (_gain(runs, f"cluster{number}") for number in (1, 2, 3))
    return Claim(
        "The gain lies in cluster 2, behind the bridges, and not in clusters 1 and 3.",
        f"On average over the bandwidths it is above {DELAY:.0%} in cluster 2, and within "
        f"{DELAY:.0%} of none in the others.",
        verdict_on(Range(middle, above=DELAY), within(first, DELAY), within(last, DELAY)),
        f"It is {listed((first, middle, last), '+.1%')} in clusters 1, 2 and 3.",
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
    mixing = across(runs.where(scheme="inter"), lambda own: average(own, _mixes_on_bridges))
    return Claim(
        "With inter, cluster 2 asks for mixed packets over the bridges.",
        "Some bridge carries a mixed type at more than half of a network's bandwidths.",
        verdict_on(Range(mixing, above=0.5)),
        f"One does at {mixing:.0%} of them.",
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


CLUSTER_DELAY = Experiment("cluster-delay", "Clusters: delay", "evidence", _points, _judge)
