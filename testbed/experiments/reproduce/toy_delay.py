"""Delay on the toy network against the side links' bandwidth, for all four schemes."""

from functools import partial

from testbed.experiments.reproduce.findings import (
    DELAY,
    VIEWER_DELAY,
    Claim,
    Experiment,
    Findings,
    Measure,
    Plot,
    Unjudged,
    average,
    by_bandwidth,
    curve,
    gain,
    given,
    listed,
    repeats,
)
from testbed.experiments.reproduce.judging import Quantity, Range, across, verdict_on, within
from testbed.experiments.reproduce.points import SCHEMES, Point, PointFigures, Runs, grid
from testbed.report.series import Panel

SIDES = (30, 40, 50, 60, 70)
LOWEST, SATURATED, HIGHEST = 30, 60, 70
X_LABEL = "Side links (packets/s)"
FOUR_SCHEMES = {
    f"{scheme}, {'centralised' if centralized else 'distributed'}": (scheme, centralized)
    for scheme in SCHEMES
    for centralized in (False, True)
}
_BLOCKS = 20
_BEHIND_THE_SIDES = ("n7", "n9", "n10", "n11", "n12")
"""The other viewers lie upstream of the side links, so their delay proves nothing."""


def _points(quick: bool) -> list[Point]:
    seeds = range(3 if quick else 16)
    return grid(
        "toy-delay", bandwidth=SIDES, centralized=(False, True), seed=seeds, blocks=[_BLOCKS]
    )


def _delay(viewer: str | None = None) -> Measure:
    """A block that timed out has no delay, and leaving it out would flatter the scheme."""

    def measure(summary: PointFigures) -> float:
        figures = summary["nodes"][viewer] if viewer else summary
        if given(figures["decoded_fraction"]) < 1:
            raise Unjudged(f"blocks timed out with {summary['scheme']}, so it has no mean delay")
        return given(figures["mean_delay"])

    return measure


def _judge(runs: Runs) -> Findings:
    distributed = runs.where(centralized=False)
    claims = [*_gains(distributed), _who_gains(distributed), *_limits(runs)]
    measures = {
        "Measured": _delay(),
        "Predicted": lambda summary: given(summary["predicted_delay"]),
    }
    panels = [_panel(runs, title, measure) for title, measure in measures.items()]
    method = (
        f"toy-delay, with {_BLOCKS} blocks a run and {repeats(len(runs.values('seed')))}. The "
        "claims are judged on measured delay, from empty buffers until decoding."
    )
    caption = "Mean delay of the nine viewers: with real packets, and as the model predicts it."
    return Findings(method, claims, [Plot("toy-delay", caption, panels)])


def _panel(runs: Runs, title: str, measure: Measure) -> Panel:
    curves = [
        curve(
            label,
            by_bandwidth(runs.where(scheme=scheme, centralized=centralized), measure),
            SCHEMES.index(scheme),
            int(centralized),
        )
        for label, (scheme, centralized) in FOUR_SCHEMES.items()
    ]
    return Panel(title, X_LABEL, "Mean delay (s)", SIDES, curves)


def _gain(runs: Runs, side: int) -> float:
    return gain(*(average(runs, _delay(), scheme=each, bandwidth=side) for each in SCHEMES))


def _gains(runs: Runs) -> list[Claim]:
    gains = [across(runs, partial(_gain, side=side)) for side in SIDES]
    growth = across(runs, lambda own: _gain(own, SATURATED) - _gain(own, LOWEST))
    return [
        Claim(
            "inter has less delay than intra, even with slow side links.",
            f"It is more than {DELAY:.0%} lower at every bandwidth.",
            verdict_on(*(Range(each, above=DELAY) for each in gains)),
            f"Lower by {listed(gains, '.1%')} at {listed(SIDES)} packets/s.",
        ),
        Claim(
            "The gain of inter grows with the side links' bandwidth.",
            f"From {LOWEST} to {SATURATED} packets/s it rises by over {100 * DELAY:g} points.",
            verdict_on(Range(growth, above=DELAY)),
            f"It moves by {growth:+.1%}.",
        ),
    ]


def _change(runs: Runs, viewer: str | None, start: int = LOWEST) -> Quantity:
    def change(own: Runs) -> float:
        return -gain(*(average(own, _delay(viewer), bandwidth=side) for side in (HIGHEST, start)))

    return across(runs, change)


def _who_gains(runs: Runs) -> Claim:
    intra = runs.where(scheme="intra")
    overall = _change(intra, None)
    others = {viewer: _change(intra, viewer) for viewer in _BEHIND_THE_SIDES}
    helped = others.pop("n11")
    return Claim(
        "With intra, faster side links help only a little, and only n11.",
        f"From {LOWEST} to {HIGHEST} packets/s the mean falls, by under 10%. Of the viewers behind "
        f"those links, n11 is the one whose delay moves by more than {VIEWER_DELAY:.0%}.",
        verdict_on(
            Range(overall, -0.1, 0),
            Range(helped, below=-VIEWER_DELAY),
            *(within(each, VIEWER_DELAY) for each in others.values()),
        ),
        f"The mean moves by {overall:+.1%} and n11 by {helped:+.1%}; {listed(others)} move by "
        f"{listed(others.values(), '+.1%')}.",
    )


def _excess(runs: Runs) -> float:
    return -gain(*(average(runs, _delay(), centralized=each) for each in (False, True)))


def _limits(runs: Runs) -> list[Claim]:
    excess = {
        f"{scheme} at {side} packets/s": across(runs.where(scheme=scheme, bandwidth=side), _excess)
        for scheme in SCHEMES
        for side in SIDES
    }
    worst = max(excess, key=lambda place: excess[place].mean)
    beyond = [
        _change(runs.where(scheme=scheme, centralized=centralized), None, start=SATURATED)
        for scheme, centralized in FOUR_SCHEMES.values()
    ]
    return [
        Claim(
            "Each distributed scheme does as well as its centralised counterpart.",
            f"Its delay is nowhere more than {DELAY:.0%} higher.",
            verdict_on(*(Range(each, below=DELAY) for each in excess.values())),
            f"At worst it is {excess[worst]:+.1%}, for {worst}.",
        ),
        Claim(
            f"Beyond {SATURATED} packets/s no scheme improves.",
            f"At {HIGHEST} packets/s each is within {DELAY:.0%} of its delay at {SATURATED}.",
            verdict_on(*(within(each, DELAY) for each in beyond)),
            f"The four move by {listed(beyond, '+.1%')}.",
        ),
    ]


TOY_DELAY = Experiment("toy-delay", "Toy network: delay", "reconstruction", _points, _judge)
