"""scripts/setup and testbed/run.py, with stand-ins for apt and pip."""

import os
import pty
import re
import shutil
import sys
from dataclasses import dataclass
from pathlib import Path

import pytest

from tests.install.conftest import (
    call,
    copy_checkout,
    make_venv,
    needs_root,
)

# Each stand-in notes its arguments, and apt's and dpkg's agree on what is installed.
STAND_INS = {
    "apt-get": """echo "apt-get $*" >>"$MACHINE/calls"
        echo "apt chatter"
        case $* in *--simulate*vagrant|*--simulate*rist*) exit 100;; *--simulate*) exit;; esac
        if [ -e "$MACHINE/no-mirror" ]; then echo "E: no mirror" >&2; exit 100; fi
        case $* in *gcc*) [ ! -e "$MACHINE/no-gcc" ] || exit 100;; esac
        for word; do echo "installed $word"; done >>"$MACHINE/installed" """,
    "apt-cache": 'cat "$MACHINE/$1"',
    "dpkg-query": 'cat "$MACHINE/installed"',
    "systemctl": 'echo "systemctl $*" >>"$MACHINE/calls"',
    "python": f"""[ "$3" = venv ] || exec {sys.executable} "$@"
        {sys.executable} "$@" --without-pip
        cp -r "$MACHINE/pip" "$5"/lib/*/site-packages""",
}
PIP = """import os, pathlib, sys
machine = pathlib.Path(os.environ["MACHINE"])
with (machine / "calls").open("a") as calls:
    print("pip", *pathlib.Path(sys.argv[-1]).read_text().split(), file=calls)
print("pip chatter")
sys.exit((machine / "offline").exists())
"""
COMPILER = """import os, pathlib, sys
machine = pathlib.Path(os.environ["MACHINE"])
with (machine / "calls").open("a") as calls:
    print("testbed", *sys.argv[1:], file=calls)
if (machine / "bad-compiler").exists():
    sys.exit("compiler chatter")
pathlib.Path(sys.prefix, "build").touch()
"""
FINDER = "import os, sys\ndef find_build(): return os.path.exists(sys.prefix + '/build')\n"


@dataclass
class Machine:
    folder: Path
    checkout: Path

    def variables(self, python="python"):
        return {
            "MACHINE": str(self.folder),
            "PATH": f"{self.folder}/bin:{os.defpath}",
            "NC_TESTBED_PREFIX": str(self.folder / "prefix"),
            "NC_TESTBED_PYTHON": python,
        }

    def call(self, *command, python="python", **options):
        return call(*command, env=self.variables(python), cwd=self.folder, **options)

    def setup(self, *arguments, **options):
        return self.call(self.checkout / "scripts" / "setup", *arguments, **options)

    def setup_with_python(self, version, **options):
        """Runs the set-up in a mount namespace where every Python says that it is `version`."""
        fake = self.folder / "old-python"
        fake.write_text(f"#!/bin/sh\necho {version}\n")
        fake.chmod(0o755)
        hide = """for each in /usr/bin/python3* /usr/local/bin/python3*; do
            [ ! -e "$each" ] || mount --bind old-python "$each" || exit; done; exec "$0" """
        script = self.checkout / "scripts" / "setup"
        return self.call("unshare", "--mount", "sh", "-c", hide, script, python="", **options)

    def run_bare(self, *arguments, **options):
        python = make_venv(self.folder / "bare") / "python"
        return self.call(python, self.checkout / "testbed" / "run.py", *arguments, **options)

    def calls(self):
        """What was asked of apt and pip since the last look."""
        text = (self.folder / "calls").read_text()
        (self.folder / "calls").write_text("")
        return text


@pytest.fixture
def machine(tmp_path):
    for name in ("bin", "pip"):
        (tmp_path / name).mkdir()
    for name in ("calls", "installed", "pip/__init__.py"):
        (tmp_path / name).touch()
    (tmp_path / "pip" / "__main__.py").write_text(PIP)
    for name, text in STAND_INS.items():
        (tmp_path / "bin" / name).write_text(f"#!/bin/sh\n{text}\n")
        (tmp_path / "bin" / name).chmod(0o755)
    checkout = copy_checkout(tmp_path / "my checkout's é")
    (checkout / "testbed" / "cli" / "main.py").write_text(
        "import sys\ndef main(arguments=None):\n    print(sys.prefix, arguments or sys.argv[1:])\n"
    )
    (checkout / "testbed" / "__main__.py").write_text(COMPILER)
    (checkout / "testbed" / "compiling" / "loading.py").write_text(FINDER)
    return Machine(tmp_path, checkout)


