"""Reads any clip as pictures of one size at one frame rate: the encoder's input."""

import itertools
from collections.abc import Iterator

import numpy as np

from testbed.video.clips import Clip
from testbed.video.decoding import Reel, Timed, exact_rate, open_reel, unreadable
from testbed.video.filters import Conversion, resampled
from testbed.video.pictures import Picture, Pictures, from_frame


def read_gops(clip: Clip, fps: float, gop: int) -> Iterator[Pictures]:
    """The clip in groups of `gop` pictures. The last is filled up from the clip's start."""
    pictures = read_pictures(clip, fps)
    group = opening = list(itertools.islice(pictures, gop))
    while group:
        yield np.stack(group + list(itertools.islice(itertools.cycle(opening), gop - len(group))))
        group = list(itertools.islice(pictures, gop))


def read_pictures(clip: Clip, fps: float) -> Iterator[Picture]:
    """The picture on show in the middle of each period of 1/`fps`. There is at least one."""
    with open_reel(clip, fps) as reel:
        conversion, frames = begin(clip, reel)
        converted = (each._replace(frame=conversion.convert(each.frame)) for each in frames)
        yield from map(from_frame, resampled(converted, reel.tick, exact_rate(fps)))


def begin(clip: Clip, reel: Reel) -> tuple[Conversion, Iterator[Timed]]:
    """How the clip's frames are to be converted, and all of them as they are."""
    frames = reel.frames()
    if (first := next(frames, None)) is None:
        raise unreadable(clip.path, "no frame of it can be decoded")
    return Conversion(clip, reel.stream, first.frame), itertools.chain([first], frames)
