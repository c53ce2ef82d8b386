"""Turns a live source's clip into datagrams. A cached encoding loads neither PyAV nor numpy."""

import base64
import itertools
import json
import math

from node_agent.host.content_file import write_content
from node_agent.live.datagrams import pack_pictures
from testbed.scenario.model import LiveWorkload, Scenario, Source
from testbed.video import cache
from testbed.video.clips import Size, find_clip
from testbed.video.prepare import Encoding, Footage, Progress, footage_of

_REVISION = 1
"""Raise this when a change to the encoder's settings makes cached files wrong."""


def prepare_live(scenario: Scenario, progress: Progress | None = None) -> dict[str, Encoding]:
    """The encoding of each source that has a clip. Its `gops` are made by `pack_pictures`."""
    assert scenario.live
    return {
        source.name: _prepare_source(source, scenario.live, scenario.payload, progress)
        for source in scenario.sources
        if source.video
    }


def _prepare_source(
    source: Source, live: LiveWorkload, payload: int, progress: Progress | None
) -> Encoding:
    assert source.traffic
    footage = footage_of(find_clip(source), live)
    needed, bit_rate = math.ceil(live.duration * live.fps / live.gop), source.traffic * 8 * payload
    key = cache.key("live", _REVISION, footage.key, round(bit_rate), payload, needed)
    if stored := cache.read(f"{key}.gops"):
        record = json.loads(stored)
        size, gops = record["size"], [base64.b64decode(gop) for gop in record["gops"]]
    else:
        if progress:
            progress(f"encoding {source.video} for {source.name} at {bit_rate / 1000:.0f} kbit/s")
        size, gops = _encode(footage, needed, bit_rate, payload)
        record = {"size": size, "gops": [base64.b64encode(gop).decode() for gop in gops]}
        cache.write(f"{key}.gops", json.dumps(record).encode())
    content = cache.place(f"{key}.content", lambda path: write_content(path, gops))
    return Encoding(content, gops, (size[0], size[1]), footage)


def _encode(
    footage: Footage, needed: int, bit_rate: float, payload: int
) -> tuple[Size, list[bytes]]:
    from testbed.video.low_delay import Camera
    from testbed.video.pictures import size_of
    from testbed.video.reading import read_gops

    camera, gops = None, []
    groups = read_gops(footage.clip, footage.fps, footage.gop)
    for index, pictures in enumerate(itertools.islice(groups, needed)):
        size = size_of(pictures)
        camera = camera or Camera(size, footage.fps, footage.gop, bit_rate, payload)
        footage.keep(index, pictures)
        gops.append(pack_pictures([camera.datagrams(picture) for picture in pictures]))
    return size, gops
