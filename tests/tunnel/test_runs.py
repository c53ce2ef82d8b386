"""Real programs through a tunnel, on Mininet."""

import json
import os
import re
import shlex
import shutil
import socket
import sys

import pytest

from testbed import api
from testbed.scenario.loading import parse
from tests.emulation.support import (
    ENVIRONMENT,
    assert_at_worst_slow,
    descendants,
    eventually,
    run_arguments,
    running,
    start,
    summary_in,
)
from tests.tunnel.test_setting_up import HOPS

pytestmark = [
    pytest.mark.mininet,
    pytest.mark.skipif(not os.access("/dev/net/tun", os.W_OK), reason="needs /dev/net/tun"),
    pytest.mark.skipif(not (shutil.which("iperf3") and shutil.which("ping")), reason="needs both"),
]
TCP = ["{1}=iperf3 -s -1 --json", "{0}=iperf3 -c {1} -C cubic -t {2}"]


def run(scenario, folder, commands):
    result = api.run(scenario, out=folder, report=False, exec=commands)
    summary = result.summary
    assert_at_worst_slow(summary)
    assert not any(each["failed"] for each in summary["exec"]), summary["warnings"]
    assert api.read_results(folder).summary == summary
    return summary, [(folder / each["log"]).read_text() for each in summary["exec"]]


def test_tcp_and_the_largest_ping_cross_lossy_hops(tmp_path):
    devices = socket.if_nameindex()
    scenario = parse(HOPS, ["link_defaults.loss=5%", "workload={duration: 4 s, latency: 300 ms}"])
    # All leave at once: after a first reply, ping would wait only two round trips for a repair.
    commands = ["a=ping -c 3 -l 3 -M do -s 1472 b", *(each.format("a", "b", 2) for each in TCP)]
    summary, (ping, server, _) = run(scenario, tmp_path, commands)
    assert "3 packets transmitted, 3 received" in ping
    received = json.loads(server)["end"]["sum_received"]["bytes"]
    assert 100_000 < received < summary["tunnel"]["b"]["got"]
    assert summary["tunnel"]["b"]["dropped"] == 0, "ACKs fit the rate"
    assert all(link["lost"] for link in summary["links"][::2])
    assert socket.if_nameindex() == devices


@pytest.mark.slow
@pytest.mark.parametrize(("modem", "state"), [("east", "blackhole"), ("west", "down")])
def test_a_connection_outlives_either_modem(modem, state, tmp_path):
    events = f"events=[{{at: 2 s, link: {modem}, state: {state}}}]"
    scenario = api.load("tunnel", ["workload.duration=12s", events])
    _, (server, _) = run(scenario, tmp_path, [each.format("car", "office", 8) for each in TCP])
    assert all(each["sum"]["bytes"] for each in json.loads(server)["intervals"][5:8])


@pytest.mark.slow
def test_an_end_that_is_started_again_keeps_its_device(tmp_path):
    events = "events=[{at: 1 s, node: a, state: down}, {at: 3 s, node: a, state: up}]"
    _, (ping,) = run(parse(HOPS, ["workload.duration=7s", events]), tmp_path, ["b=ping -i 0.2 a"])
    answered = set(map(int, re.findall(r"icmp_seq=(\d+) ttl", ping)))
    assert {1, 2, 29, 30, 31} <= answered
    assert not answered & {7, 8, 9}


@pytest.mark.slow
def test_packets_of_100_bytes_cost_at_most_2_bytes_a_byte(tmp_path):
    settings = ["nodes={a: {}, b: {}}", "links=[{from: a, to: b}]", "workload.duration=4s"]
    summary, _ = run(parse(HOPS, settings), tmp_path, ["a=ping -q -i 0.005 -s 72 b"])
    assert summary["tunnel"]["b"]["got"] == pytest.approx(
        100 * summary["tunnel"]["a"]["took"], 0.01
    )
    assert summary["cost"] <= 2


def test_programs_run_as_the_user_with_no_shell_and_end_with_the_run(tmp_path):
    marker = tmp_path / "made-by-a-shell"
    environment, user = ENVIRONMENT, "0"
    if os.geteuid() == 0:
        environment, user = ENVIRONMENT | {"SUDO_UID": "65534", "SUDO_GID": "65534"}, "65534"
    commands = [
        "a=ping -i 0.3 b",
        f"a=echo b $HOME ; touch {marker}",
        "r=id -u",
        "b=sh -c 'echo sorry >&2; exit 3'",
        "b=sh -c 'setsid sleep 600 & echo started'",
    ]
    more = ["--set=workload={duration: 1.5 s, latency: 0.7 s}", *(f"--exec={c}" for c in commands)]
    out = tmp_path / "out"
    with start(run_arguments(tmp_path, HOPS, *more), env=environment, cwd="/") as process:
        try:
            eventually(
                lambda: (out / "exec/b-2.log").exists() and (out / "exec/b-2.log").read_text()
            )
            inside = descendants(process.pid)
            said = process.communicate(timeout=30)[0]
        finally:
            process.kill()
    assert process.returncode == 1
    assert "failed with status 3" in " ".join(said.split())
    assert not any(map(running, inside))
    logs = {path.stem: path.read_text() for path in (out / "exec").iterdir()}
    assert (logs["a-2"], marker.exists()) == (f"10.2.0.2 $HOME ; touch {marker}\n", False)
    assert (logs["r-1"], logs["b-1"]) == (f"{user}\n", "sorry\n")
    sent, answered = map(int, re.findall(r"(\d+) packets transmitted, (\d+)", logs["a-1"])[0])
    assert 3 <= sent <= answered + 1, "ping is stopped when the tunnel closes"
    ends = [(each["stopped"], each["failed"]) for each in summary_in(out)["exec"]]
    assert ends == [(True, False), (False, False), (False, False), (False, True), (False, False)]


@pytest.mark.slow
def test_a_slow_server_is_waited_for_and_a_deaf_one_is_killed(tmp_path):
    server = (
        "import signal, socket, time; signal.signal(2, signal.SIG_IGN)\n"
        "while time.process_time() < 0.3: pass\n"
        "door = socket.create_server(('10.2.0.2', 80)); time.sleep(600)"
    )
    client = "import socket, sys; socket.create_connection((sys.argv[1], 80))"
    python = shlex.join([sys.executable, "-c"])
    commands = [f"b={python} {shlex.quote(server)}", f"a={python} {shlex.quote(client)} b"]
    summary, _ = run(parse(HOPS, ["workload.duration=3s"]), tmp_path, commands)
    assert [each["status"] for each in summary["exec"]] == [-9, 0]
