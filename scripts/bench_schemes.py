"""`adaptive` beside `inter` and `intra`, in simulation, on generated clusters and given scenarios.

    python scripts/bench_schemes.py [delay] [video] [failures] [--also FILE ...]

delay     measured delay of blocks, and the floor: each session with the network to itself
video     generations on time
failures  the same while links fail at random

Control frames cross the same links as data, and are paid for. Exits with 1 if a target is missed.
"""

import argparse
import sys
from collections.abc import Callable, Sequence
from pathlib import Path
from statistics import fmean

from testbed.batch.running import run_trials
from testbed.batch.trials import Method, Trial
from testbed.results.records.run import RunSummary
from testbed.scenario.loading import load, parse
from testbed.scenario.model import Scenario
from testbed.topology.cluster import cluster_yaml

Network = int | Path
"""A seed of the cluster generator, or a scenario file."""
Case = tuple[Network, str]

GAIN_TARGET, LOSS_ALLOWED = 0.07, 0.02
VIDEO = "workload={kind: video, duration: 20 s, playback_delay: 1400 ms}"
FAILURES_A_RUN = 3


def scenario_of(network: Network, settings: Sequence[str], video: bool = False) -> Scenario:
    if isinstance(network, Path):
        return load(network, settings)
    return parse(cluster_yaml(network, video=video), settings)


def name_of(network: Network) -> str:
    return network.stem if isinstance(network, Path) else f"seed {network}"


def simulate(scenarios: dict[Case, Scenario], store: Path | None) -> dict[Case, RunSummary]:
    trials = [
        Trial(each, Method(), network if isinstance(network, int) else 0, name_of(network))
        for (network, _), each in scenarios.items()
    ]
    summaries = {}
    for case, outcome in zip(scenarios, run_trials(trials, store=store), strict=True):
        if outcome.status != "ok" or outcome.summary is None:
            sys.exit(f"{case}: {outcome.error}")
        summaries[case] = outcome.summary
    return summaries


def verdict(claim: str, met: bool) -> bool:
    print(f"{'ok  ' if met else 'MISS'} {claim}")
    return met


def served(summary: RunSummary) -> set[str]:
    return {name for name, node in summary["nodes"].items() if node["decoded_fraction"] == 1}


def viewers(summary: RunSummary) -> set[str]:
    return {name for name, node in summary["nodes"].items() if node["cut_bound"]}


def ratio(ours: RunSummary, theirs: RunSummary) -> float:
    """Of mean delays, over the viewers that both serve."""
    both = served(ours) & served(theirs)
    first, second = (sum(s["nodes"][name]["mean_delay"] for name in both) for s in (ours, theirs))
    return first / second


def delay_scenarios(network: Network) -> dict[Case, Scenario]:
    found = {
        (network, scheme): scenario_of(network, [f"scheme={scheme}"])
        for scheme in ("inter", "intra", "adaptive")
    }
    whole = found[network, "adaptive"]
    for source in {node.wants for node in whole.nodes if node.wants}:
        idle = [f"nodes.{n.name}.wants=none" for n in whole.nodes if n.wants not in (source, None)]
        timeout = f"workload.timeout={whole.workload.timetable.period}s"
        found[network, f"only {source}"] = scenario_of(network, ["scheme=adaptive", timeout, *idle])
    return found


