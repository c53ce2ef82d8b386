"""Finding ns-3 in the layouts that its packages and its builds from source have."""

import os
import shutil

import pytest

from testbed import api
from testbed.backends.ns3 import build, installation
from testbed.errors import RunError
from testbed.scenario.loading import parse
from tests.experiments.helpers import SMALL

MODULES = ("point-to-point", "network", "core")
LAYOUTS = {
    "Debian 12": ("lib/x86_64-linux-gnu/libns3-{}.so", "include"),
    "Ubuntu 22.04": ("lib/x86_64-linux-gnu/libns3.35-{}.so", "include/ns3.35"),
    "built by CMake": ("build/lib/libns3.40-{}-default.so", "build/include"),
    "built by waf": ("build/lib/libns3.35-{}-debug.so", "build"),
    "built from git": ("build/lib/libns3-dev-{}-optimized.so", "build/include"),
    "installed": ("lib64/libns3.36.1-{}.so", "include"),
    "macOS": ("lib/libns3.44-{}.dylib", "include"),
}


@pytest.fixture(autouse=True)
def plain_environment(monkeypatch):
    for name in (installation.VARIABLE, "LDFLAGS", "LIBRARY_PATH", "PKG_CONFIG_PATH"):
        monkeypatch.delenv(name, raising=False)


def lay_out(top, pattern, headers):
    libraries = tuple(top / pattern.format(module) for module in MODULES)
    for path in (*libraries, top / headers / "ns3/simulator.h"):
        path.parent.mkdir(parents=True, exist_ok=True)
        path.touch()
    return installation.Installation(libraries, top / headers)


@pytest.mark.parametrize("layout", LAYOUTS)
def test_a_named_folder(tmp_path, monkeypatch, layout):
    expected = lay_out(tmp_path / "my ns-3", *LAYOUTS[layout])
    monkeypatch.setenv(installation.VARIABLE, str(tmp_path / "my ns-3"))
    assert installation.find() == expected


@pytest.mark.skipif(not shutil.which("pkg-config"), reason="needs pkg-config")
@pytest.mark.parametrize("name", ["ns3-core", "libns3.35-core", "libns3.35-core-debug"])
def test_pkg_config(tmp_path, monkeypatch, name):
    expected = lay_out(tmp_path, "x/libns3.35-{}-debug.so", "y")
    folders = f'libdir="{tmp_path}/x"\nincludedir={tmp_path}/y\n'
    (tmp_path / f"{name}.pc").write_text(f"{folders}Name: a\nDescription: b\nVersion: 3.35\n")
    monkeypatch.setenv("PKG_CONFIG_PATH", str(tmp_path))
    assert installation.find() == expected


@pytest.mark.parametrize("form", ["-s -L'{}'", "-L '{}' -s"])
def test_ldflags(tmp_path, monkeypatch, form):
    expected = lay_out(tmp_path / "a b", *LAYOUTS["built by CMake"])
    monkeypatch.setenv("LDFLAGS", form.format(tmp_path / "a b/build/lib"))
    assert installation.find() == expected


def test_the_system_without_pkg_config_and_a_system_without_ns3(tmp_path, monkeypatch):
    monkeypatch.setenv("PATH", str(tmp_path))
    monkeypatch.setattr(installation, "_PREFIXES", (tmp_path,))
    assert build.library() is None
    with pytest.raises(RunError, match=r"not found.*libns3-dev.*NC_TESTBED_NS3"):
        build.program()
    expected = lay_out(tmp_path, *LAYOUTS["Ubuntu 22.04"])
    assert installation.find() == expected
    before = build.library()
    expected.libraries[0].write_text("built again")
    assert build.library() != before


def test_a_named_folder_that_will_not_do_is_never_passed_over(tmp_path, monkeypatch):
    def refused(words):
        with pytest.raises(RunError, match=words):
            build.program()

    monkeypatch.setenv(installation.VARIABLE, str(tmp_path))
    refused("NC_TESTBED_NS3 is .* no libns3")
    lay_out(tmp_path, "lib/libns3.40-{}-debug.so", "elsewhere")
    refused("no headers")
    fast = lay_out(tmp_path, "lib/libns3.40-{}-optimized.so", "include")
    assert installation.find() == fast
    fast.libraries[0].unlink()
    refused("there is no .*point-to-point-optimized.so")
    lay_out(tmp_path, "lib/libns3.41-{}.so", "include")
    refused(r"several releases of ns-3 \(ns3.40, ns3.41\)")


@pytest.mark.slow
def test_a_build_of_ones_own_runs_and_the_summary_names_its_release(ns3, tmp_path, monkeypatch):
    system, scenario = installation.find(), parse(SMALL)
    usual = api.simulate(scenario, engine="ns3").summary
    top = tmp_path / "ns-3, mine"
    own = lay_out(top, "build/lib/libns3.99-{}-default.so", "build/include")
    for link, target in zip(own.libraries, system.libraries, strict=True):
        link.unlink()
        link.symlink_to(target)
    without = shutil.ignore_patterns("version-defines.h")
    shutil.copytree(system.headers / "ns3", own.headers / "ns3", ignore=without, dirs_exist_ok=True)
    monkeypatch.setenv(installation.VARIABLE, str(top))
    monkeypatch.setenv("XDG_CACHE_HOME", os.devnull)
    monkeypatch.setenv("PATH", "")
    summary = api.simulate(scenario, engine="ns3").summary
    assert summary["environment"]["versions"]["ns-3"] == "3.99"
    assert summary["nodes"] == usual["nodes"]
