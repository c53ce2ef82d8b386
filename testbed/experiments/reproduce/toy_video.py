"""Video on the toy network, against the side links' bandwidth and the playback delay."""

from collections.abc import Callable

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
    repeats,
)
from testbed.experiments.reproduce.judging import Quantity, Range, across, verdict_on, within
from testbed.experiments.reproduce.points import SCHEMES, Point, PointFigures, Runs, grid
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
        return grid("toy", bandwidth=(LOWEST, HIGHEST), playback_ms=PLAYBACK_MS[::3], seed=range(2))
    sides = (LOWEST, 809, 1012, HIGHEST)
    return grid("toy", bandwidth=sides, playback_ms=PLAYBACK_MS, seed=range(4))


def on_time(figures: Means) -> float:
    return 100 * given(figures["decoded_fraction"])


def psnr(figures: Means) -> float:
    return given(figures["psnr_y"])


def generations_in(runs: Runs) -> int:
    """Those of one viewer in these runs. Viewers may all lose the same one, so more of them are
    not more evidence.
    """
    return sum(max(node["generations"] for node in each["nodes"].values()) for each in runs.all())


def share(runs: Runs, value: Callable[[Runs], float], sides: float = 1) -> Quantity:
    """A percentage of generations, or a difference between so many `sides` of a unit's runs."""
    return across(runs, value, across(runs, generations_in).mean / sides)


def lead(runs: Runs, measure: Measure = on_time) -> float:
    return average(runs, measure, scheme="inter") - average(runs, measure, scheme="intra")


def _judge(runs: Runs) -> Findings:
    intra = runs.where(scheme="intra")
    claims = [_ahead(runs), *_inter(runs.where(scheme="inter")), *_intra(intra), _playback(runs)]
    panels = [_panel(runs, ON_TIME_LABEL, on_time), _panel(runs, PSNR_LABEL, psnr)]
    method = (
        f"toy, 40 s, with playback delays of {listed(runs.values('playback_ms'))} ms and "
        f"{repeats(len(runs.values('seed')), PAPER_REPEATS)}. Claims are judged on the mean "
        "over the playback delays. A lost generation has a fixed PSNR, so PSNR repeats the share "
        "on time, and is plotted but not judged."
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


def _ahead(runs: Runs) -> Claim:
    sides = runs.values("bandwidth")
    leads = [share(runs.where(bandwidth=side), lead, sides=2) for side in sides]
    return Claim(
        "inter decodes more generations on time than intra.",
        f"It leads by more than {POINTS:g} point at every bandwidth.",
        verdict_on(*(Range(each, above=POINTS) for each in leads)),
        f"It leads by {listed(leads, '.1f')} points at {listed(sides)} kbps.",
    )


def _inter(runs: Runs) -> list[Claim]:
    low, high = (
        share(runs.where(bandwidth=side), lambda own: average(own, on_time))
        for side in (LOWEST, HIGHEST)
    )
    return [
        Claim(
            "With fast side links, inter decodes the whole video.",
            f"More than {100 - POINTS:g}% is on time at {HIGHEST} kbps.",
            verdict_on(Range(high, above=100 - POINTS)),
            f"It is {high:.1f}%.",
        ),
        Claim(
            "With slow side links, inter still decodes more than 95%.",
            f"More than 95% is on time at {LOWEST} kbps.",
            verdict_on(Range(low, above=95)),
            f"It is {low:.1f}%.",
        ),
    ]


def rise(runs: Runs, field: str, measure: Measure = on_time) -> Quantity:
    """How much a percentage of generations rises from a field's lowest value to its highest."""
    low, *_, high = values = runs.values(field)

    def difference(own: Runs) -> float:
        return average(own, measure, **{field: high}) - average(own, measure, **{field: low})

    return share(runs, difference, sides=len(values))


def _intra(runs: Runs) -> list[Claim]:
    def most_skipped(summary: PointFigures) -> float:
        return max(100 * n["skipped"] / n["generations"] for n in summary["nodes"].values())

    change = rise(runs, "bandwidth")
    skipped = share(runs, lambda own: average(own, most_skipped))
    return [
        Claim(
            "intra makes no use of faster side links.",
            f"From {LOWEST} to {HIGHEST} kbps its share on time moves by under {POINTS:g} point.",
            verdict_on(within(change, POINTS)),
            f"It moves by {change:+.1f} points.",
        ),
        Claim(
            "With intra, a slow viewer has to skip many generations.",
            f"The viewer that skips most skips more than {_MANY:g}% of them.",
            verdict_on(Range(skipped, above=_MANY)),
            f"It skips {skipped:.1f}%.",
        ),
    ]


def _playback(runs: Runs) -> Claim:
    delays = runs.values("playback_ms")
    inter, intra = (rise(runs.where(scheme=scheme), "playback_ms") for scheme in SCHEMES)
    return Claim(
        "A longer playback delay helps a network that loses generations, but only slightly.",
        f"From {delays[0]} to {delays[-1]} ms the share on time rises with intra, and moves by "
        f"under {SLIGHT_POINTS:g} points with either scheme.",
        verdict_on(within(inter, SLIGHT_POINTS), Range(intra, 0, SLIGHT_POINTS)),
        f"It moves by {inter:+.1f} points with inter and {intra:+.1f} with intra.",
    )


TOY_VIDEO = Experiment("toy-video", "Toy network: video", "reconstruction", _points, _judge)
