"""Who won a comparison, from runs that are paired by their seed.

Two schemes are told apart by the first of these in which they differ: the share on time, latency
and cost. A figure is passed over only if they are shown to be level in it, since a scheme that may
have lost more must not win by being quick with the rest.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import combinations
from statistics import fmean, stdev
from typing import Literal

from testbed.experiments.statistics.means import CONFIDENCE, t_quantile
from testbed.results.records.experiments import Estimate
from testbed.words import some

Criterion = Literal["decoded_fraction", "shared_latency", "cost"]
Values = Sequence[float | None]
"""A figure of each run, in the order of the seeds."""
Record = Mapping[Criterion, Values]

CRITERIA: tuple[Criterion, ...] = ("decoded_fraction", "shared_latency", "cost")
LEVEL = 0.01
"""Schemes are level within one point of the share on time, and within 1% of any other figure."""


def difference(
    ours: Values, theirs: Values, grain: float = 0.0, risk: float = 1 - CONFIDENCE
) -> Estimate | None:
    """Student's interval for the mean of ours less theirs. There is none if a run lacks a value.

    A figure that moves in steps of `grain` can differ alike in a few runs by luck, so it is taken
    to vary at least as much as rounding to that step would make it.
    """
    pairs = list(zip(ours, theirs, strict=True))
    gaps = [a - b for a, b in pairs if a is not None and b is not None]
    if not gaps or len(gaps) < len(pairs) or not all(map(math.isfinite, gaps)):
        return None
    mean, count = fmean(gaps), len(gaps)
    if count == 1:
        return {"mean": mean, "low": None, "high": None, "n": 1}
    spread = max(stdev(gaps), any(gaps) * grain / math.sqrt(12))
    half = t_quantile(1 - risk / 2, count - 1) * spread / math.sqrt(count)
    return {"mean": mean, "low": mean - half, "high": mean + half, "n": count}


@dataclass(frozen=True)
class Duel:
    """`winner` is None if they are level in all figures, or if the runs cannot tell in `by`."""

    winner: str | None = None
    by: Criterion | None = None


def duel(records: Mapping[str, Record], one: str, other: str, grain: float) -> Duel:
    """The interval is widened for the number of pairs, since the best is picked afterwards."""
    risk = (1 - CONFIDENCE) / math.comb(len(records), 2)
    for key in CRITERIA:
        gap = difference(
            records[one][key], records[other][key], grain * (key == "decoded_fraction"), risk
        )
        if gap is None or gap["low"] is None or gap["high"] is None:
            return Duel(None, key)
        if gap["low"] > 0 or gap["high"] < 0:
            more_is_better = key == "decoded_fraction"
            return Duel(one if (gap["mean"] > 0) == more_is_better else other, key)
        scale = 1.0 if key == "decoded_fraction" else _mean(records[other][key])
        if max(-gap["low"], gap["high"]) > LEVEL * scale:
            return Duel(None, key)
    return Duel()


def judge(records: Mapping[str, Record], grain: float = 0.0) -> tuple[str | None, str]:
    """The scheme that beat all others, if one did, and the result in words.

    `grain` is what one generation adds to the share on time.
    """
    duels = {}
    for one, other in combinations(records, 2):
        duels[one, other] = duels[other, one] = duel(records, one, other, grain)
    rivals = {name: [other for other in records if other != name] for name in records}
    unbeaten = [n for n in records if all(duels[n, o].winner in (n, None) for o in rivals[n])]
    for name in unbeaten:
        if all(duels[name, other].winner == name for other in rivals[name]):
            leads = [
                _lead(records, name, other, duels[name, other], grain) for other in rivals[name]
            ]
            return name, f"{name} won: it had {'; '.join(leads)}."
    contenders = unbeaten if len(unbeaten) > 1 else list(records)
    beaten = [name for name in records if name not in contenders]
    rest = f" {some(beaten)} lost to at least one other." if beaten else ""
    open_ones = [duels[pair] for pair in combinations(contenders, 2)]
    if not any(each.by for each in open_ones):
        return None, f"{_joined(contenders)} were level on time, in latency and in cost.{rest}"
    return None, f"The runs cannot tell which of {_joined(contenders)} is best.{rest}"


def _lead(
    records: Mapping[str, Record], winner: str, loser: str, outcome: Duel, grain: float
) -> str:
    assert outcome.by
    ours, theirs = records[winner], records[loser]
    gap = difference(
        ours[outcome.by], theirs[outcome.by], grain * (outcome.by == "decoded_fraction")
    )
    assert gap and gap["high"] is not None
    size, half = abs(gap["mean"]), gap["high"] - gap["mean"]
    if outcome.by == "decoded_fraction":
        form = ".1f" if size >= 0.01 else ".2f"
        words = f"{100 * size:{form}} ± {100 * half:{form}} points more on time than {loser}"
    else:
        whole, what = _mean(theirs[outcome.by]), outcome.by.removeprefix("shared_")
        words = f"{100 * size / whole:.1f} ± {half / whole:.1%} less {what} than {loser}"
    dearer = difference(ours["cost"], theirs["cost"])
    if dearer and (dearer["low"] or 0) > 0:
        words += f", at {dearer['mean'] / _mean(theirs['cost']):.0%} more cost"
    return words


def _mean(values: Values) -> float:
    return fmean(value or 0.0 for value in values)


def _joined(names: Sequence[str]) -> str:
    return f"{', '.join(names[:-1])} and {names[-1]}"
