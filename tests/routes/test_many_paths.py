"""On many paths, `window` and `arq` deliver what the network allows."""

import copy
import json
import random

import pytest

from scripts import bench_many_paths, planted
from testbed import api
from tests.conftest import CASES
from tests.live.support import missed, scenario, simulate

MANY_PATHS = CASES / "many-paths"
BUTTERFLY = MANY_PATHS / "multicast-butterfly.yaml"
REPAIRING = ["window", "arq"]
SHORT = "workload.duration=3s"

DIAMOND = """
payload: 300
workload: {kind: live, duration: 5 s, latency: 420 ms}
sources: {s: {rate: 300 pps, traffic: 100 pps}}
nodes: {m: {}, a: {}, b: {}, v: {wants: s}}
link_defaults: {rate: 300 pps, delay: 10 ms}
links:
  [{from: s, to: m}, {from: m, to: a}, {from: m, to: b, delay: 20 ms},
   {from: a, to: v}, {from: b, to: v}]
"""
THREE_MODEMS = MANY_PATHS / "three-modems.yaml"


def brief(network):
    return network | {"workload": network["workload"] | {"duration": "4 s"}}


@pytest.mark.parametrize("scheme", REPAIRING)
@pytest.mark.parametrize("name", ["shared-cut", "two-viewers", "lossy-shortcut"])
def test_a_link_that_is_of_no_use_does_no_harm(name, scheme):
    assert simulate(MANY_PATHS / f"{name}.yaml", f"scheme={scheme}", SHORT)["decoded_fraction"] == 1


def test_coding_takes_the_butterfly_beyond_what_routing_can():
    def on_time(scheme, traffic):
        settings = f"scheme={scheme}", f"traffic={traffic}pps", "workload.latency=300ms"
        return simulate(BUTTERFLY, *settings, "workload.duration=5s")["decoded_fraction"]

    assert on_time("arq", 140) == on_time("window", 180) == 1
    assert 0.82 < on_time("arq", 180) < 0.9
    assert on_time("window", 220) > 0.9


def test_a_code_is_kept_while_there_is_just_time_for_it():
    settings = "scheme=window", "traffic=180pps", "workload.latency=60ms", "workload.duration=2s"
    assert simulate(BUTTERFLY, *settings)["decoded_fraction"] == 1


def test_jitter_on_thin_links_sets_off_no_storm_of_news():
    thin = "link_defaults={rate: 50 pps, delay: 20 ms, jitter: 10 ms}", "payload=200"
    settings = "scheme=window", "traffic=90pps", "workload.latency=200ms", "workload.duration=6s"
    calm = simulate(BUTTERFLY, *thin, *settings, "link_defaults.jitter=0ms")["control_fraction"]
    assert simulate(BUTTERFLY, *thin, *settings, seed=2)["control_fraction"] <= 1.5 * calm


def test_what_a_narrow_link_has_no_room_for_displaces_nothing():
    summary = simulate(
        """
        scheme: arq
        workload: {kind: live, duration: 3 s, latency: 200 ms}
        sources: {s: {rate: 300 pps, traffic: 150 pps}}
        nodes: {r: {}, x: {wants: s}, y: {wants: s}}
        link_defaults: {rate: 100 pps, delay: 10 ms}
        links: [{from: s, to: r}, {from: s, to: y}, {from: r, to: y}, {from: r, to: x}]
        """.replace("\n        ", "\n")
    )
    assert missed(summary, "y") == 0
    assert missed(summary, "x") <= 1 / 3


@pytest.mark.parametrize("scheme", ["arq", "plain"])
def test_two_equal_streams_share_a_bottleneck_evenly(scheme):
    narrow = "links.mixer.fork.rate=110pps"
    summary = simulate(MANY_PATHS / "late-key.yaml", f"scheme={scheme}", narrow, SHORT)
    assert missed(summary, "left") == pytest.approx(missed(summary, "right"), abs=0.06)


