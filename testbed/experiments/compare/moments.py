"""The moments at which a viewer's screen is worth showing under each scheme."""

from collections.abc import Mapping

from testbed.results.live.scoring import got_of
from testbed.results.records.events import Generations
from testbed.results.records.experiments import Moment, Screen

Viewings = Mapping[str, Mapping[str, Generations]]
"""One seed's generations, by scheme and viewer."""


def telling_moments(seed: int, viewings: Viewings) -> list[Moment]:
    """Where the first scheme is furthest ahead of another, and where it is furthest behind one.

    If all screens are alike throughout, it is the middle of the run.
    """
    first = next(iter(viewings.values()))
    scores: dict[tuple[str, int], list[float]] = {}
    for viewer, entries in first.items():
        rivals = [each.get(viewer, []) for each in viewings.values()]
        for number, column in enumerate(zip(*rivals, strict=False)):
            found = [each["psnr_y"] for each in column if each and each["psnr_y"] is not None]
            if len(found) == len(rivals) and entries[number]:
                scores[viewer, number] = found
    if not scores:
        return []
    leads = {place: own[0] - min(own) for place, own in scores.items()}
    lags = {place: max(own) - own[0] for place, own in scores.items()}
    places = [max(gaps, key=gaps.__getitem__) for gaps in (leads, lags) if any(gaps.values())]
    return [
        {
            "seed": seed,
            "viewer": viewer,
            "generation": number,
            "screens": {name: _screen(each[viewer], number) for name, each in viewings.items()},
        }
        for viewer, number in dict.fromkeys(places or [list(scores)[len(scores) // 2]])
    ]


def _screen(entries: Generations, number: int) -> Screen:
    entry = entries[number]
    assert entry and entry["psnr_y"] is not None
    screen: Screen = {
        "source": entry["source"],
        "outcome": entry["outcome"],
        "psnr_y": entry["psnr_y"],
        "shows": None,
        "digest": None,
    }
    if "datagrams" in entry:
        return {**screen, "got": got_of(entries[: number + 1], entry["source"]).runs}
    for earlier in range(number, -1, -1):
        held = entries[earlier]
        if held is None or held["source"] != entry["source"]:
            break
        if held["digest"]:
            return {**screen, "shows": earlier, "digest": held["digest"]}
    return screen
