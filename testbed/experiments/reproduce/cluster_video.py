"""Video on one clustered network, against the bridges' bandwidth."""

from collections.abc import Callable
from statistics import fmean

from testbed.experiments.reproduce.cluster_delay import X_LABEL
from testbed.experiments.reproduce.findings import (
    DECIBELS,
    POINTS,
    SLIGHT_POINTS,
    Claim,
    Experiment,
    Findings,
    Measure,
    Plot,
    average,
    by_bandwidth,
    curve,
    listed,
    repeats,
)
from testbed.experiments.reproduce.points import SCHEMES, Point, Runs, grid
from testbed.experiments.reproduce.toy_video import (
    ON_TIME_LABEL,
    PAPER_REPEATS,
    PLAYBACK_MS,
    PSNR_LABEL,
    on_time,
    psnr,
)
from testbed.report.series import Panel
from testbed.results.records.run import Means

_NETWORK = 1
"""The first of cluster-delay's. Not cluster.yaml's, which was chosen for how inter does on it."""
_PLAYBACK_MS = 1400
_BRIDGES = (190, 380, 569, 759, 948, 1138)
_LOW_BELOW = (_BRIDGES[0] + _BRIDGES[-1]) / 2


def _points(quick: bool) -> list[Point]:
    fixed = {"network": [_NETWORK], "seed": range(1 if quick else 2)}
    bridges = (190, 380, 1138) if quick else _BRIDGES
    delays = PLAYBACK_MS[-1:] if quick else [each for each in PLAYBACK_MS if each != _PLAYBACK_MS]
    return [
        *grid("cluster", bandwidth=bridges, playback_ms=[_PLAYBACK_MS], **fixed),
        *grid("cluster", bandwidth=bridges[:1], playback_ms=delays, **fixed),
    ]


def _in(group: str, measure: Callable[[Means], float]) -> Measure:
    return lambda summary: measure(summary["groups"][group])


def _judge(every: Runs) -> Findings:
    runs = every.where(playback_ms=_PLAYBACK_MS)
    decoded, quality = _in("cluster2", on_time), _in("cluster2", psnr)
    claims = [
        *_course(runs, "share of generations on time", decoded, POINTS, "points"),
        *_course(runs, "PSNR", quality, DECIBELS, "dB"),
        _playback(every.where(bandwidth=_BRIDGES[0]), decoded),
        _outer_clusters(runs),
    ]
    panels = [
        Panel(
            "Cluster 2",
            X_LABEL,
            y_label,
            runs.values("bandwidth"),
            [
                curve(
                    scheme, by_bandwidth(runs.where(scheme=scheme), measure), index, index, most=100
                )
                for index, scheme in enumerate(SCHEMES)
            ],
        )
        for y_label, measure in ((ON_TIME_LABEL, decoded), (PSNR_LABEL, quality))
    ]
    starved = [sum(node["starved"] for node in each["nodes"].values()) for each in runs.all()]
    method = (
        f"The network of cluster seed {_NETWORK}, 40 s, with a playback delay of {_PLAYBACK_MS} ms "
        f"and {repeats(len(runs.values('seed')), PAPER_REPEATS)}. Starved viewers count, with "
        f"every generation lost: a run has {min(starved)} to {max(starved)} of them."
    )
    caption = "Means over the twelve viewers behind the bridges."
    return Findings(method, claims, [Plot("cluster-video", caption, panels)])


def _course(runs: Runs, what: str, measure: Measure, margin: float, unit: str) -> list[Claim]:
    bridges = runs.values("bandwidth")
    inter, intra = (
        [average(runs, measure, scheme=scheme, bandwidth=bridge) for bridge in bridges]
        for scheme in SCHEMES
    )
    rises = inter[-1] - inter[0], intra[-1] - intra[0]
    low = [bridge for bridge in bridges if bridge < _LOW_BELOW]
    leads = [a - b for a, b in zip(inter, intra, strict=True)]
    low_leads = leads[: len(low)]
    return [
        Claim(
            f"Faster bridges raise cluster 2's {what} with both schemes.",
            f"From {bridges[0]} to {bridges[-1]} kbps both rises, in {unit}, are above {margin:g}.",
            min(rises) > margin,
            f"It moves by {rises[0]:+.2f} {unit} with inter and {rises[1]:+.2f} with intra.",
        ),
        Claim(
            f"With slow bridges, cluster 2's {what} is higher with inter.",
            f"In the lower half of the range, inter's lead in {unit} is above {margin:g} on "
            f"average and nowhere below -{margin:g}.",
            fmean(low_leads) > margin and min(low_leads) >= -margin,
            f"It leads by {listed(low_leads, '+.2f')} {unit} at {listed(low)} kbps.",
        ),
        Claim(
            f"With fast bridges, cluster 2's {what} is alike with both schemes.",
            f"At {bridges[-1]} kbps the difference in {unit} is at most {margin:g}.",
            abs(leads[-1]) <= margin,
            f"inter leads by {leads[-1]:+.2f} {unit}.",
        ),
    ]


def _playback(runs: Runs, measure: Measure) -> Claim:
    delays = runs.values("playback_ms")
    means = [[average(runs, measure, scheme=s, playback_ms=d) for d in delays] for s in SCHEMES]
    return Claim(
        "The playback delay matters little.",
        f"At {_BRIDGES[0]} kbps, where capacity is scarcest, cluster 2's share on time spans at "
        f"most {SLIGHT_POINTS:g} points with either scheme.",
        all(max(each) - min(each) <= SLIGHT_POINTS for each in means),
        f"With {listed(delays)} ms it is {listed(means[0], '.1f')}% for inter and "
        f"{listed(means[1], '.1f')}% for intra.",
    )


def _outer_clusters(runs: Runs) -> Claim:
    least = min(
        average(runs, _in(group, on_time), scheme=scheme, bandwidth=bridge)
        for group in ("cluster1", "cluster3")
        for scheme in SCHEMES
        for bridge in runs.values("bandwidth")
    )
    return Claim(
        "Clusters 1 and 3 get the video at its full quality.",
        f"Each has at least {100 - POINTS:g}% on time, at every bandwidth and with both schemes.",
        least >= 100 - POINTS,
        f"The least is {least:.1f}%.",
    )


CLUSTER_VIDEO = Experiment("cluster-video", "Clusters: video", _points, _judge)
