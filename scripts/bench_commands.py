"""Time and memory of the commands that need no root, each in a process of its own.

    python scripts/bench_commands.py [help] [toy] [allocate] [duration] [nodes]

help      `--help`
toy       the 40 s toy simulated, with encodings cached
allocate  ten 30-node clusters
duration  the toy's simulation at 1 and 10 times its length
nodes     clusters of 30 and 330 nodes simulated
"""

import json
import os
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from testbed.topology.cluster import cluster_yaml


@dataclass(frozen=True)
class Cost:
    seconds: float
    mebibytes: float
    output: str

    @property
    def frames(self) -> int:
        summary: dict[str, Any] = json.loads(self.output)
        return sum(link["sent"] for link in summary["links"])


def cost(*arguments: str, scenario: str = "") -> Cost:
    """Wall-clock time and peak resident memory. `scenario` is saved as given.yaml."""
    with tempfile.TemporaryDirectory() as folder, tempfile.TemporaryFile("w+") as errors:
        Path(folder, "given.yaml").write_text(scenario, encoding="utf-8")
        command = [sys.executable, "-m", "testbed", *arguments]
        began = time.monotonic()
        with subprocess.Popen(command, cwd=folder, stdout=subprocess.PIPE, stderr=errors) as child:
            assert child.stdout
            output = child.stdout.read().decode()
            _, status, usage = os.wait4(child.pid, 0)
            child.returncode = os.waitstatus_to_exitcode(status)
        if child.returncode:
            errors.seek(0)
            sys.exit(errors.read())
        return Cost(time.monotonic() - began, usage.ru_maxrss / 1024, output)


def median(title: str, *arguments: str) -> None:
    cost(*arguments)  # fills the caches
    seconds = statistics.median(cost(*arguments).seconds for _ in range(5))
    print(f"{title}: {seconds:.2f} s, the median of five")


def toy() -> None:
    median("simulate toy", "simulate", "toy")
    median("simulate toy --no-report", "simulate", "toy", "--no-report")


def allocate() -> None:
    for scheme in ("inter", "intra", "adaptive"):
        arguments = ("allocate", "given.yaml", "--set", f"scheme={scheme}")
        seconds = [cost(*arguments, scenario=cluster_yaml(seed)).seconds for seed in range(10)]
        print(
            f"allocate with {scheme}, cluster seeds 0 to 9: median "
            f"{statistics.median(seconds):.1f} s, longest {max(seconds):.1f} s"
        )


def simulated(name: str, setting: str, scenario: str = "") -> Cost:
    return cost("simulate", name, "--set", setting, "--json", "--no-report", scenario=scenario)


def growth(title: str, small: Cost, large: Cost) -> None:
    """The cost of each further data frame, which leaves out starting and the first negotiation."""
    frames = large.frames - small.frames
    print(
        f"{title}: {small.frames} and {large.frames} data frames in {small.seconds:.1f} and "
        f"{large.seconds:.1f} s, and {small.mebibytes:.0f} and {large.mebibytes:.0f} MiB; "
        f"{1e6 * (large.seconds - small.seconds) / frames:.0f} µs for each further frame",
        flush=True,
    )


def duration() -> None:
    simulated("toy", "workload.duration=40s")
    growth("toy, 40 and 400 s", *(simulated("toy", f"workload.duration={s}s") for s in (40, 400)))


def nodes() -> None:
    for sizes, width in ((9, 12, 9), 3), ((99, 132, 99), 6):
        text = cluster_yaml(0, sizes, width=width)
        runs = (simulated("given.yaml", f"workload.count={count}", text) for count in (2, 20))
        growth(f"{sum(sizes)} nodes, 2 and 20 blocks", *runs)


BENCHMARKS: dict[str, Callable[[], None]] = {
    "help": lambda: median("--help", "--help"),
    "toy": toy,
    "allocate": allocate,
    "duration": duration,
    "nodes": nodes,
}

if __name__ == "__main__":
    if not set(sys.argv[1:]) <= BENCHMARKS.keys():
        sys.exit(__doc__)
    for chosen in sys.argv[1:] or BENCHMARKS:
        BENCHMARKS[chosen]()
