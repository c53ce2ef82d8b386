"""Media on Mininet: plain frames against closed forms, whole runs, and the checks of fidelity."""

import os
import signal
from collections import Counter
from dataclasses import asdict
from pathlib import Path
from statistics import median

import pytest
from pytest import approx
from scapy.utils import RawPcapReader

from node_agent.host.hearing import Hearing, sender_of
from node_agent.host.lateness import Lateness
from node_agent.host.sockets import SocketCounts
from testbed import api
from testbed.backends.mininet.fidelity.media_audit import audit_media
from testbed.backends.mininet.hosts.isolation import call_isolated
from testbed.planning.plans import node_plans
from testbed.scenario.loading import load
from tests.air.support import network
from tests.emulation.support import (
    adds_up,
    descendants,
    events_in,
    eventually,
    run_arguments,
    start,
    summary_in,
)

MIXED = """
scheme: arq
workload: {kind: live, duration: 3 s, latency: 500 ms}
media: {near: {rate: 300 pps}, "far away": {rate: 300 pps, overhead: 200 us}}
sources: {s: {rate: 300 pps, traffic: 40 pps}}
nodes: {air: {}, r: {}, u: {wants: s}, v: {wants: s}, w: {wants: s}}
links:
  - {from: s, to: air, medium: near, loss: 10%, delay: 5 ms}
  - {from: air, to: r, rate: 300 pps, delay: 2 ms}
  - {from: air, to: u, medium: far away, loss: 10%, burst: 10 ms}
  - {from: air, to: w, medium: far away}
  - {from: r, to: v, medium: near}
events:
  - {at: 1 s, link: [r, v], state: down}
  - {at: 1 s, node: w, state: down}
  - {at: 2 s, node: w, state: up}
"""


def flooded(scenario, senders, frames):
    result = call_isolated("tests.air.plain:flood", scenario, senders, frames)
    assert not result["problems"], result["problems"]
    return result["heard"]


def rate_of(arrivals):
    """From times half of the run apart, so that a stall of the machine changes nothing."""
    half = len(arrivals) // 2
    pairs = zip(arrivals, arrivals[half:], strict=False)
    return median((later[0] - first[0]) / (later[1] - first[1]) for first, later in pairs)


@pytest.mark.mininet
def test_a_thousand_sends_a_second_reach_ten_hearers_each_over_its_own_link():
    links = " ".join(f"base-p{i}" for i in range(10))
    scenario = network(links, "link_defaults.loss=20%", "links.9.delay=30ms")
    heard = flooded(scenario, ["base"], 1000)
    own = heard.pop("base")["base"]
    assert [number for number, _ in own] == list(range(1000))
    assert rate_of(own) == approx(1000, rel=0.005)
    counts = Counter(number for each in heard.values() for number, _ in each["base"])
    assert counts.total() == approx(8000, rel=0.02)
    assert list(counts.values()).count(10) == approx(1000 * 0.8**10, abs=35)
    delays = [time - own[number][1] for number, time in heard["p9"]["base"]]
    assert median(delays) == approx(0.03, abs=0.001)


@pytest.mark.slow
@pytest.mark.mininet
def test_rivals_take_turns_and_others_send_at_once():
    scenario = network("a-b b-c c-d d-e e-f", medium="rate: 500 pps, overhead: 500 us")
    heard = flooded(scenario, ["a", "c", "f"], 200)
    rates = {host: rate_of(heard[host][host]) for host in "acf"}
    assert rates == approx({"a": 200, "c": 200, "f": 400}, rel=0.01)
    assert [len(heard["b"][sender]) for sender in "acf"] == [200, 200, 0]


@pytest.mark.mininet
def test_media_and_wires_in_one_run_with_events_and_captures(cli, tmp_path, slowdown):
    cli(*run_arguments(tmp_path, MIXED, "--pcap", "all", "--pcap", "air:u", "--slowdown", slowdown))
    summary = summary_in(out := tmp_path / "out")
    assert summary["fidelity"]["problems"] == []
    assert summary["rejected_frames"] == {}
    shares = [summary["nodes"][name]["decoded_fraction"] for name in "uv"]
    assert shares == approx([1, 1 / 3], abs=0.03)
    frames = {link["to"]: link["frames"]["forward"] for link in summary["links"]}
    assert all(map(adds_up, frames.values()))
    assert frames["v"]["failed"] and frames["w"]["unheard"] and frames["u"]["lost"]

    files = {
        path.stem: [frame for frame, _ in RawPcapReader(str(path))] for path in out.glob("pcap/*")
    }
    assert files.keys() == {"near", "far_away", "air-r", "air-u"}
    (near,) = (each for each in events_in(out, "air") if each["medium"] == "near")
    sent = [held["data_sent"] + held["control_sent"] for held in near["nodes"].values()]
    assert len(files["near"]) == len(set(files["near"])) == sum(sent)
    by_sender = Counter(map(sender_of, files["air-u"]))
    assert by_sender.keys() == {1, 3} and by_sender[1] == frames["u"]["delivered"]


