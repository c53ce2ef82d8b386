"""SNDlib, Rocketfuel, BRITE and DOT, and how a file's format is told."""

import json
import lzma
import random
import re

import networkx as nx
import pytest

from testbed.errors import InputError
from testbed.topology.importing.readers import read_topology
from tests.conftest import ROOT

SAMPLES = {path.name: path.read_text() for path in (ROOT / "tests/data/topologies").iterdir()}
NATIVE, XML, BRITE = SAMPLES["sndlib.txt"], SAMPLES["sndlib.xml"], SAMPLES["square.brite"]
LATENCIES = SAMPLES["rocketfuel.latencies.intra"]
COMPASS = ["North", "East", "South", "West"]
TOWNS = ["North, Exampleland11", "East, Exampleland22"]
TOWNS += ["South Bay, Exampleland33", "West, Exampleland44"]
# Each ring's nodes, and from each to the next the rate in Mbps and the delay in ms.
RINGS = {
    "ports.dot": ([name.lower() for name in COMPASS], [1, 1, 1, 1], [0, 6, 0, 0]),
    "rocketfuel.latencies.intra": (TOWNS, [1, 1, 1, 1], [4, 6, 3, 9]),
    "sndlib.txt": (COMPASS, [1, 2, 1, 1], [0, 0, 0, 0]),
    "sndlib.xml": (COMPASS, [1, 1, 1, 1], [0, 0, 0, 0]),
    "square.brite": (["0", "1", "2", "3"], [1, 2, 1, 1], [2, 1, 2, 1]),
}
MAP = """\
1 @San+Jose,+CA + bb\t(2) &1 -> <2> <3> {-7} \t=a.example.net! r0
2 @Oslo,+Norway  \t(1) -> <1>  =192.0.2.1 r0
3 @?  bb\t(2) -> <1> <99>  =192.0.2.2 r1
-7 =198.51.100.1 r1
#in 64496, saw 3 links
"""


@pytest.fixture
def read(tmp_path):
    def run(text, name="network"):
        (tmp_path / name).write_bytes(text if isinstance(text, bytes) else text.encode())
        return read_topology(tmp_path / name)

    return run


def links(scenario):
    return {
        frozenset((link.parent, link.child)): (link.forward.rate / 1e6, link.forward.delay * 1000)
        for link in scenario.links
        if link.parent not in {source.name for source in scenario.sources}
    }


def ends(topology):
    return sorted("".join(span.ends) for span in topology.spans)


@pytest.mark.parametrize("sample", RINGS)
@pytest.mark.parametrize(
    ("suffix", "encoding", "newline"), [("", "utf-8", "\n"), (".gml", "utf-16", "\r\n")]
)
def test_each_sample_is_its_ring_whatever_its_suffix(imported, sample, suffix, encoding, newline):
    text = SAMPLES[sample].replace("\n", newline)
    scenario, _ = imported(sample + suffix, text, encoding, rate="1 Mbps")
    names, rates, delays = RINGS[sample]
    pairs = map(frozenset, zip(names, names[1:] + names[:1], strict=True))
    assert links(scenario) == dict(zip(pairs, zip(rates, delays, strict=True), strict=True))


@pytest.mark.parametrize("text", [NATIVE, XML])
def test_sndlib_gives_longitude_first(imported, text):
    scenario, _ = imported("x", text, geo_delay=True)
    assert scenario.nodes[0].position == (52, 10)
    # Two degrees of latitude are 222.4 km, and three of longitude at 51° N are 209.9 km.
    assert links(scenario)[frozenset(("North", "East"))][1] == pytest.approx(305.8 / 200, rel=0.005)


@pytest.mark.parametrize(
    "text", [NATIVE.replace("52.00", "520.00"), XML.replace("geographical", "pixel")]
)
def test_pixels_give_no_node_a_place_and_no_link_a_delay(imported, text):
    scenario, notes = imported("x", text, geo_delay=True)
    assert {node.position for node in scenario.nodes} == {None}
    assert {delay for _, delay in links(scenario).values()} == {0}
    assert "not degrees" in notes


