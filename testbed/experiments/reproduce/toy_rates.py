"""The innovative rates into n7, n8 and n9 of the toy network, by packet type."""

import functools
from collections import defaultdict
from itertools import pairwise

from testbed.experiments.reproduce.findings import (
    DELAY,
    POINTS,
    Claim,
    Experiment,
    Findings,
    Plot,
    listed,
)
from testbed.experiments.reproduce.judging import exactly
from testbed.experiments.reproduce.points import SCHEMES, Point, Runs, grid
from testbed.experiments.reproduce.toy_delay import (
    HIGHEST,
    LOWEST,
    SIDES,
    X_LABEL,
)
from testbed.report.series import Curve, Panel
from testbed.scenario.model import Scenario

_RELAYS = ("n7", "n8", "n9")
_TYPES = ("s1", "s2", "s3", "s1+s2", "s2+s3", "s1+s3", "s1+s2+s3")
_BOTH = (False, True)

Shares = defaultdict[str, float]
"""Innovative input by packet type, in percent of a node's input bandwidth."""


def _points(quick: bool) -> list[Point]:
    return grid("toy-delay", bandwidth=SIDES, centralized=_BOTH, streams=[False])


@functools.cache
def _network(side: int) -> Scenario:
    return Point("toy-delay", "inter", side).scenario()


def _bandwidth(node: str, side: int) -> float:
    network = _network(side)
    return sum(network.pps(link.forward.rate) for link in network.links if link.child == node)


def _shares(runs: Runs, node: str, scheme: str, centralized: bool, side: int) -> Shares:
    shares: Shares = defaultdict(float)
    for link in runs.one(scheme=scheme, centralized=centralized, bandwidth=side)["links"]:
        if link["to"] == node:
            for name, rate in link["rates"].items():
                shares[name] += 100 * rate / _bandwidth(node, side)
    return shares


def _series(runs: Runs, node: str, scheme: str, centralized: bool, name: str) -> list[float]:
    return [_shares(runs, node, scheme, centralized, side)[name] for side in SIDES]


def _supply(runs: Runs, node: str, scheme: str, name: str) -> list[tuple[float, float]]:
    """Packets/s at the lowest and at the highest bandwidth: distributed, then centralised."""

    def rate(centralized: bool, side: int) -> float:
        return _shares(runs, node, scheme, centralized, side)[name] * _bandwidth(node, side) / 100

    return [(rate(centralized, LOWEST), rate(centralized, HIGHEST)) for centralized in _BOTH]


def _apart(one: Shares, other: Shares) -> float:
    return max(abs(one[name] - other[name]) for name in _TYPES)


def _judge(runs: Runs) -> Findings:
    claims = [
        _shared_bottleneck(runs),
        _mixed_bottleneck(runs),
        _side_supply(runs),
        _full_rate(runs),
        _different_optima(runs),
    ]
    plots = [
        Plot(
            f"toy-rates-{word}",
            f"Innovative input by packet type, {word}. Types that are never used are left out.",
            [_panel(runs, node, centralized) for node in _RELAYS],
        )
        for word, centralized in (("distributed", False), ("centralised", True))
    ]
    method = (
        "toy-delay, allocated with no data sent. Shares are of the node's input bandwidth, so "
        "with 5% loss they sum to 95% at most. The centralised search starts from the "
        "distributed rates, and other rates may be as good as those it ends on."
    )
    return Findings(method, claims, plots)


def _panel(runs: Runs, node: str, centralized: bool) -> Panel:
    curves = [
        Curve(f"{name}, {scheme}", shares, colour=colour, dashes=dashes)
        for colour, name in enumerate(_TYPES)
        for dashes, scheme in enumerate(SCHEMES)
        if any(shares := _series(runs, node, scheme, centralized, name))
    ]
    return Panel(node, X_LABEL, "Share of input bandwidth (%)", SIDES, curves)


