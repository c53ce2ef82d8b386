"""Scenarios and process handling that the emulation tests share."""

import atexit
import functools
import json
import os
import shutil
import subprocess
import sys
import tempfile
import time
from contextlib import contextmanager
from pathlib import Path

import psutil

from testbed.backends.mininet.fidelity.checks import is_about_speed
from tests.conftest import ROOT

ENVIRONMENT = {**os.environ, "PYTHONPATH": str(ROOT)}


@functools.cache
def unprivileged_environment():
    """Root without its privileges cannot enter another's home, so it is given a copy to run."""
    if os.geteuid() != 0:
        return ENVIRONMENT
    places = [ROOT / "testbed", ROOT, *ROOT.parents]
    if all(each.stat().st_uid == 0 or each.stat().st_mode & 5 == 5 for each in places):
        return ENVIRONMENT
    copy = Path(tempfile.mkdtemp(prefix="nc-testbed-checkout-"))
    atexit.register(shutil.rmtree, copy)
    for part in ("node_agent", "testbed", "topologies"):
        shutil.copytree(ROOT / part, copy / part)
    return ENVIRONMENT | {"PYTHONPATH": str(copy)}


def chain(count, timeout=0.25, extra=""):
    """s → r → v, where a block takes under a third of its `timeout` of 0.25 s."""
    return (
        f"workload: {{kind: blocks, count: {count}, timeout: {timeout} s}}\n"
        "sources: {s: {block: 10, rate: 200 pps}}\n"
        "nodes: {r: {}, v: {wants: s}}\n"
        "links:\n"
        "  - {from: s, to: r, rate: 200 pps}\n"
        "  - {from: r, to: v, rate: 200 pps}\n"
        f"{extra}\n"
    )


def write(folder, text):
    path = folder / "scenario-in.yaml"
    path.write_text(text, encoding="utf-8")
    return path


def run_arguments(folder, text, *more):
    return ["run", write(folder, text), "--out", folder / "out", "--no-report", *more]


def summary_in(folder):
    return json.loads((folder / "summary.json").read_text())


def events_in(folder, kind=None):
    """A line that is still being written is left out."""
    lines = (folder / "events.jsonl").read_text().split("\n")[:-1]
    return [event for event in map(json.loads, lines) if kind in (None, event["event"])]


def assert_at_worst_slow(summary):
    """For a run that real programs keep in real time, under bounds that a stall can only harm."""
    assert all(map(is_about_speed, summary["fidelity"]["problems"])), summary["fidelity"]


def share_handed_on(folder):
    """Of a stream with one viewer, whether on time or late."""
    (viewer,) = (each for each in summary_in(folder)["nodes"].values() if each["wants"])
    late = sum(event["late"] for event in events_in(folder, "came"))
    return (viewer["decoded"] + late) / viewer["generations"]


def adds_up(counts):
    parts = [count for name, count in counts.items() if name != "offered"]
    return counts["offered"] == sum(parts) and min(parts) >= 0


def eventually(condition, seconds=30):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, f"still not so after {seconds} s"
        time.sleep(0.02)


def start(arguments, *, prefix=(), **options):
    command = [*prefix, sys.executable, "-m", "testbed", *arguments]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    return subprocess.Popen(list(map(str, command)), **{"env": ENVIRONMENT, **pipes, **options})


@contextmanager
def streaming(folder, text, *more, **options):
    """A run, from the moment that its viewer has decoded something.

    Its processes are listed in `started` then, before a test begins to end them.
    """
    with start(run_arguments(folder, text, *more), **options) as process:
        try:
            # The run may have mounts of its own.
            out = Path(f"/proc/{process.pid}/root{folder}/out")
            eventually(lambda: (out / "events.jsonl").exists() and events_in(out, "decoded"))
            process.started = descendants(process.pid)
            yield process
        finally:
            process.kill()


def descendants(pid):
    """Those that end while they are listed are left out."""
    return [each.pid for each in psutil.Process(pid).children(recursive=True)]


def agent_of(process, name):
    """An agent's standard error is its log."""
    (pid,) = (
        pid
        for pid in descendants(process.pid)
        if Path(f"/proc/{pid}/fd/2").readlink().name == f"{name}.log"
    )
    return pid


def running(pid):
    try:
        return Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[0] != "Z"
    except (FileNotFoundError, ProcessLookupError):
        return False


def with_program(folder, name, script):
    """An environment in which `name` is this shell script."""
    (folder / "bin").mkdir(exist_ok=True)
    (folder / "bin" / name).write_text(f"#!/bin/sh\n{script}\n")
    (folder / "bin" / name).chmod(0o755)
    return {**ENVIRONMENT, "PATH": f"{folder / 'bin'}:{os.environ['PATH']}"}
