"""PSNR over time at n12, which the toy network's bottleneck hurts most."""

from testbed.experiments.reproduce.findings import (
    VIEWER_DECIBELS,
    Claim,
    Experiment,
    Findings,
    Plot,
    average,
    curve,
    repeats,
)
from testbed.experiments.reproduce.judging import Range, across, verdict_on
from testbed.experiments.reproduce.points import SCHEMES, Point, PointFigures, Runs, grid
from testbed.experiments.reproduce.toy_video import (
    HIGHEST,
    LOWEST,
    PAPER_REPEATS,
    PLAYBACK_MS,
    PSNR_LABEL,
    on_time,
    psnr,
    share,
)
from testbed.report.series import Panel

_SIDES = (LOWEST, HIGHEST)


def _points(quick: bool) -> list[Point]:
    seeds = range(3 if quick else PAPER_REPEATS)
    return grid("toy", bandwidth=_SIDES, playback_ms=PLAYBACK_MS[:1], seed=seeds)


def _by_generation(runs: Runs, scheme: str, side: int) -> list[tuple[float, ...]]:
    summaries = runs.where(scheme=scheme, bandwidth=side).all()
    return list(zip(*(s["nodes"]["n12"]["psnr_by_generation"] for s in summaries), strict=True))


def _judge(runs: Runs) -> Findings:
    samples = {(s, side): _by_generation(runs, s, side) for s in SCHEMES for side in _SIDES}
    claims = [_most_affected(runs.where(scheme="intra")), _improves(runs.where(scheme="inter"))]
    panels = [
        Panel(
            f"Side links at {side} kbps",
            "Time in the video (s)",
            PSNR_LABEL,
            list(range(len(samples["inter", side]))),
            [curve(scheme, samples[scheme, side], index) for index, scheme in enumerate(SCHEMES)],
        )
        for side in _SIDES
    ]
    count = len(runs.values("seed"))
    method = (
        f"toy, with a playback delay of {PLAYBACK_MS[0]} ms and {repeats(count, PAPER_REPEATS)}."
    )
    caption = "Each generation's Y-PSNR at n12, which watches Carphone, averaged over the runs."
    return Findings(method, claims, [Plot("n12-psnr", caption, panels)])


def _most_affected(runs: Runs) -> Claim:
    def behind_the_rest(summary: PointFigures) -> float:
        shares = {name: on_time(node) for name, node in summary["nodes"].items()}
        own = shares.pop("n12")
        return min(shares.values()) - own

    behind = share(runs, lambda own: average(own, behind_the_rest))
    return Claim(
        "The bottleneck hurts n12 most.",
        "With intra, it has fewer generations on time than any other viewer.",
        verdict_on(Range(behind, above=0)),
        f"It has {behind:.1f} points fewer than the worst of the others.",
    )


def _improves(runs: Runs) -> Claim:
    def change(own: Runs) -> float:
        slow, fast = (psnr(own.one(bandwidth=side)["nodes"]["n12"]) for side in _SIDES)
        return fast - slow

    gained = across(runs, change)
    return Claim(
        "With inter, faster side links make n12's picture much better.",
        f"Its mean rises by more than {VIEWER_DECIBELS:g} dB from {LOWEST} to {HIGHEST} kbps.",
        verdict_on(Range(gained, above=VIEWER_DECIBELS)),
        f"It moves by {gained:+.2f} dB.",
    )


N12_PSNR = Experiment("n12-psnr", "Toy network: n12 over time", "reconstruction", _points, _judge)