@pytest.mark.parametrize(("kilometres", "delay"), [(1112, 0), (300, 1.5)])
def test_distances_that_were_worked_out_from_pixels_are_dropped(imported, kilometres, delay):
    # Ten degrees along a meridian are 1,112 km.
    nodes = [{"id": "a", "pos": [0, 85]}, {"id": "b", "pos": [0, 95]}]
    edges = [{"source": "a", "target": "b", "dist": kilometres}]
    scenario, _ = imported("x", json.dumps({"nodes": nodes, "edges": edges}), geo_delay=True)
    assert links(scenario)[frozenset("ab")][1] == delay
    assert {node.position for node in scenario.nodes} == {None}


def test_sndlib_capacities_have_the_stated_unit_and_installed_ones_come_first(read):
    native = NATIVE.replace("NODES (", "META (\n unit = MBITPERSEC\n origin = (a)\n)\nNODES(")
    native += "ADMISSIBLE_PATHS (\n D1 (\n  P_0 ( L1 L2 )\n )\n)\n"
    assert [span.speed for span in read(native).spans] == [100e6, 200e6, 100e6, None]
    installed = "<preInstalledModule><capacity>2.5</capacity></preInstalledModule>"
    xml = XML.replace("<additionalModules>", installed + "<additionalModules>", 1)
    xml = xml.replace(
        "<networkStructure>", "<meta><unit>MBITPERSEC</unit></meta><networkStructure>"
    )
    assert [span.speed for span in read(xml).spans] == [2.5e6, 100e6, 100e6, 100e6]
    assert read(xml).spans[0].speed_has_unit
    assert not read(XML).spans[0].speed_has_unit


def test_an_sndlib_link_that_is_listed_both_ways_is_not_doubled(imported):
    text = NATIVE.replace("  L4", "  L5 ( East North ) 100 0 0 0 ( )\n  L4")
    assert links(imported("x", text, rate="1 Mbps")[0])[frozenset(("North", "East"))][0] == 1


@pytest.mark.parametrize(
    ("name", "words"), [("weights.intra", "routing weights are"), ("x.txt", "name the file like")]
)
def test_rocketfuel_numbers_are_delays_only_if_the_name_says_so(read, name, words):
    topology = read(LATENCIES, name)
    assert {(span.delay, span.speed) for span in topology.spans} == {(None, None)}
    assert words in topology.notes[0]


def test_a_rocketfuel_map(read):
    topology = read(MAP)
    labels = [site.label for site in topology.sites.values()]
    assert labels == ["San Jose, CA1", "Oslo, Norway2", "3"]
    assert ends(topology) == ["12", "13"]
    assert re.search("other ISPs.*: 1 of.*does not list.*: 1 of", " ".join(topology.notes))


def test_brite_without_directions_or_delays(imported):
    text = "Topology: (2 Nodes , 1 Edges)\nModel ( 3 ): 2 1000 100\0\n\nNodes: (2)\n"
    text += "0 1.00 2.00 1 1 0 AS_NODE\n1 1.00 402.00 1 1 1 AS_NODE\n\n"
    text += "Edges: (1):\n0 1 0 400.00 -1.00 1.024 0 1 E_AS_NONE\n"
    scenario, _ = imported("x", text, geo_delay=True)
    assert links(scenario) == {frozenset("01"): (1.024, 2)}
    assert {node.position for node in scenario.nodes} == {None}


def test_brite_directions(read):
    topology = read(BRITE.replace("\tU", "\tD", 3))
    assert (topology.directed, ends(topology)) == (True, ["01", "03", "12", "23", "30"])


def test_speeds_too_low_for_a_scenario_are_scaled(imported):
    scenario, notes = imported("x", BRITE.replace("20.0", "2.4E-5"))
    assert sorted(rate for rate, _ in links(scenario).values()) == [0.607, 1.214, 1.214, 1.214]
    assert "held within" in notes


