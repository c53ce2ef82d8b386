"""H.264 as a camera sends it: each picture at once, in slices that each fit one datagram."""

import contextlib
from collections.abc import Sequence

import av

from testbed.video import h264
from testbed.video.clips import Size
from testbed.video.pictures import FORMAT, Picture, from_frame, grey, to_frame

_BUFFERED_PICTURES = 2
"""No picture takes more than this many pictures' share of the bit rate, not even an I frame."""
_SLICE_MARGIN = 8


class Camera:
    def __init__(self, size: Size, fps: float, gop: int, bit_rate: float, payload: int) -> None:
        self._encoder, self._payload, self._number = h264.new_encoder(size, fps), payload, 0
        kilobits = max(1, round(bit_rate / 1000))
        settings = {
            "keyint": gop,
            "min-keyint": gop,
            "scenecut": 0,
            "repeat-headers": 1,
            "cpu-independent": 1,
            "bitrate": kilobits,
            "vbv-maxrate": kilobits,
            "vbv-bufsize": max(1, round(_BUFFERED_PICTURES * kilobits / fps)),
            "slice-max-size": max(1, payload - _SLICE_MARGIN),
        }
        self._encoder.options = {
            "preset": "medium",
            "tune": "psnr,zerolatency",
            "x264-params": ":".join(f"{key}={value}" for key, value in settings.items()),
        }

    def datagrams(self, picture: Picture) -> list[bytes]:
        """Small units share a datagram. A unit is only cut where the payload is below one block."""
        packets = self._encoder.encode(to_frame(picture, self._number))
        self._number += 1
        datagrams: list[bytes] = []
        for unit in h264.units_of(b"".join(map(bytes, packets))):
            if datagrams and len(datagrams[-1]) + len(unit) <= self._payload:
                datagrams[-1] += unit
            else:
                datagrams += (
                    unit[at : at + self._payload] for at in range(0, len(unit), self._payload)
                )
        return datagrams


class Player:
    """It starts grey, conceals missing slices as FFmpeg does, and else holds the last picture."""

    def __init__(self, size: Size) -> None:
        decoder = av.CodecContext.create("h264", "r")
        assert isinstance(decoder, av.VideoCodecContext)
        decoder.thread_count = 1
        decoder.options = {"flags": "+low_delay"}
        self._decoder, self._size = decoder, size
        self.screen = grey(size)

    def play(self, datagrams: Sequence[bytes]) -> bool:
        """Take what came of one picture, and say whether the screen shows a new one."""
        fresh = False
        with contextlib.suppress(av.FFmpegError):
            for frame in self._decoder.decode(av.Packet(b"".join(datagrams))) if datagrams else ():
                if (frame.width, frame.height) == self._size and frame.format.name == FORMAT:
                    self.screen, fresh = from_frame(frame), True
        return fresh