def test_setup_installs_once_and_again_when_the_requirements_change(machine):
    assert "libisal2" in machine.setup("--check", status=1).stderr
    assert machine.calls() == ""
    venv = Path(machine.setup().stdout.strip())
    calls = machine.calls()
    assert re.search(r"install --no-install-recommends .*libisal2", calls)
    assert "numpy>=" in calls
    assert "pytest" not in calls and "tshark" not in calls
    assert machine.call(machine.folder / "prefix/bin/nc-testbed").stdout == f"{venv} []\n"

    assert machine.setup().stdout == machine.setup("--check").stdout
    assert machine.calls() == ""

    setup = machine.checkout / "setup.py"
    setup.write_text(setup.read_text().replace('"numpy>=', '"novelty>=1", "numpy>='))
    assert "Python packages" in machine.setup("--check", status=1).stderr
    machine.setup()
    assert re.fullmatch(r"pip .* novelty>=1 .*\n", machine.calls())


def test_the_test_tools_come_on_top(machine):
    machine.setup("--test")
    assert re.search(r"(?s)tshark.*pytest", machine.calls())
    machine.setup("--check")
    assert "mmdebstrap" in machine.setup("--slow", "--check", status=1).stderr


def test_a_system_without_rist_is_set_up_for_the_tests(machine):
    machine.setup("--test")
    assert not re.search(r"--no-install-recommends .*rist-tools", machine.calls())
    machine.setup("--test", "--check")
    (machine.folder / "show").touch()
    assert "rist-tools" in machine.setup("--test", "--check", status=1).stderr


def test_it_compiles_once_with_the_headers_of_the_environments_own_python(machine):
    machine.setup()
    calls = machine.calls()
    from_apt = Path(sys.executable).resolve().parent == Path("/usr/bin")
    headers = f" python3.{sys.version_info.minor}-dev" * from_apt
    assert f"recommends gcc libc6-dev libglib2.0-0 libxext6 libxrender1{headers}\n" in calls
    assert calls.endswith("testbed compile\n")
    machine.setup()
    assert machine.calls() == ""


@pytest.mark.parametrize("fault", ["bad-compiler", "no-gcc"])
def test_it_is_complete_without_a_build_and_says_so_in_a_sentence(machine, fault):
    (machine.folder / fault).touch()
    said = machine.setup().stderr
    assert said.count("use the slower source") == 1 and "chatter" not in said
    assert "set-up is complete" in said
    machine.setup("--check")


def test_a_failed_or_broken_install_is_made_good_next_time(machine):
    (machine.folder / "offline").touch()
    assert "pip could not install" in machine.setup(status=1).stderr
    machine.setup("--check", status=1)
    (machine.folder / "offline").unlink()
    venv = Path(machine.setup().stdout.strip())
    (venv / "bin" / "python").unlink()
    machine.calls()
    machine.setup()
    assert "numpy" in machine.calls()
    machine.setup("--check")


def test_each_checkout_has_its_own_environment_until_it_is_gone(machine):
    first = Path(machine.setup().stdout.strip())
    machine.checkout = copy_checkout(machine.folder / "second")
    second = Path(machine.setup().stdout.strip())
    machine.checkout = machine.checkout.rename(machine.folder / "third")
    third = Path(machine.setup().stdout.strip())
    assert [venv.exists() for venv in (first, second, third)] == [True, False, True]
    assert (machine.folder / "prefix/bin/nc-testbed").resolve() == third / "bin" / "nc-testbed"


def test_another_install_of_the_command_is_left_alone(machine):
    other = machine.folder / "prefix" / "bin" / "nc-testbed"
    other.parent.mkdir(parents=True)
    other.write_text("pip's")
    assert "Leaving" in machine.setup().stderr
    assert other.read_text() == "pip's"


def test_a_python_that_will_not_do_is_named(machine):
    assert "not Python 3.11 or later" in machine.setup(python="false", status=1).stderr


@needs_root
def test_an_old_python_is_refused_before_anything_is_installed(machine):
    (machine.folder / "policy").write_text("python3:\n  Candidate: 3.8.2-0ubuntu2\n")
    (machine.folder / "pkgnames").write_text("python3.9-venv\npython3.8-venv\n")
    said = machine.setup_with_python("3.8", status=1).stderr
    assert "Python 3.11 or later (this system has 3.8)" in said
    assert "sudo NC_TESTBED_PYTHON=" in said
    assert machine.calls() == "apt-get -q update\n"