def test_dot_as_networkx_writes_it(read, tmp_path):
    graph, draw = nx.gnm_random_graph(30, 80, seed=1, directed=True), random.Random(1)
    wanted = {(f"ü {a}", f"ü {b}"): draw.randint(1, 99) for a, b in graph.edges}
    graph = nx.DiGraph((*pair, {"bw": f"{rate} kbps"}) for pair, rate in wanted.items())
    topology = read(nx.nx_agraph.to_agraph(graph).to_string())
    assert {span.ends: span.speed / 1000 for span in topology.spans} == wanted
    assert topology.directed


def test_dot_defaults_subgraphs_and_comments(read):
    topology = read(
        '/* { */ // }\n# 1 "other.gv"\nSTRICT Graph "my net" {\ngraph [charset=latin1]\n'
        'edge [delay="1ms"]; a -- {b c}; b -- a\n'
        'subgraph cluster_x { edge [delay="2ms"]; c:p:n -- d }\n'
        'd -- e; a -- e [style=invis]\na [label="Zürich\\n\\N", lat=47.4, lon=8.5]\n'
        'b [label=<<b>"}</b>>]; c [shape=record, label="<p> x|y", pos="3,4"] }\n'
    )
    delays = {"".join(span.ends): span.delay for span in topology.spans}
    assert delays == {"ab": 0.001, "ac": 0.001, "cd": 0.002, "de": 0.001}
    assert len(topology.spans) == 4
    assert [site.label.split() for site in topology.sites.values()][:3] == [
        ["Zürich", "a"],
        ["b"],
        ["c"],
    ]
    assert [site.position for site in topology.sites.values()] == [(47.4, 8.5), *[None] * 4]


def test_dot_labels_count_only_if_they_are_all_quantities(read):
    labels = ["10 Mbps, 5 ms", r"2ms\n1Gbit/s", "10", "eth0 5ms", "1ms 2ms", "5 MB/s"]
    edges = "".join(f'a -- n{i} [label="{label}", weight=7]\n' for i, label in enumerate(labels))
    topology = read(f'graph {{ {edges} a -- z [label="3 ms", latency_ms=4] }}')
    assert [(span.speed, span.delay) for span in topology.spans] == [
        (10e6, 0.005),
        (1e9, 0.002),
        *[(None, None)] * 4,
        (None, 0.004),
    ]
    assert "left out: 4 of them" in topology.notes[-1]


def test_dot_edges_run_as_they_are_drawn(read):
    topology = read("digraph { a -> b; c -> b [dir=back]; c -> d [dir=both] }")
    assert ends(topology) == ["ab", "bc", "cd", "dc"]
    assert not read("digraph { edge [dir=none]; a -> b }").directed


def test_directions_can_be_set_aside(imported):
    text = "digraph { {a b c} -> hub }"
    assert len(imported("x", text, sites=("a",))[0].nodes) == 2
    assert len(imported("x", text, sites=("a",), undirected=True)[0].nodes) == 4


DAMAGED = [
    (NATIVE[: NATIVE.index("  L3")], ":11: the section LINKS is not closed"),
    (NATIVE.replace("( North East )", "( North Eats )"), ":12: this link ends at 'Eats'"),
    (NATIVE.replace("200.00", "200,00"), ":13: the capacity '200,00' is not a number"),
    (NATIVE.replace("200.00 0.00", "200.00"), ":13: this is not an SNDlib link"),
    (NATIVE.replace("  L3", ")\n  L3"), ":15: this link is outside"),
    (NATIVE.replace("West ( 7", "East ( 7"), ":8: two nodes have the id 'East'"),
    (NATIVE.replace("type: network", "type: solution"), "of the type 'solution'"),
    (re.sub(r"  L\d.*\n", "", NATIVE), "demand matrix"),
    (XML.replace("<target>East", "<target>Eats"), "link 'L1': this link ends at 'Eats'"),
    (XML.replace("<y>52.0</y>", ""), "node 'North': the latitude '' is not"),
    (XML[:700], "not valid XML"),
    (BRITE[: BRITE.rindex("3\t3\t0")], ":11: 4 edges are announced, and 3 follow"),
    (BRITE[: BRITE.rindex("0.0\t-1")], ":15: this row is too short"),
    (BRITE[: BRITE.index("Edges:")], r"no line like 'Edges"),
    (BRITE.replace("20.0", "0"), ":13: the bandwidth is zero"),
    (BRITE.replace("\t1.0\t20", "\t-3\t20"), ":13: the delay '-3' is negative"),
    (BRITE.replace("1\t1\t2\t", "1\t1\t7\t"), ":13: this edge ends at '7'"),
    (LATENCIES + "A,+B1 C,+D2\n", ":9: this line is not two routers"),
    (LATENCIES + "A,+B1 C,+D2 nan\n", ":9: the latency or weight 'nan'"),
    (MAP + "4 @Rome (1) -> <1\n", ":6: this line is not a Rocketfuel router"),
    ("graph {\na -- b\nb -> c }", ":3: not valid DOT .*'->'"),
    ("graph {\na -- 1b }", ":2: not valid DOT .*in quotes"),
    ("graph {\na -- b }\nb -- c }", ":2: the graph ends here"),
    ('graph { "%a" -- b }', "start with %"),
    ("a,b\nb,c\nc,d,e,f\n", ":3: this row is not two ends"),
]


