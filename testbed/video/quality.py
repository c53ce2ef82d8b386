"""What a viewer saw, from the bytes that it decoded: its scores, its pictures and its video.

The screen starts grey. A GOP that is lost, or that gives no picture, leaves the last picture on
it. It turns grey again when the viewer changes source or wants nothing.
"""

import functools
import hashlib
import json
import statistics
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import cast

import av
import numpy as np
from numpy.typing import NDArray

from testbed.errors import RunError
from testbed.video import cache, h264, meters
from testbed.video.clips import Look, Size
from testbed.video.pictures import FORMAT, Picture, centred, grey, psnr_y, tag, to_frame, to_rgb
from testbed.video.prepare import Encoding

Seen = Sequence[tuple[str, bytes | None] | None]
"""Each generation's wanted source and the bytes decoded on time, or None if none was wanted."""


@dataclass(frozen=True)
class _Showing:
    """The screen during one GOP: `data` played, or its last picture held, or else grey.

    Equal showings look the same, so viewers and turns of the loop share one score.
    """

    encoding: Encoding
    index: int
    data: bytes | None
    lost: bool

    def sent(self, later: int = 0) -> Sequence[Picture]:
        index = (self.index + later) % len(self.encoding.gops)
        return list(self.encoding.footage.pictures(index, self.encoding.size))

    def shown(self) -> Sequence[Picture]:
        size, count = self.encoding.size, self.encoding.footage.gop
        if self.data is None:
            return [grey(size)] * count
        played = [] if self.lost else _decode(self.data, size)[:count]
        return played + [_last_picture(self.data, size, count)] * (count - len(played))


def psnr_by_generation(
    encodings: Mapping[str, Encoding], seen: Seen, lost_psnr: Mapping[str, float | None]
) -> list[float | None]:
    """The mean over each GOP's frames of Y-PSNR against the encoder's input, in dB.

    A source with a `lost_psnr` gives a lost GOP that score, whatever is on the screen.
    """
    scores: list[float | None] = []
    for wish, showing in zip(seen, _showings(encodings, seen), strict=True):
        if wish is None or showing is None:
            scores.append(None)
        elif showing.lost and lost_psnr.get(wish[0]) is not None:
            scores.append(lost_psnr[wish[0]])
        else:
            scores.append(_score(showing))
    return scores


def ssim_by_generation(encodings: Mapping[str, Encoding], seen: Seen) -> list[float | None]:
    """The mean over each GOP's frames of the luma's SSIM, for whatever is on the screen."""
    return [_ssim(showing) if showing else None for showing in _showings(encodings, seen)]


def vmaf_by_generation(encodings: Mapping[str, Encoding], seen: Seen) -> list[float | None]:
    """The same for VMAF. Each stretch of watching one source is scored as one video."""
    sources = [None, *(wish and wish[0] for wish in seen), None]
    return [
        _vmaf(showing, before == source, after == source) if showing else None
        for showing, before, source, after in zip(
            _showings(encodings, seen), sources, sources[1:], sources[2:], strict=False
        )
    ]


def frame_pair(
    encodings: Mapping[str, Encoding], seen: Seen, generation: int, frame: int
) -> tuple[NDArray[np.uint8], NDArray[np.uint8]]:
    """The encoder's input and the screen, as RGB. `frame` counts within the GOP; -1 is its last."""
    showing = list(_showings(encodings, seen[: generation + 1]))[generation]
    if showing is None:
        raise ValueError(f"the viewer wanted nothing in generation {generation}")
    look = showing.encoding.footage.findings().look
    return to_rgb(showing.sent()[frame], look), to_rgb(showing.shown()[frame], look)


def save_video(encodings: Mapping[str, Encoding], seen: Seen, path: Path) -> None:
    """Write the screen as an MP4 that lasts as long as the workload."""
    watched = [encodings[wish[0]] for wish in seen if wish] or list(encodings.values())
    size = max(each.size[0] for each in watched), max(each.size[1] for each in watched)
    footage = watched[0].footage
    blank = [grey(size)] * footage.gop
    gops = (each.shown() if each else blank for each in _showings(encodings, seen))
    pictures = (picture for gop in gops for picture in gop)
    write_video(pictures, size, footage.fps, footage.findings().look, path)


