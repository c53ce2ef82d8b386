import gzip
import json
from random import Random

import galois
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scapy.layers.l2 import Ether

from node_agent.protocol.frames import Control, Data, Feedback
from testbed.capture import DISSECTOR
from testbed.capture.analysis import analyse
from testbed.capture.layers import NCData
from testbed.capture.listing import lines
from testbed.errors import InputError
from tests.capture.samples import SCENARIO, pcap, pcapng, traffic
from tests.fuzz.strategies import DAMAGED, FRAMES, overwritten, pack

STATUS = pack(Control(1, 0, 0, False, False, None))


def data(vector, generation=0, packet_type=3, payload=100):
    return pack(Data(packet_type, False, 0, generation, 0, 5, bytes(vector) + bytes(payload)))


def saved(folder, content, scheme=None, second_block=2):
    (folder / "pcap").mkdir(exist_ok=True)
    if scheme:
        text = SCENARIO.format(scheme=scheme, second_block=second_block)
        (folder / "scenario.yaml").write_text(text, "utf-8")
    path = folder / "pcap" / "link.pcap"
    path.write_bytes(content)
    return path


def shown(path):
    analysis = analyse(path)
    json.dumps(analysis, allow_nan=False)
    return analysis, "\n".join(lines(analysis))


@pytest.mark.parametrize("scheme", ["inter", "adaptive", "arq", "fec"])
def test_galois_finds_what_the_node_counted(tmp_path, scheme):
    records, counts = traffic(scheme)
    analysis, text = shown(saved(tmp_path, pcap(records), scheme))
    assert analysis["counts"]["data"] == counts.data_received
    assert sum(each["rank"] for each in analysis["generations"]) == counts.innovative == 12
    assert analysis["generations"][3]["sessions"] == {"[red]": {"rank": 3, "block": 3}}
    assert analysis["warnings"] == []
    assert "wants [red], rates [red]=" in text
    assert ("requested 2, finished 2" in text) == (scheme == "inter")
    assert ("orders 3 of [red] in 2" in text) == ("[red], packet 2," in text) == (scheme == "arq")
    assert ("calls for [red] in 2" in text) == (scheme == "fec")


@pytest.mark.parametrize("size", [2, 4, 16])
def test_short_coefficients_have_the_rank_that_they_have_in_their_own_field(tmp_path, size):
    records, counts = traffic(f"inter in GF{size}")
    analysis, text = shown(saved(tmp_path, pcap(records)))
    assert f"GF({size})" in text
    bits, rows = size.bit_length() - 1, {}
    for layer in (Ether(frame)[NCData] for _, frame in records if NCData in Ether(frame)):
        assert (layer.form, len(layer.coded)) == (bits, 400)
        digits = f"{int.from_bytes(layer.coefficients):0{8 * len(layer.coefficients)}b}"
        vector = [int(digits[at : at + bits], 2) for at in range(0, 5 * bits, bits)]
        rows.setdefault(layer.generation, []).append(vector)
    field = galois.GF(size, compile="python-calculate" if size > 2 else "auto")
    ranks = [
        [np.linalg.matrix_rank(field(own[:count])) for count in range(1, len(own) + 1)]
        for own in rows.values()
    ]
    found = [each["rank"] for each in analysis["messages"] if each["kind"] == "data"]
    assert found == [rank for own in ranks for rank in own]
    assert sum(own[-1] for own in ranks) == counts.innovative


def test_rank_over_time_and_within_each_session(tmp_path):
    arrivals = [
        data([1, 0, 0, 1, 0]),
        data([0, 0, 0, 0, 0]),
        data([2, 0, 0, 2, 0]),
        data([1, 0, 0, 1, 0], generation=1),
        data([0, 0, 0, 0x80, 0x80]),
        data([0, 0, 0, 0x1D, 0x1D]),
        data([0, 0, 0, 0, 7]),
    ]
    analysis, text = shown(saved(tmp_path, pcap(enumerate(arrivals)), "inter"))
    assert [each["rank"] for each in analysis["messages"]] == [1, 1, 1, 1, 2, 2, 3]
    first, second = analysis["generations"]
    assert first["rank_times"] == [0, 4, 6]
    assert [each["rank"] for each in second["sessions"].values()] == [0, 0]
    assert "0 0.0000 6 3 1 1 1 2 2 3 [red] 1/3, São Paulo 2/2" in " ".join(text.split())
    assert "[red]+São Paulo, sequence 0, not innovative" in text


@pytest.mark.parametrize(
    "write",
    [
        pcapng,
        lambda records: pcap(records, order=">", nano=False),
        lambda records: gzip.compress(pcapng(records)),
        lambda records: pcap(records, snap=96),
    ],
)
def test_other_formats_give_the_same(tmp_path, write):
    records = [(round(time, 6), frame) for time, frame in traffic()[0]]
    assert analyse(saved(tmp_path, write(records))) == analyse(saved(tmp_path, pcap(records)))


