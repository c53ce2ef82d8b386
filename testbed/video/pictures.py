"""A picture is 8-bit 4:2:0 in one array: the rows of Y, then U and V in half as many rows."""

import av
import numpy as np
from numpy.typing import NDArray

from testbed.video.clips import Look, Size
from testbed.video.graphs import graph_of, source_of

Picture = NDArray[np.uint8]
Pictures = NDArray[np.uint8]
"""Pictures of one size, stacked."""

FORMAT = "yuv420p"
PSNR_CEILING = 100.0
"""Decibels given to a picture with no error, whose PSNR is infinite."""

_GREY = 128


def size_of(picture: Picture) -> Size:
    return picture.shape[-1], picture.shape[-2] * 2 // 3


def grey(size: Size) -> Picture:
    return np.full((size[1] * 3 // 2, size[0]), _GREY, np.uint8)


def from_frame(frame: av.VideoFrame) -> Picture:
    """Take a 4:2:0 frame, less the last row or column if their number is odd."""
    width, height = frame.width // 2 * 2, frame.height // 2 * 2
    planes = [
        np.frombuffer(bytes(plane), np.uint8).reshape(-1, plane.line_size)[
            : height // step, : width // step
        ]
        for plane, step in zip(frame.planes, (1, 2, 2), strict=True)
    ]
    return np.concatenate(planes, axis=None).reshape(-1, width)


def to_frame(picture: Picture, number: int = 0) -> av.VideoFrame:
    frame = av.VideoFrame.from_ndarray(picture, format=FORMAT)
    frame.pts = number
    return frame


def to_rgb(picture: Picture, look: Look | None = None) -> NDArray[np.uint8]:
    """With a `look`, the pixels come out square, and in the colours that a player shows."""
    frame, look = to_frame(picture), look or Look()
    frame.colorspace = look.matrix
    width = max(1, round(frame.width * look.pixel_aspect))
    graph = graph_of(source_of(frame), [("scale", f"{width}:{frame.height}"), ("format", "rgb24")])
    graph.vpush(frame)
    return np.array(graph.vpull().to_ndarray(), np.uint8)


def tag(encoder: av.VideoCodecContext, look: Look) -> None:
    """Have the stream tell players how its pictures are to look."""
    encoder.sample_aspect_ratio = look.pixel_aspect
    encoder.colorspace, encoder.color_primaries = look.matrix, look.primaries
    encoder.color_trc = look.transfer


def centred(picture: Picture, size: Size) -> Picture:
    """The picture in the middle of a grey one that is at least as large."""
    canvas = grey(size)
    width, height = size_of(picture)
    left, top = (size[0] - width) // 4 * 2, (size[1] - height) // 4 * 2
    for target, plane, step in zip(_planes(canvas), _planes(picture), (1, 2, 2), strict=True):
        target[top // step : (top + height) // step, left // step : (left + width) // step] = plane
    return canvas


def psnr_y(sent: Picture, shown: Picture) -> float:
    height = size_of(sent)[1]
    difference = sent[:height].astype(np.int32) - shown[:height]
    error = np.square(difference).sum(dtype=np.int64) / difference.size
    return min(PSNR_CEILING, float(10 * np.log10(255**2 / error))) if error else PSNR_CEILING


def _planes(picture: Picture) -> list[NDArray[np.uint8]]:
    width, height = size_of(picture)
    return [picture[:height], *picture[height:].reshape(2, height // 2, width // 2)]
