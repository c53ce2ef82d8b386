"""Turns each source's clip into generations. A cached encoding loads neither PyAV nor numpy."""

import base64
import itertools
import json
import math
from collections.abc import Callable
from dataclasses import asdict, dataclass, field
from importlib import metadata
from pathlib import Path
from typing import TYPE_CHECKING

from node_agent.host.content_file import write_content
from node_agent.protocol.sizes import content_capacity
from testbed.errors import InputError
from testbed.scenario.model import LiveWorkload, Scenario, Source, VideoWorkload
from testbed.video import cache
from testbed.video.clips import Clip, Look, Size, find_clip
from testbed.video.findings import ClipFindings

if TYPE_CHECKING:
    from testbed.video.pictures import Pictures

Progress = Callable[[str], None]

_REVISION = 2
"""Raise this when a change to reading or encoding makes cached files wrong."""

_FIRST_CRF = 20.0
"""The search for the first generation's quality starts here, near x264's default."""


@dataclass(frozen=True)
class Footage:
    """The encoder's input: a clip at the workload's frame rate, in groups of `gop` pictures."""

    clip: Clip
    digest: str
    fps: float
    gop: int
    key: str
    """Names all that the pictures depend on."""
    seconds: float
    """How much of it the run streams."""

    def findings(self) -> ClipFindings:
        """What the clip holds, from the cache or else from the clip."""
        name = f"{cache.key(self.key, self.seconds)}.findings"
        if stored := cache.read(name):
            record = json.loads(stored)
            record |= {k: tuple(v) for k, v in record.items() if isinstance(v, list)}
            return ClipFindings(**record | {"look": Look(**record["look"])})
        from testbed.video.survey import survey

        self._check_unchanged()
        findings = survey(self.clip, self.fps, self.seconds)
        cache.write(name, json.dumps(asdict(findings)).encode())
        return findings

    def pictures(self, index: int, size: Size) -> "Pictures":
        """One group, from the cache or else from the clip."""
        import numpy as np

        from testbed.video.reading import read_gops

        if stored := cache.read(self._name(index)):
            return np.frombuffer(stored, np.uint8).reshape(self.gop, -1, size[0])
        self._check_unchanged()
        groups = read_gops(self.clip, self.fps, self.gop)
        pictures = next(itertools.islice(groups, index, None))
        self.keep(index, pictures)
        return pictures

    def keep(self, index: int, pictures: "Pictures") -> None:
        cache.write(self._name(index), pictures.tobytes())

    def _check_unchanged(self) -> None:
        if not all(map(Path.is_file, self.clip.files)) or self.clip.digest() != self.digest:
            raise InputError(f"the clip {self.clip.path} changed after it was encoded. Run again.")

    def _name(self, index: int) -> str:
        return f"{self.key}-{index}.pictures"


@dataclass(frozen=True)
class Encoding:
    """What one source sends: generation g is `gops[g % len(gops)]`."""

    content_file: Path
    gops: list[bytes] = field(compare=False, repr=False)
    size: Size
    footage: Footage


def prepare(scenario: Scenario, progress: Progress | None = None) -> dict[str, Encoding]:
    """The encoding of each source, by its name. A workload of blocks has none."""
    workload = scenario.workload
    if not isinstance(workload, VideoWorkload):
        return {}
    return {
        source.name: _prepare_source(source, workload, scenario.payload, progress)
        for source in scenario.sources
    }


def _prepare_source(
    source: Source, workload: VideoWorkload, payload: int, progress: Progress | None
) -> Encoding:
    footage = footage_of(find_clip(source), workload)
    needed = workload.timetable.generations
    key = cache.key(footage.key, content_capacity(source.block, payload))
    # A clip that was encoded to its end serves a run of any length.
    whole, part = f"{key}.gops", f"{key}-{needed}.gops"
    if stored := cache.read(whole) or cache.read(part):
        record = json.loads(stored)
        size = record["width"], record["height"]
        gops = [base64.b64decode(gop) for gop in record["gops"]]
    else:
        size, gops = _encode(source, footage, payload, needed, progress)
        texts = [base64.b64encode(gop).decode() for gop in gops]
        record = {"width": size[0], "height": size[1], "gops": texts}
        cache.write(whole if len(gops) < needed else part, json.dumps(record).encode())
    # Writing this anew takes no longer than checking the old one, and mends any damage.
    content = cache.place(f"{key}-{len(gops)}.content", lambda path: write_content(path, gops))
    return Encoding(content, gops, size, footage)


def footage_of(clip: Clip, workload: VideoWorkload | LiveWorkload) -> Footage:
    digest, fps = clip.digest(), float(workload.fps)
    reading = clip.raw, clip.size, clip.fps, clip.most_pixels, fps, workload.gop
    key = cache.key(_REVISION, metadata.version("av"), digest, reading)
    gops = workload.timetable.generations
    if isinstance(workload, LiveWorkload):
        gops = math.ceil(workload.duration * fps / workload.gop)
    return Footage(clip, digest, fps, workload.gop, key, gops * workload.gop / fps)


def _encode(
    source: Source, footage: Footage, payload: int, needed: int, progress: Progress | None
) -> tuple[Size, list[bytes]]:
    from testbed.video import h264
    from testbed.video.pictures import size_of
    from testbed.video.reading import read_gops

    capacity = content_capacity(source.block, payload)
    gops: list[bytes] = []
    crf = _FIRST_CRF
    groups = read_gops(footage.clip, footage.fps, footage.gop)
    for index, pictures in enumerate(itertools.islice(groups, needed)):
        width, height = size_of(pictures)
        if progress and index == 0:
            progress(f"encoding {source.video} for {source.name} at {width}x{height}")
        gop, crf = h264.fit(pictures, footage.fps, max(1, capacity), crf)
        if len(gop) > capacity:
            raise InputError(
                f"source {source.name}: GOP {index} of the clip {source.video} takes "
                f"{len(gop):,} bytes at the lowest quality ({footage.gop} frames of "
                f"{width}x{height}), and a generation holds {capacity:,} (block {source.block}, "
                f"payload {payload}). Raise `block` or `payload`, or lower the workload's `gop` "
                "or the picture's `size`."
            )
        footage.keep(index, pictures)
        gops.append(gop)
    return (width, height), gops