def test_records_without_times(tmp_path):
    analysis, text = shown(saved(tmp_path, pcapng(traffic()[0], timed=False)))
    assert analysis["generations"][0]["rank_times"] == [None] * 3
    assert "generation 3, #0" in text


def test_the_longest_frame_is_read_whole(tmp_path):
    frame = pack(Control(1, 0, 0, False, False, Feedback(bytes(65_518))))
    analysis, text = shown(saved(tmp_path, pcap([(0, frame)])))
    assert analysis["counts"] == {"feedback": 1}
    assert "(65518 bytes)" in text


def test_unreadable_frames_are_listed_with_the_reason(tmp_path):
    good = data([1, 2, 3, 4, 5])
    frames = [
        good,
        b"",
        good[:32],
        STATUS[:-1],
        overwritten(good, [(12, 8)]),
        overwritten(good, [(14, 2)]),
        overwritten(good, [(15, 9)]),
        overwritten(good, [(29, 4)]),
        good,
    ]
    analysis, text = shown(saved(tmp_path, pcap(enumerate(frames))))
    assert analysis["unreadable"] == {"truncated": 3, "foreign": 1, "version": 1, "malformed": 1}
    assert analysis["generations"][0]["frames"] == 2
    assert "leave out 1 data frames" in analysis["warnings"][0]
    assert "Unreadable: 3 truncated, 1 foreign" in text


def test_another_link_type_is_not_taken_for_ethernet(tmp_path):
    analysis = analyse(saved(tmp_path, pcap([(0, STATUS)], link_type=113)))
    assert analysis["unreadable"] == {"foreign": 1}
    assert "not captured as Ethernet" in analysis["warnings"][0]


@pytest.mark.parametrize("write", [pcap, pcapng])
def test_a_file_cut_short_gives_what_it_has_and_says_so(tmp_path, write):
    whole = write([(0, STATUS), (1, STATUS)])
    end_of_second = whole.rindex(STATUS) + len(STATUS)
    for cut in range(1, len(STATUS) + 16):
        analysis = analyse(saved(tmp_path, whole[: end_of_second - cut]))
        assert analysis["counts"] == {"status": 1}
        assert "cut short after frame 1" in analysis["warnings"][0]


def test_a_frame_of_an_unknown_interface_does_not_vanish_unsaid(tmp_path):
    whole = pcapng([(0, STATUS), (1, STATUS)])
    analysis = analyse(saved(tmp_path, overwritten(whole, [(whole.rindex(STATUS) - 20, 9)])))
    assert "damaged" in analysis["warnings"][0]


@pytest.mark.parametrize("write", [pcap, pcapng, lambda each: gzip.compress(pcap(each), mtime=0)])
def test_a_damaged_file_is_read_or_refused(tmp_path, write):
    whole, random, outcomes = write([(time, STATUS) for time in range(3)]), Random(0), set()
    for _ in range(300):
        edits = [(random.randrange(len(whole)), random.randrange(256)) for _ in range(2)]
        try:
            analysis, _ = shown(saved(tmp_path, overwritten(whole, edits)))
            outcomes.add("warned" if analysis["warnings"] else "read")
        except InputError:
            outcomes.add("refused")
    assert outcomes >= {"warned", "refused"}


@settings(max_examples=60)
@given(st.lists(FRAMES | DAMAGED, max_size=8))
def test_every_frame_gets_a_line(tmp_path_factory, frames):
    _, text = shown(saved(tmp_path_factory.mktemp("any"), pcap(enumerate(frames))))
    numbers = [int(line.split()[0]) for line in text.split("\n\n")[0].splitlines()[1:]]
    assert numbers == list(range(1, len(frames) + 1))


@pytest.mark.parametrize("second_block", [7, "many"])
def test_a_scenario_that_does_not_fit_is_not_used(tmp_path, second_block):
    analysis, text = shown(saved(tmp_path, pcap(traffic()[0]), "inter", second_block))
    assert "sessions are not named" in analysis["warnings"][0]
    assert analysis["sessions"] is None
    assert "[red]" not in text


def test_what_is_no_capture_is_refused(tmp_path):
    path = saved(tmp_path, b"")
    for content in (b"", b"name: toy\n", pcap([])[:10], pcapng([])[:10], b"\x1f\x8bnot gzip"):
        path.write_bytes(content)
        with pytest.raises(InputError, match="not a pcap or pcapng"):
            analyse(path)
    with pytest.raises(InputError, match=r"is a folder.*link\.pcap"):
        analyse(tmp_path)
    with pytest.raises(InputError, match="No such file"):
        analyse(tmp_path / "absent.pcap")


def test_the_command(cli, tmp_path):
    path = saved(tmp_path, pcap([(0, STATUS), (1, STATUS)])[:-1])
    done = cli("inspect", path, "--json")
    assert json.loads(done.stdout)["counts"] == {"status": 1}
    assert "cut short" in done.stderr
    assert "1 status" in cli("inspect", path).stdout
    assert cli("inspect", "--dissector").stdout == f"{DISSECTOR}\n"
    assert "either" in cli("inspect", status=2).stderr
