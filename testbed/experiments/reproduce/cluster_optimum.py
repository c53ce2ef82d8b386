"""Distributed against centralised rates on random clustered networks."""

from testbed.experiments.reproduce.cluster_delay import BLOCKS, fair_delays, network_words, networks
from testbed.experiments.reproduce.findings import (
    DELAY,
    Claim,
    Experiment,
    Findings,
    Tabulation,
    gain,
    given,
)
from testbed.experiments.reproduce.judging import Range, across, verdict_on
from testbed.experiments.reproduce.points import Point, PointFigures, Runs, grid

_BRIDGE = 351


def _points(quick: bool) -> list[Point]:
    return grid(
        "cluster-delay",
        scheme=["inter"],
        bandwidth=[_BRIDGE],
        centralized=(False, True),
        network=networks(quick),
        blocks=[BLOCKS],
    )


def _pair(runs: Runs) -> list[PointFigures]:
    return [runs.one(centralized=each) for each in (False, True)]


def _judge(runs: Runs) -> Findings:
    excess = across(runs, lambda own: -gain(*fair_delays(_pair(own))))
    claim = Claim(
        "On generic networks, distributed inter falls short of the centralised scheme.",
        f"Its measured delay is more than {DELAY:.0%} higher.",
        verdict_on(Range(excess, above=DELAY)),
        f"It is {excess:+.1%}.",
    )
    method = (
        f"{network_words(runs)}, with bridges of {_BRIDGE} kbps and one run of {BLOCKS} blocks. "
        "Means are over the viewers that decode every block under both. The centralised search "
        "stops at its time limit, so its rates depend on the machine's speed, and better ones may "
        "exist."
    )
    return Findings(method, [claim], tables=[_by_network(runs)])


def _by_network(runs: Runs) -> Tabulation:
    rows = []
    for network in runs.values("network"):
        pair = _pair(runs.where(network=network))
        delays = (f"{delay:.3f}" for delay in fair_delays(pair))
        unserved = (
            str(sum(given(node["decoded_fraction"]) < 1 for node in each["nodes"].values()))
            for each in pair
        )
        rows.append((str(network), *delays, *unserved, f"{given(pair[1]['proven_gap']):.1%}"))
    headings = ["Network", "Distributed (s)", "Centralised (s)"]
    headings += ["Unserved, distributed", "Unserved, centralised", "Proven gap of the search"]
    return Tabulation("cluster-optimum", "Each network", headings, rows)


CLUSTER_OPTIMUM = Experiment(
    "cluster-optimum", "Clusters: distributed against centralised", "evidence", _points, _judge
)
