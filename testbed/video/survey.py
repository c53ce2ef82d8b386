"""Plays a clip as far as a run needs it, to learn what it holds and what is wrong with it."""

import re
from collections.abc import Iterator

import av
import numpy as np
from av.format import Flags

from testbed.video.clips import Clip
from testbed.video.decoding import Reel, open_reel
from testbed.video.filters import Conversion
from testbed.video.findings import ClipFindings
from testbed.video.reading import begin
from testbed.words import plural

_SHORT_SHARE, _SHORT_SECONDS = 0.9, 0.2
"""A clip is cut short if it has less than this share of its stated length, and lacks this much."""
_CODING_NOISE = 3
"""The levels by which a small copy of a still picture may change from frame to frame."""


def survey(clip: Clip, fps: float, seconds: float) -> ClipFindings:
    """`seconds` of it are streamed, at `fps`."""
    with open_reel(clip, fps) as reel:
        conversion, frames = begin(clip, reel)
        first, moves, end, loops = None, False, 0.0, True
        for frame, start, length in frames:
            if first is None:
                first, opening = frame, _small(frame)
            moves = moves or bool(abs(_small(frame) - opening).max() > _CODING_NOISE)
            end = max(end, float((start + length) * reel.tick))
            if end > seconds - 0.5 / fps:
                loops = False
                break
        assert first is not None
        stated = _stated_length(clip, reel)
        warnings = list(_mishaps(reel))
        if loops and stated and end < min(_SHORT_SHARE * stated, stated - _SHORT_SECONDS):
            warnings.append(
                f"says that it lasts {stated:.2f} s, but only {end:.2f} s can be decoded, and "
                "that is looped. The file may be cut short."
            )
        if not moves and seconds * fps > 1.5:
            warnings.append(
                "shows no motion in what is streamed, so a lost generation costs no quality. "
                "Give a video, or for numbered images a pattern like frames/%04d.png."
            )
        if conversion.hdr and not conversion.tone_mapped:
            warnings.append(
                f"is HDR, which PyAV {av.__version__} cannot tone-map, so it is scored on its HDR "
                "levels, cut to 8 bits. Install PyAV 18."
            )
        return ClipFindings(
            reel.stream.index,
            len(reel.container.streams.video),
            reel.stream.codec_context.codec.canonical_name,
            first.format.name,
            (first.width, first.height),
            float(reel.rate),
            end if loops else stated,
            loops,
            conversion.size,
            conversion.look,
            tuple(_changes(conversion, first)),
            tuple(warnings),
        )


def _small(frame: av.VideoFrame) -> "np.typing.NDArray[np.int16]":
    small = frame.reformat(48, 48, "yuv444p", interpolation="AREA")
    return np.asarray(small.to_ndarray(), np.int16)


def _stated_length(clip: Clip, reel: Reel) -> float | None:
    stream, container = reel.stream, reel.container
    if clip.images:
        return float(len(clip.images) / reel.rate)
    if clip.raw:
        return float(clip.path.stat().st_size // clip.raw.frame_bytes / reel.rate)
    if reel.has(Flags.no_timestamps) or not stream.time_base:
        return None  # FFmpeg could only guess, from the bit rate.
    begins = float((stream.start_time or 0) * stream.time_base)
    tag = re.fullmatch(r"(\d+):(\d+):(\d+\.?\d*)", stream.metadata.get("DURATION", ""))
    if container.format.name == "avi" and stream.frames:
        # FFmpeg shortens the duration of an AVI file to what is left of it.
        seconds = float(stream.frames * stream.time_base)
    elif stream.duration:
        seconds = float(stream.duration * stream.time_base)
    elif tag:
        seconds = 3600 * int(tag[1]) + 60 * int(tag[2]) + float(tag[3]) - begins
    elif container.duration:
        seconds = container.duration / av.time_base - begins
    else:
        return None
    if reel.steady:
        own_rate = stream.average_rate or stream.guessed_rate
        return seconds * float(own_rate / reel.rate) if own_rate else None
    return seconds


def _mishaps(reel: Reel) -> Iterator[str]:
    if count := reel.mishaps.damaged:
        yield f"has {count} damaged {plural(count, 'frame')}, which a player skips or patches."
    if count := reel.mishaps.jumps:
        yield f"has {count} {plural(count, 'jump')} in its clock, and is played straight on."
    if count := reel.mishaps.out_of_order:
        yield (
            f"has times that run backwards at {count} {plural(count, 'frame')}, so some are "
            "left out. To space its frames evenly, give the source an `fps`."
        )


def _changes(conversion: Conversion, first: av.VideoFrame) -> Iterator[str]:
    if conversion.turns:
        yield "turned upright"
    if conversion.tone_mapped:
        yield "tone-mapped from HDR"
    if first.interlaced_frame:
        yield "with its two fields as one picture"