@needs_root
@pytest.mark.parametrize(("default", "chosen"), [("3.10", "3.12"), ("3.14", "3.14")])
def test_apt_brings_its_default_python_or_the_oldest_that_will_do(machine, default, chosen):
    (machine.folder / "policy").write_text(f"python3:\n  Candidate: {default}.1-1\n")
    offered = [f"python3.{minor}-venv\n" for minor in (15, 9, 14, 12, 10)]
    (machine.folder / "pkgnames").write_text("".join(offered))
    (machine.folder / "no-mirror").touch()
    machine.setup_with_python("3.10", status=1)
    assert re.findall(r"--no-install-recommends .*python(\S+)-venv", machine.calls()) == [chosen]


@needs_root
def test_no_python_is_too_new(machine):
    (machine.folder / "no-mirror").touch()
    assert "apt could not install" in machine.setup_with_python("3.27", status=1).stderr
    assert "--simulate" not in machine.calls()


def test_progress_is_a_few_lines_and_the_rest_is_in_the_log(machine):
    said = machine.setup().stderr
    assert len(said.splitlines()) == 7
    assert "chatter" not in said
    assert machine.setup().stderr == ""
    log = machine.folder / "prefix/lib/nc-testbed/setup.log"
    assert str(log) in said
    assert re.search(r"(?s)apt chatter.*pip chatter", log.read_text())


@pytest.mark.parametrize(
    ("fault", "words"), [("no-mirror", "E: no mirror"), ("offline", "pip chatter")]
)
def test_a_failure_shows_the_end_of_the_log(machine, fault, words):
    (machine.folder / fault).touch()
    done = machine.setup(status=1)
    assert re.search(rf"(?s)setup\.log.*{words}\nerror: ", done.stderr)
    assert done.stdout == ""


@pytest.mark.parametrize("streams", ["", "2>&-", "<&- 2>&-"])
def test_it_needs_no_home_no_locale_and_no_streams(machine, streams):
    kept = [f"{name}={value}" for name, value in machine.variables().items()]
    bare = ["env", "-i", "LC_ALL=C", *kept, "sh", "-c", f'exec "$0" {streams}']
    venv = call(*bare, machine.checkout / "scripts" / "setup").stdout.strip()
    assert call(*bare, Path(venv, "bin", "nc-testbed")).stdout == f"{venv} []\n"


@needs_root
def test_with_standard_error_closed_only_the_result_is_printed(machine):
    python = make_venv(machine.folder / "bare") / "python"
    done = machine.call("sh", "-c", '"$@" 2>&-', "sh", python, machine.checkout / "testbed/run.py")
    assert done.stdout == f"{machine.setup('--check').stdout.strip()} ['run']\n"


@needs_root
def test_a_bare_python_says_what_is_missing_sets_up_and_goes_on(machine):
    first = machine.run_bare("toy.yaml", "--set", "a=b c")
    venv = machine.setup("--check").stdout.strip()
    assert first.stdout == f"{venv} ['run', 'toy.yaml', '--set', 'a=b c']\n"
    assert re.search(r"(?s)lacks: av.*libisal2.*set-up is complete", first.stderr)
    assert machine.run_bare("toy.yaml").stderr == ""
    assert "testbed compile" not in machine.calls()


@needs_root
@pytest.mark.parametrize(("answer", "status"), [("\n", 0), ("n\n", 1), ("\x04", 1)])
def test_on_a_terminal_it_asks_first(machine, answer, status):
    keyboard, terminal = pty.openpty()
    with os.fdopen(keyboard, "w") as keys, os.fdopen(terminal) as stdin:
        print(answer, end="", file=keys, flush=True)
        assert "[Y/n]" in machine.run_bare("toy", stdin=stdin, status=status).stderr
    assert bool(machine.calls()) == (status == 0)


@pytest.mark.skipif(not shutil.which("mnexec"), reason="needs Mininet")
def test_an_interpreter_that_has_everything_is_used_as_it_is(machine):
    done = machine.call(sys.executable, machine.checkout / "testbed" / "run.py", "toy")
    assert (done.stdout, done.stderr) == (f"{sys.prefix} ['run', 'toy']\n", "")
    assert not (machine.folder / "prefix").exists()