def test_a_run_that_is_never_completed_is_sent_in_parts():
    summary = simulate(BUTTERFLY, "scheme=window", "traffic=181pps", "workload.duration=1s")
    assert [summary["nodes"][each]["decoded"] for each in ("v1", "v2")] == [181, 181]


def test_nothing_is_mixed_whose_key_would_be_late():
    window, arq = (simulate(MANY_PATHS / "late-key.yaml", f"scheme={s}", SHORT) for s in REPAIRING)
    assert window["decoded_fraction"] >= arq["decoded_fraction"] - 0.005 >= 0.945
    assert [link["sent"] for link in window["links"][-2:]] == [0, 0]


def test_with_no_time_to_repeat_each_modem_gets_a_copy():
    loaded = api.load("two-modems", ["scheme=arq", "workload.duration=6s"])
    summary = api.simulate(loaded).summary
    assert all(link["sent"] >= 6 * 200 for link in summary["links"])
    assert missed(summary, "ground") <= 0.01


@pytest.mark.slow
def test_a_parity_on_a_third_modem_does_what_there_is_no_room_to_do_with_copies():
    window, arq = (missed(simulate(THREE_MODEMS, f"scheme={each}")) for each in REPAIRING)
    assert window < 0.5 * arq


@pytest.mark.parametrize("scheme", REPAIRING)
@pytest.mark.parametrize(("state", "seconds"), [("down", 0.1), ("blackhole", 0.3)])
@pytest.mark.parametrize("delay", ["10ms", "300ms"])
def test_a_failure_costs_little_however_far_it_is_from_the_source(scheme, state, seconds, delay):
    event = f"events=[{{at: 2 s, link: [a, v], state: {state}}}]"
    summary = simulate(DIAMOND, f"scheme={scheme}", f"links.0.delay={delay}", event)
    assert summary["events"][0]["lost"]["v"] <= 100 * seconds
    assert summary["links"][4]["received"] >= 280


def changes_of_route(result):
    return sum(e["event"] == "rates" and e["node"] == "v" and e["time"] > 0 for e in result.events)


def test_routes_leave_a_link_that_keeps_failing_and_stay_away():
    steps = [
        {"at": f"{1 + n / 4} s", "link": ["a", "v"], "state": ["down", "up"][n % 2]}
        for n in range(14)
    ]
    result = api.simulate(scenario(DIAMOND, "scheme=arq", f"events={json.dumps(steps)}"))
    assert missed(result.summary) == 0
    assert changes_of_route(result) <= 3


def test_routes_do_not_follow_a_restless_rate_up_and_down():
    rates = [f"{[50, 300][n % 2]} pps" for n in range(16)]
    steps = [{"at": f"{1 + n / 2} s", "link": ["a", "v"], "rate": r} for n, r in enumerate(rates)]
    settings = "scheme=arq", "workload.duration=10s", f"events={json.dumps(steps)}"
    result = api.simulate(scenario(DIAMOND, *settings))
    assert missed(result.summary) <= 0.005
    assert changes_of_route(result) <= 4


def test_routes_come_through_links_that_lose_half_of_the_messages():
    event = "events=[{at: 2 s, link: [a, v], state: down}]"
    lossy = "link_defaults.reverse.loss=50%", "link_defaults.loss=20%", "workload.latency=1s"
    assert missed(simulate(DIAMOND, "scheme=arq", *lossy, event)) <= 0.005


@pytest.mark.parametrize("node", ["s", "m", "v"])
def test_a_node_that_restarts_finds_its_routes_again(node):
    events = (
        f"events=[{{at: 1 s, node: {node}, state: down}}, {{at: 3 s, node: {node}, state: up}}]"
    )
    summary = simulate(DIAMOND, "scheme=window", "link_defaults.both_ways=true", events)
    assert missed(summary) <= 2.2 / 5
    # A dead viewer may only be unheard, so for those 2 s both its paths are tried.
    second_path = 2 * 200 if node == "v" else 0
    assert sum(link["sent"] for link in summary["links"]) <= 1.2 * 3 * 500 + second_path


