import json
from collections import Counter

import networkx as nx
import pytest

from testbed.errors import InputError
from testbed.scenario.loading import parse
from testbed.topology.importing.convert import Choices, import_topology

CITIES = {"Paris": (48.857, 2.352), "London": (51.507, -0.128), "Zürich": (47.377, 8.54)}
SPEEDS = [("Paris", "London", 10e9), ("Paris", "Zürich", 5e9), ("London", "Zürich", 20e9)]
EDGE_LIST = "Backbone\nSource;Target;Capacity (Gbps)\n"
EDGE_LIST += "Paris;London;10\n\nParis;Zürich;5,0\nLondon;Zürich;20\n"


def cities(kind):
    graph = nx.Graph()
    for name, (latitude, longitude) in CITIES.items():
        graph.add_node(name, Latitude=latitude, Longitude=longitude)
    graph.add_edges_from((a, b, {"LinkSpeedRaw": speed}) for a, b, speed in SPEEDS)
    if kind == "json":
        number = list(CITIES).index
        nodes = [{"id": number(n), "name": n, "pos": at[::-1]} for n, at in CITIES.items()]
        edges = [{"source": number(a), "target": number(b), "capacity": s} for a, b, s in SPEEDS]
        return json.dumps({"directed": False, "nodes": nodes, "edges": edges})
    writers = {"graphml": nx.generate_graphml, "gml": nx.generate_gml}
    return EDGE_LIST if kind == "csv" else "\n".join(writers[kind](graph))


def rates(scenario):
    return {(link.parent, link.child): link.forward.rate for link in scenario.links}


@pytest.mark.parametrize("kind", ["graphml", "gml", "json", "csv"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16", "cp1252"])
def test_every_format_gives_the_same_network(imported, kind, encoding):
    scenario, notes = imported(f"x.{kind}", cities(kind), encoding, sites=("paris",), rate="1Mbps")
    assert rates(scenario) == {
        ("s1", "Paris"): 2e6,
        ("Paris", "London"): 1e6,
        ("Paris", "Zürich"): 0.5e6,
        ("London", "Zürich"): 2e6,
    }
    assert "Speeds were scaled" in notes


@pytest.mark.parametrize("kind", ["graphml", "gml", "json"])
def test_delay_from_coordinates(imported, kind):
    scenario, _ = imported(f"x.{kind}", cities(kind), sites=("Paris",), geo_delay=True)
    # Paris lies 344 km from London.
    assert scenario.links[1].forward.delay == pytest.approx(344 / 200_000, rel=0.01)
    assert not any(link.forward.delay for link in imported(f"x.{kind}", cities(kind))[0].links)


def test_an_untidy_graph_is_mended_and_says_so(imported):
    labels = ["s1", "Hub", "Hub", "Far", "Island"]
    nodes = "".join(f'node [ id {i} label "{label}" ]\n' for i, label in enumerate(labels))
    pairs = [(0, 1), (1, 0), (1, 2), (2, 2), (2, 3)]
    edges = "".join(f"edge [ source {a} target {b} ]\n" for a, b in pairs)
    scenario, notes = imported("x.gml", f"graph [\n{nodes}{edges}]", sites=("s1",), geo_delay=True)
    assert rates(scenario) == {
        ("s1_2", "s1"): 2_428_000,
        ("s1", "Hub"): 2_428_000,
        ("Hub", "Hub_2"): 1_214_000,
        ("Hub_2", "Far"): 1_214_000,
    }
    for words in ("Repeated", "Parallel", "itself", "left out: Island", "no numeric", "no delays"):
        assert words in notes


def test_an_edge_list_keeps_what_can_be_emulated(imported):
    text = "from,to,rate,delay_ms,loss\nno,010,2 Mbps,5,1%\n010,c,300 kbps,,\n010,no,1 Mbps,,\n"
    scenario, notes = imported("x.csv", text, sites=("no",))
    assert rates(scenario) == {("s1", "no"): 2e6, ("no", "010"): 2e6, ("010", "c"): 3e5}
    assert (scenario.links[1].forward.delay, scenario.links[1].forward.loss) == (0.005, 0.01)
    assert "both ways" in notes


def test_directions_are_kept_on_request(imported):
    scenario, _ = imported("x.txt", "a c\nb c\nc d\n", directed=True, sources=2)
    assert {("a", "c"), ("b", "c"), ("c", "d")} < set(rates(scenario))


def test_names_that_look_alike_are_pointed_out(imported):
    assert "'Rio' and 'RIO'" in imported("x.csv", "from,to\nRio,Lima\nLima,RIO\n")[1]


def test_a_hub_with_too_many_children_gets_relays(imported):
    text = "".join(f"hub,n{number}\n" for number in range(200))
    scenario, notes = imported("x.csv", text, sites=("hub",))
    assert Counter(node.wants for node in scenario.nodes) == {"s1": 201, None: 3}
    assert "relays were added" in notes


@pytest.mark.parametrize("seed", range(15))
def test_every_viewer_is_reached_and_every_edge_is_kept(imported, seed):
    graph = nx.connected_watts_strogatz_graph(20, 2 + seed % 2 * 2, 0.4, seed=seed)
    scenario, _ = imported("x.graphml", "\n".join(nx.generate_graphml(graph)), seed=seed)
    directed = nx.DiGraph(list(rates(scenario)))
    assert nx.is_directed_acyclic_graph(directed)
    assert (len(scenario.nodes), len(scenario.links)) == (20, len(graph.edges) + 3)
    assert all(nx.has_path(directed, node.wants, node.name) for node in scenario.nodes)
    assert {node.wants for node in scenario.nodes} == {"s1", "s2", "s3"}


@pytest.mark.parametrize(
    ("name", "text", "choices", "words"),
    [
        ("x.graphml", "<graphml>\n<graph></graphml>", {}, "x.graphml:2: not valid XML"),
        ("x.graphml", "<graphml/>", {}, "not valid GraphML"),
        ("x.gml", "graph [\nnode [ id ? ]\n]", {}, "x.gml:2: not valid GML"),
        ("x.json", '{\n"nodes": [,', {}, "x.json:2: not valid JSON"),
        ("x.json", '{"nodes": [1]}', {}, "not a node-link graph"),
        ("x.json", '{"nodes": [1], "links": [{"source": 1, "target": 2}]}', {}, "ends at '2'"),
        ("x.csv", "from,to,rate\na,b,1 Mbps\nb,c,5\n", {}, "some have none"),
        ("x.csv", "from,to,delay\na,b,5\n", {}, "x.csv:2: '5' has no unit"),
        ("x.csv", "", {}, "holds no link"),
        ("x.csv", "a,b\nb,a\n", {"directed": True}, "the cycle"),
        ("x.csv", EDGE_LIST, {"sites": ("Pariss",)}, "Did you mean 'Paris'"),
        ("x.csv", EDGE_LIST, {"rate": "5"}, "has no unit"),
        ("x.csv", EDGE_LIST, {"sources": 7}, "at most 6"),
    ],
)
def test_faults(imported, name, text, choices, words):
    with pytest.raises(InputError, match=words):
        imported(name, text, **choices)


def test_the_topology_zoo(shared):
    sizes = {}
    for path in (shared / "topology-zoo").iterdir():
        scenario = parse(import_topology(path, Choices(geo_delay=True, video=True))[0])
        assert scenario.warnings == ()
        sizes[path.stem] = len(scenario.nodes), len(scenario.links) - 3
    assert (sizes["Abilene"], sizes["Heanet"]) == ((11, 14), (7, 11))
