"""The emulator's speed and scale. Run it on a quiet machine.

    sudo python scripts/bench_emulation.py [toy] [cluster] [hosts] [idle] [relay] [stream]

toy      seconds from the command to the first video packet, with encodings cached
cluster  the same for the 33-node video cluster, and whether it keeps fidelity
hosts    start-up time and memory of 250 hosts at low rates
idle     CPU time of agents that have no data to send
relay    a source, a relay and a viewer at rising rates, with the relay's CPU time
stream   the same chain under `inter`, streaming at 75% of the links' rate
"""

import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Sequence
from itertools import takewhile
from pathlib import Path
from typing import Any

from node_agent.schemes.published import Inter, PacedForwarder
from testbed.backends.job import Job
from testbed.backends.mininet.emulate import emulate
from testbed.planning.plans import node_plans
from testbed.results.log import EventLog
from testbed.results.records.events import EventRecord
from testbed.scenario.loading import load, parse
from testbed.scenario.model import Scenario
from testbed.video.sources import prepare_clips

SECONDS = 5
SLOTS = 21
"""Frames sent of a generation of 20, so that a dependent one seldom spoils it."""


def time_command(name: str, duration: str) -> None:
    """The first packet is timed by a capture of the first link, which leaves a source."""
    prepare_clips(load(name, [f"workload.duration={duration}"]))
    with tempfile.TemporaryDirectory() as folder:
        command = [sys.executable, "-m", "testbed", "run", name, "--json", "--no-report"]
        command += [
            "--set",
            f"workload.duration={duration}",
            "--out",
            folder,
            "--pcap",
            first_link(name),
        ]
        began = time.time()
        done = subprocess.run(command, capture_output=True, text=True)
        if not done.stdout:
            sys.exit(done.stderr)
        summary = json.loads(done.stdout)
        first = first_data_frame(next(Path(folder, "pcap").iterdir()), load(name).frame_size)
    print(
        f"{name}: first video packet after {first - began:.2f} s; "
        f"{summary['decoded_fraction']:.1%} on time; {verdict(summary['fidelity']['problems'])}"
    )


def first_link(name: str) -> str:
    link = load(name).links[0]
    return f"{link.parent}:{link.child}"


def first_data_frame(capture: Path, size: int) -> float:
    from scapy.utils import RawPcapReader

    with RawPcapReader(str(capture)) as frames:
        return next(at.sec + at.usec / 1e9 for frame, at in frames if len(frame) == size)


def run(
    scenario: Scenario, watch: Callable[[EventRecord], None] | None = None
) -> dict[str, list[Any]]:
    """Emulate with random content, and return the records by event."""
    log = EventLog(scenario, watch=watch)
    with tempfile.TemporaryDirectory() as folder:
        plans = node_plans(scenario)
        emulate(Job(scenario, plans, [], 0, log, Path(folder), None))
    events = ("health", "problem", "decoded", "missed", "counted")
    return {event: [each for each in log.records if each["event"] == event] for event in events}


def verdict(problems: list[str]) -> str:
    return f"fidelity FAILED: {problems[0]}" if problems else "fidelity ok"


def outcome(records: dict[str, list[Any]]) -> str:
    decoded, missed = len(records["decoded"]), len(records["missed"])
    problems = [each["text"] for each in records["problem"]]
    return f"{decoded / (decoded + missed):.1%} on time; {verdict(problems)}"


def tree(hosts: int, workload: str) -> Scenario:
    """One source, and viewers that each have up to three children and a second parent."""
    lines = [f"workload: {workload}", "sources: {n0: {block: 5, rate: 60 pps}}", "nodes:"]
    lines += [f"  n{i}: {{wants: n0}}" for i in range(1, hosts)]
    lines += ["link_defaults: {loss: 5%}", "links:"]
    for i in range(1, hosts):
        parent = (i - 1) // 3
        for each in {parent, max(0, parent - 1)}:
            lines.append(f"  - {{from: n{each}, to: n{i}, rate: 2 pps}}")
    return parse("\n".join(lines))


def proportional_memory(pid: int) -> int:
    """Bytes of a process and its descendants, with shared pages counted once."""
    lines = Path(f"/proc/{pid}/smaps_rollup").read_text().splitlines()
    own = sum(int(line.split()[1]) * 1024 for line in lines if line.startswith("Pss:"))
    children = Path(f"/proc/{pid}/task/{pid}/children").read_text().split()
    return own + sum(proportional_memory(int(child)) for child in children)