@pytest.mark.parametrize(("text", "words"), DAMAGED, ids=[words for _, words in DAMAGED])
def test_damaged_files(read, text, words):
    with pytest.raises(InputError, match=words):
        read(text)


UNKNOWN = {
    "gexf": '<gexf xmlns="http://gexf.net/1.3"><graph/></gexf>',
    "web page": "<!DOCTYPE html>\n<html><br></html>",
    "cytoscape": json.dumps(nx.cytoscape_data(nx.path_graph(3))),
    "json list": '[\n{"a": 1}\n]',
    "pajek": "\n".join(nx.generate_pajek(nx.path_graph(3))),
    "inet": "3 2\n0 10 20\n1 30 40\n2 50 60\n0 1 5\n1 2 7\n",
    "mermaid": "graph TD\n a --> b\n b --> c\n",
    "trace": "0.0 1.52\n1.0 2.31\n2.0 0.97\n",
    "prose": "These notes go from here to there.\nThey say no more.\n",
    "open quote": 'He said "so, and\n' + "went on and on and on\n" * 9,
    "scenario": (ROOT / "topologies/toy.yaml").read_text("utf-8"),
    "archive": lzma.compress(NATIVE.encode()),
}


@pytest.mark.parametrize("kind", UNKNOWN)
def test_an_unknown_format_is_called_that(read, kind):
    with pytest.raises(InputError, match="the format is unknown") as caught:
        read(UNKNOWN[kind], "x.graphml")
    for name in ("GraphML", "GML", "JSON", "DOT", "SNDlib", "Rocketfuel", "BRITE", "CSV"):
        assert name in str(caught.value).splitlines()[-1]


@pytest.mark.parametrize(
    "text",
    [
        "r1 r2 10\nr2 r3 20\n",
        "1.1 1.2 10\n1.2 1.3 20\n",
        "graph,digraph,10\ndigraph,nodes,20\n",
        "from port to rate\na 1 b 10\nb 2 c 20\n",
        "Links that run from west to east\nfrom,to,rate\na,b,10\nb,c,20\n",
        "from to rate\nA,+B1 C,+D2 10\nC,+D2 E,+F3 20\n",
    ],
)
def test_edge_lists_that_resemble_other_formats(read, text):
    assert [span.speed for span in read(text, "x.json").spans] == [10, 20]


def test_a_row_that_may_count_the_others_is_pointed_out(read):
    assert "If it counts the others" in read("3 2\n0 1\n1 2\n").notes[-1]


def test_a_library_that_graphviz_lacks_is_named_with_its_cure(imported, tmp_path, monkeypatch):
    lack = "libXrender.so.1: cannot open shared object file: No such file or directory"
    (tmp_path / "pygraphviz.py").write_text(f"raise ImportError({lack!r})")
    monkeypatch.setenv("PYTHONPATH", str(tmp_path))
    with pytest.raises(InputError, match=r"library libXrender\.so\.1.*apt install .*libxrender1"):
        imported("network.dot", "graph { a -- b }")
