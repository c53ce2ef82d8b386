"""Delay on the toy network against the side links' bandwidth, for all four schemes."""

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


def _points(quick: bool) -> list[Point]:
    seeds = range(2 if quick else 8)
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
    claims = [*_gains(distributed), *_who_gains(distributed), *_limits(runs)]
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


def _gains(runs: Runs) -> list[Claim]:
    gains = {
        side: gain(*(average(runs, _delay(), scheme=each, bandwidth=side) for each in SCHEMES))
        for side in SIDES
    }
    return [
        Claim(
            "inter has less delay than intra, even with slow side links.",
            f"It is more than {DELAY:.0%} lower at every bandwidth.",
            min(gains.values()) > DELAY,
            f"Lower by {listed(gains.values(), '.1%')} at {listed(SIDES)} packets/s.",
        ),
        Claim(
            "The gain of inter grows with the side links' bandwidth.",
            f"From {LOWEST} to {SATURATED} packets/s it rises by over {100 * DELAY:g} points.",
            gains[SATURATED] - gains[LOWEST] > DELAY,
            f"It goes from {gains[LOWEST]:.1%} to {gains[SATURATED]:.1%}.",
        ),
    ]


def _change(runs: Runs, viewer: str | None, start: int = LOWEST, end: int = HIGHEST) -> float:
    return -gain(*(average(runs, _delay(viewer), bandwidth=side) for side in (end, start)))


def _who_gains(runs: Runs) -> list[Claim]:
    intra = runs.where(scheme="intra")
    overall = _change(intra, None)
    changes = {viewer: _change(intra, viewer) for viewer in runs.all()[0]["nodes"]}
    moved = [viewer for viewer, change in changes.items() if abs(change) > VIEWER_DELAY]
    first_hop = [
        _change(runs.where(scheme=scheme), viewer)
        for scheme in SCHEMES
        for viewer in ("n4", "n5", "n6")
    ]
    span = f"From {LOWEST} to {HIGHEST} packets/s"
    return [
        Claim(
            "With intra, faster side links help only a little, and only n11.",
            f"{span} the mean falls, by under 10%, and n11 is the one viewer whose delay moves "
            f"by more than {VIEWER_DELAY:.0%}.",
            -0.1 < overall < 0 and moved == ["n11"],
            f"The mean moves by {overall:+.1%}. Viewers that move: "
            f"{', '.join(f'{name} {changes[name]:+.1%}' for name in moved) or 'none'}.",
        ),
        Claim(
            "n4, n5 and n6, which the sources feed directly, play no part in the change.",
            f"{span} each stays within {VIEWER_DELAY:.0%}, with both schemes.",
            max(map(abs, first_hop)) <= VIEWER_DELAY,
            f"The largest change is {max(first_hop, key=abs):+.1%}.",
        ),
    ]


def _limits(runs: Runs) -> list[Claim]:
    excess = {
        f"{scheme} at {side} packets/s": -gain(
            *(
                average(runs, _delay(), scheme=scheme, bandwidth=side, centralized=centralized)
                for centralized in (False, True)
            )
        )
        for scheme in SCHEMES
        for side in SIDES
    }
    worst = max(excess, key=excess.__getitem__)
    beyond = [
        _change(runs.where(scheme=scheme, centralized=centralized), None, start=SATURATED)
        for scheme, centralized in FOUR_SCHEMES.values()
    ]
    return [
        Claim(
            "Each distributed scheme does as well as its centralised counterpart.",
            f"Its delay is nowhere more than {DELAY:.0%} higher.",
            excess[worst] <= DELAY,
            f"At worst it is {excess[worst]:+.1%}, for {worst}.",
        ),
        Claim(
            f"Beyond {SATURATED} packets/s no scheme improves.",
            f"At {HIGHEST} packets/s each is within {DELAY:.0%} of its delay at {SATURATED}.",
            max(map(abs, beyond)) <= DELAY,
            f"The largest change is {max(beyond, key=abs):+.1%}.",
        ),
    ]


TOY_DELAY = Experiment("toy-delay", "Toy network: delay", _points, _judge)
