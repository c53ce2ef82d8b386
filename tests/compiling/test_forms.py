"""The compiled form does what the source does, and is never used in place of other source."""

import functools
import json
import os
import shutil
from unittest import mock

import numpy as np
import pytest

from node_agent.protocol.link import channel
from node_agent.protocol.link.state import Direction
from node_agent.schemes import adaptive, built_in_traits, schemes_for
from node_agent.schemes.published import PacedForwarder
from testbed import api
from testbed.compiling import loading
from testbed.compiling.loading import SWITCH, find_build
from tests.conftest import CASES, ROOT
from tests.own_schemes.conftest import folder as folder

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
    for scheme in ("window", "arq", "adaptive", "fec", "plain")
]
BRIEF = "workload.duration=1s"
RUNS += [
    (CASES / "many-paths/multicast-butterfly.yaml", ["scheme=window", "traffic=215pps", BRIEF]),
    ("ring", ["workload.duration=2s", "events.0.at=1s"]),
    ("alice-bob", [BRIEF, "link_defaults.loss=10%"]),
    ("ten-phones", [BRIEF, "scheme=arq"]),
    ("toy", ["scheme=window", *CHURN]),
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


@pytest.mark.parametrize(
    ("scheme", "name"),
    [(scheme, name) for scheme in schemes_for("live") for name in built_in_traits(scheme).options],
)
def test_so_it_does_with_each_option_which_changes_them(scheme, name, monkeypatch):
    value = {"unfinished_factor": 50, "block": 2}.get(name, "90%")
    network = LIVE
    if name in ("unfinished_factor", "mixing_gain"):
        network = "toy", ["workload.duration=4s", "workload.playback_delay=0.5s"]
    settings = [*network[1], f"scheme={scheme}"]
    usual = api.load(network[0], settings)
    changed = api.load(network[0], [*settings, f"options.{scheme}.{name}={value}"])
    assert_alike(changed, monkeypatch)
    assert events_of(changed) != events_of(usual)


def test_so_it_does_with_prescribed_rates(monkeypatch):
    event = "events=[{at: 1 s, link: [mixer, fork], rate: 10 pps}]"
    assert_alike(api.load("butterfly", ["workload.count=2", event]), monkeypatch, centralized=True)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(60))
def test_so_it_does_on_random_schedules(seed, monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "scripts")
    import soak

    assert_alike(soak.scenario_of(soak.random_case(seed)), monkeypatch, seed=seed)


OWN = "tests.compiling.schemes"
BLOCKS = ["workload.count=2", *ROUGH]
LIVE = CASES / "live-butterfly.yaml", ["workload.duration=1s", *ROUGH]


@pytest.mark.parametrize(
    ("scheme", "network"),
    [
        (f"{OWN}:Empty", ("butterfly", BLOCKS)),
        (f"{OWN}:Loose", ("butterfly", BLOCKS)),
        (f"{OWN}:EmptyWindow", LIVE),
        (f"{OWN}:EmptyArq", LIVE),
        (f"{OWN}:LooseDatagrams", LIVE),
        (f"{OWN}:Routing", LIVE),
        ("tests.promises.program.own_schemes:EvenShares", ("butterfly", BLOCKS)),
        ("tests.own_schemes.schemes:Acknowledged", LIVE),
    ],
)
def test_a_users_scheme_runs_on_the_compiled_node(scheme, network, monkeypatch):
    assert_alike(api.load(network[0], [*network[1], f"scheme={scheme}"]), monkeypatch, seed=3)


@pytest.mark.parametrize(
    "scheme", ["copies:Copies", "parity:Parity", "selfish:Selfish", "sparse:Sparse"]
)
def test_so_do_the_manuals(scheme, folder, monkeypatch):
    assert_alike(
        api.load("paths.yaml", [f"scheme={scheme}", "workload.duration=0.5s"]), monkeypatch
    )