def delay(networks: list[Network], store: Path | None) -> bool:
    runs = simulate({k: v for each in networks for k, v in delay_scenarios(each).items()}, store)
    print("network              adaptive s  /inter  /intra  /floor  /bound  control  unserved by")
    rows, gains, healthy = [], [], True
    for network in networks:
        ours, inter, intra = (runs[network, each] for each in ("adaptive", "inter", "intra"))
        nodes = {name: ours["nodes"][name] for name in viewers(ours)}
        floor = fmean(
            runs[network, f"only {node['wants']}"]["nodes"][name]["mean_delay"]
            for name, node in nodes.items()
        )
        bound = fmean(node["cut_bound"] for node in nodes.values())
        mean = ours["mean_delay"]
        rows.append((ratio(ours, inter), ratio(ours, intra), mean / floor, mean / bound))
        if served(inter) == viewers(inter):
            gains.append(1 - rows[-1][0])
        healthy &= served(ours) == viewers(ours) and ours["negotiation"]["settled"]
        unserved = [
            f"{s['scheme']} {len(viewers(s) - served(s))}"
            for s in (inter, intra, ours)
            if viewers(s) - served(s)
        ]
        figures = "".join(f"{each:8.3f}" for each in rows[-1])
        control = ours["control_fraction"]
        print(f"{name_of(network):21}{mean:10.3f}{figures}{control:9.1%}  {', '.join(unserved)}")
    print(f"{'mean':31}" + "".join(f"{fmean(column):8.3f}" for column in zip(*rows, strict=True)))
    for scheme in ("inter", "intra"):
        count = sum(not runs[each, scheme]["negotiation"]["settled"] for each in networks)
        print(f"     {scheme} does not settle on {count} of {len(networks)}")
    gain, worst = fmean(gains or [0]), max(max(row[:2]) for row in rows)
    return all(
        [
            verdict("adaptive settles, and every viewer decodes every block", healthy),
            verdict(
                f"{gain:.1%} below inter, on the {len(gains)} networks where it serves everyone",
                gain >= GAIN_TARGET,
            ),
            verdict(f"at worst {worst:.3f} of the better published one", worst <= 1 + LOSS_ALLOWED),
        ]
    )


def video(networks: list[Network], store: Path | None, failing: bool = False) -> bool:
    scenarios = {}
    for network in networks:
        links = len(scenario_of(network, []).links)
        up = 20 * links / FAILURES_A_RUN
        failures = [f"failures=[{{links: all, mean_up: {up} s, mean_down: 3 s}}]"] * failing
        for scheme in ("inter", "adaptive"):
            settings = [f"scheme={scheme}", VIDEO, *failures]
            scenarios[network, scheme] = scenario_of(network, settings, video=True)
    runs = simulate(scenarios, store)
    print("network               inter  adaptive  changes")
    pairs = []
    for network in networks:
        inter, ours = (
            runs[network, scheme]["decoded_fraction"] for scheme in ("inter", "adaptive")
        )
        pairs.append((inter, ours))
        changes = len(runs[network, "inter"]["events"])
        print(f"{name_of(network):21}{inter:6.1%}{ours:10.1%}{changes:9}")
    inter, ours = (fmean(column) for column in zip(*pairs, strict=True))
    fewer = sum(ours < inter for inter, ours in pairs)
    claim = f"{ours:.1%} on time against {inter:.1%}; fewer on {fewer} of {len(pairs)} networks"
    return verdict(claim, not fewer)


STUDIES: dict[str, Callable[[list[Network], Path | None], bool]] = {
    "delay": delay,
    "video": video,
    "failures": lambda networks, store: video(networks, store, failing=True),
}


def main() -> int:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("studies", nargs="*", metavar="STUDY", help="default: all")
    parser.add_argument("--first", type=int, default=2000, help="the first cluster seed")
    parser.add_argument("--count", type=int, default=20, help="how many clusters")
    parser.add_argument("--also", type=Path, nargs="+", default=[], help="scenarios of blocks")
    parser.add_argument("--store", type=Path, help="keep finished runs here, and resume from them")
    options = parser.parse_args()
    if not set(options.studies) <= STUDIES.keys():
        parser.error(f"a study is one of {', '.join(STUDIES)}")
    met = True
    for study in options.studies or STUDIES:
        for networks in [*range(options.first, options.first + options.count)], options.also:
            if networks:
                print(f"\n{study}", flush=True)
                met &= STUDIES[study](networks, options.store)
    return 0 if met else 1


if __name__ == "__main__":
    sys.exit(main())
