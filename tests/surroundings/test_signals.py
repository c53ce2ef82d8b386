"""Every signal that would end a command ends it as Ctrl-C does."""

import signal
import subprocess
import sys
import threading
from contextlib import contextmanager

import pytest

from testbed import api
from testbed.backends.choice import simulation
from testbed.errors import cause_of
from testbed.results import folder as files
from testbed.results import interruptions
from testbed.runner import Options, perform, summarize
from tests.conftest import ROOT
from tests.emulation.support import (
    chain,
    descendants,
    events_in,
    eventually,
    running,
    start,
    summary_in,
    write,
)

FAULTS = {
    signal.SIGSEGV,
    signal.SIGBUS,
    signal.SIGFPE,
    signal.SIGILL,
    signal.SIGTRAP,
    signal.SIGSYS,
}
# Python turns the last two into errors of the call that causes them.
NOT_CAUGHT = FAULTS | {signal.SIGKILL, signal.SIGPIPE, signal.SIGXFSZ}


@pytest.fixture
def caught(monkeypatch):
    """Catches signals in this process as the command line does, for one test."""
    before = {number: signal.signal(number, signal.SIG_DFL) for number in interruptions.ENDING}
    monkeypatch.setattr(interruptions, "_state", interruptions._State())
    interruptions.catch_signals()
    yield
    for number, handler in before.items():
        signal.signal(number, handler or signal.SIG_DFL)


def outcome_of(number):
    try:
        signal.raise_signal(number)
    except KeyboardInterrupt as error:
        return cause_of(error)
    return None


def test_the_signals_that_are_caught_are_those_with_which_the_kernel_ends_a_process():
    stopping = {signal.SIGSTOP, signal.SIGTSTP, signal.SIGTTIN, signal.SIGTTOU}
    ending = {
        number
        for number in signal.valid_signals() - stopping - NOT_CAUGHT
        if subprocess.call(
            ["env", "--default-signal", "sh", "-c", f"ulimit -c 0; kill -{number} $$"]
        )
    }
    assert ending == interruptions.ENDING.keys()


def test_copies_of_a_signal_count_once_and_a_later_one_insists(caught, monkeypatch):
    clock = [0.0]
    monkeypatch.setattr(interruptions.time, "monotonic", lambda: clock[0])
    steps = [
        (0, signal.SIGINT, "interrupted"),
        (0, signal.SIGINT, None),
        (0, signal.SIGXCPU, "interrupted by SIGXCPU"),
        (0, signal.SIGTERM, None),
        (5, signal.SIGXCPU, None),
        (5, signal.SIGTERM, "interrupted by SIGTERM"),
        (9, signal.SIGINT, "interrupted"),
    ]
    for clock[0], number, expected in steps:
        assert outcome_of(number) == expected


def test_only_the_main_thread_can_put_a_signal_off(caught):
    entered, leave = threading.Event(), threading.Event()

    def hold():
        with interruptions.uninterrupted():
            entered.set()
            leave.wait()

    thread = threading.Thread(target=hold)
    thread.start()
    entered.wait()
    outcome = outcome_of(signal.SIGHUP)
    leave.set()
    assert outcome == "interrupted by SIGHUP"


def test_a_signal_while_the_folder_is_claimed_leaves_one_that_names_it(caught, tmp_path):
    def claim():
        signal.raise_signal(signal.SIGTERM)
        return files.claim_folder(tmp_path / "out")

    with pytest.raises(KeyboardInterrupt):
        perform(api.load(write(tmp_path, chain(1))), simulation("builtin"), Options(), claim)
    assert api.read_results(tmp_path / "out").summary["error"] == "interrupted by SIGTERM"


def test_a_signal_while_a_whole_run_is_stored_does_not_cost_it(caught, tmp_path, monkeypatch):
    def interrupted(scenario, records):
        if records[-1]["event"] == "complete":
            signal.raise_signal(signal.SIGTERM)
        return summarize(scenario, records)

    monkeypatch.setattr("testbed.runner.summarize", interrupted)
    with pytest.raises(KeyboardInterrupt):
        api.simulate(write(tmp_path, chain(1)), out=tmp_path / "out")
    summary = api.read_results(tmp_path / "out").summary
    assert (summary["complete"], summary["error"]) == (True, None)


def test_the_api_leaves_the_handlers_of_its_caller_alone(tmp_path):
    before = [signal.getsignal(number) for number in interruptions.ENDING]
    api.simulate(write(tmp_path, chain(1)), out=tmp_path / "out", report=False)
    assert [signal.getsignal(number) for number in interruptions.ENDING] == before


@contextmanager
def started(folder, *arguments, prefix=()):
    prefix = ["env", "--default-signal", *prefix]
    with start([*arguments, "--out=out"], prefix=prefix, cwd=folder) as process:
        try:
            yield process
        finally:
            process.kill()


def end(process, folder, cause):
    others = descendants(process.pid)
    errors = process.communicate(timeout=60)[1]
    assert process.returncode == 130 and "Traceback" not in errors, errors
    assert not any(map(running, others))
    summary = summary_in(folder / "out")
    assert (summary["complete"], summary["error"]) == (False, f"interrupted by {cause}")
    return summary


def test_a_simulation_under_nohup_outlives_a_hang_up_and_ends_at_sigterm(tmp_path):
    out = tmp_path / "out"
    with started(tmp_path, "simulate", write(tmp_path, chain(10**5)), prefix=["nohup"]) as process:
        eventually(lambda: (out / "events.jsonl").exists() and events_in(out, "decoded"))
        process.send_signal(signal.SIGHUP)
        process.send_signal(signal.SIGTERM)
        assert end(process, tmp_path, "SIGTERM")["nodes"]["v"]["decoded"] > 0


@pytest.mark.parametrize(
    "command",
    [
        "sweep scenario-in.yaml",
        pytest.param("validate scenario-in.yaml", marks=pytest.mark.slow),
        pytest.param("reproduce toy-video", marks=pytest.mark.slow),
    ],
)
def test_sigterm_ends_an_experiment_and_its_workers(tmp_path, command):
    write(tmp_path, chain(10**5))
    with started(tmp_path, *command.split(), "--jobs=1") as process:
        eventually(lambda: (tmp_path / "out/runs").exists() and descendants(process.pid), 300)
        process.terminate()
        end(process, tmp_path, "SIGTERM")


def test_the_far_end_of_a_remote_run_is_told_the_cause():
    code = (
        "from testbed.results.interruptions import *\n"
        "signal.signal(signal.SIGINT, signal.SIG_DFL); catch_signals()\n"
        "try: interrupt_at_end_of_input(); time.sleep(60)\n"
        "except KeyboardInterrupt as error: print(error)"
    )
    said = subprocess.check_output([sys.executable, "-c", code], input=b"by SIGTERM", cwd=ROOT)
    assert said == b"by SIGTERM\n"