@pytest.mark.parametrize("scheme", ["OldStyle", "Prying", "Replacing", "Testing", "Patching"])
def test_one_that_reaches_past_its_interface_is_run_from_the_source(scheme, monkeypatch):
    monkeypatch.setenv(SWITCH, "1")
    result = api.simulate(api.load("butterfly", ["workload.count=1", f"scheme={OWN}:{scheme}"]))
    assert not result.summary["environment"]["compiled"]
    assert result.summary["decoded_fraction"] == 1


@pytest.mark.parametrize("scheme", ["Tagging", "Weak"])
def test_so_is_one_that_keeps_its_state_on_the_links(scheme, monkeypatch):
    monkeypatch.setenv(SWITCH, "1")
    assert not events_of(api.load(LIVE[0], [*LIVE[1], f"scheme={OWN}:{scheme}"]))[0]


def test_where_that_cannot_be_foreseen_the_error_has_the_cure(monkeypatch):
    monkeypatch.setenv(SWITCH, "1")
    with pytest.raises(api.RunError, match=f"count.*{SWITCH}=0"):
        api.simulate(api.load(LIVE[0], [*LIVE[1], f"scheme={OWN}:TaggingUnseen"]))


def test_a_build_that_is_cut_short_counts_as_none(tmp_path, monkeypatch):
    build = shutil.copytree(find_build(), tmp_path / find_build().name)
    monkeypatch.setattr(loading, "shelves", lambda: [tmp_path])
    assert find_build() == build
    os.truncate(max(build.rglob("*.so"), key=os.path.getsize), 1000)
    assert find_build() is None


def test_a_patch_in_mid_run_is_not_ignored_in_silence(monkeypatch):
    monkeypatch.setenv(SWITCH, "1")
    monkeypatch.setitem(adaptive.MIXING_GAIN, "blocks", adaptive.MIXING_GAIN["blocks"])
    with pytest.raises(api.RunError, match=r"changed .*MIXING_GAIN"):
        api.simulate(api.load("butterfly", ["workload.count=1", f"scheme={OWN}:Mutating"]))


def wrapped(function):
    return functools.wraps(function)(lambda *arguments: function(*arguments))


PATCHES = {
    "constant": lambda: mock.patch.object(channel, "HEARTBEAT", 0.1),
    "numpy": lambda: mock.patch.object(channel, "HEARTBEAT", np.float64(0.1)),
    "dict": lambda: mock.patch.dict(adaptive.MIXING_GAIN, blocks=0.5),
    "tuple": lambda: mock.patch.object(adaptive, "RETREATS", ((0.5, 0),)),
    "function": lambda: mock.patch.object(channel, "stamp_of", lambda time: int(time * 10_000)),
    "wraps": lambda: mock.patch.object(channel, "stamp_of", wrapped(channel.stamp_of)),
    "mock": lambda: mock.patch.object(channel, "stamp_of", wraps=channel.stamp_of),
    "class attribute": lambda: mock.patch.object(PacedForwarder, "prompt", True),
    "inherited method": lambda: mock.patch.object(PacedForwarder, "received", lambda *_: True),
    "wrapped method": lambda: mock.patch.object(
        PacedForwarder, "rate", wrapped(PacedForwarder.rate)
    ),
    "property": lambda: mock.patch.object(Direction, "spread", property(lambda self: 0.1)),
    "default": lambda: mock.patch.object(channel.ControlChannel.report_at, "__defaults__", (True,)),
}


@pytest.mark.parametrize("kind", PATCHES)
def test_what_a_program_patches_is_run_from_the_source(kind, monkeypatch):
    monkeypatch.setenv(SWITCH, "1")
    scenario = api.load("butterfly", ["workload.count=1"])
    with PATCHES[kind]():
        assert not events_of(scenario)[0]
    assert events_of(scenario)[0]


def test_a_sweep_says_that_its_workers_miss_a_patch(capsys):
    with PATCHES["dict"]():
        api.sweep("butterfly", overrides=["workload.count=1"], repeats=1)
    assert "MIXING_GAIN is patched in this process" in capsys.readouterr().err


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
