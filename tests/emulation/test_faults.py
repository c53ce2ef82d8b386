"""Runs that go wrong: each says why, keeps what it has, and leaves nothing behind."""

import os
import re
import shutil
import signal
import socket
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path

import pytest

from testbed.backends.mininet.hosts import requirements
from testbed.compiling.loading import find_build
from testbed.errors import RunError
from tests.emulation.support import (
    ENVIRONMENT,
    adds_up,
    agent_of,
    chain,
    descendants,
    events_in,
    eventually,
    run_arguments,
    running,
    start,
    streaming,
    summary_in,
    with_program,
)

mininet = pytest.mark.mininet
TC = shutil.which("tc", path=requirements.search_path())
LONG = chain(200, extra="link_defaults: {delay: 2 ms}")


def unhurried(count):
    """Its blocks take so long that a machine which wakes agents a millisecond late is in time."""
    return chain(count, 0.5).replace("block: 10", "block: 60")


def ending(process, status):
    """Wait for a run to end, and return what it said."""
    words = "".join(process.communicate(timeout=60))
    assert process.returncode == status, words
    assert "Traceback" not in words
    assert not any(map(running, process.started))
    return words


def machine_state():
    limits = ["net/core/rmem_max", "net/core/wmem_max", "kernel/pty/max", "fs/file-max"]
    files = [Path("/proc/sys", name) for name in limits]
    return socket.if_nameindex(), [file.read_text() for file in files if file.exists()]


@mininet
def test_kill_9_leaves_nothing_and_touches_nothing_else(cli, tmp_path):
    before = machine_state()
    (tmp_path / "other").mkdir()
    with streaming(tmp_path / "other", unhurried(8)) as bystander:
        with streaming(tmp_path, LONG, "--pcap", "all") as process:
            started = descendants(process.pid)
            assert len(started) >= 9
            process.kill()
            eventually(lambda: not any(map(running, started)), 2)
        assert not summary_in(tmp_path / "out")["complete"]
        cli(*run_arguments(tmp_path, chain(2), "--overwrite"))
        bystander.communicate(timeout=60)
    assert bystander.returncode == 0
    assert machine_state() == before


@mininet
def test_ctrl_c_keeps_the_counts_so_far(tmp_path):
    with streaming(tmp_path, LONG, start_new_session=True) as process:
        os.killpg(process.pid, signal.SIGINT)
        ending(process, 130)
    summary = summary_in(tmp_path / "out")
    assert not summary["complete"] and summary["fidelity"]["ok"]
    for link in summary["links"]:
        assert link["received"] >= 10 and adds_up(link["frames"]["forward"])


@mininet
@pytest.mark.skipif(os.geteuid() != 0, reason="only root can give files away")
def test_sigterm_to_a_whole_job_under_sudo_ends_it_as_ctrl_c_does(tmp_path):
    home, out = tmp_path / "home", tmp_path / "out"
    home.mkdir()
    os.chown(home, 4321, 4321)
    # With PATH and TMOUT as cron and hardened servers have them.
    changes = {"SUDO_UID": "4321", "SUDO_GID": "4321", "HOME": str(home), "PATH": "", "TMOUT": "1"}
    options = {"env": ENVIRONMENT | changes, "stdin": subprocess.PIPE}
    # At Mininet's prompt, Ctrl-C itself would not end the run.
    with streaming(tmp_path, LONG, "--pcap=all", "--cli", **options) as process:
        # What kill -9 would leave can be removed, since the folders are the caller's already.
        assert {path.stat().st_uid for path in (out, out / "logs", out / "pcap")} == {4321}
        eventually(lambda: len(events_in(out, "decoded")) > 5)
        started = descendants(process.pid)
        names = [Path(f"/proc/{pid}/comm").read_text() for pid in started if running(pid)]
        assert names.count("bash\n") == 4
        for pid in (process.pid, *started):
            with suppress(ProcessLookupError):
                os.kill(pid, signal.SIGTERM)
        assert process.wait(60) == 130
    assert not any(map(running, started))
    summary = summary_in(out)
    assert (summary["complete"], summary["error"]) == (False, "interrupted by SIGTERM")
    assert all(link["received"] and adds_up(link["frames"]["forward"]) for link in summary["links"])
    assert {path.stat().st_uid for path in out.rglob("*")} == {4321}
    assert not list(home.iterdir())


