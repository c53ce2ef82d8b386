"""The paths of SRT and RIST where there are several."""

import shutil

import pytest

from node_agent.schemes import load_program
from testbed import api
from testbed.errors import InputError
from testbed.planning.programs import check_real_programs, legs_of
from testbed.scenario.loading import load, parse
from tests.emulation.support import share_handed_on
from tests.networks.support import PAIR, row

FORK = """
payload: 1316
workload: {kind: live, duration: 4 s, latency: 400 ms}
sources: {s: {rate: 300 pps, traffic: 100 pps}}
nodes: {a: {}, b: {}, c: {}, v: {wants: s}}
link_defaults: {rate: 150 pps, delay: 10 ms}
links:
  - {from: s, to: a}
  - {from: a, to: b}
  - {from: b, to: v}
  - {from: a, to: c, delay: 20 ms}
  - {from: c, to: v}
"""


def paths(scenario):
    legs = legs_of(scenario, load_program(scenario.scheme))
    return [[track.links for track in leg.tracks] for leg in legs]


@pytest.mark.parametrize(
    ("overrides", "found"),
    [
        ([], [[[0]], [[1, 2], [3, 4]]]),
        (["scheme=srt"], [[[0]], [[1]], [[2]]]),
        (["programs.rist.paths=1"], [[[0]], [[1]], [[2]]]),
        (["links.4.rate=90pps"], [[[0]], [[1]], [[2]]]),
        (["links.4.delay=300ms"], [[[0]], [[1]], [[2]]]),
        (["programs.rist.route=end-to-end"], [[[0, 1, 2]]]),
        (["programs.rist.route=end-to-end", "links.0.rate=300pps"], [[[0, 1, 2], [0, 3, 4]]]),
    ],
)
def test_rist_sends_copies_where_paths_part_and_have_room_and_time(overrides, found):
    assert paths(parse("scheme: rist" + FORK, overrides)) == found


def test_a_ring_gives_each_stream_both_ways_round():
    assert paths(load("ring", ["scheme=rist"])) == [[[0], [9, 7, 5, 3]], [[1], [2, 4, 6, 8]]]


def test_srt_refuses_to_send_copies():
    with pytest.raises(InputError, match="at most 1"):
        check_real_programs(load("ring", ["scheme=srt", "programs.srt.paths=2"]), "mininet")


def test_each_path_of_live_clip_fails_for_as_long():
    scenario = load("live-clip")
    links = [scenario.links[event.link] for event in scenario.events]
    relays = [({k.parent, k.child} - {"camera", "screen"}).pop() for k in links]
    assert relays == ["north", "north", "south", "south"]


@pytest.mark.mininet
@pytest.mark.skipif(not shutil.which("ristsender"), reason="RIST is not installed")
def test_rist_outlives_either_modem(tmp_path):
    steps = [(0.5, "east", "down"), (1, "east", "up"), (2, "west", "blackhole")]
    events = ", ".join(f"{{at: {at} s, link: {name}, state: {to}}}" for at, name, to in steps)
    overrides = ["scheme=rist", "workload.duration=3s", "link_defaults.loss=0%", "latency=200ms"]
    # What a wait for the machine makes late is no loss to the failure. The run ends at the last
    # deadline, so the buffer leaves time for the last datagrams to be seen.
    overrides.append("programs.rist={options: {buffer: 100}}")
    api.run(load("two-modems", [*overrides, f"events=[{events}]"]), out=tmp_path, report=False)
    assert share_handed_on(tmp_path) > 0.99


@pytest.mark.slow
@pytest.mark.mininet
@pytest.mark.skipif(not shutil.which("srt-live-transmit"), reason="SRT is not installed")
def test_srt_carries_a_stream_each_way_on_one_link(tmp_path):
    # With the default margin, one wait of 6 ms for the machine would make a datagram late.
    overrides = ["scheme=srt", "programs.srt={options: {latency: 150}}"]
    summary = api.run(parse(PAIR, overrides), out=tmp_path).summary
    assert [node["decoded_fraction"] for node in summary["nodes"].values()] == [1, 1]
    assert (
        row(summary, "b", "a")["frames"]["forward"] == row(summary, "a", "b")["frames"]["reverse"]
    )
