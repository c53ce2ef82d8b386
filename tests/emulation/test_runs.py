"""Whole runs on Mininet, as a user starts them."""

import json
import os
import pty
import select
import signal
import subprocess
import sys
import termios
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import psutil
import pytest
from scapy.utils import RawPcapReader

from testbed import api
from tests.emulation.support import (
    adds_up,
    chain,
    events_in,
    eventually,
    run_arguments,
    start,
    summary_in,
    unprivileged_environment,
    with_program,
    write,
)

pytestmark = pytest.mark.mininet

AWKWARD_NAMES = """
scheme: tests.emulation.schemes:Talkative
workload: {kind: blocks, count: 4, timeout: 500 ms}
sources: {SW_SUPERVISOR_1: {block: 10, rate: 200 pps}}
nodes:
  Zürich: {}
  wire: {wants: SW_SUPERVISOR_1}
  a_very_long_name_1: {wants: SW_SUPERVISOR_1}
  a_very_long_name_2: {wants: SW_SUPERVISOR_1}
  "../a b; $(touch x)": {wants: SW_SUPERVISOR_1}
link_defaults: {loss: 10%}
links:
  - {from: SW_SUPERVISOR_1, to: Zürich, rate: 200 pps, delay: 5 ms}
  - {from: Zürich, to: wire, rate: 200 pps}
  - {from: Zürich, to: a_very_long_name_1, rate: 200 pps}
  - {from: Zürich, to: a_very_long_name_2, rate: 200 pps}
  - {from: Zürich, to: "../a b; $(touch x)", rate: 200 pps}
"""

EVENTS = """
workload: {kind: blocks, count: 32, timeout: 250 ms}
sources: {s: {block: 10, rate: 600 pps}, t: {block: 10, rate: 200 pps}}
nodes: {a: {wants: s}, b: {wants: s}, r: {}, c: {wants: s}, d: {wants: s}, e: {wants: t}}
links:
  - {from: s, to: a, rate: 150 pps}
  - {from: s, to: b, rate: 150 pps, delay: 5 ms}
  - {from: s, to: r, rate: 150 pps}
  - {from: r, to: c, rate: 150 pps}
  - {from: s, to: d, rate: 150 pps}
  - {from: t, to: d, rate: 100 pps}
  - {from: t, to: e, rate: 100 pps}
events:
  - {at: 1 s, link: [s, a], state: down}
  - {at: 3 s, link: [s, a], state: up}
  - {at: 1 s, link: [s, b], state: blackhole}
  - {at: 4 s, link: [s, b], state: up}
  - {at: 1 s, node: r, state: down}
  - {at: 4 s, node: r, state: up}
  - {at: 2 s, node: d, state: down}
  - {at: 2.5 s, node: d, wants: t}
  - {at: 3 s, node: d, state: up}
  - {at: 5 s, node: t, state: down}
  - {at: 5.01 s, node: t, state: up}
  - {at: 6 s, node: d, wants: s}
"""


def channels_of(summary):
    return [link["frames"][way] for link in summary["links"] for way in ("forward", "reverse")]


def assert_healthy(summary):
    assert summary["complete"]
    assert summary["fidelity"] == {"ok": True, "problems": []}
    assert all(map(adds_up, channels_of(summary)))


def test_awkward_names_captures_and_the_interpreter(cli, tmp_path, slowdown):
    for name in "python", "python3":
        environment = with_program(tmp_path, name, "exit 99")
    options = "--pcap=all", f"--slowdown={3 * slowdown}"
    cli(*run_arguments(tmp_path, AWKWARD_NAMES, *options), env=environment)
    out = tmp_path / "out"
    summary = summary_in(out)
    assert_healthy(summary)
    assert summary["decoded_fraction"] >= 0.75
    assert summary["environment"]["shaping"] in (
        "htb, bpf loss, netem",
        "htb, bpf loss, delay line",
    )
    assert not list(tmp_path.rglob("x"))

    logs = list((out / "logs").iterdir())
    assert len(logs) == 6
    assert all(f"interpreter {sys.executable}\n" in log.read_text() for log in logs)

    assert len(list((out / "pcap").iterdir())) == 5
    with RawPcapReader(str(out / "pcap" / "SW_SUPERVISOR_1-Zurich.pcap")) as reader:
        sizes = [len(frame) for frame, _ in reader]
    link = summary["links"][0]
    assert sizes.count(max(sizes)) == link["received"] > 0
    assert len(sizes) == sum(way["delivered"] for way in link["frames"].values())


