"""The shipped and generated networks, their derived timeouts, and their layout."""

import math
import random
from collections import Counter
from itertools import combinations

import networkx as nx
import pytest

from testbed.errors import InputError
from testbed.scenario.graph import Flows
from testbed.scenario.loading import load, parse, shipped
from testbed.scenario.saving import dump
from testbed.topology.cluster import cluster_yaml
from testbed.topology.layout import positions
from tests.conftest import CASES


@pytest.mark.parametrize("name", shipped())
def test_shipped_scenarios_are_clean(name):
    scenario = load(name)
    assert (scenario.name, scenario.warnings) == (name, ())
    assert parse(dump(scenario)) == scenario


@pytest.mark.parametrize(("name", "video"), [("cluster", True), ("cluster-delay", False)])
def test_shipped_clusters_are_what_their_heading_says(name, video):
    text = shipped()[name].read_text()
    seed = int(text.partition("--seed ")[2].split()[0])
    assert text == cluster_yaml(seed, video=video)


def test_the_reference_cases_load():
    cases = {path.stem: load(path) for path in CASES.glob("*.yaml")}
    toy = load("toy-delay")
    assert (toy.nodes, toy.links) == (cases["toy-30"].nodes, cases["toy-30"].links)


def test_the_timeout_follows_the_smallest_max_flow():
    assert load("toy-delay").workload.timeout == math.ceil(10 * 3 * 30 / 28.5) / 10
    fast = ["links.*.rate=1000pps", "sources.*.rate=1000pps"]
    assert load("toy-delay", fast).workload.timeout == 1
    assert load("toy-delay", ["sources.s2.rate=9pps"]).workload.timeout == 10
    assert "timeout: 3.2 s" in dump(load("toy-delay"))


@pytest.mark.parametrize("seed", range(20))
def test_max_flow_against_networkx(seed):
    draw = random.Random(seed)
    pairs = [pair for pair in combinations("abcdefghij", 2) if draw.random() < 0.5]
    capacity = {pair: draw.uniform(1, 10) for pair in pairs}
    graph = nx.DiGraph((*pair, {"capacity": value}) for pair, value in capacity.items())
    flows = Flows(capacity, pairs[0][0])
    for sink in set(graph) - {pairs[0][0]}:
        expected = nx.maximum_flow_value(graph, pairs[0][0], sink)
        assert flows.to(sink, math.inf) == pytest.approx(expected)
        assert flows.to(sink, 5) == pytest.approx(min(5, expected))


def test_a_cluster_has_the_shape_of_the_paper():
    scenario = parse(cluster_yaml(5), ["bridge=117kbps"])
    groups = {node.name: node.group for node in scenario.nodes}
    assert list(Counter(groups.values()).values()) == [9, 12, 9]
    assert scenario.frame_size == 1500
    between = Counter(
        (groups.get(link.parent), groups[link.child], link.forward.rate)
        for link in scenario.links
        if groups.get(link.parent) != groups[link.child]
    )
    assert between == {
        (None, "cluster1", 468e3): 9,
        (None, "cluster3", 468e3): 9,
        (None, "cluster2", 468e3): 3,
        ("cluster1", "cluster2", 117e3): 2,
        ("cluster3", "cluster2", 117e3): 1,
    }


def test_links_are_pruned_at_the_rate_of_the_paper():
    scenario = parse(cluster_yaml(1, [600], width=6))
    inner = [link for link in scenario.links if link.forward.rate == 1.6e6]
    assert len(inner) / (99 * 36) == pytest.approx(0.6, abs=0.03)


def test_the_seed_alone_decides_the_network():
    def shape(seed, video):
        scenario = parse(cluster_yaml(seed, video=video))
        return scenario.nodes, [(link.parent, link.child) for link in scenario.links]

    assert shape(1, True) == shape(1, False) != shape(2, False)


@pytest.mark.parametrize("sizes", [[1], [1, 1], [4, 2, 7, 5], [99, 132, 99], [9, 12] * 15 + [15]])
def test_clusters_of_any_size_load(sizes):
    assert len(parse(cluster_yaml(3, sizes)).nodes) == sum(sizes)


@pytest.mark.parametrize("sizes", [[], [9, 0], [5000], [9] * 40])
def test_impossible_sizes(sizes):
    with pytest.raises(InputError):
        cluster_yaml(1, sizes)


def crossings(scenario):
    at = positions(scenario)
    lines = [(at[link.parent], at[link.child]) for link in scenario.links]

    def parts(line, ends):
        (x, y), (far_x, far_y) = line
        return math.prod((far_x - x) * (b - y) - (far_y - y) * (a - x) for a, b in ends) < -1e-12

    return sum(parts(one, other) and parts(other, one) for one, other in combinations(lines, 2))


@pytest.mark.parametrize("name", ["butterfly", "toy", "cluster"])
def test_hosts_stand_apart_and_links_run_rightwards(name):
    scenario = load(name)
    at = positions(scenario)
    assert len(set(at.values())) == len(scenario.hosts)
    assert all(0 <= value <= 1 for point in at.values() for value in point)
    assert all(at[link.parent][0] < at[link.child][0] for link in scenario.links)


def test_a_shuffled_tree_is_drawn_without_crossings():
    numbers = random.Random(1).sample(range(2, 16), 14)
    text = "sources: {1: {block: 1, rate: 1 Mbps}}\nlink_defaults: {rate: 1 Mbps}\nnodes:\n"
    text += "".join(f"  {number}: {{wants: 1}}\n" for number in numbers) + "links:\n"
    text += "".join(f"  - {{from: {number // 2}, to: {number}}}\n" for number in numbers)
    assert crossings(parse(text)) == 0
    assert crossings(load("toy")) == 4
