"""`arq` and `fec`, against closed forms and against what their frames show."""

from collections import Counter

import pytest

from node_agent.protocol.frames import Data
from node_agent.protocol.frames import parse as parse_frame
from testbed import api
from testbed.backends.simulator import Simulator
from testbed.scenario.loading import parse
from tests.conftest import ROOT

CHAIN = ROOT / "tests/data/cases/erasure-chain.yaml"
PATHS = """
workload: {kind: blocks, count: 10}
sources: {s: {block: 60, rate: 500 pps}}
nodes: {a: {}, b: {}, v: {wants: s}}
link_defaults: {serialisation: true}
links:
  - {from: s, to: a, rate: 80 pps}
  - {from: s, to: b, rate: 20 pps}
  - {from: a, to: v, rate: 200 pps}
  - {from: b, to: v, rate: 200 pps}
"""


def summary_of(scenario, *overrides):
    summary = api.simulate(
        parse(scenario, overrides) if "\n" in str(scenario) else api.load(scenario, overrides)
    ).summary
    assert summary["fidelity"]["ok"] and not summary["rejected_frames"]
    return summary


@pytest.fixture
def sent(monkeypatch):
    """The data frames that were offered to each link, probes left out."""
    frames, send = {}, Simulator.send

    def tapped(engine, channel, frame, control):
        if isinstance(data := parse_frame(frame), Data) and not data.probing:
            frames.setdefault(channel // 2, []).append(data)
        send(engine, channel, frame, control)

    monkeypatch.setattr(Simulator, "send", tapped)
    return frames


def test_under_fec_losses_multiply_along_a_chain():
    summary = summary_of(CHAIN, "scheme=fec")
    assert summary["mean_delay"] == pytest.approx(100 / 72.9, rel=0.03)
    assert summary["predicted_delay"] == pytest.approx(100 / 72.9)


def test_under_arq_each_hop_mends_its_own_losses():
    summary = summary_of(CHAIN, "scheme=arq")
    assert 100 / 90 < summary["mean_delay"] < 1.1 * 100 / 90
    for link in summary["links"]:
        assert link["innovative"] == 2000 > 0.99 * (link["received"] - link["filler"])


def test_on_the_butterfly_the_later_viewer_takes_twice_as_long_without_coding():
    def later(scheme):
        result = api.simulate(api.load("butterfly", {"scheme": scheme, "workload.count": 50}))
        delays = Counter()
        for event in (each for each in result.events if each["event"] == "decoded"):
            delays[event["generation"]] = max(delays[event["generation"]], event["delay"])
        return delays.total() / 50

    assert later("arq") == pytest.approx(20 / 28.5, rel=0.05)
    assert 1.6 < later("arq") / later("inter") < 2.1


def test_fec_relays_pass_on_only_what_came_and_nothing_twice(sent):
    summary_of(CHAIN, "scheme=fec", "workload.count=3", "links.*.loss=0", "links.s.a.loss=20%")
    first, second = ([data.packet for data in sent[link]] for link in (1, 2))
    assert len(set(first)) == len(first) > 280
    assert len(set(second)) == len(second) and len(set(second) - set(first)) < 0.1 * len(second)


def test_arq_sends_only_source_packets_in_shorter_frames(sent):
    summary_of(CHAIN, "scheme=arq", "workload.count=2", "coding.field=16")
    assert {data.vector.strip(b"\0") for frames in sent.values() for data in frames} == {b"\1"}
    assert api.load(CHAIN, ["scheme=arq"]).frame_size == 14 + 16 + 2 + 1500


@pytest.mark.parametrize("scheme", ["arq", "fec"])
def test_unequal_paths_add_up(scheme):
    assert summary_of(PATHS, f"scheme={scheme}")["mean_delay"] == pytest.approx(60 / 100, rel=0.07)


def test_arq_moves_packets_away_from_a_parent_that_has_slowed():
    video = "workload={kind: video, duration: 12 s}"
    events = "events=[{at: 3 s, link: [s, a], rate: 10 pps}, {at: 3 s, link: [s, b], rate: 80 pps}]"
    summary = summary_of(PATHS, "scheme=arq", video, events)
    assert summary["nodes"]["v"]["decoded"] >= 11
    received, innovative = (
        sum(k[n] for k in summary["links"][2:]) for n in ("received", "innovative")
    )
    assert innovative > 0.85 * received


SHARED = """
scheme: arq
workload: {kind: blocks, count: 5}
sources: {s: {block: 20, rate: 500 pps}, t: {block: 20, rate: 500 pps}}
nodes: {a: {}, b: {}, lone: {wants: s}, x: {wants: t}, y: {wants: t}, z: {wants: t}}
link_defaults: {rate: 500 pps}
links:
  - {from: s, to: a}
  - {from: t, to: a}
  - {from: a, to: b, rate: 40 pps, serialisation: true}
  - {from: b, to: lone}
  - {from: b, to: x}
  - {from: b, to: y}
  - {from: b, to: z}
"""


def test_a_bottleneck_carries_a_packet_once_and_serves_the_larger_audience_first():
    summary = summary_of(SHARED)
    delays = [summary["nodes"][name]["mean_delay"] for name in ("x", "lone")]
    assert delays == pytest.approx([0.5, 1.0], rel=0.08)
    assert summary["links"][2]["sent"] - summary["links"][2]["filler"] == pytest.approx(200, abs=4)


def test_arq_gives_up_what_cannot_be_on_time_and_saves_the_rest():
    video = "workload={kind: video, duration: 20 s}"
    summary = summary_of(SHARED, video, "links.a.b.rate=30pps")
    # The link carries 30 generations in all, and chasing every one would complete far fewer.
    assert summary["nodes"]["x"]["decoded"] >= 19
    assert summary["nodes"]["x"]["decoded"] + summary["nodes"]["lone"]["decoded"] >= 26


@pytest.mark.parametrize("scheme", ["arq", "fec"])
@pytest.mark.parametrize(
    "setting",
    [
        "{loss: 10%, delay: 80 ms, jitter: 40 ms}",
        "{loss: 20%, burst: 4}",
        "{reverse: {rate: 16 kbps}}",
    ],
)
def test_every_block_comes_over_awkward_links(scheme, setting):
    summary = summary_of(
        PATHS, f"scheme={scheme}", f"link_defaults={setting}", "workload.timeout=5s"
    )
    assert summary["decoded_fraction"] == 1