@mininet
def test_ctrl_c_while_the_network_is_built(tmp_path):
    stuck = with_program(tmp_path, "tc", f"touch {tmp_path}/building; exec sleep 100")
    with start(run_arguments(tmp_path, LONG), env=stuck) as process:
        eventually((tmp_path / "building").exists)
        started = descendants(process.pid)
        process.send_signal(signal.SIGINT)
        assert process.wait(30) == 130
    assert not any(map(running, started))


@mininet
def test_an_agent_that_is_killed_stops_the_run(tmp_path):
    with streaming(tmp_path, LONG) as process:
        os.kill(agent_of(process, "r"), signal.SIGKILL)
        assert "the agent of r was killed by signal 9" in ending(process, 1)
    summary = summary_in(tmp_path / "out")
    assert not summary["complete"]
    assert all(adds_up(link["frames"]["forward"]) for link in summary["links"])


@mininet
def test_an_agent_that_raises_stops_the_run_with_its_error(cli, tmp_path):
    text = chain(200, extra="scheme: tests.emulation.schemes:Broken")
    done = cli(*run_arguments(tmp_path, text), status=1)
    assert re.search(r"failed: .*schemes.py:\d+: ArithmeticError: no rates today", done.stderr)
    assert any("Traceback" in log.read_text() for log in (tmp_path / "out" / "logs").iterdir())


@mininet
def test_a_full_disk(tmp_path):
    disk = tmp_path / "disk"
    disk.mkdir()
    script = (
        'mount -t tmpfs -o size=4m none "$0/out" && "$@"; s=$?; cp -r "$0/out" "$0/kept"; exit $s'
    )
    (disk / "out").mkdir()
    user = [] if os.geteuid() == 0 else ["--map-root-user"]
    prefix = ["unshare", *user, "--mount", "sh", "-c", script, disk]
    with streaming(disk, chain(200, 0.1), prefix=prefix) as process:
        with suppress(OSError):
            Path(f"/proc/{process.pid}/root{disk}/out/filler").write_bytes(bytes(5 << 20))
        assert "No space left on device" in ending(process, 1)
    summary = summary_in(disk / "kept")
    assert not summary["complete"] and summary["links"][0]["received"] > 0


@mininet
@pytest.mark.overloads
def test_an_overloaded_run_fails_its_fidelity_check(cli, tmp_path):
    flood = """
        workload: {kind: blocks, count: 50, timeout: 40 ms}
        sources: {s: {block: 200, rate: 400000 pps}}
        nodes: {v: {wants: s}}
        links: [{from: s, to: v, rate: 400000 pps}]
    """
    source = ENVIRONMENT | {"NC_TESTBED_COMPILED": "0"}
    done = cli(*run_arguments(tmp_path, flood), status=1, env=source)
    summary = summary_in(tmp_path / "out")
    assert summary["complete"] and not summary["fidelity"]["ok"]
    said = " ".join(done.stdout.split())
    assert "could not keep up" in said and said.count("The nodes ran from the source") == 1
    assert ("Run `nc-testbed compile` first" in said) == (find_build() is None)


@mininet
@pytest.mark.parametrize(
    ("stall", "status"), [(0.1, 0), pytest.param(1.2, 1, marks=pytest.mark.overloads)]
)
def test_a_brief_stall_passes_and_a_long_one_fails(tmp_path, stall, status):
    with streaming(tmp_path, unhurried(4)) as process:
        relay = agent_of(process, "r")
        os.kill(relay, signal.SIGSTOP)
        time.sleep(stall)
        os.kill(relay, signal.SIGCONT)
        ending(process, status)
    problems = summary_in(tmp_path / "out")["fidelity"]["problems"]
    assert ["r was over 20 ms behind" in problem for problem in problems] == [True] * status
    assert events_in(tmp_path / "out", "health")[0]["agents"]["r"]["cpu"] > 0


