import contextlib
import json
import random
import select
import signal
import socket
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest

from testbed.errors import RunError
from testbed.remote import running as remote
from testbed.scenario.loading import load
from tests.conftest import ROOT
from tests.remote.conftest import wait_until, write_program


def summary(lab):
    return json.loads((lab.results / "summary.json").read_text())


def test_arguments_arrive_as_typed_and_results_come_back(lab, capsys):
    arguments = ["--save-video", "São Paulo's $HOME `x` \\ \"\n*", ""]
    (lab.far / ".bashrc").write_text("printf 'Welcome'\n")
    assert lab.run(*arguments) == 0
    start = ["run", "scenario.yaml", "--out", "results", "--until-stdin-closes"]
    assert summary(lab) == {"arguments": start + arguments, "mode": 0o700, "sudo": False}
    assert load(str(lab.results / "inputs" / "scenario.yaml")) == load("toy")
    assert capsys.readouterr() == ("", "streaming to Zürich\n")
    assert lab.is_clean()


def test_clips_travel_with_the_scenario_even_if_their_names_are_alike(lab, tmp_path):
    paths = [tmp_path / name / "my clip é.yuv" for name in "ab"]
    changes = []
    for number, path in enumerate(paths, 1):
        path.parent.mkdir()
        path.write_bytes(random.Random(number).randbytes(38016 * 70))
        changes += [f"sources.s{number}.video={path}", f"sources.s{number}.size=176x144"]
    scenario = load("toy", changes)
    assert lab.run(scenario=scenario) == 0
    arrived = load(str(lab.results / "inputs" / "scenario.yaml")).sources
    for source, path in zip(arrived, paths, strict=False):
        assert source.video.startswith(str(lab.results))
        assert (lab.results / source.video).read_bytes() == path.read_bytes()
    assert arrived[2] == scenario.sources[2]
    assert load(str(lab.results / "scenario.yaml")) == scenario


def test_a_failed_run_gives_its_status_and_its_results(lab):
    assert lab.run("--fail") == 1
    assert "--fail" in summary(lab)["arguments"]


def test_a_refused_scenario_gives_its_status_and_its_message(lab, capsys):
    assert lab.run("--refuse") == 2
    assert capsys.readouterr().err == "scenario.yaml:3: no good\n"
    assert not any(lab.results.iterdir())
    assert lab.is_clean()


def test_only_plain_files_are_brought_back(lab, capsys):
    assert lab.run("--link") == 0
    assert {path.name for path in lab.results.iterdir()} == {
        "inputs",
        "scenario.yaml",
        "summary.json",
    }
    assert "left out './link'" in capsys.readouterr().err


def test_a_host_without_nc_testbed_says_so(lab, capsys):
    # This machine may have a real one, so the far shell's look-up is made to fail.
    write_program(lab.far / "bin" / "bash", f'BASH_ENV={lab.far}/hide exec /bin/bash "$@"')
    (lab.far / "hide").write_text("command() { false; }\n")
    assert lab.run() == 1
    assert "nc-testbed is not installed" in capsys.readouterr().err


@pytest.mark.parametrize("allowed", [True, False])
def test_an_ordinary_user_goes_through_sudo_if_it_asks_no_password(lab, allowed):
    if subprocess.run(["unshare", "-U", "true"]).returncode:
        pytest.skip("needs user namespaces, to play an ordinary user")
    write_program(lab.far / "bin" / "bash", 'exec unshare -U /bin/bash "$@"')
    if allowed:
        write_program(lab.far / "bin" / "sudo", '[ "$1" = -n ] && shift && VIA_SUDO=1 exec "$@"')
    assert lab.run() == 0
    assert summary(lab)["sudo"] == allowed


def test_ctrl_c_stops_the_run_and_brings_back_what_there_is(lab):
    code = (
        "import pathlib, signal, sys; from testbed.remote.running import run_remote\n"
        "from testbed.scenario.loading import load\n"
        "signal.signal(signal.SIGINT, signal.default_int_handler)\n"
        "sys.exit(run_remote('lab', load('toy'), ['--wait'], pathlib.Path(sys.argv[1])))"
    )
    command = [sys.executable, "-c", code, lab.results]
    with subprocess.Popen(command, cwd=ROOT, stderr=subprocess.PIPE, text=True) as client:
        assert client.stderr.readline() == "streaming to Zürich\n"
        client.send_signal(signal.SIGINT)
        assert client.communicate(timeout=30)[1].endswith("stopping\n")
    assert client.returncode == 130
    assert "--wait" in summary(lab)["arguments"]
    assert lab.is_clean()


class Cable:
    """Passes one connection on to the lab, until it is cut or falls silent."""

    def __init__(self, lab):
        self.state = "up"
        self._listener = socket.create_server(("127.0.0.1", 0))
        port = self._listener.getsockname()[1]
        lab.configure(f"Port {port}")
        lab.trust(f"[127.0.0.1]:{port}")
        threading.Thread(target=self._carry, args=[lab.port], daemon=True).start()

    def _carry(self, port):
        with (
            self._listener,
            self._listener.accept()[0] as near,
            socket.create_connection(("127.0.0.1", port)) as far,
            contextlib.suppress(OSError),
        ):
            while self.state != "cut":
                ends = [near, far] if self.state == "up" else []
                for end in select.select(ends, [], [], 0.02)[0]:
                    (far if end is near else near).sendall(end.recv(2**16))


@pytest.mark.parametrize(("fault", "words"), [("cut", "closed"), ("silent", "no answer")])
def test_a_dropped_connection_ends_the_run_and_leaves_nothing(lab, monkeypatch, fault, words):
    monkeypatch.setattr(remote, "SILENCE_LIMIT", 3 if fault == "silent" else 300)
    cable = Cable(lab)
    with ThreadPoolExecutor() as pool:
        try:
            run = pool.submit(lab.run, "--wait")
            wait_until(lambda: any(lab.far.glob("tmp/*/results/summary.json")))
            if fault == "silent":
                # A quiet run on a good connection outlasts the limit.
                with pytest.raises(TimeoutError):
                    run.result(4)
            assert not (lab.far / "stopped").exists()
            cable.state = fault
            with pytest.raises(RunError, match=f"lost the run on lab: .*{words}"):
                run.result(30)
            wait_until(lab.is_clean)
            assert (lab.far / "stopped").exists()
        finally:
            cable.state = "cut"
