"""On one path, the schemes deliver what the path allows."""

import math
import runpy

import pytest

from testbed import api
from tests.conftest import CASES, ROOT
from tests.live.support import TWO_PATHS, missed, scenario, simulate

ONE_PATH = CASES / "one-path"
REPAIRING = ["window", "arq"]
EVERY = [*REPAIRING, "fec", "plain"]
PLANTED = runpy.run_path(str(ROOT / "scripts/planted.py"))


def case(name, scheme, *settings, seed=0):
    return simulate(ONE_PATH / f"{name}.yaml", f"scheme={scheme}", *settings, seed=seed)


def assert_near(summary, share, clump=1):
    count = summary["nodes"]["v"]["generations"]
    error = math.sqrt(clump * share * (1 - share) / count)
    assert missed(summary) == pytest.approx(share, abs=3.5 * error)


@pytest.mark.parametrize("scheme", EVERY)
@pytest.mark.parametrize("further", ["serialisation=true", "jitter=3ms"])
def test_a_link_that_is_too_slow_is_kept_full_of_datagrams_that_arrive(scheme, further):
    summary = case("overload", scheme, "workload.duration=10s", f"link_defaults.{further}")
    assert missed(summary) <= 0.105


@pytest.mark.parametrize("scheme", REPAIRING)
def test_such_a_link_leaves_time_to_repair_the_next(scheme):
    summary = case("overload", scheme, "workload.duration=10s", "links.b.v.loss=10%")
    assert missed(summary) <= 0.105
    assert summary["links"][2]["sent"] < 1.25 * summary["links"][1]["sent"]


@pytest.mark.parametrize("scheme", REPAIRING)
def test_thousands_of_datagrams_in_flight_are_repaired(scheme):
    summary = case("satellite", scheme, "workload.duration=3s")
    assert missed(summary) < 0.001
    assert summary["cost"] < 1.1


@pytest.mark.parametrize("scheme", EVERY)
def test_a_changing_delay_loses_nothing(scheme):
    assert missed(case("changing-delay", scheme, "workload.duration=8s")) == 0


@pytest.mark.parametrize("scheme", REPAIRING)
@pytest.mark.parametrize("latency", [30, 45, 60, 100])
def test_a_sparse_stream_meets_the_aim_at_any_deadline(scheme, latency):
    settings = ["workload.duration=300s", "links.0.loss=30%", f"workload.latency={latency}ms"]
    assert missed(case("sparse", scheme, *settings, f"options.{scheme}.residual_loss=1%")) < 0.02


@pytest.mark.parametrize("scheme", EVERY)
def test_a_dead_source_makes_nothing(scheme):
    assert missed(case("dead-source", scheme)) == pytest.approx(0.15, abs=0.002)


@pytest.mark.parametrize("scheme", [*REPAIRING, "fec"])
@pytest.mark.parametrize("back", ["99%", "99.99%"])
def test_a_stream_needs_no_way_back(scheme, back):
    settings = ["links.0.loss=5%", f"links.0.reverse.loss={back}", "links.0.rate=500pps"]
    assert missed(case("no-way-back", scheme, *settings)) <= 0.002


def changing(scheme, link, change, latency, traffic=100, seconds=10, payload=200):
    """One link, which changes after a second."""
    return simulate(f"""
        scheme: {scheme}
        payload: {payload}
        workload: {{kind: live, duration: {seconds} s, latency: {latency} ms}}
        sources: {{s: {{rate: {4 * traffic} pps, traffic: {traffic} pps}}}}
        nodes: {{v: {{wants: s}}}}
        links: [{{from: s, to: v, {link}}}]
        events: [{{at: 1 s, link: [s, v], {change}}}]
    """)


@pytest.mark.parametrize("scheme", [*REPAIRING, "fec"])
def test_a_small_new_loss_is_repaired(scheme):
    """It shows after four or five losses, of the 22 that there are."""
    assert missed(changing(scheme, "rate: 300 pps, delay: 40 ms", "loss: 2.5%", 100)) <= 0.007


def test_a_planned_loss_that_a_report_rounds_to_nothing_is_still_repaired():
    summary = case("arq-cliff", "arq", "links.0.loss=0.1%", "workload.duration=3s")
    assert summary["links"][0]["sent"] == pytest.approx(2 * 300, rel=0.02)


@pytest.mark.parametrize("scheme", EVERY)
@pytest.mark.parametrize("link", ["", ", both_ways: true"])
def test_a_stream_goes_on_when_its_way_back_dies(scheme, link):
    link = "rate: 300 pps, delay: 10 ms, loss: 5%" + link
    summary = changing(scheme, link, "reverse: {loss: 99.99%}", 300, seconds=5)
    assert missed(summary) <= (0.08 if scheme == "plain" else 0.004)


@pytest.mark.parametrize("link", ["s, b", "b, v"])
def test_a_silent_link_is_used_only_once_the_other_path_has_gone(link):
    deafen = f"{{at: 0.5 s, link: [{link}], reverse: {{loss: 99.99%}}}}"
    settings = ["scheme=plain", "link_defaults.loss=0%", "links.0.rate=80pps"]
    events = f"events=[{deafen}, {{at: 4 s, link: [a, v], state: down}}]"
    summary = simulate(TWO_PATHS, *settings, "workload.duration=8s", events)
    # A fifth finds no room while the other path lasts, from the silence on at the latest.
    assert 0.2 * 2 / 8 < missed(summary) < 0.2 * 4 / 8


