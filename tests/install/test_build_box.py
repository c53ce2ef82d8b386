"""How scripts/build-box refuses, fails and stops, with a stand-in for mmdebstrap."""

import os
import platform
import signal
import subprocess

import pytest

from tests.emulation.support import descendants, eventually, running
from tests.install.conftest import call, copy_checkout, needs_root
from tests.install.systems import KEYRING

pytestmark = [
    needs_root,
    pytest.mark.skipif(
        platform.machine() != "x86_64" or not KEYRING.exists(), reason="needs Debian on x86-64"
    ),
]


class Build:
    def __init__(self, folder):
        self.folder = folder
        self.script = copy_checkout(folder / "my checkout é") / "scripts" / "build-box"
        self.earlier = self.script.parent.parent / "build" / "boxes" / "libvirt.box"
        self.scratch = folder / "scratch"
        for each in (self.earlier.parent, self.scratch, folder / "bin"):
            each.mkdir(parents=True)
        self.earlier.write_text("earlier")
        self.variables = {"PATH": f"{folder}/bin:{os.defpath}", "TMPDIR": str(self.scratch)}
        for name in ("mmdebstrap", "qemu-img", "mke2fs", "sfdisk"):
            self.stand_in(name, "exit 1")
        self.stand_in("df", "echo Avail 100GB")

    def stand_in(self, name, line):
        (self.folder / "bin" / name).write_text(f"#!/bin/sh\n{line}\n")
        (self.folder / "bin" / name).chmod(0o755)

    def error(self, *arguments, status=1):
        return call(self.script, *arguments, env=self.variables, status=status).stderr

    def lost_and_left_nothing(self):
        return self.earlier.read_text() == "earlier" and not any(self.scratch.iterdir())


@pytest.fixture
def build(tmp_path):
    return Build(tmp_path)


def test_bad_input_is_named(build):
    assert "vmware is not a provider" in build.error("vmware", status=2)
    build.stand_in("df", "echo Avail 3GB")
    assert f"{build.scratch} has 3 GB free" in build.error()
    build.scratch.rmdir()
    assert f"TMPDIR is {build.scratch}" in build.error()


def test_a_failure_shows_the_log_and_keeps_the_earlier_box(build):
    build.stand_in("mmdebstrap", "mkdir root; echo E: no mirror; exit 1")
    assert "E: no mirror\nerror: the system could not be installed" in build.error()
    assert build.lost_and_left_nothing()


@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGHUP])
def test_a_second_build_is_refused_and_a_signal_ends_the_first(build, number):
    build.stand_in("mmdebstrap", "touch started; sleep 600")
    with subprocess.Popen([build.script], env=build.variables) as process:
        try:
            eventually(lambda: any(build.scratch.glob("*/started")))
            family = descendants(process.pid)
            assert "another build" in build.error()
        finally:
            process.send_signal(number)
    assert build.lost_and_left_nothing()
    eventually(lambda: not any(map(running, family)))


def test_the_guests_script_refuses_to_run_by_itself(build):
    # If the guard were gone, the script would find a root that it cannot write to.
    read_only = [
        "unshare",
        "--mount",
        "--net",
        "sh",
        "-c",
        'mount -o remount,bind,ro / && bash "$0"',
    ]
    done = call(*read_only, build.script.parent / "box" / "prepare.sh", status=1)
    assert "Run scripts/build-box" in done.stderr
