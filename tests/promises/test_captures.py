"""Captures that commit 8153226 stored are read as that commit read them."""

import json

import pytest
from scapy.layers.l2 import Ether
from scapy.utils import rdpcap

from testbed.capture import layers
from tests.promises import surfaces
from tests.promises.support import STORED, expected, losses

CAPTURES = {"inter": "run/pcap/relay-far.pcap", "adaptive": "adaptive-capture/mixer-fork.pcap"}
every_capture = pytest.mark.parametrize("scheme", CAPTURES)


@every_capture
def test_inspect_reads_a_stored_capture_as_before(scheme, cli):
    read = json.loads(cli("inspect", CAPTURES[scheme], "--json", cwd=STORED).stdout)
    assert losses(expected(f"inspect-{scheme}.json.gz"), read) == []
    assert not read["unreadable"] and read["counts"]["data"] > 10


@every_capture
def test_the_scapy_layers_read_a_stored_capture_as_before(scheme):
    frames = surfaces.frames(STORED / CAPTURES[scheme])
    assert losses(expected(f"scapy-{scheme}.json.gz"), frames) == []


@every_capture
def test_the_scapy_layers_build_the_same_bytes_from_the_old_fields(scheme):
    def value(field):
        if isinstance(field, list):
            return [layers.NCRate(**each) for each in field]
        return bytes.fromhex(field) if isinstance(field, str) else field

    captured = rdpcap(str(STORED / CAPTURES[scheme]))
    for frame, fields in zip(captured, expected(f"scapy-{scheme}.json.gz"), strict=True):
        built = Ether(dst=frame.dst, src=frame.src)
        for name in [name for name in fields if name != "NCSchedule"]:
            built /= getattr(layers, name)(**{k: value(v) for k, v in fields[name].items()})
        assert bytes(built) == frame.original