@mininet
def test_links_that_are_tampered_with_fail_the_check(cli, tmp_path):
    commands = (
        "r tc filter replace dev r-eth0 ingress protocol all pref 1 handle 1 "
        "bpf da bytecode '1,6 0 0 0'\n"
        "r tc class change dev r-eth1 parent 1: classid 1:1 htb rate 100kbit burst 1600\n"
        "exit\n"
    )
    text = chain(8, 0.5, "link_defaults: {loss: 30%}")
    cli(*run_arguments(tmp_path, text, "--cli"), input=commands, status=1)
    problems = summary_in(tmp_path / "out")["fidelity"]["problems"]
    assert any(each.startswith("s→r") and "not 30.00%" in each for each in problems), problems
    assert any(each.startswith("r→v") and "of its rate" in each for each in problems), problems


@mininet
@pytest.mark.parametrize(
    ("script", "words"),
    [
        ("echo 'Error: out of spoons.' >&2; exit 2", "Error: out of spoons."),
        (f'sed "s/ htb rate / htb_x rate /" | {TC} "$@"', "`tc class replace dev s-eth0"),
        (f'grep -v "^filter replace" | {TC} "$@"', "did not take effect"),
        (f'sed "s/htb rate [0-9]*bit/htb rate 5mbit/" | {TC} "$@"', "rate 5Mbit"),
    ],
)
def test_a_tc_that_fails_or_lies_stops_the_run(cli, tmp_path, script, words):
    environment = with_program(tmp_path, "tc", script)
    assert words in cli(*run_arguments(tmp_path, chain(2)), env=environment, status=1).stderr


@mininet
@pytest.mark.parametrize("viewers", [1, 12])
def test_64_open_files_are_enough_or_the_limit_is_named(tmp_path, viewers):
    names = [f"v{i}" for i in range(viewers)]
    text = "workload: {kind: blocks, count: 1, timeout: 200 ms}\n"
    text += "sources: {s: {block: 4, rate: 100 pps}}\nnodes:\n"
    text += "".join(f"  {name}: {{wants: s}}\n" for name in names) + "links:\n"
    text += "".join(f"  - {{from: s, to: {name}, rate: 100 pps}}\n" for name in names)
    with start(run_arguments(tmp_path, text), prefix=["prlimit", "--nofile=64"]) as process:
        errors = process.communicate(timeout=60)[1]
    # Only a privileged process can raise the limit for itself.
    named = viewers > 1 and process.returncode == 1 and "`ulimit -n 100`" in errors
    assert process.returncode == 0 or named, errors


def test_what_is_missing_is_named_with_its_cure(monkeypatch, tmp_path):
    monkeypatch.setattr(sys, "platform", "linux")
    monkeypatch.setattr(requirements, "search_path", lambda: str(tmp_path))
    with pytest.raises(RunError, match=r"cannot find mnexec.*apt-get install mininet iproute2"):
        requirements.require()
    monkeypatch.setattr(sys, "platform", "darwin")
    with pytest.raises(RunError, match=r"needs Linux.*simulate"):
        requirements.require()


@mininet
def test_doctor_and_run_explain_a_machine_without_namespaces(cli, tmp_path):
    refusing = with_program(tmp_path, "unshare", "echo 'Operation not permitted' >&2; exit 1")
    assert "cannot make namespaces" in cli("doctor", env=refusing, status=1).stdout
    done = cli(*run_arguments(tmp_path, chain(1)), env=refusing, status=1)
    assert "Operation not permitted" in done.stderr
    assert not (tmp_path / "out").exists()


@mininet
def test_an_agent_ends_with_its_input():
    command = [sys.executable, "-m", "node_agent"]
    done = subprocess.run(command, input=b"", capture_output=True, env=ENVIRONMENT, timeout=60)
    assert (done.returncode, done.stdout, done.stderr) == (1, b"", b"")
