"""Reads any clip as pictures of one size at one frame rate: the encoder's input."""

import contextlib
import itertools
from collections.abc import Iterator
from typing import Any, BinaryIO

import av
import numpy as np
from av.container import InputContainer
from av.video.reformatter import ColorRange

from testbed.errors import InputError
from testbed.video.clips import Clip, Size
from testbed.video.pictures import FORMAT, Picture, Pictures, from_frame

_LONGEST_PAUSE = 10.0
"""Seconds between two frames, past which their timestamps are taken to be broken."""

# A title in a legacy code page stops PyAV before release 19, which has dropped this option.
_LENIENT: dict[str, Any] = {"metadata_errors": "replace"} if int(av.__version__[:2]) < 19 else {}


def read_gops(clip: Clip, fps: float, gop: int) -> Iterator[Pictures]:
    """The clip in groups of `gop` pictures. The last is filled up from the clip's start."""
    pictures = read_pictures(clip, fps)
    group = opening = list(itertools.islice(pictures, gop))
    while group:
        yield np.stack(group + list(itertools.islice(itertools.cycle(opening), gop - len(group))))
        group = list(itertools.islice(pictures, gop))


def read_pictures(clip: Clip, fps: float) -> Iterator[Picture]:
    """The picture on show in the middle of each period of 1/`fps`. There is at least one."""
    try:
        with clip.path.open("rb") as file, _open(clip, file) as container:
            stream = _video_stream(clip, container)
            size = None
            for frame, repeats in _resampled(_timed_frames(clip, container, stream, fps), fps):
                aspect = float(stream.sample_aspect_ratio or 1)
                size = size or clip.picture_size((frame.width, frame.height), aspect)
                yield from itertools.repeat(_converted(frame, size), repeats)
    except (av.FFmpegError, OSError) as error:
        raise _unreadable(clip, str(error.strerror)) from error
    if size is None:
        raise _unreadable(clip, "no frame of it can be decoded")


def _resampled(
    frames: Iterator[tuple[av.VideoFrame, float]], fps: float
) -> Iterator[tuple[av.VideoFrame, int]]:
    """The frames that are kept, each with the number of times it is shown."""
    count, frame = 0, None
    for frame, end in frames:
        # The extra thousandth settles a tie for the earlier frame, whatever the rounding errors.
        due = int(end * fps + 0.501)
        if due > count:
            yield frame, due - count
            count = due
    if count == 0 and frame is not None:
        yield frame, 1


def _converted(frame: av.VideoFrame, size: Size) -> Picture:
    # JPEG and RGB span all 256 levels, and players expect H.264 to span 16 to 235.
    full = frame.color_range == ColorRange.JPEG or frame.format.is_rgb or frame.format.has_palette
    ranges: dict[str, Any] = {"src_color_range": "JPEG", "dst_color_range": "MPEG"} if full else {}
    return from_frame(frame.reformat(*size, FORMAT, interpolation="BICUBIC", **ranges))


def _open(clip: Clip, file: BinaryIO) -> InputContainer:
    # FFmpeg gets an open file and no protocols, so a playlist cannot lead it anywhere else.
    options = {"protocol_whitelist": "none"}
    demuxer = None
    if clip.raw and clip.size:
        demuxer = "rawvideo"
        options |= {"video_size": "{}x{}".format(*clip.size), "pixel_format": FORMAT}
    return av.open(file, "r", format=demuxer, container_options=options, **_LENIENT)


def _video_stream(clip: Clip, container: InputContainer) -> av.VideoStream:
    # FFmpeg would draw a text file as a terminal does.
    if not container.streams.video or container.format.name == "tty":
        raise _unreadable(clip, "it holds no video")
    stream = container.streams.video[0]
    if stream.codec_context is None:
        raise _unreadable(clip, "FFmpeg has no decoder for it")
    return stream


def _timed_frames(
    clip: Clip, container: InputContainer, stream: av.VideoStream, fps: float
) -> Iterator[tuple[av.VideoFrame, float]]:
    """Each frame with the time at which it leaves the screen."""
    stated = clip.fps or (fps if clip.raw else None)
    period = 1 / float(stated or stream.guessed_rate or stream.average_rate or fps)
    end = 0.0
    frames = itertools.chain(_frames(container, stream), [None])
    for frame, following in itertools.pairwise(frames):
        assert frame is not None
        step = 0.0
        next_time = None if following is None else following.time
        if not stated and frame.time is not None and next_time is not None:
            step = next_time - frame.time
        end += step if 0 < step <= _LONGEST_PAUSE else period
        yield frame, end


def _frames(container: InputContainer, stream: av.VideoStream) -> Iterator[av.VideoFrame]:
    for packet in container.demux(stream):
        # Like a player, pass over a damaged packet: recordings often start or end on one.
        with contextlib.suppress(av.InvalidDataError):
            yield from stream.decode(packet)


def _unreadable(clip: Clip, cause: str) -> InputError:
    return InputError(
        f"cannot read the clip {clip.path}: {cause}. Give a video file that FFmpeg reads; "
        "raw video needs a name ending in .yuv, and a `size`."
    )
