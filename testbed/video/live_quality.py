"""What a live viewer saw: all that a decoder shows from the datagrams that came on time."""

import itertools
import math
import statistics
from collections.abc import Container, Iterator, Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from node_agent.live.datagrams import unpack_pictures
from testbed.scenario.model import LiveWorkload
from testbed.video import meters
from testbed.video.low_delay import Player
from testbed.video.pictures import Picture, grey, psnr_y, to_rgb
from testbed.video.prepare import Encoding
from testbed.video.quality import write_video


class _Span(NamedTuple):
    """One group of pictures on the screen. `fresh` says which of them were new."""

    shown: list[Picture]
    fresh: list[bool]


def _play(live: LiveWorkload, encoding: Encoding, got: Container[int]) -> Iterator[_Span]:
    player, numbers = Player(encoding.size), itertools.count()
    left = math.ceil(live.duration * live.fps - 1e-6)
    for gop in itertools.cycle(encoding.gops):
        span = _Span([], [])
        for datagrams in unpack_pictures(gop)[:left]:
            span.fresh.append(player.play([each for each in datagrams if next(numbers) in got]))
            span.shown.append(player.screen)
        yield span
        if (left := left - live.gop) <= 0:
            return


def _sent(encoding: Encoding, number: int) -> list[Picture]:
    return list(encoding.footage.pictures(number % len(encoding.gops), encoding.size))


class Scores(NamedTuple):
    """`frozen` has the numbers of the pictures at which the screen stood still."""

    psnr_y: float
    ssim: float | None
    frozen: list[int]


def scores(live: LiveWorkload, encoding: Encoding, got: Container[int]) -> Iterator[Scores]:
    """The means over each group of pictures in turn."""
    for number, span in enumerate(_play(live, encoding, got)):
        sent, ssim = _sent(encoding, number)[: len(span.shown)], None
        if min(encoding.size) >= meters.LEAST_SIDE_FOR_SSIM:
            ssim = statistics.fmean(meters.ssim_y(sent, span.shown))
        frozen = [number * live.gop + at for at, fresh in enumerate(span.fresh) if not fresh]
        yield Scores(statistics.fmean(map(psnr_y, sent, span.shown)), ssim, frozen)


def frame_pair(
    live: LiveWorkload, encoding: Encoding, got: Container[int], number: int
) -> tuple[NDArray[np.uint8], NDArray[np.uint8]]:
    """The encoder's input and the screen at the end of one span, as RGB."""
    shown = next(itertools.islice(_play(live, encoding, got), number, None)).shown
    look = encoding.footage.findings().look
    return to_rgb(_sent(encoding, number)[len(shown) - 1], look), to_rgb(shown[-1], look)


def save_video(
    live: LiveWorkload,
    sources: Sequence[str | None],
    encodings: Mapping[str, Encoding],
    got: Mapping[str, Container[int]],
    path: Path,
) -> None:
    """Write the screen as an MP4. `sources` has what was watched in each span."""
    watched = [name for name in encodings if name in sources] or list(encodings)
    plays = {name: _play(live, encodings[name], got[name]) for name in watched}
    size = max(encodings[n].size[0] for n in watched), max(encodings[n].size[1] for n in watched)

    def pictures() -> Iterator[Picture]:
        for source in sources:
            spans = {name: next(play) for name, play in plays.items()}
            span = spans.get(source) if source else None
            yield from span.shown if span else [grey(size)] * live.gop

    write_video(pictures(), size, live.fps, encodings[watched[0]].footage.findings().look, path)