@pytest.mark.slow
@pytest.mark.mininet
def test_a_medium_that_dies_ends_the_run_and_is_named(tmp_path):
    with start(run_arguments(tmp_path, MIXED, "--set", "workload.duration=30s")) as process:
        try:
            out = Path(f"/proc/{process.pid}/root{tmp_path}/out")
            eventually(lambda: (out / "events.jsonl").exists() and events_in(out, "start"))
            # It alone has both the hosts' many interfaces and a socket to the supervisor.
            (medium,) = (
                pid
                for pid in descendants(process.pid)
                if "air_2-eth" in Path(f"/proc/{pid}/net/dev").read_text()
                and str(Path(f"/proc/{pid}/fd/0").readlink()).startswith("socket")
            )
            os.kill(medium, signal.SIGKILL)
            errors = process.communicate(timeout=30)[1]
        finally:
            process.kill()
    assert process.returncode == 1 and "the medium was killed by signal 9" in errors
    assert not summary_in(tmp_path / "out")["complete"]


@pytest.mark.slow
@pytest.mark.mininet
@pytest.mark.parametrize("name", ["alice-bob", "ten-phones"])
@pytest.mark.parametrize("scheme", ["arq", "window"])
def test_mininet_agrees_with_the_simulator(name, scheme, tmp_path, slowdown):
    scenario = load(name, [f"scheme={scheme}", "workload.duration=15s"])
    real, simulated = (
        api.run(scenario, out=tmp_path / "out", slowdown=slowdown).summary,
        api.simulate(scenario).summary,
    )
    assert real["fidelity"]["problems"] == []
    assert real["decoded_fraction"] == approx(simulated["decoded_fraction"], rel=0.03)
    for key in "sent", "busy":
        assert real["media"]["air"][key] == approx(simulated["media"]["air"][key], rel=0.03)


def audited(busy=0.5, killed=(), b=None, **books):
    record = {"medium": "air", "duration": 10.0, "busy": [10.0 * busy]}
    kept = {"took": [500, 20], "gave": [520, 520], "air": [record], "tardy": 0, "overruns": 0}
    kept["lateness"] = asdict(Lateness(count=1040))
    sockets = [SocketCounts(500, received=520), SocketCounts(20, **{"received": 520} | (b or {}))]
    return " ".join(audit_media(network("a-b"), kept | books, sockets, killed, 10.0))


@pytest.mark.parametrize(
    ("fault", "words"),
    [
        ({}, ""),
        ({"took": [501, 20]}, "a on air: the agent sent 500 frames, and the medium took 501"),
        ({"b": {"received": 519}}, "b on air: the medium delivered 520 frames, the agent read 519"),
        ({"b": {"received": 300}, "killed": ["b"]}, ""),
        ({"overruns": 7, "took": [493, 20]}, "the medium could not read fast enough"),
        ({"tardy": 600}, "the medium held most frames over 1 ms too long"),
        ({"lateness": asdict(Lateness(behind=1.0))}, "the medium was over 20 ms behind"),
        ({"b": {"idle_microseconds": 500_000}}, ""),
        ({"b": {"idle_microseconds": 500_000}, "busy": 0.94}, "b was too late for its turns"),
    ],
)
def test_the_checks_of_fidelity(fault, words):
    assert words in audited(**fault) if words else not audited(**fault)


def test_a_host_finds_each_sender_and_counts_only_the_time_that_its_queue_stood_empty():
    plan, counts = node_plans(network("a-b b-c"))["b"], SocketCounts()
    hearing, frames = Hearing(plan, 0, counts), [bytes(10) + bytes([n, 3]) for n in range(3)]
    assert [plan.ports[hearing.port_of(frames[n], 0.0)].neighbour for n in (0, 2)] == ["a", "c"]
    for left, sends, idle in ([1.0], 1, 0), ([1.0, 1.001], 0, 0), ([1.0, 1.001], 2, 2000):
        for time in left:
            hearing.port_of(frames[1], time)
        counts.offered += sends
        hearing.acted(1.003, True)
        assert counts.idle_microseconds == idle