@pytest.mark.parametrize("family", ["multicast", "routable"])
@pytest.mark.parametrize("seed", range(500, 506))
@pytest.mark.sampled
def test_a_planted_network_delivers_everything(family, seed):
    network = brief(planted.make(family, seed)[1])
    window, arq = (bench_many_paths.simulate(network, s)["decoded_fraction"] for s in REPAIRING)
    assert window >= max(0.99, arq - 0.005)
    assert arq >= 0.99 or family == "multicast"


@pytest.mark.parametrize("family", ["multicast", "routable"])
@pytest.mark.parametrize("seed", range(500, 504))
@pytest.mark.sampled
def test_so_it_does_both_ways_with_a_failure_that_leaves_room(family, seed):
    network = next(
        filter(None, (bench_many_paths.failing(family, seed + 10 * n) for n in range(9)))
    )
    network["events"][0]["at"] = "2 s"
    assert bench_many_paths.simulate(brief(network), "window")["decoded_fraction"] >= 0.98


def improved(network, draw):
    """With one more link, which may be a poor one, or with a higher rate."""
    better, hosts = copy.deepcopy(network), [*network["sources"], *network["nodes"]]
    if draw.random() < 0.5:
        link = draw.choice(better["links"])
        link["rate"] = f"{float(link['rate'].split()[0]) * draw.uniform(1.1, 3):.0f} pps"
        return better
    taken = {(each["from"], each["to"]) for each in network["links"]}
    tail, head = draw.choice(
        [(a, b) for a in hosts for b in hosts if a != b and (a, b) not in taken]
    )
    kind = draw.choice([{}, {"loss": 0.3}, {"loss": 0.2, "burst": 10}, {"delay": "300 ms"}])
    better["links"].append(
        {"from": tail, "to": head, "rate": f"{draw.randint(10, 200)} pps"} | kind
    )
    return better


@pytest.mark.parametrize("scheme", REPAIRING)
@pytest.mark.parametrize("seed", range(20))
@pytest.mark.sampled
def test_one_more_link_or_a_higher_rate_costs_at_most_a_point(scheme, seed):
    draw = random.Random(seed)
    network = brief(planted.make(draw.choice(["multicast", "routable"]), 600 + seed)[1])
    network["workload"]["latency"] = draw.choice(["250 ms", "500 ms"])
    for source in network["sources"].values():  # so that some have too little room
        source["traffic"] = f"{float(source['traffic'].split()[0]) * draw.uniform(1, 1.8):.0f} pps"
    before, after = (
        bench_many_paths.simulate(each, scheme)["decoded_fraction"]
        for each in (network, improved(network, draw))
    )
    assert after >= before - 0.01


def test_allocate_shows_the_routes_that_a_run_starts_with():
    loaded = scenario(MANY_PATHS / "two-viewers.yaml", "scheme=arq", "workload.duration=2s")
    planned, ran = api.allocate(loaded)["links"], api.simulate(loaded).summary["links"]
    assert [2 * link["rates"]["s"] for link in planned] == pytest.approx(
        [link["sent"] for link in ran], abs=3
    )


@pytest.mark.mininet
@pytest.mark.parametrize(("scheme", "traffic"), [("window", 180), ("arq", 140)])
def test_the_butterfly_on_mininet(scheme, traffic, tmp_path, slowdown):
    loaded = scenario(
        BUTTERFLY, f"scheme={scheme}", f"traffic={traffic}pps", "workload.duration=4s"
    )
    summary = api.run(loaded, out=tmp_path / "run", report=False, slowdown=slowdown).summary
    assert summary["fidelity"]["ok"], summary["fidelity"]["problems"]
    assert summary["decoded_fraction"] >= 0.999
    assert summary["latency"]["p99"] < 0.2
