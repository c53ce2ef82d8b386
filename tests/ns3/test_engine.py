import functools
import os
from statistics import fmean

import psutil
import pytest

from testbed import api
from testbed.backends.choice import simulation
from testbed.backends.ns3 import build
from testbed.errors import RunError
from testbed.results.folder import claim_folder, read_summary
from testbed.runner import Options, perform
from testbed.scenario.loading import parse
from tests.experiments.helpers import SMALL
from tests.live.support import ONE_LINK

EVENTS = """events=[
  {at: 1 s, link: [a, b], state: down}, {at: 3 s, link: [a, b], state: up},
  {at: 5 s, node: b, state: down}, {at: 6 s, node: b, state: up}]"""


def test_the_same_seed_gives_the_same_events_and_every_frame_is_counted(ns3):
    scenario = parse(SMALL, ["workload={kind: blocks, count: 10, timeout: 1 s}", EVENTS])
    first, again, other = (api.simulate(scenario, engine="ns3", seed=s) for s in (3, 3, 4))
    assert first.events == again.events != other.events
    summary = first.summary
    assert (summary["backend"], summary["fidelity"]["ok"]) == ("ns3", True)
    assert summary["environment"]["versions"]["ns-3"].startswith("3.")
    assert summary["nodes"]["a"]["decoded"] == 10
    assert 6 <= summary["nodes"]["b"]["decoded"] <= 7
    frames = summary["links"][1]["frames"]["forward"]
    assert frames["unheard"] > 0 == frames["in_flight"]


def test_serialisation_time_is_what_sets_ns3_apart(ns3):
    def delay(engine, *overrides):
        scenario = parse(SMALL, ["workload.count=50", *overrides])
        runs = (api.simulate(scenario, engine=engine, seed=seed).summary for seed in range(3))
        return fmean(run["nodes"]["b"]["mean_delay"] for run in runs)

    serialised = ["links.0.delay=5ms", "links.1.delay=10ms", "links.*.reverse.delay=0ms"]
    measured = delay("ns3")
    assert measured > 1.08 * delay("builtin")
    assert measured == pytest.approx(delay("builtin", *serialised), rel=0.04)
    assert measured == pytest.approx(delay("builtin", "link_defaults.serialisation=true"), rel=0.02)


@pytest.mark.parametrize("scheme", ["arq", "fec"])
def test_the_baselines_outlast_failures(ns3, scheme):
    settings = ["workload={kind: blocks, count: 10, timeout: 1 s}", EVENTS, f"scheme={scheme}"]
    nodes = api.simulate(parse(SMALL, settings), engine="ns3").summary["nodes"]
    assert (nodes["a"]["decoded"], nodes["b"]["corrupt"]) == (10, 0)
    assert 6 <= nodes["b"]["decoded"] <= 7


def test_a_live_datagram_takes_its_delay_and_its_length(ns3):
    summary = api.simulate(parse(ONE_LINK), engine="ns3").summary
    assert summary["decoded_fraction"] == 1
    assert summary["latency"]["p50"] == pytest.approx(0.01 + 1 / 400, rel=0.02)


@pytest.mark.parametrize("failure", [RunError, KeyboardInterrupt])
def test_a_run_that_is_cut_short_leaves_partial_results_and_no_process(ns3, tmp_path, failure):
    def engines():
        return [each for each in psutil.Process().children() if each.cmdline()[:1] == [str(ns3)]]

    def watch(record):
        if record["event"] == "decoded" and record["generation"] == 1 and engines():
            if failure is KeyboardInterrupt:
                raise failure
            engines()[0].kill()

    claim = functools.partial(claim_folder, tmp_path)
    with pytest.raises(failure):
        perform(parse(SMALL), simulation("ns3"), Options(watch=watch), claim)
    summary = read_summary(tmp_path)
    assert not summary["complete"]
    assert summary["error"].startswith("ns-3 ended" if failure is RunError else "interrupted")
    assert not engines()


def test_a_missing_compiler_gives_the_cure(cli, tmp_path):
    changed = {"XDG_CACHE_HOME": str(tmp_path), "CXX": "no-such-compiler"}
    environment = os.environ | changed | {"PYTHONPATH": str(build.SOURCE.parents[3])}
    done = cli("simulate", "toy-delay", "--engine=ns3", status=1, env=environment)
    assert "apt-get install g++ libns3-dev" in done.stderr
    assert not (tmp_path / "results").exists()


def test_missing_headers_give_the_cure_and_leave_nothing_in_the_cache(ns3, tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    monkeypatch.setenv("CXXFLAGS", "-nostdinc")
    with pytest.raises(RunError, match=r"needs ns-3.*libns3-dev"):
        build.program()
    assert not [path for path in tmp_path.rglob("*") if path.is_file()]
