"""One closed GOP of H.264: encoded to fit a number of bytes, and decoded by itself."""

import contextlib
import math
import re
from fractions import Fraction

import av

from testbed.video.clips import Size
from testbed.video.pictures import FORMAT, Picture, Pictures, from_frame, size_of, to_frame

BEST_CRF, WORST_CRF = 1.0, 51.0
"""x264's constant rate factor: lower is finer and larger. Zero would change the profile."""

_FULL = 0.96
"""A generation that is this full is good enough, and ends the search for its quality."""
_CRF_TO_HALVE = 6.0
"""x264 makes about half the bytes when its quality setting rises by this much."""
_TRIES = 8
_SEI = 6
"""The type of the H.264 unit in which x264 writes its settings, which no decoder needs."""
_NAL_START = re.compile(b"\0?\0\0\1")


def frame_rate(fps: float) -> Fraction:
    return Fraction(fps).limit_denominator(1001)


def fit(pictures: Pictures, fps: float, capacity: int, crf: float) -> tuple[bytes, float]:
    """Search from `crf` for a GOP that nearly fills `capacity`; give it and its rate factor.

    If none fits, this gives the smallest. x264's own rate control overshoots too often to use.
    """
    best: tuple[bytes, float] | None = None
    too_large, fits = BEST_CRF - 0.1, WORST_CRF + 0.1
    for _ in range(_TRIES):
        data = encode(pictures, fps, crf)
        if len(data) > capacity:
            too_large = crf
        else:
            best, fits = (data, crf), crf
        if _FULL * capacity <= len(data) <= capacity or fits - too_large < 0.15:
            break
        guess = crf + _CRF_TO_HALVE * math.log2(len(data) / (capacity * (1 + _FULL) / 2))
        crf = round(min(max(guess, too_large + 0.1), fits - 0.1), 1)
    return best or (encode(pictures, fps, WORST_CRF), WORST_CRF)


def new_encoder(size: Size, fps: float) -> av.VideoCodecContext:
    encoder = av.CodecContext.create("libx264", "w")
    assert isinstance(encoder, av.VideoCodecContext)
    encoder.width, encoder.height = size
    encoder.pix_fmt = FORMAT
    encoder.framerate = frame_rate(fps)
    encoder.time_base = 1 / frame_rate(fps)
    # The bytes must not depend on the number of cores, or on the processor.
    encoder.thread_count = 1
    return encoder


def units_of(stream: bytes) -> list[bytes]:
    """The units, each with its start code, less the 600 bytes in which x264 notes its settings."""
    units = (unit for unit in _NAL_START.split(stream) if unit and unit[0] & 0x1F != _SEI)
    return [b"\0\0\0\1" + unit for unit in units]


def encode(pictures: Pictures, fps: float, crf: float) -> bytes:
    """An I frame and then P frames, as an Annex B stream with its own parameter sets."""
    encoder = new_encoder(size_of(pictures), fps)
    encoder.options = {
        "crf": str(crf),
        "preset": "medium",
        "tune": "psnr",
        "x264-params": "keyint=infinite:scenecut=0:bframes=0:repeat-headers=1:cpu-independent=1",
    }
    frames = [*(to_frame(picture, i) for i, picture in enumerate(pictures)), None]
    stream = b"".join(bytes(packet) for frame in frames for packet in encoder.encode(frame))
    return b"".join(units_of(stream))


def decode(data: bytes, size: Size) -> list[Picture]:
    """Whatever pictures of that size a player gets from these bytes, which may be damaged."""
    decoder = av.CodecContext.create("h264", "r")
    assert isinstance(decoder, av.VideoCodecContext)
    decoder.thread_count = 1
    # A damaged header may claim any size. The margin is for FFmpeg's own padding.
    decoder.options = {"max_pixels": str((size[0] + 128) * (size[1] + 128))}
    frames = []
    for packet in [*decoder.parse(data), *decoder.parse(None), None]:
        with contextlib.suppress(av.FFmpegError):
            frames += decoder.decode(packet)
    return [
        from_frame(frame)
        for frame in frames
        if (frame.width, frame.height) == size and frame.format.name == FORMAT
    ]