def write_video(
    pictures: Iterable[Picture], size: Size, fps: float, look: Look, path: Path
) -> None:
    try:
        with path.open("wb") as file, av.open(file, "w", format="mp4") as container:
            # The finest quantiser short of lossless, which browsers and QuickTime cannot play.
            options = {"qp": "1", "preset": "veryfast", "tune": "psnr"}
            rate = h264.frame_rate(fps)
            stream = container.add_stream(
                "libx264", rate, options, width=size[0], height=size[1], pix_fmt=FORMAT
            )
            assert isinstance(stream, av.VideoStream)
            tag(stream.codec_context, look)
            for number, picture in enumerate(pictures):
                container.mux(stream.encode(to_frame(centred(picture, size), number)))
            container.mux(stream.encode(None))
    except (OSError, av.FFmpegError) as error:
        raise RunError(f"cannot write {path}: {error.strerror}") from error


def _showings(encodings: Mapping[str, Encoding], seen: Seen) -> Iterator[_Showing | None]:
    watching, held = None, None
    for generation, wish in enumerate(seen):
        source, data = wish or (None, None)
        if source != watching:
            watching, held = source, None
        if source is None:
            yield None
            continue
        encoding = encodings[source]
        index = generation % len(encoding.gops)
        playable = bool(data) and (
            data == encoding.gops[index] or _is_playable(data, encoding.size)
        )
        if playable:
            held = data
        yield _Showing(encoding, index, held, lost=not playable)


def _kept_if_whole(
    measure: Callable[[_Showing], float | None],
) -> Callable[[_Showing], float | None]:
    """A GOP that came as it was sent has the same score in every run, so the cache holds it."""

    def kept(showing: _Showing) -> float | None:
        encoding, data = showing.encoding, showing.data
        if showing.lost or data != encoding.gops[showing.index]:
            return measure(showing)
        content = hashlib.sha256(data or b"").digest()
        parts = encoding.footage.key, showing.index, content, _method()
        name = f"{cache.key(*parts)}.{measure.__name__.strip('_')}"
        if stored := cache.read(name):
            return cast(float | None, json.loads(stored))
        cache.write(name, json.dumps(score := measure(showing)).encode())
        return score

    return kept


@functools.cache
def _method() -> str:
    """Names the code that scores, so that an edit to it is never hidden by the cache."""
    return cache.key(*(each.read_bytes() for each in sorted(Path(__file__).parent.glob("*.py"))))


@functools.lru_cache(maxsize=4096)
@_kept_if_whole
def _score(showing: _Showing) -> float:
    return statistics.fmean(map(psnr_y, showing.sent(), showing.shown()))


@functools.lru_cache(maxsize=4096)
@_kept_if_whole
def _ssim(showing: _Showing) -> float | None:
    if min(showing.encoding.size) < meters.LEAST_SIDE_FOR_SSIM:
        return None
    return statistics.fmean(meters.ssim_y(showing.sent(), showing.shown()))


@functools.lru_cache(maxsize=4096)
def _vmaf(showing: _Showing, follows_one: bool, has_next: bool) -> float:
    """The pictures that were sent just before and after give the motion at the GOP's two ends."""
    before = showing.sent(-1)[-1:] if follows_one else []
    after = showing.sent(1)[:1] if has_next else []
    sent, shown = showing.sent(), showing.shown()
    scores = meters.vmaf([*before, *sent, *after], [*before, *shown, *after])
    return statistics.fmean(scores[len(before) :][: len(sent)])


@functools.lru_cache(maxsize=4096)
def _is_playable(data: bytes, size: Size) -> bool:
    return bool(_decode(data, size))


@functools.lru_cache(maxsize=256)
def _last_picture(data: bytes, size: Size, count: int) -> Picture:
    return _decode(data, size)[:count][-1]


# Whole GOPs are large, and each is needed a few times in a row.
_decode = functools.lru_cache(maxsize=2)(h264.decode)
