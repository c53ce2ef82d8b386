"""One side of a validation against the simulator: overall, by group and by viewer."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass

from testbed.experiments.statistics.equivalence import (
    AGREE,
    DIFFER,
    TOO_FEW,
    Difference,
    compare_delays,
    compare_fractions,
)
from testbed.experiments.statistics.means import is_viewer
from testbed.results.prediction import Summary, mean

JUDGED = ("mean_delay", "decoded_fraction")


@dataclass(frozen=True)
class Tolerances:
    """The first is relative, and the second absolute."""

    mean_delay: float = 0.05
    decoded_fraction: float = 0.02


def compare(
    reference: Sequence[Summary],
    other: Sequence[Summary],
    tolerances: Tolerances,
    metrics: Sequence[str] = JUDGED,
) -> Summary:
    """Each is a list of runs' summaries. Means are taken over the viewers that `other` has."""
    if not (reference and other):
        return {"verdict": TOO_FEW, "overall": dict.fromkeys(JUDGED), "groups": {}, "nodes": {}}
    viewers = {name: node for name, node in other[0]["nodes"].items() if is_viewer(node)}
    groups: dict[str, list[str]] = {}
    for name, node in viewers.items():
        if node["group"] is not None:
            groups.setdefault(node["group"], []).append(name)

    def differences(names: list[str], peers: int = len(groups) + len(viewers)) -> Summary:
        found: Summary = dict.fromkeys(JUDGED)
        # Half of the risk goes to the overall means, and the groups and viewers share the rest.
        figures = 2 * len(metrics) * peers
        for metric in metrics:
            tolerance = getattr(tolerances, metric)
            difference = _difference(reference, other, names, metric, tolerance, figures)
            found[metric] = difference and asdict(difference)
        return found

    comparison = {
        "overall": differences(list(viewers), peers=1),
        "groups": {name: differences(members) for name, members in groups.items()},
        "nodes": {name: differences([name]) for name in viewers},
    }
    return {"verdict": _verdict(comparison), **comparison}


def _difference(
    reference: Sequence[Summary],
    other: Sequence[Summary],
    names: list[str],
    metric: str,
    tolerance: float,
    figures: int,
) -> Difference | None:
    ours, theirs = _by_run(reference, names, metric), _by_run(other, names, metric)
    if not (ours or theirs):
        return None
    if not (ours and theirs):
        return Difference(None, suspect=len(ours) == len(reference) or len(theirs) == len(other))
    if metric == "mean_delay":
        return compare_delays(ours, theirs, tolerance, figures)
    generations = _generations(reference, names), _generations(other, names)
    return compare_fractions(ours, theirs, generations, tolerance, figures)


def _by_run(runs: Sequence[Summary], names: list[str], metric: str) -> list[float]:
    means = (mean(run["nodes"][name][metric] for name in names) for run in runs)
    return [each for each in means if each is not None]


def _generations(runs: Sequence[Summary], names: list[str]) -> int:
    """Viewers may all lose the same generation, so more of them are not more evidence."""
    return sum(max(run["nodes"][name]["generations"] for name in names) for run in runs)


def judged_figures(comparison: Summary) -> list[tuple[str, str, Summary]]:
    """Every figure that was compared: whose it is, its metric, and the difference."""
    parts = [("all viewers", comparison["overall"])]
    parts += [(f"group {name}", part) for name, part in comparison["groups"].items()]
    parts += comparison["nodes"].items()
    return [(name, key, part[key]) for name, part in parts for key in JUDGED if part[key]]


def _verdict(comparison: Summary) -> str:
    figures = [figure for _, _, figure in judged_figures(comparison)]
    if any(figure["verdict"] == DIFFER for figure in figures):
        return DIFFER
    overall = {figure["verdict"] for figure in comparison["overall"].values() if figure}
    return AGREE if overall == {AGREE} and not any(f["suspect"] for f in figures) else TOO_FEW
