import json
import shlex

import networkx as nx
import pytest
from typer.testing import CliRunner

from testbed.cli.topo import topo
from testbed.errors import InputError
from testbed.scenario.loading import parse
from testbed.topology import shapes
from testbed.topology.textbook import TextbookChoices, textbook_yaml


def made(shape, rate="1 Mbps", loss="0%", delay="0", all_watch=False, video=False):
    return parse(textbook_yaml(shape, TextbookChoices(rate, loss, delay, all_watch, video)))


def graph_of(scenario):
    return nx.DiGraph((link.parent, link.child) for link in scenario.links)


def lattice(rows, columns):
    return nx.DiGraph(sorted(edge) for edge in nx.grid_2d_graph(rows, columns).edges)


@pytest.mark.parametrize(
    ("shape", "reference", "viewers"),
    [
        (shapes.chain(1), nx.path_graph(2, nx.DiGraph), ["n1"]),
        (shapes.chain(5), nx.path_graph(6, nx.DiGraph), ["n5"]),
        (shapes.tree(2, 3), nx.balanced_tree(3, 2, nx.DiGraph), [f"n{i}" for i in range(4, 13)]),
        (shapes.tree(3, 1), nx.path_graph(4, nx.DiGraph), ["n3"]),
        (shapes.grid(3, 4), lattice(3, 4), ["n3_4"]),
        (shapes.grid(1, 2), lattice(1, 2), ["n1_2"]),
        (shapes.parallel(2, 2), lattice(2, 2), ["end"]),
    ],
)
def test_the_shapes_are_those_of_networkx(shape, reference, viewers):
    scenario = made(shape)
    assert nx.is_isomorphic(graph_of(scenario), reference)
    assert [node.name for node in scenario.nodes if node.wants] == viewers
    assert all(node.wants for node in made(shape, all_watch=True, video=True).nodes)
    assert scenario.warnings == ()


def test_parallel_paths_share_only_their_ends():
    graph = graph_of(made(shapes.parallel(5, 4)))
    assert [len(path) - 1 for path in nx.all_simple_paths(graph, "s1", "end")] == [4] * 5
    assert (nx.node_connectivity(graph, "s1", "end"), len(graph)) == (5, 17)


@pytest.mark.parametrize(
    ("nodes", "parents", "sources"), [(1, 3, 1), (6, 1, 6), (30, 2, 3), (40, 5, 2)]
)
@pytest.mark.parametrize("seed", range(3))
def test_a_random_dag(nodes, parents, sources, seed):
    scenario = made(shapes.dag(nodes, parents, sources, seed), all_watch=True)
    graph = graph_of(scenario)
    assert nx.is_directed_acyclic_graph(graph)
    degrees = [graph.in_degree(node.name) for node in scenario.nodes]
    assert degrees == [min(parents, sources + index) for index in range(nodes)]
    assert all(nx.has_path(graph, node.wants, node.name) for node in scenario.nodes)
    assert len({node.wants for node in scenario.nodes}) == sources


def test_a_dense_dag_keeps_to_the_limit_on_children():
    graph = nx.DiGraph(shapes.dag(150, 30, 1, 0).links)
    assert max(degree for _, degree in graph.out_degree) == 64
    assert graph.in_degree("n150") == 30


def test_the_seed_decides_the_dag():
    assert shapes.dag(20, 2, 2, 1) == shapes.dag(20, 2, 2, 1)
    assert shapes.dag(20, 2, 2, 1).links != shapes.dag(20, 2, 2, 2).links


def test_every_link_has_the_settings():
    scenario = made(shapes.grid(2, 3), "2 Mbps", "0.1", "7ms")
    found = {
        (k.forward.rate, k.forward.loss, k.reverse.loss, k.forward.delay) for k in scenario.links
    }
    assert found == {(2e6, 0.1, 0.1, 0.007)}


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: shapes.chain(2001), "--hops 2001: this makes 2,001 nodes"),
        (lambda: shapes.parallel(65, 2), "--paths 65: .* 1 to 64"),
        (lambda: shapes.tree(2000, 64), "over a billion nodes"),
        (lambda: shapes.grid(1, 1), "no node besides the source"),
        (lambda: shapes.grid(10**9, 10**9), "over a billion nodes"),
        (lambda: shapes.dag(2000, 3, 1, 0), "5,997 links"),
        (lambda: shapes.dag(2, 1, 3, 0), "--nodes 2: .* 3 to"),
        (lambda: shapes.dag(9, 1, 7, 0), "--sources 7"),
        (lambda: made(shapes.chain(2), rate="5"), "--rate: '5' has no unit"),
        (lambda: made(shapes.chain(2), loss="5"), "--loss: '5' is ambiguous"),
        (lambda: made(shapes.chain(2), delay="$rate"), "--delay: .* not a number"),
    ],
)
def test_faults(make, words):
    with pytest.raises(InputError, match=words):
        make()


@pytest.mark.parametrize("kind", ["chain", "parallel", "tree", "grid", "dag"])
def test_the_heading_has_the_command_that_makes_the_file_again(kind):
    text = CliRunner().invoke(topo, [kind, "--rate", "2 Mbps", "--video"]).stdout
    command = shlex.split(text.splitlines()[0].removeprefix("# Made by: nc-testbed topo"))
    assert CliRunner().invoke(topo, command).stdout == text
    assert parse(text).name == kind


def test_a_faster_rate_is_not_held_back_by_the_source(cli):
    cli("topo", "parallel", "--paths", 4, "--rate", "10 pps", "--loss", "20%", "--out", "p.yaml")
    result = json.loads(cli("allocate", "p.yaml", "--set", "rate=500 pps", "--json").stdout)
    # A block of 10 packets crosses a cut of 4 × 500 × 0.8 packets/s.
    assert result["predicted_delay"] == pytest.approx(10 / 1600, rel=0.01)
