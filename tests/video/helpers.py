"""Small clips whose every frame is known, and readers that share no code with the product."""

import io
import math

import av
import numpy as np

from testbed.scenario.model import Scenario, Source, VideoWorkload
from testbed.video.prepare import prepare
from testbed.video.sources import clip_warnings, prepare_clips


def scenario(clip, duration=40, block=4, gop=10, fps=10, size=None, clip_fps=None):
    sources = (Source("s1", block, 1e6, str(clip), size, clip_fps),)
    return Scenario("clip", sources, (), (), VideoWorkload(duration, fps=fps, gop=gop))


def encode(clip, **settings):
    return prepare(scenario(clip, **settings))["s1"]


def probe(source, duration=1):
    """Open the source's clip as a run would, and give the warnings."""
    workload = VideoWorkload(duration, fps=10, gop=10)
    return clip_warnings(prepare_clips(Scenario("clip", (source,), (), (), workload)))


def numbered_frames(count, width=64, height=48, seed=0):
    """Raw 4:2:0 frames of a moving texture. The top left pixel is the frame's number."""
    texture = np.random.default_rng(seed).integers(40, 200, (height, width), np.uint8)
    chroma = bytes([120]) * (2 * math.ceil(width / 2) * math.ceil(height / 2))
    frames = []
    for number in range(count):
        luma = np.roll(texture, number, axis=1)
        luma[0, 0] = number
        frames.append(luma.tobytes() + chroma)
    return frames


def write_y4m(path, count, rate="10:1", width=64, height=48, seed=0):
    header = f"YUV4MPEG2 W{width} H{height} F{rate} Ip A1:1 C420jpeg\n".encode()
    frames = numbered_frames(count, width, height, seed)
    path.write_bytes(header + b"".join(b"FRAME\n" + frame for frame in frames))
    return path


def frame_numbers(encoding):
    groups = (encoding.footage.pictures(i, encoding.size) for i in range(len(encoding.gops)))
    return [int(picture[0, 0]) for group in groups for picture in group]


def frames_of(video):
    """The frames of a file, or of the bytes of an H.264 stream."""
    with av.open(io.BytesIO(video) if isinstance(video, bytes) else str(video)) as container:
        return list(container.decode(video=0))
