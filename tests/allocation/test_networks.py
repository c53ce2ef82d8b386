"""Whole networks: the centralised optimum, the negotiated rates and the cut bounds."""

import itertools
import json
from dataclasses import replace

import cvxpy as cp
import pytest

from node_agent.allocation.delay import decoding_delay
from node_agent.allocation.packet_types import total
from node_agent.allocation.problem import LocalProblem, Parent
from testbed.errors import InputError
from testbed.planning.bounds import cut_bounds, fluid_delays
from testbed.planning.centralized import optimize
from testbed.planning.distributed import negotiate
from testbed.scenario.loading import load, parse
from testbed.topology.cluster import cluster_yaml
from tests.allocation.paper import S1, S2, S3
from tests.allocation.problems import assert_feasible, carried
from tests.conftest import REFERENCE

TOY = {
    # side in packets/s: mean delay with inter, with intra, and inter's rates on n5→n8
    10: (0.6823, 0.6951, {S1: 9.5, S3: 14.25, S1 | S3: 4.75}),
    20: (0.4951, 0.5196, {S1: 4.75, S3: 14.25, S1 | S3: 9.5}),
    30: (0.4288, 0.4611, {S3: 14.25, S1 | S3: 14.25}),
    40: (0.3996, 0.4514, {S3: 9.5, S1 | S3: 19.0}),
    50: (0.3821, 0.4456, {S3: 4.75, S1 | S3: 23.75}),
    60: (0.3704, 0.4417, {S1 | S3: 28.5}),
    70: (0.3704, 0.4417, {S1 | S3: 28.5}),
}

LOPSIDED_BUTTERFLY = """
workload: {kind: blocks, count: 1}
sources:
  a: {block: 10, rate: 40 pps}
  b: {block: 15, rate: 25 pps}
nodes: {join: {}, fork: {wants: a}, left: {wants: b}, right: {wants: a}}
links:
  - {from: a, to: join, rate: 30 pps}
  - {from: b, to: join, rate: 30 pps}
  - {from: join, to: fork, rate: 20 pps, loss: 10%}
  - {from: fork, to: left, rate: 30 pps}
  - {from: fork, to: right, rate: 15 pps}
  - {from: a, to: left, rate: 22 pps}
  - {from: b, to: right, rate: 12 pps}
"""


def inflow_of(scenario, rates, host):
    if (session := scenario.session_of(host)) is not None:
        return {1 << session: scenario.sessions[session].rate}
    return total(rates[i] for i, link in enumerate(scenario.links) if link.child == host)


def checked_mean_delay(scenario, rates):
    """The viewers' mean delay, once every node's rates are shown to meet the constraints."""
    delays = []
    for node in scenario.nodes:
        inputs = {i: link for i, link in enumerate(scenario.links) if link.child == node.name}
        parents = tuple(
            Parent(scenario.goodput(link), inflow_of(scenario, rates, link.parent))
            for link in inputs.values()
        )
        problem = LocalProblem(scenario.sessions, None, parents, (), scenario.scheme == "inter")
        assert_feasible(problem, [rates[i] for i in inputs], tolerance=1e-5)
        if node.wants:
            inflow = inflow_of(scenario, rates, node.name)
            delays.append(
                decoding_delay(scenario.sessions, scenario.session_of(node.wants), inflow)
            )
    return sum(delay for delay, _ in delays) / len(delays)


@pytest.mark.parametrize("allocate", [optimize, negotiate])
@pytest.mark.parametrize("side", TOY)
def test_the_toy_network(side, allocate):
    inter, intra, bottleneck = TOY[side]
    scenario = load("toy-delay", [f"side={side}pps"])
    found = allocate(scenario)
    assert found.gap == 0
    assert checked_mean_delay(scenario, found.rates) == pytest.approx(inter, rel=1e-3)
    named = {
        (k.parent, k.child): rates for k, rates in zip(scenario.links, found.rates, strict=True)
    }
    assert named["n5", "n8"] == pytest.approx(bottleneck, abs=1e-3)
    unmixed = replace(scenario, scheme="intra")
    assert checked_mean_delay(unmixed, allocate(unmixed).rates) == pytest.approx(intra, rel=1e-3)


def test_the_toy_figures_are_the_listed_ones():
    listed = json.loads((REFERENCE / "toy-delays.json").read_text())
    assert [row["side_pps"] for row in listed] == list(TOY)
    scenario = load("toy-delay")
    for row in listed:
        inter, intra, rates = TOY[row["side_pps"]]
        assert (row["inter"], row["intra"]) == (inter, intra)
        named = {scenario.type_name(each): rate for each, rate in rates.items()}
        assert named == pytest.approx(row["inter_n5_n8"], abs=0.051)


