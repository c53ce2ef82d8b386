"""SSIM and VMAF of pairs of pictures, by FFmpeg's own filters."""

import gc
import json
import tempfile
from collections.abc import Sequence
from fractions import Fraction
from pathlib import Path

import av
import av.filter

from testbed.errors import RunError
from testbed.video.pictures import FORMAT, Picture, size_of, to_frame

LEAST_SIDE_FOR_SSIM, LEAST_SIDE_FOR_VMAF = 8, 48
"""Pixels. The first is SSIM's window. libvmaf crashes or gives chance scores at 34 and below."""

_TICK = Fraction(1, 30)
_Step = tuple[str, dict[str, str]]


def has_vmaf() -> bool:
    return "libvmaf" in av.filter.filters_available


def ssim_y(sent: Sequence[Picture], shown: Sequence[Picture]) -> list[float]:
    with tempfile.TemporaryDirectory() as folder:
        log = Path(folder, "log")
        printing = {"mode": "print", "key": "lavfi.ssim.Y", "file": str(log), "direct": "1"}
        _pass_through([("ssim", {}), ("metadata", printing)], sent, shown)
        lines = log.read_text(encoding="ascii").splitlines()
    return _one_each([float(line.partition("=")[2]) for line in lines[1::2]], sent)


def vmaf(sent: Sequence[Picture], shown: Sequence[Picture]) -> list[float]:
    """A picture's score also depends on the motion between those that were sent around it."""
    with tempfile.TemporaryDirectory() as folder:
        log = Path(folder, "log")
        _pass_through([("libvmaf", {"log_path": str(log), "log_fmt": "json"})], sent, shown)
        gc.collect()  # libvmaf writes its log when the graph is freed, and that refers to itself
        try:
            frames = json.loads(log.read_bytes())["frames"]
        except (OSError, ValueError):
            frames = []
    return _one_each([frame["metrics"]["vmaf"] for frame in frames], sent)


def _pass_through(steps: list[_Step], sent: Sequence[Picture], shown: Sequence[Picture]) -> None:
    graph, (width, height) = av.filter.Graph(), size_of(sent[0])
    inputs = [
        graph.add_buffer(width=width, height=height, format=av.VideoFormat(FORMAT), time_base=_TICK)
        for _ in range(2)
    ]
    chain = [graph.add(name, **options) for name, options in steps] + [graph.add("buffersink")]
    for index, each in enumerate(inputs):
        each.link_to(chain[0], 0, index)
    graph.link_nodes(*chain).configure()
    for each, pictures in zip(inputs, (shown, sent), strict=True):
        for number, picture in enumerate(pictures):
            frame = to_frame(picture, number)
            frame.time_base = _TICK
            each.push(frame)
        each.push(None)
    for _ in sent:
        chain[-1].pull()


def _one_each(scores: list[float], pictures: Sequence[Picture]) -> list[float]:
    if len(scores) != len(pictures):
        raise RunError(
            f"FFmpeg scored {len(scores)} of {len(pictures)} pictures. Check that there is free "
            f"space in {tempfile.gettempdir()}."
        )
    return scores
