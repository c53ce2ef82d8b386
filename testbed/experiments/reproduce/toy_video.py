"""Video on the toy network, against the side links' bandwidth and the playback delay."""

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
    given,
    listed,
    repeats,
)
from testbed.experiments.reproduce.points import SCHEMES, Point, Runs, grid
from testbed.report.series import Panel
from testbed.results.records.run import Means

LOWEST, HIGHEST = 607, 1214
PLAYBACK_MS = (1200, 1400, 1800, 2200)
PAPER_REPEATS = 20
ON_TIME_LABEL, PSNR_LABEL = "Generations on time (%)", "Y-PSNR (dB)"
_MANY = 10.0
"""The percentage of a viewer's generations that spoils its playback."""


def _points(quick: bool) -> list[Point]:
    if quick:
        return grid("toy", bandwidth=(LOWEST, 809, HIGHEST), playback_ms=PLAYBACK_MS[::3])
    sides = (LOWEST, 809, 1012, HIGHEST)
    return grid("toy", bandwidth=sides, playback_ms=PLAYBACK_MS, seed=range(4))


def on_time(figures: Means) -> float:
    return 100 * given(figures["decoded_fraction"])


def psnr(figures: Means) -> float:
    return given(figures["psnr_y"])


def _judge(runs: Runs) -> Findings:
    claims = [
        _ahead(
            runs, "inter decodes more generations on time than intra.", on_time, POINTS, "points"
        ),
        *_inter(runs.where(scheme="inter")),
        *_intra(runs.where(scheme="intra")),
        _playback(runs),
        _ahead(runs, "inter gives a better picture than intra.", psnr, DECIBELS, "dB"),
    ]
    panels = [_panel(runs, ON_TIME_LABEL, on_time), _panel(runs, PSNR_LABEL, psnr)]
    method = (
        f"toy, 40 s, with playback delays of {listed(runs.values('playback_ms'))} ms and "
        f"{repeats(len(runs.values('seed')), PAPER_REPEATS)}."
    )
    caption = "Means over the nine viewers, by scheme and playback delay."
    return Findings(method, claims, [Plot("toy-video", caption, panels)])


def _panel(runs: Runs, y_label: str, measure: Measure) -> Panel:
    curves = [
        curve(
            f"{scheme}, {delay} ms",
            by_bandwidth(runs.where(scheme=scheme, playback_ms=delay), measure),
            colour,
            dashes,
            most=100,
        )
        for dashes, delay in enumerate(runs.values("playback_ms"))
        for colour, scheme in enumerate(SCHEMES)
    ]
    return Panel("", "Side links (kbps)", y_label, runs.values("bandwidth"), curves)


def _ahead(runs: Runs, statement: str, measure: Measure, margin: float, unit: str) -> Claim:
    leads = [
        average(point, measure, scheme="inter") - average(point, measure, scheme="intra")
        for side in runs.values("bandwidth")
        for delay in runs.values("playback_ms")
        for point in [runs.where(bandwidth=side, playback_ms=delay)]
    ]
    return Claim(
        statement,
        f"Its lead in {unit} is above {margin:g} at every bandwidth and playback delay.",
        min(leads) > margin,
        f"It leads by {min(leads):.2f} to {max(leads):.2f} {unit}.",
    )


def _inter(runs: Runs) -> list[Claim]:
    low, high = (
        min(
            average(runs, on_time, bandwidth=side, playback_ms=d)
            for d in runs.values("playback_ms")
        )
        for side in (LOWEST, HIGHEST)
    )
    return [
        Claim(
            "With fast side links, inter decodes the whole video.",
            f"At least {100 - POINTS:g}% is on time at {HIGHEST} kbps, with every playback delay.",
            high >= 100 - POINTS,
            f"The least is {high:.2f}%.",
        ),
        Claim(
            "With slow side links, inter still decodes more than 95%.",
            f"More than 95% is on time at {LOWEST} kbps, with every playback delay.",
            low > 95,
            f"The least is {low:.2f}%.",
        ),
    ]


def _intra(runs: Runs) -> list[Claim]:
    means = [average(runs, on_time, bandwidth=side) for side in runs.values("bandwidth")]
    viewers = list(runs.all()[0]["nodes"])
    worst = min(viewers, key=lambda name: average(runs, lambda s: on_time(s["nodes"][name])))
    skipped = average(
        runs, lambda s: 100 * s["nodes"][worst]["skipped"] / s["nodes"][worst]["generations"]
    )
    longest = runs.values("playback_ms")[-1]
    at_best = average(runs, lambda s: on_time(s["nodes"][worst]), playback_ms=longest)
    return [
        Claim(
            "intra makes no use of faster side links.",
            f"Over the bandwidths, its share on time spans at most {POINTS:g} point.",
            max(means) - min(means) <= POINTS,
            f"It is {listed(means, '.1f')}% at {listed(runs.values('bandwidth'))} kbps.",
        ),
        Claim(
            "With intra, a slow viewer has to skip many generations.",
            f"The worst viewer skips more than {_MANY:g}% of them.",
            skipped > _MANY,
            f"{worst} skips {skipped:.1f}%.",
        ),
        Claim(
            "A long playback delay does not save a viewer that lacks capacity.",
            f"With intra and {longest} ms, the worst viewer still loses more than {_MANY:g}%.",
            100 - at_best > _MANY,
            f"{worst} loses {100 - at_best:.1f}%.",
        ),
    ]


def _playback(runs: Runs) -> Claim:
    delays = runs.values("playback_ms")
    changes = [
        average(runs, on_time, scheme=scheme, playback_ms=delays[-1])
        - average(runs, on_time, scheme=scheme, playback_ms=delays[0])
        for scheme in SCHEMES
    ]
    return Claim(
        "A longer playback delay helps, but only slightly.",
        f"From {delays[0]} to {delays[-1]} ms the share on time rises on average, and moves by at "
        f"most {SLIGHT_POINTS:g} points with either scheme.",
        sum(changes) > 0 and max(map(abs, changes)) <= SLIGHT_POINTS,
        f"It moves by {changes[0]:+.2f} points with inter and {changes[1]:+.2f} with intra.",
    )


TOY_VIDEO = Experiment("toy-video", "Toy network: video", _points, _judge)