def hosts() -> None:
    scenario = tree(250, "{kind: blocks, count: 3, timeout: 10 s}")
    began, found = time.monotonic(), {}

    def watch(record: EventRecord) -> None:
        if record["event"] == "start":
            found["start"] = time.monotonic() - began
        elif record["event"] == "decoded" and record["generation"] == 2 and "memory" not in found:
            found["memory"] = proportional_memory(os.getpid())

    records = run(scenario, watch)
    print(
        f"250 hosts, {len(scenario.links)} links: streaming after {found['start']:.1f} s, in "
        f"{found['memory'] / 2**30:.2f} GiB; {outcome(records)}"
    )


def idle() -> None:
    (health,) = run(tree(12, "{kind: blocks, count: 1, timeout: 20 s}"))["health"]
    shares = [agent["cpu"] / health["duration"] for agent in health["agents"].values()]
    print(
        f"idle: an agent uses {sum(shares) / len(shares):.2%} of a core, at most {max(shares):.2%}"
    )


class _Conveyor(PacedForwarder):
    """Sends each generation in turn, once it is complete, and waits for no feedback."""

    _slots = 0

    def received(self, port: int, innovative: bool) -> bool:
        return False

    def update(self, now: float) -> dict[int, tuple[bytes, bool]]:
        return {}

    def rate(self, port: int) -> float:
        return self.plan.ports[port].capacity if self.playback.horizon else 0.0

    def choose(self, port: int, now: float) -> tuple[int, int] | None:
        self._slots = max(self._slots, self.playback.oldest * SLOTS)
        generation = self._slots // SLOTS
        buffer = self.playback.buffer(generation)
        if buffer is None or not (buffer.decodes(0) or self.playback.buffer(generation + 1)):
            return None
        self._slots += 1
        return generation, 1


class Conveyor(Inter):
    """The published scheme stops for feedback after each generation, which idles a fast link."""

    forwarder = _Conveyor


def chain_at(rate: int, generations: float, scheme: str) -> dict[str, list[Any]]:
    """A source, a relay and a viewer, with so many `generations` a second."""
    text = f"""
        scheme: {scheme}
        workload:
          {{kind: video, duration: {SECONDS} s, playback_delay: 100 ms, gop: 1, fps: {generations}}}
        sources: {{source: {{block: 20, rate: {rate} pps, video: carphone}}}}
        nodes: {{relay: {{}}, viewer: {{wants: source}}}}
        links:
          - {{from: source, to: relay, rate: {rate} pps}}
          - {{from: relay, to: viewer, rate: {rate} pps}}
    """
    return run(parse(text, check_clips=False))


def relay_keeps_up(rate: int) -> bool:
    records = chain_at(round(1.03 * rate), rate / SLOTS, "bench_emulation:Conveyor")
    (health,) = records["health"]
    (ports,) = (each["ports"] for each in records["counted"] if each["node"] == "relay")
    taken, sent = ports["source"], ports["viewer"]["data_sent"]
    seconds, cpu = SECONDS, health["agents"]["relay"]["cpu"]
    print(
        f"relay at {rate} pps: took {taken['data_received'] / seconds:.0f} a second "
        f"({taken['innovative'] / seconds:.0f} innovative) and sent {sent / seconds:.0f}, "
        f"on {cpu / seconds:.0%} of a core; {outcome(records)}",
        flush=True,
    )
    return not records["problem"]


def viewer_keeps_up(rate: int) -> bool:
    """A stream at 75% of the links' rate, in generations of 20 packets."""
    records = chain_at(rate, 0.75 * rate / 20, "inter")
    print(f"stream at {rate} pps: {outcome(records)}", flush=True)
    return not records["problem"]


def highest(keeps_up: Callable[[int], bool], rates: Sequence[int], claim: str) -> None:
    """Every rate is run, to show what happens beyond the first that fails."""
    results = {rate: keeps_up(rate) for rate in rates}
    print(f"{claim} up to {max(takewhile(results.get, rates), default=0)} pps")


BENCHMARKS: dict[str, Callable[[], None]] = {
    "toy": lambda: time_command("toy", "5s"),
    "cluster": lambda: time_command("cluster", "20s"),
    "hosts": hosts,
    "idle": idle,
    "relay": lambda: highest(relay_keeps_up, range(2000, 16001, 2000), "the chain keeps fidelity"),
    "stream": lambda: highest(viewer_keeps_up, range(2000, 10001, 1000), "inter keeps fidelity"),
}

if __name__ == "__main__":
    if not set(sys.argv[1:]) <= BENCHMARKS.keys():
        sys.exit(__doc__)
    for chosen in sys.argv[1:] or BENCHMARKS:
        BENCHMARKS[chosen]()
