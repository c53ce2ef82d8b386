from collections import Counter
from itertools import pairwise

import pytest

from node_agent.host.content_file import open_content
from node_agent.protocol.frames import Data, parse
from testbed import api
from testbed.scenario.loading import parse as parse_scenario
from tests.node.wiring import Wiring

CHAIN = """
payload: 64
workload: {kind: video, duration: 300 s, playback_delay: 1.2 s}
sources: {s: {block: 4, rate: 20 pps}}
nodes: {relay: {}, viewer: {wants: s}}
links: [{from: s, to: relay, rate: 10 pps}, {from: relay, to: viewer, rate: 10 pps}]
"""


def streaming(scenario, fate=lambda *_: [0.001]):
    wiring = Wiring(scenario, fate)
    wiring.run(1)
    wiring.start()
    return wiring


def data_frames(wiring, *ends):
    frames = [(time, parse(frame)) for time, *pair, frame in wiring.sent if tuple(pair) == ends]
    return [(time, frame) for time, frame in frames if isinstance(frame, Data)]


def test_the_toys_data_header_is_no_longer_than_the_papers():
    wiring = streaming(api.load("toy"))
    wiring.run(0.2)
    assert 60 < max(len(frame) for *_, frame in wiring.sent) - 14 - 1500 <= 81


def test_packet_types_are_paced_at_their_rates_and_stay_within_their_sessions():
    wiring = streaming(api.load("toy-delay", {"side": "40 pps", "sources.*.block": 100}))
    wiring.run(4)
    frames = data_frames(wiring, "n5", "n8")[5:95]
    assert Counter(frame.packet_type for _, frame in frames) == {0b100: 30, 0b101: 60}
    gaps = [b - a for (a, first), (b, second) in pairwise(frames) if not first.probing]
    assert gaps == pytest.approx([1 / 30] * len(gaps), rel=0.05) and len(gaps) > 80
    assert frames[-1][0] - frames[0][0] == pytest.approx(89 / 30, rel=0.04)
    for _, frame in frames:
        assert not any(frame.packet[100:200])
        assert any(frame.packet[:100]) == (frame.packet_type == 0b101)


def test_late_packets_never_spoil_300_generations():
    # Every data frame comes again five seconds later, after its deadline.
    wiring = streaming(parse_scenario(CHAIN), lambda *frame: [0.001, 5.0])
    wiring.run(301)
    content = open_content(wiring.plans["s"])
    decoded = wiring.seen("decoded")
    assert [(e.generation, e.content) for e in decoded] == [(g, content(g)) for g in range(300)]


def test_nodes_run_ahead_only_as_far_as_allowed():
    wiring = streaming(parse_scenario(CHAIN, ["workload.run_ahead=1"]))
    wiring.run(10)
    leads = [frame.generation - (time - 1) for time, frame in data_frames(wiring, "s", "relay")]
    assert 0.8 < max(leads) <= 1


def test_a_slow_viewer_skips_some_generations_to_decode_others():
    wiring = streaming(
        parse_scenario(
            CHAIN,
            [
                "sources.s.block=20",
                "sources.s.rate=50pps",
                "links.0.rate=50pps",
                "links.1.rate=12.5pps",
            ],
        )
    )
    wiring.run(61)
    reasons = Counter(event.reason for event in wiring.seen("missed"))
    assert reasons["skipped"] > 3 * reasons["deadline"]
    # 12.5 packets a second carry 0.625 generations; never skipping would decode almost none.
    assert 27 <= len(wiring.seen("decoded")) <= 38


def test_a_viewer_that_was_skipping_recovers():
    def fate(sender, receiver, frame, now):
        return [] if 3 < now < 30 and isinstance(parse(frame), Data) and frame[19] % 8 else [0.001]

    wiring = streaming(parse_scenario(CHAIN), fate)
    wiring.run(90)
    assert "skipped" in {event.reason for event in wiring.seen("missed")}
    assert set(range(70, 88)) <= {event.generation for event in wiring.seen("decoded")}
