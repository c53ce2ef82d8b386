"""Runs on parallel links and on cycles, and what their results say."""

import socket

import pytest

from testbed import api
from testbed.scenario.loading import load, parse
from tests.networks.support import PAIR, TWO_LINKS, UNEVEN, row, simulated


@pytest.mark.parametrize("scheme", ["inter", "adaptive"])
def test_parallel_links_carry_what_one_of_their_sum_does(scheme):
    one = "links=[{from: s, to: v, rate: 300 pps}]"
    two, whole = (simulated(TWO_LINKS, f"scheme={scheme}", *more).summary for more in ([], [one]))
    assert two["mean_delay"] == pytest.approx(whole["mean_delay"], rel=0.15)
    assert two["nodes"]["v"]["cut_bound"] == pytest.approx(
        whole["nodes"]["v"]["cut_bound"], rel=0.05
    )
    dsl, lte = (row(two, "s", "v", name)["sent"] for name in ("dsl", "lte"))
    assert lte == pytest.approx(2 * dsl, rel=0.25)


@pytest.mark.parametrize("centralized", [False, True])
def test_parallel_links_are_allocated_apart(centralized):
    found = api.allocate(parse(TWO_LINKS), centralized=centralized)
    assert [link["rates"]["s"] for link in found["links"]] == pytest.approx([100, 200])


def test_one_of_two_links_fails_and_cuts_nobody_off(tmp_path):
    result = simulated(TWO_LINKS, "events=[{at: 1.5 s, link: lte, state: down}]", out=tmp_path)
    (event,) = result.summary["events"]
    assert (event["label"], event["cut_off"], event["noticed_after"]) == ("s→v (lte) down", [], 0)
    assert result.summary["decoded_fraction"] == 1
    assert api.read_results(tmp_path).summary == result.summary
    assert "s → v (lte)" in (tmp_path / "report.html").read_text()


def test_each_way_has_its_own_counts_and_each_viewer_pays_for_its_own(tmp_path):
    summary = simulated(PAIR, "scheme=plain", out=tmp_path).summary
    there, back = row(summary, "a", "b"), row(summary, "b", "a")
    assert (there["received"], back["received"]) == (400, 160)
    assert there["frames"]["forward"] == back["frames"]["reverse"]
    assert 400 < there["frames"]["forward"]["delivered"] < 400 + 160
    assert [node["cost"] for node in summary["nodes"].values()] == pytest.approx(
        [1.06] * 2, abs=0.05
    )
    assert summary["groups"]["west"]["decoded_fraction"] == 1
    assert api.read_results(tmp_path).summary == summary


def test_a_slow_way_back_lowers_the_ceiling_of_its_viewer_alone():
    nodes = simulated(PAIR, "links.0.reverse={rate: 20 pps}").summary["nodes"]
    assert nodes["b"]["ceiling"] == nodes["b"]["decoded_fraction"] == 1
    assert nodes["a"]["decoded_fraction"] <= nodes["a"]["ceiling"] == pytest.approx(0.55, abs=0.05)


@pytest.mark.parametrize("state", ["down", "blackhole"])
def test_a_failure_cuts_both_ways_off(state):
    summary = simulated(PAIR, f"events=[{{at: 2 s, link: [b, a], state: {state}}}]").summary
    assert summary["events"][0]["cut_off"] == ["a", "b"]
    for node in summary["nodes"].values():
        assert node["decoded_fraction"] <= node["ceiling"] + 1e-9
        assert [node["decoded_fraction"], node["ceiling"]] == pytest.approx([0.5, 0.5], abs=0.01)


def test_a_source_may_begin_to_watch_in_mid_run():
    later = "events=[{at: 2 s, node: a, wants: b}]"
    node = simulated(PAIR, "sources.a.wants=none", later).summary["nodes"]["a"]
    assert 80 <= node["decoded"] == node["generations"] <= 80 + 0.3 * 40  # and what is not due yet


def test_a_source_passes_another_session_on():
    third = "links=[{from: a, to: b}, {from: b, to: c}]"
    wishes = ["sources.*.wants=none", "nodes={c: {wants: a}}"]
    assert simulated(PAIR, third, *wishes).summary["nodes"]["c"]["decoded"] == 400


def test_compare_leaves_out_what_cannot_run():
    study = api.compare(parse(PAIR, ["workload.duration=1s"]), repeats=1, jobs=1, report=False)
    assert {each["scheme"] for each in study.rows} == {"window", "arq", "fec", "plain"}


SHORT_RING = ["workload.duration=3s", "events.0.at=1500ms", UNEVEN.replace("50", "150")]


def agrees_with_the_simulator(summary):
    expected = api.simulate(load("ring", SHORT_RING)).summary
    assert summary["decoded_fraction"] == pytest.approx(expected["decoded_fraction"], abs=0.02)
    for link, twin in zip(summary["links"], expected["links"], strict=True):
        assert link["sent"] == pytest.approx(twin["sent"], rel=0.15)
    assert summary["events"][0]["noticed_after"] < 0.1


@pytest.mark.mininet
def test_the_ring_on_mininet(tmp_path, slowdown):
    scenario = load("ring", SHORT_RING)
    summary = api.run(scenario, out=tmp_path, report=False, slowdown=slowdown).summary
    assert summary["fidelity"]["ok"], summary["fidelity"]
    agrees_with_the_simulator(summary)


@pytest.mark.slow
@pytest.mark.mininet
def test_a_source_has_an_input_and_an_output(tmp_path):
    with socket.socket(type=socket.SOCK_DGRAM) as player:
        with socket.socket(type=socket.SOCK_DGRAM) as spare:
            spare.bind(("127.0.0.1", 0))
            inlet = spare.getsockname()[1]
        player.bind(("127.0.0.1", 0))
        player.settimeout(1)
        ends = (
            f"input: 'udp://127.0.0.1:{inlet}', output: 'udp://127.0.0.1:{player.getsockname()[1]}'"
        )
        source = f"sources.a={{rate: 300 pps, wants: b, {ends}}}"
        api.run(parse(PAIR, [source, "workload.duration=1s"]), out=tmp_path, report=False)
        assert len({player.recv(2000) for _ in range(40)}) == 40