@pytest.fixture(scope="module")
def eventful(tmp_path_factory, slowdown):
    folder = tmp_path_factory.mktemp("events")
    return api.run(write(folder, EVENTS), out=folder / "out", report=False, slowdown=2 * slowdown)


def noticed(result, node, neighbour):
    return [
        (event["change"], event["time"])
        for event in result.events
        if event["event"] == "noticed" and (event["node"], event["neighbour"]) == (node, neighbour)
    ]


def decoded(result, node, start, end):
    """The sessions of the blocks that were decoded in this time."""
    return [
        event["session"]
        for event in result.events
        if event["event"] == "decoded" and event["node"] == node and start < event["time"] < end
    ]


def test_a_run_with_failures_accounts_for_every_frame(eventful):
    assert_healthy(eventful.summary)
    frames = {(link["from"], link["to"]): link["frames"] for link in eventful.summary["links"]}
    assert frames["s", "b"]["forward"]["failed"] > 0
    assert frames["s", "r"]["forward"]["unheard"] > 0
    assert sum(channel["lost"] for channel in channels_of(eventful.summary)) == 0
    assert sum(event["event"] == "change" for event in eventful.events) == 12


@pytest.mark.parametrize(
    ("node", "neighbour", "how"),
    [("a", "s", "carrier"), ("s", "a", "carrier"), ("b", "s", "silence"), ("c", "r", "silence")],
)
def test_agents_find_out_for_themselves(eventful, node, neighbour, how):
    changes = noticed(eventful, node, neighbour)
    assert changes[0][0] == how and changes[0][1] >= 1
    assert "back" in dict(changes)


@pytest.mark.parametrize(("node", "until"), [("a", 3), ("b", 4), ("c", 4)])
def test_decoding_stops_and_resumes(eventful, node, until):
    assert not decoded(eventful, node, 1.6, until)
    assert len(decoded(eventful, node, until + 1.5, 8)) >= 6


def test_a_restarted_node_keeps_its_latest_wish(eventful):
    assert set(decoded(eventful, "d", 3, 6)) == {1}
    assert set(decoded(eventful, "d", 6.5, 8)) == {0}


def test_a_restarted_source_sends_the_right_bytes(eventful):
    assert len(decoded(eventful, "e", 6.5, 8)) >= 3
    assert eventful.summary["nodes"]["e"]["corrupt"] == 0


def process_state():
    return (
        len(list(Path("/proc/self/fd").iterdir())),
        psutil.Process().children(),
        Path("/proc/self/ns/net").readlink(),
        signal.getsignal(signal.SIGINT),
        os.getpriority(os.PRIO_PROCESS, 0),
    )


@pytest.mark.parametrize("count", [10, 50])
@pytest.mark.slow
def test_many_runs_from_two_threads_leave_the_caller_as_it_was(tmp_path, count):
    scenario = api.load(write(tmp_path, chain(1)))

    def run(number):
        return api.run(scenario, out=tmp_path / str(number), report=False).summary

    summaries = [run(0)]
    before = process_state()
    with ThreadPoolExecutor(2) as threads:
        summaries += threads.map(run, range(1, count))
    assert process_state() == before
    for summary in summaries:
        assert_healthy(summary)
    assert sum(summary["decoded_fraction"] for summary in summaries) >= 0.9 * count


def test_without_privileges(tmp_path):
    # Root without its capabilities has to go an ordinary user's way.
    # Mapping user 0 into a namespace takes the one that is kept.
    powerless = ["setpriv", "--bounding-set=-all,+setfcap", "--inh-caps=-all"]
    prefix = powerless if os.geteuid() == 0 else []
    if subprocess.run([*prefix, "unshare", "-Urn", "true"]).returncode:
        pytest.skip("this system allows no user namespaces")
    text = chain(4, 0.5, "link_defaults: {delay: 5 ms, loss: 5%}")
    arguments = run_arguments(tmp_path, text, "--json")
    with start(arguments, prefix=prefix, env=unprivileged_environment(), cwd=tmp_path) as process:
        summary = json.loads(process.communicate(timeout=60)[0])
    assert summary["complete"] and summary["nodes"]["v"]["decoded"] > 0
    assert all(map(adds_up, channels_of(summary)))


