"""The compiled form does what the source does, and is never used in place of other source."""

import json
import os
import shutil

import pytest

from node_agent.protocol.link import channel
from node_agent.schemes.published import PacedForwarder
from testbed import api
from testbed.compiling.loading import SWITCH, find_build
from tests.conftest import CASES, ROOT

pytestmark = pytest.mark.skipif(
    find_build() is None and os.environ.get(SWITCH) != "1",
    reason="this source has no build: run `nc-testbed compile`",
)

ROUGH = [f"link_defaults.{each}" for each in ("loss=10%", "burst=2", "delay=15ms", "jitter=5ms")]
CHURN = [
    "workload.duration=5s",
    "events=[{at: 1 s, node: n7, state: down}, {at: 2 s, node: n7, state: up},"
    " {at: 2 s, link: [n5, n8], rate: 200 kbps}, {at: 3 s, node: n10, wants: s1},"
    " {at: 3 s, link: [n6, n9], state: blackhole}]",
]
SCHEMES = ["inter", "intra", "adaptive", "arq", "fec"]
RUNS = [("toy", [f"scheme={scheme}", *CHURN, *ROUGH]) for scheme in SCHEMES]
RUNS += [("toy-delay", ["workload.count=2", "coding={field: 2, systematic: true}"])]
RUNS += [("toy-delay", ["workload.count=1", "sources.*.block=70", "scheme=adaptive"])]
RUNS += [
    (CASES / "live-butterfly.yaml", [f"scheme={scheme}", "workload.duration=1s", *ROUGH])
    for scheme in ("window", "arq", "adaptive", "fec")
]


def events_of(scenario, **options):
    result = api.simulate(scenario, **options)
    events = [each for each in result.events if each["event"] != "environment"]
    return result.summary["environment"]["compiled"], events


def assert_alike(scenario, monkeypatch, **options):
    with monkeypatch.context() as patch:
        patch.setenv(SWITCH, "1")
        is_compiled, fast = events_of(scenario, **options)
        patch.setenv(SWITCH, "0")
        was_compiled, plain = events_of(scenario, **options)
    assert (is_compiled, was_compiled) == (True, False)
    assert fast == plain


@pytest.mark.parametrize(("name", "settings"), RUNS)
def test_a_seed_gives_the_same_events_in_both_forms(name, settings, monkeypatch):
    assert_alike(api.load(name, settings), monkeypatch, seed=3)


def test_so_it_does_with_prescribed_rates(monkeypatch):
    event = "events=[{at: 1 s, link: [mixer, fork], rate: 10 pps}]"
    assert_alike(api.load("butterfly", ["workload.count=2", event]), monkeypatch, centralized=True)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(60))
def test_so_it_does_on_random_schedules(seed, monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "scripts")
    import soak

    assert_alike(soak.scenario_of(soak.random_case(seed)), monkeypatch, seed=seed)


@pytest.mark.parametrize(
    "patch",
    [
        (channel, "HEARTBEAT", 0.1),
        (channel, "stamp_of", lambda time: int(time * 10_000)),
        (PacedForwarder, "prompt", True),
        (PacedForwarder, "received", lambda self, port, innovative: True),
    ],
    ids=["constant", "function", "class attribute", "method"],
)
def test_what_a_program_patches_is_run_from_the_source(patch, monkeypatch):
    monkeypatch.setenv(SWITCH, "1")
    monkeypatch.setattr(*patch)
    assert not events_of(api.load("butterfly", ["workload.count=1"]))[0]


def test_an_edit_is_never_hidden_by_a_build(cli, tmp_path):
    for name in ("node_agent", "testbed", "topologies"):
        shutil.copytree(ROOT / name, tmp_path / name)
    environment = {**os.environ, "PYTHONPATH": str(tmp_path), SWITCH: ""}

    def simulate():
        arguments = ["butterfly", "--set=workload.count=1", "--json", "--no-report"]
        return json.loads(cli("simulate", *arguments, env=environment).stdout)

    before = simulate()
    path = tmp_path / "node_agent/protocol/link/channel.py"
    path.write_text(path.read_text().replace("HEARTBEAT = 0.3", "HEARTBEAT = 0.05"))
    after = simulate()
    assert (before["environment"]["compiled"], after["environment"]["compiled"]) == (True, False)
    assert after["control_fraction"] > before["control_fraction"]


def test_without_a_compiler_the_cure_is_named(cli, tmp_path):
    shutil.copytree(ROOT / "node_agent", tmp_path / "node_agent")
    (tmp_path / "node_agent/extra.py").write_text("")
    environment = {**os.environ, "PYTHONPATH": f"{tmp_path}:{ROOT}", "CC": "no-such-compiler"}
    assert "apt install gcc" in cli("compile", env=environment, status=1).stderr