def optimum_by_enumeration(scenario):
    """Two sessions: every viewer decodes either its own or both, and each case is convex."""
    types = (S1, S2, S1 | S2)
    rates = [{each: cp.Variable(nonneg=True) for each in types} for _ in scenario.links]
    limits = []
    for link, sent in zip(scenario.links, rates, strict=True):
        has, arrives = (inflow_of(scenario, rates, host) for host in (link.parent, link.child))
        limits.append(sum(sent.values()) <= scenario.goodput(link))
        for within, s in [(S1, 0), (S2, 1), (S1 | S2, 0), (S1 | S2, 1)]:
            limits.append(carried(sent, within, s) <= carried(has, within, s))
            limits.append(carried(arrives, within, s) <= scenario.sessions[s].rate)
    blocks = [session.block_size for session in scenario.sessions]
    ways = []
    for node in (each for each in scenario.nodes if each.wants):
        wants, inflow = scenario.session_of(node.wants), inflow_of(scenario, rates, node.name)
        share = cp.Variable(nonneg=True)
        limits.append(share <= inflow[S1 | S2])
        both = cp.maximum(
            blocks[0] * cp.inv_pos(inflow[S1] + share),
            blocks[1] * cp.inv_pos(inflow[S2] + inflow[S1 | S2] - share),
        )
        ways.append([blocks[wants] * cp.inv_pos(inflow[1 << wants]), both])
    return min(
        cp.Problem(cp.Minimize(sum(delays) / len(delays)), limits).solve(solver=cp.CLARABEL)
        for delays in itertools.product(*ways)
    )


def test_the_optimum_is_that_of_plain_enumeration():
    scenario = parse(LOPSIDED_BUTTERFLY)
    found = optimize(scenario)
    assert found.gap == 0
    assert found.mean_delay == pytest.approx(optimum_by_enumeration(scenario), rel=1e-5)
    assert found.mean_delay == pytest.approx(checked_mean_delay(scenario, found.rates))
    assert found.mean_delay < 0.99 * optimize(replace(scenario, scheme="intra")).mean_delay


def test_with_no_time_the_start_is_still_matched_and_the_gap_is_owned():
    scenario = load("toy-delay")
    hurried = optimize(scenario, time_limit=1e-9)
    assert hurried.mean_delay == pytest.approx(TOY[30][1], rel=1e-3)
    assert hurried.mean_delay * (1 - hurried.gap) <= TOY[30][0]
    started = optimize(scenario, time_limit=1e-9, start=negotiate(scenario).rates)
    assert started.mean_delay == pytest.approx(TOY[30][0], rel=1e-3)


def test_a_cluster_gets_feasible_rates_no_worse_than_unmixed_ones():
    scenario = parse(cluster_yaml(1))
    found, unmixed = optimize(scenario, time_limit=1), optimize(replace(scenario, scheme="intra"))
    assert checked_mean_delay(scenario, found.rates) == pytest.approx(found.mean_delay)
    assert found.mean_delay <= unmixed.mean_delay * (1 + 1e-6)
    assert unmixed.gap == 0 <= found.gap < 1


def test_a_viewer_with_no_path_is_left_out():
    scenario = parse(LOPSIDED_BUTTERFLY)
    cut_off = replace(scenario, links=tuple(k for k in scenario.links if k.parent != "b"))
    assert cut_bounds(cut_off)["left"] is None
    assert optimize(cut_off).mean_delay == pytest.approx((10 / 18 + 10 / 15) / 2)
    assert optimize(replace(scenario, links=())).mean_delay is None


@pytest.mark.parametrize(
    ("scheme", "time_limit", "message"),
    [("adaptive", 30, "inter and intra"), ("inter", 0, "limit")],
)
def test_what_has_no_optimum_is_refused(scheme, time_limit, message):
    with pytest.raises(InputError, match=message):
        optimize(replace(load("toy-delay"), scheme=scheme), time_limit)


def test_fluid_delays_follow_the_narrowest_cut():
    assert fluid_delays(parse(LOPSIDED_BUTTERFLY)) == pytest.approx(
        {"fork": 10 / 18, "left": 15 / 18, "right": 10 / 15}
    )


def test_fluid_delays_add_paths_up_to_the_sources_rate():
    wider = LOPSIDED_BUTTERFLY.replace("left: {wants: b}", "left: {wants: a}")
    assert fluid_delays(parse(wider))["left"] == pytest.approx(10 / (18 + 22))
    slower = wider.replace("rate: 40 pps", "rate: 32 pps")
    assert fluid_delays(parse(slower))["left"] == pytest.approx(10 / 32)
