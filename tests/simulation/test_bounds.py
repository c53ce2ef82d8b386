"""`cut_bound` against closed forms, against a search over all cuts, and against runs."""

import itertools
import statistics

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from node_agent.schemes import schemes_for
from testbed import api
from testbed.planning.bounds import cut_bounds
from testbed.scenario.loading import parse
from testbed.scenario.saving import to_yaml
from tests.conftest import ROOT


def one_link(link, more=""):
    text = f"""
    workload: {{kind: blocks, count: 3}}
    sources: {{s: {{block: 10, rate: 1000 pps}}}}
    nodes: {{v: {{wants: s}}}}
    links: [{{from: s, to: v, {link}}}]
    {more}
    """
    return cut_bounds(parse(text))["v"]


@pytest.mark.parametrize(
    ("link", "more", "bound"),
    [
        ("rate: 20 pps", "", 8 / 20),
        ("rate: 20 pps, serialisation: true", "", 10 / 20),
        ("rate: 20 pps, serialisation: true, loss: 20%", "", 10 / 16),
        ("rate: 20 pps, delay: 100 ms, jitter: 30 ms", "", 0.07 + 8 / 20),
        ("rate: 1000 pps", "", 0),
        ("rate: 20 pps", "events: [{at: 1 s, link: [s, v], rate: 40 pps}]", 8 / 40),
        ("rate: 20 pps", "events: [{at: 1 s, link: [s, v], rate: 10 pps}]", 8 / 20),
        ('trace: "time (s),rate (pps)\\n0,10\\n1,50\\n"', "", 8 / 50),
        ('rate: 20 pps, delay_trace: "time_s,delay_ms\\n0,90\\n1,30\\n"', "", 0.03 + 8 / 20),
        ('rate: 20 pps, loss_trace: "time_s,loss_%\\n0,50\\n1,0\\n"', "", 8 / 20),
    ],
)
def test_one_link(link, more, bound):
    assert one_link(link, more) == pytest.approx(bound, abs=1e-6)


@st.composite
def networks(draw, losses=(0,), changes=True):
    """Random DAGs with one or two sources, in which every node is reached by all of them."""
    sources = ["s", "t"][: draw(st.integers(1, 2))]
    names = [f"n{number}" for number in range(draw(st.integers(1, 5)))]
    rates = st.sampled_from([f"{rate} pps" for rate in (10, 25, 60, 150, 1000)])
    edges = [(source, names[0]) for source in sources]
    for index, name in enumerate(names[1:], 1):
        first = draw(st.sampled_from(names[:index]))
        others = draw(st.sets(st.sampled_from(sources + names[:index]), max_size=3))
        edges += [(parent, name) for parent in sorted(others | {first})]
    links = [
        {
            "from": parent,
            "to": child,
            "rate": draw(rates),
            "loss": draw(st.sampled_from(losses)),
            "delay": draw(st.sampled_from(["0 s", "0 s", "30 ms"])),
            "serialisation": draw(st.booleans()),
        }
        for parent, child in edges
    ]
    document = {
        "payload": 200,
        "workload": {"kind": "blocks", "count": 3, "timeout": "6 s"},
        "sources": {s: {"block": draw(st.integers(1, 20)), "rate": draw(rates)} for s in sources},
        "nodes": {name: {"wants": draw(st.sampled_from(sources))} for name in names},
        "links": links,
    }
    if changes and draw(st.booleans()):
        link = list(draw(st.sampled_from(edges)))
        document["events"] = [{"at": "1 s", "link": link, "rate": draw(rates)}]
    return to_yaml(document)


def delays_and_bounds(text, *overrides):
    result = api.simulate(parse(text, overrides))
    for name, node in result.summary["nodes"].items():
        mine = [e for e in result.events if e["event"] == "decoded" and e["node"] == name]
        if node["wants"]:
            yield [event["delay"] for event in mine], node["cut_bound"]


def no_block_is_faster(text, scheme):
    for delays, bound in delays_and_bounds(text, f"scheme={scheme}"):
        assert min(delays, default=bound) >= bound - 1e-6


@settings(max_examples=25, deadline=None, derandomize=True)
@given(networks(), st.sampled_from(sorted(schemes_for("blocks"))))
def test_without_loss_no_block_is_faster_than_the_bound(text, scheme):
    no_block_is_faster(text, scheme)


@pytest.mark.slow
@settings(max_examples=600, deadline=None, derandomize=True)
@given(networks(), st.sampled_from(sorted(schemes_for("blocks"))))
def test_the_same_on_many_networks(text, scheme):
    no_block_is_faster(text, scheme)


@settings(max_examples=6, deadline=None, derandomize=True)
@given(networks(losses=(0.1, 0.3)), st.sampled_from(sorted(schemes_for("blocks"))))
def test_with_loss_the_mean_is_not_below_it(text, scheme):
    for delays, bound in delays_and_bounds(text, f"scheme={scheme}", "workload.count=25"):
        if len(delays) == 25:
            assert statistics.fmean(delays) + 4 * statistics.stdev(delays) / 5 >= bound - 1e-6


@settings(max_examples=40, deadline=None, derandomize=True)
@given(networks(losses=(0, 0.2), changes=False))
def test_it_is_the_slowest_of_all_cuts(text):
    overrides = ["sources.*.rate=10 Mbps", "links.*.delay=0 s", "links.*.serialisation=false"]
    scenario = parse(text, overrides)
    for node in scenario.nodes:
        block = scenario.sources[scenario.session_of(node.wants)].block
        reached = {node.wants, *(each.name for each in scenario.nodes)}
        free, slowest = sorted(reached - {node.wants, node.name}), 0.0
        for sides in itertools.product((0, 1), repeat=len(free)):
            near = {node.wants, *itertools.compress(free, sides)}
            cut = [k for k in scenario.links if k.parent in near and k.child not in near]
            goodputs = [scenario.goodput(k) for k in cut]
            at_once = sum(
                max(2 * (1 - k.forward.loss), 0.02 * goodput)
                for k, goodput in zip(cut, goodputs, strict=True)
            )
            slowest = max(slowest, (block - at_once) / sum(goodputs))
        assert cut_bounds(scenario)[node.name] == pytest.approx(slowest, abs=1e-4)


@pytest.mark.parametrize("scheme", sorted(schemes_for("blocks")))
def test_three_relays_whose_first_frames_take_no_time(scheme):
    text = (ROOT / "tests/data/cases/three-relays.yaml").read_text()
    no_block_is_faster(text, scheme)


@pytest.mark.parametrize("scheme", sorted(schemes_for("blocks")))
def test_a_probe_that_finds_a_faster_link_does_not_put_a_source_ahead_of_its_rate(scheme):
    text = """
    payload: 200
    workload: {kind: blocks, count: 3, timeout: 6 s}
    sources: {s: {block: 8, rate: 10 pps}}
    nodes: {v: {wants: s}}
    links: [{from: s, to: v, rate: 10 pps}]
    events: [{at: 1 s, link: [s, v], rate: 25 pps}]
    """
    no_block_is_faster(text, scheme)