def test_the_prompt_runs_commands_on_hosts_and_takes_ctrl_c_itself(tmp_path):
    keyboard, terminal = pty.openpty()
    settings, screen = termios.tcgetattr(terminal), bytearray()

    def shows(text):
        while select.select([keyboard], [], [], 0)[0]:
            screen.extend(os.read(keyboard, 4096))
        return text in screen

    def answer(keys, awaited):
        screen.clear()
        os.write(keyboard, keys)
        eventually(lambda: shows(awaited))

    arguments = run_arguments(tmp_path, chain(4), "--cli", "--json")
    with start(arguments, prefix=["setsid", "--ctty"], stdin=terminal, stderr=terminal) as process:
        try:
            answer(b"", b"mininet> ")
            answer(b"r tc -color=never qdisc show\n", b"qdisc htb 1: dev r-eth1")
            eventually(lambda: shows(b"mininet> "))
            answer(b"v sh -c 'echo a$0; exec sleep 100' sleep\n", b"asleep")
            answer(b"\x03", b"mininet> ")
            eventually(lambda: events_in(tmp_path / "out", "health"))
            answer(b"nodes\n", b"v  up    wants s")
            os.write(keyboard, b"exit\n")
            assert_healthy(json.loads(process.communicate(timeout=30)[0]))
            assert termios.tcgetattr(terminal) == settings
        finally:
            process.kill()
            os.close(keyboard)
            os.close(terminal)


def test_doctor_measures_a_link(cli):
    report = json.loads(cli("doctor", "--json").stdout)
    verdicts = {finding["subject"]: finding["verdict"] for finding in report["findings"]}
    assert report["ok"]
    assert verdicts["rate"] == verdicts["loss"] == verdicts["delay"] == "ok"


TWO_PATHS = """
workload: {kind: blocks, count: 5, timeout: 1 s}
coding: {field: 4, systematic: true}
sources: {s: {block: 10, rate: 100 pps}}
nodes: {a: {}, b: {}, v: {wants: s}}
link_defaults: {rate: 50 pps, loss: 5%}
links: [{from: s, to: a}, {from: s, to: b}, {from: a, to: v}, {from: b, to: v}]
events: [{at: 2.05 s, link: [a, v], state: down}]
"""
RATE_DROP = """
workload: {kind: video, duration: 8 s, playback_delay: 2 s}
sources: {s: {block: 20, rate: 160 pps}}
nodes: {v: {wants: s}}
links: [{from: s, to: v, rate: 160 pps, loss: 1%, delay: 20 ms}]
events: [{at: 2 s, link: [s, v], rate: 28 pps}]
"""


def test_the_baselines_and_a_small_field_get_round_a_failure(tmp_path, slowdown):
    (tmp_path / "paths.yaml").write_text(TWO_PATHS)

    def run(scheme):
        scenario = api.load(tmp_path / "paths.yaml", {"scheme": scheme})
        return api.run(scenario, out=tmp_path / scheme, report=False, slowdown=slowdown).summary

    with ThreadPoolExecutor() as pool:
        for summary in pool.map(run, ["arq", "fec", "inter"]):
            assert summary["fidelity"] == {"ok": True, "problems": []}
            assert summary["decoded_fraction"] == 1 and not summary["rejected_frames"]
            assert summary["events"][0]["settled_after"] < 1


@pytest.mark.slow
def test_a_link_that_slows_is_measured_and_loses_nothing(tmp_path):
    (tmp_path / "drop.yaml").write_text(RATE_DROP)

    def run(settings):
        scheme, centralized = settings
        scenario = api.load(tmp_path / "drop.yaml", {"scheme": scheme})
        return api.run(scenario, out=tmp_path / scheme, report=False, centralized=centralized)

    with ThreadPoolExecutor() as pool:
        results = list(pool.map(run, [("inter", False), ("adaptive", False), ("intra", True)]))
    for result in results:
        assert result.summary["nodes"]["v"]["decoded"] == 8
        rates = [record for record in result.events if record["event"] == "rates"]
        assert rates[-1]["inflow"]["s"]["1"] == pytest.approx(28 * 0.99, rel=0.05)
    # The all-knowing controller needs no measurement.
    assert results[2].summary["events"][0]["noticed_after"] < 0.2
