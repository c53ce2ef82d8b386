"""Video on random clustered networks, against the bridges' bandwidth."""

from collections.abc import Callable, Sequence
from statistics import fmean

from testbed.experiments.reproduce.cluster_delay import X_LABEL, network_words, networks
from testbed.experiments.reproduce.findings import (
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
    given,
    listed,
)
from testbed.experiments.reproduce.judging import Quantity, Range, across, verdict_on, within
from testbed.experiments.reproduce.points import SCHEMES, Point, Runs, grid
from testbed.experiments.reproduce.toy_video import (
    ON_TIME_LABEL,
    PLAYBACK_MS,
    PSNR_LABEL,
    lead,
    on_time,
    psnr,
    rise,
    share,
)
from testbed.report.series import Panel
from testbed.results.records.run import Means

_PLAYBACK_MS = 1400
_BRIDGES = (190, 380, 569, 759, 948, 1138)
_LOW_BELOW = (_BRIDGES[0] + _BRIDGES[-1]) / 2
_SMALL_OVERHEAD = 0.05
"""The paper gives no figure. This is about what its own packet header costs: 81 bytes on 1,500."""


def _points(quick: bool) -> list[Point]:
    bridges = _BRIDGES[::5] if quick else _BRIDGES
    delays = PLAYBACK_MS[-1:] if quick else PLAYBACK_MS[::3]
    return [
        *grid("cluster", bandwidth=bridges, playback_ms=[_PLAYBACK_MS], network=networks(quick)),
        *grid("cluster", bandwidth=bridges[:1], playback_ms=delays, network=networks(quick)),
    ]


def _in(group: str, measure: Callable[[Means], float]) -> Measure:
    return lambda summary: measure(summary["groups"][group])


def _judge(every: Runs) -> Findings:
    runs = every.where(playback_ms=_PLAYBACK_MS)
    decoded, quality = _in("cluster2", on_time), _in("cluster2", psnr)
    claims = [
        _faster_bridges(runs, decoded),
        *_leads(runs, decoded),
        _playback(every.where(bandwidth=_BRIDGES[0]), decoded),
        _outer_clusters(runs),
        _overhead(runs),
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
        f"{network_words(runs)}, with one run of 40 s a point and a playback delay of "
        f"{_PLAYBACK_MS} ms. The paper has 20 runs on one network. Starved viewers count, with "
        f"every generation lost: a run has {min(starved)} to {max(starved)} of them. PSNR repeats "
        "the share on time, and is plotted but not judged."
    )
    caption = "Means over the twelve viewers behind the bridges. The bands show how networks vary."
    return Findings(method, claims, [Plot("cluster-video", caption, panels)])


def _faster_bridges(runs: Runs, decoded: Measure) -> Claim:
    inter, intra = (rise(runs.where(scheme=scheme), "bandwidth", decoded) for scheme in SCHEMES)
    return Claim(
        "Faster bridges raise cluster 2's share of generations on time with both schemes.",
        f"From {_BRIDGES[0]} to {_BRIDGES[-1]} kbps both rise by more than {POINTS:g} point.",
        verdict_on(Range(inter, above=POINTS), Range(intra, above=POINTS)),
        f"It moves by {inter:+.1f} points with inter and {intra:+.1f} with intra.",
    )


def _leads(runs: Runs, decoded: Measure) -> list[Claim]:
    bridges = runs.values("bandwidth")
    low = [bridge for bridge in bridges if bridge < _LOW_BELOW]

    def lead_at(own: Runs, chosen: Sequence[int]) -> float:
        return fmean(lead(own.where(bandwidth=bridge), decoded) for bridge in chosen)

    slow = share(runs, lambda own: lead_at(own, low), sides=2 * len(bridges) / len(low))
    fast = share(runs, lambda own: lead_at(own, bridges[-1:]), sides=2 * len(bridges))
    fall = Quantity(
        [a - b for a, b in zip(slow.values, fast.values, strict=True)], fast.generations
    )
    return [
        Claim(
            "With slow bridges, cluster 2 has more generations on time with inter.",
            f"At {listed(low)} kbps inter leads by more than {POINTS:g} point on average.",
            verdict_on(Range(slow, above=POINTS)),
            f"It leads by {slow:+.1f} points.",
        ),
        Claim(
            "With fast bridges, the two schemes become alike in cluster 2.",
            f"At {bridges[-1]} kbps they are within {POINTS:g} point. The lead is also less than "
            "with slow bridges, since schemes that never differ would prove nothing.",
            verdict_on(within(fast, POINTS), Range(fall, above=0)),
            f"inter leads by {fast:+.1f} points, which is {fall:+.1f} less.",
        ),
    ]


def _playback(runs: Runs, decoded: Measure) -> Claim:
    delays = runs.values("playback_ms")
    inter, intra = (rise(runs.where(scheme=scheme), "playback_ms", decoded) for scheme in SCHEMES)
    return Claim(
        "The playback delay matters little.",
        f"At {_BRIDGES[0]} kbps, where capacity is scarcest, a step from {delays[0]} to "
        f"{delays[-1]} ms moves cluster 2's share on time by under {SLIGHT_POINTS:g} points with "
        "either scheme.",
        verdict_on(within(inter, SLIGHT_POINTS), within(intra, SLIGHT_POINTS)),
        f"It moves by {inter:+.1f} points with inter and {intra:+.1f} with intra.",
    )


def _outer_clusters(runs: Runs) -> Claim:
    def outer(own: Runs) -> float:
        return fmean(average(own, _in(group, on_time)) for group in ("cluster1", "cluster3"))

    inter, intra = (share(runs.where(scheme=scheme), outer) for scheme in SCHEMES)
    return Claim(
        "Clusters 1 and 3 get the video at its full quality.",
        f"They have more than {100 - POINTS:g}% on time with both schemes.",
        verdict_on(Range(inter, above=100 - POINTS), Range(intra, above=100 - POINTS)),
        f"They have {inter:.1f}% with inter and {intra:.1f}% with intra.",
    )


def _overhead(runs: Runs) -> Claim:
    control = across(
        runs.where(scheme="inter"),
        lambda own: average(own, lambda summary: given(summary["control_fraction"])),
    )
    return Claim(
        "The algorithm needs only a small communication overhead.",
        f"With inter, all control traffic is under {_SMALL_OVERHEAD:.0%} of the data. That counts "
        "heartbeats and requests for generations too.",
        verdict_on(Range(control, below=_SMALL_OVERHEAD)),
        f"It is {control:.2%}.",
    )


CLUSTER_VIDEO = Experiment("cluster-video", "Clusters: video", "evidence", _points, _judge)