def _shared_bottleneck(runs: Runs) -> Claim:
    series = [_series(runs, "n8", "intra", c, name) for c in _BOTH for name in ("s1", "s3")]
    drift = max(max(shares) - min(shares) for shares in series)
    return Claim(
        "With intra, s1 and s3 share the bottleneck n5→n8 at rates that never change.",
        f"Both have a share above {POINTS:g}%, which moves by at most {POINTS:g} point; "
        "distributed and centralised.",
        exactly(min(map(min, series)) > POINTS and drift <= POINTS),
        f"Distributed at {LOWEST} packets/s, s1 has {series[0][0]:.1f}% and s3 "
        f"{series[1][0]:.1f}%. The most that a share moves is {drift:.1f} points.",
    )


def _side_supply(runs: Runs) -> Claim:
    supply = _supply(runs, "n9", "inter", "s3")
    spans = [f"{start:.1f} to {end:.1f}" for start, end in supply]
    return Claim(
        "With inter, faster side links bring n9 more of s3.",
        f"From {LOWEST} to {HIGHEST} packets/s the rate of unmixed s3 rises by more than 1 "
        "packet/s; distributed and centralised.",
        exactly(all(end - start > 1 for start, end in supply)),
        f"It goes from {spans[0]} packets/s distributed, and from {spans[1]} centralised.",
    )


def _mixed_bottleneck(runs: Runs) -> Claim:
    def fits(centralized: bool) -> bool:
        steps = [_shares(runs, "n8", "inter", centralized, side) for side in SIDES]
        used = [{name for name, share in step.items() if share > POINTS} for step in steps]
        never_falls = all(b["s1+s3"] >= a["s1+s3"] - POINTS for a, b in pairwise(steps))
        return used[0] == {"s3", "s1+s3"} and never_falls and used[-1] == {"s1+s3"}

    mixed = [listed(_series(runs, "n8", "inter", c, "s1+s3"), ".0f") for c in _BOTH]
    unmixed = [listed(_series(runs, "n8", "inter", c, "s3"), ".0f") for c in _BOTH]
    return Claim(
        "With inter, n8 takes s3 and s1+s3, and more of the mix until it takes nothing else.",
        f"Just those two have shares above {POINTS:g}% at {LOWEST} packets/s, the mix never "
        f"falls, and it is alone at {HIGHEST}; distributed and centralised.",
        exactly(all(map(fits, _BOTH))),
        f"Distributed, s1+s3 has {mixed[0]}% and s3 {unmixed[0]}%. Centralised, s1+s3 has "
        f"{mixed[1]}% and s3 {unmixed[1]}%.",
    )


def _full_rate(runs: Runs) -> Claim:
    network = _network(HIGHEST)
    (bottleneck,) = (network.goodput(link) for link in network.links if link.child == "n8")
    nodes = runs.one(scheme="inter", centralized=False, bandwidth=HIGHEST)["nodes"]
    block = network.sources[0].block
    rates = [block / (nodes[name]["predicted_delay"] or float("inf")) for name in ("n10", "n12")]
    return Claim(
        "Once it carries only the mix, n10 and n12 each get the bottleneck's whole rate.",
        f"At {HIGHEST} packets/s, block size over predicted delay is at most {DELAY:.0%} below "
        "the bottleneck's goodput at both.",
        exactly(min(rates) >= bottleneck * (1 - DELAY)),
        f"They get {rates[0]:.1f} and {rates[1]:.1f} packets/s; the goodput is {bottleneck:.1f}.",
    )


def _different_optima(runs: Runs) -> Claim:
    apart = [
        _apart(*(_shares(runs, node, "inter", centralized, LOWEST) for centralized in _BOTH))
        for node in ("n8", "n9")
    ]
    return Claim(
        f"At {LOWEST} packets/s, distributed and centralised inter give n8 and n9 different rates.",
        f"At each of the two, some type's share differs by more than {POINTS:g} point.",
        exactly(min(apart) > POINTS),
        f"They differ by {apart[0]:.1f} points at n8 and {apart[1]:.1f} at n9.",
    )


TOY_RATES = Experiment("toy-rates", "Toy network: rates", "reconstruction", _points, _judge)