@pytest.mark.parametrize("scheme", ["window", "plain"])
@pytest.mark.parametrize(("traffic", "delay", "seconds"), [(200, 140, 10), (20, 100, 30)])
def test_a_small_fall_with_little_slack_costs_the_missing_room(scheme, traffic, delay, seconds):
    link, fall = f"rate: {2 * traffic} pps, delay: {delay} ms", f"rate: {0.9 * traffic} pps"
    lost = missed(changing(scheme, link, fall, 150, traffic, seconds, 1316)) * seconds
    assert lost <= 0.1 * (seconds - 1) + 1  # it takes up to a second to notice and to drain


def test_arq_and_window_have_one_aim():
    for loss in ("2.9%", "3.1%"):
        settings = [f"links.0.loss={loss}", "workload.duration=10s"]
        window, arq = (case("arq-cliff", scheme, *settings) for scheme in REPAIRING)
        assert max(missed(window), missed(arq)) <= 0.001
        assert window["cost"] < 0.75 * arq["cost"]


@pytest.mark.parametrize(("rate", "sends"), [(201, 2), (301, 3)])
def test_with_no_time_to_repeat_arq_loses_what_all_its_copies_lose(rate, sends):
    settings = ["links.0.loss=30%", f"links.0.rate={rate}pps", "workload.duration=40s"]
    assert_near(case("arq-cliff", "arq", *settings), 0.3**sends)


def binomial_residual(block, repairs, loss):
    """The mean share of a block's packets that are lost in the blocks that do not decode."""
    n = block + repairs
    chances = {j: math.comb(n, j) * loss**j * (1 - loss) ** (n - j) for j in range(n + 1)}
    return sum(j / n * chances[j] for j in range(repairs + 1, n + 1))


CHAIN = """
scheme: fec
payload: 100
workload: {kind: live, duration: 30 s, latency: 400 ms}
sources: {s: {rate: 400 pps, traffic: 200 pps}}
nodes: {a: {wants: s}, v: {wants: s}}
link_defaults: {rate: 1000 pps, loss: 10%, delay: 10 ms}
links: [{from: s, to: a}, {from: a, to: v}]
"""


@pytest.mark.parametrize(("block", "repairs"), [(4, 1), (20, 5), (10, 0), (2, 3)])
def test_fec_loses_what_the_binomial_says_of_the_whole_path(block, repairs):
    summary = simulate(CHAIN, f"options.fec={{block: {block}, repair: {100 * repairs / block}%}}")
    assert_near(summary, binomial_residual(block, repairs, 1 - 0.9**2), clump=repairs + 2)
    first, second = summary["links"]
    assert first["sent"] == 6000 * (block + repairs) / block
    assert second["sent"] == first["received"]


@pytest.mark.parametrize("rate", [100, 4000])
@pytest.mark.parametrize(("repair", "cost"), [([], 1), (["options.fec.repair=25%"], 1.25)])
@pytest.mark.parametrize("name", ["fec-cost", "fec-stored"])
def test_fec_costs_its_repairs_and_no_more(name, repair, cost, rate):
    summary = case(name, "fec", f"sources.s.rate={rate}pps", *repair)
    assert missed(summary) == 0
    assert cost <= summary["cost"] <= 1.1 * cost


def test_fec_sizes_its_repairs_from_the_loss_of_the_whole_path():
    summary = simulate(CHAIN, "workload.duration=10s")
    assert missed(summary) <= 0.002
    assert 1 / 0.81 < summary["links"][0]["sent"] / 2000 < 1.7


def test_fec_carries_a_clip():
    assert missed(case("fec-clip", "fec", "workload.duration=2s")) == 0


STORED = """
scheme: fec
payload: 100
workload: {kind: blocks, count: 300, timeout: 1 s}
sources: {s: {block: 8, rate: 200 pps}}
nodes: {v: {wants: s}}
links: [{from: s, to: v, rate: 200 pps, loss: 15%, delay: 10 ms}]
"""


@pytest.mark.parametrize("back", ["15%", "99.99%"])
def test_fec_with_fixed_repairs_decodes_a_block_as_often_as_the_binomial_says(back):
    summary = simulate(STORED, "options.fec.repair=25%", f"links.0.reverse.loss={back}")
    assert_near(summary, sum(math.comb(10, j) * 0.15**j * 0.85 ** (10 - j) for j in range(3, 11)))


def test_fec_sends_more_of_a_block_when_the_viewer_still_calls():
    assert missed(simulate(STORED, "workload.count=60")) == 0


@pytest.mark.parametrize("scheme", REPAIRING)
@pytest.mark.parametrize("family", ["overload", "one-link"])
@pytest.mark.parametrize("seed", range(500, 505))
@pytest.mark.sampled
def test_a_planted_network_delivers_what_it_has_room_for(scheme, family, seed):
    possible, network = PLANTED["make"](family, seed)
    assert PLANTED["passes"](possible, PLANTED["share_on_time"](network, scheme))


@pytest.mark.mininet
@pytest.mark.parametrize(
    ("name", "seconds", "most"),
    [("overload", 8, 0.11), ("satellite", 3, 0.002), ("changing-delay", 6, 0.005)],
)
@pytest.mark.parametrize("scheme", ["window", pytest.param("arq", marks=pytest.mark.slow)])
def test_so_they_do_on_mininet(name, seconds, most, scheme, tmp_path, slowdown):
    loaded = scenario(
        ONE_PATH / f"{name}.yaml", f"scheme={scheme}", f"workload.duration={seconds}s"
    )
    summary = api.run(loaded, out=tmp_path / "run", report=False, slowdown=slowdown).summary
    assert summary["fidelity"]["ok"], summary["fidelity"]["problems"]
    assert missed(summary) <= most
