"""Raw video records nothing about itself. Its layout comes from the scenario, or from its name."""

import math
import operator
import re
from dataclasses import dataclass
from pathlib import Path

from testbed.errors import InputError
from testbed.scenario.model import PIXEL_FORMATS, Source

RAW_SUFFIXES = (".yuv", ".qcif", ".cif")

_SIZES = {
    "sqcif": (128, 96),
    "qcif": (176, 144),
    "sif": (352, 240),
    "cif": (352, 288),
    "4cif": (704, 576),
    "16cif": (1408, 1152),
    "qvga": (320, 240),
    "vga": (640, 480),
    "720p": (1280, 720),
    "1080p": (1920, 1080),
    "2160p": (3840, 2160),
}
_NTSC = {"23.976": 24, "23.98": 24, "2398": 24, "29.97": 30, "2997": 30, "59.94": 60, "5994": 60}
_USUAL_RATES = ("15", "20", "24", "25", "30", "48", "50", "60", "100", "120", *_NTSC)
"""Any other bare number may count frames or bits."""
_OTHER_NAMES = {"uyvy": "uyvy422", "yuyv": "yuyv422", "yuy2": "yuyv422", "p010": "p010le"}
_WIDTHS = sorted({width for width, _ in _SIZES.values()} | {416, 720, 832, 960, 1024, 2560, 4096})
_SAMPLED = 12_000
"""So many bytes of the first picture are looked at, to tell how long its rows are."""


@dataclass(frozen=True)
class RawLayout:
    """Without `fps`, the clip has the workload's rate."""

    size: tuple[int, int]
    pixel_format: str
    fps: float | None

    @property
    def frame_bytes(self) -> int:
        across, down, planes, depth = PIXEL_FORMATS[self.pixel_format]
        width, height = self.size
        return depth * (
            width * height + planes * math.ceil(width / across) * math.ceil(height / down)
        )


def layout_of(path: Path, length: int, source: Source) -> tuple[RawLayout, list[str]]:
    """The layout of a file of `length` bytes, and what speaks against it."""
    name = path.name.lower()
    sizes, fps, pixel_format = _sizes_in(name), _rate_in(name), _format_in(name)
    if source.size is None and len(sizes) != 1:
        raise InputError(
            f"the clip {path} is raw video, which does not record its size, and its name gives "
            f"{'several' if sizes else 'none'}. Add `size: WIDTHxHEIGHT` to the source."
        )
    layout = RawLayout(
        source.size or sizes[0], source.pixel_format or pixel_format or "yuv420p", source.fps or fps
    )
    if layout.pixel_format not in PIXEL_FORMATS:
        raise InputError(
            f"the name of the clip {path} says {layout.pixel_format}, which cannot be read raw. "
            "Convert it to Y4M, or state its `pixel_format`."
        )
    doubts = []
    if sizes and layout.size not in sizes:
        doubts.append(_question_size(path, length, layout, sizes[0]))
    if fps and source.fps and not math.isclose(fps, source.fps, rel_tol=0.002):
        doubts.append(f"is named for {fps:.4g} frames/s, but `fps` makes it {source.fps:.4g}.")
    if pixel_format and pixel_format != layout.pixel_format:
        doubts.append(f"is named for {pixel_format}, but is read as {layout.pixel_format}.")
    if length % layout.frame_bytes:
        raise InputError(
            f"the clip {path} has {length:,} bytes, which is not a whole number of "
            f"{_show(layout.size)} frames of {layout.frame_bytes:,} bytes in "
            f"{layout.pixel_format}. Check `size` and `pixel_format`."
        )
    return layout, doubts + _doubts_of_content(path, layout)


def _words(pattern: str, name: str) -> list[str]:
    return re.findall(rf"(?<![a-z0-9]){pattern}(?![a-z0-9])", name)


def _sizes_in(name: str) -> list[tuple[int, int]]:
    numbers = re.findall(r"(?<![0-9])([1-9][0-9]{1,4})[x×]([1-9][0-9]{1,4})(?![0-9])", name)
    named = _words(f"({'|'.join(_SIZES)})[0-9]*(?:fps|hz)?", name)
    sizes = [(int(width), int(height)) for width, height in numbers]
    return list(dict.fromkeys(sizes or map(_SIZES.__getitem__, named)))


def _rate_in(name: str) -> float | None:
    size = r"(?:[0-9][x×][0-9]{2,5}[-_@p]|(?:cif|sif|vga|0p)[-_@]?)"
    usual = "|".join(map(re.escape, _USUAL_RATES))
    found = re.findall(r"(?<![0-9])([1-9][0-9]{0,3}(?:\.[0-9]+)?)[-_]?(?:fps|hz)", name)
    found += re.findall(rf"{size}({usual})(?![0-9]|\.[0-9]|[-_]?(?:f|bit))[p_.-]", name)
    if not found:
        return None
    return _NTSC[found[0]] / 1.001 if found[0] in _NTSC else float(found[0])


def _format_in(name: str) -> str | None:
    exact = _words(f"({'|'.join([*PIXEL_FORMATS, *_OTHER_NAMES])})", name)
    if exact and not re.fullmatch("yuv4..p|gray", exact[0]):  # Those may have bits elsewhere.
        return _OTHER_NAMES.get(exact[0], exact[0])
    name = re.sub("[0-9]+[x×][0-9]+", "", name)
    chroma = _words(r"(?:yuv|[pi])?(420|422|444)(?:p(?:[0-9]+(?:le)?)?)?", name)
    # Alone, 400 is more often a count of frames.
    grey = _words("(?:yuv400p?|[pi]400|400p|gray)", name) or re.search("bit_400|400_[0-9]+b", name)
    bits = _words(r"(8|9|10|12|14|16)(?:[-_]?bits?|b)", name)
    bits += re.findall(r"4[024][024]p(8|9|10|12|14|16)(?![0-9])", name)
    if not (chroma or grey or bits):
        return None
    depth = f"{bits[0]}le" if bits and bits[0] != "8" else ""
    return f"gray{depth}" if grey else f"yuv{chroma[0] if chroma else 420}p{depth}"


def _question_size(path: Path, length: int, stated: RawLayout, named: tuple[int, int]) -> str:
    """The scenario may overrule the name only if the file itself bears it out."""
    other = RawLayout(named, stated.pixel_format, None)
    sample = _sample(path, stated)
    rough = [_roughness(sample, _row_bytes(each)) for each in (stated, other)]
    if length % other.frame_bytes == 0 and not rough[0] < 0.9 * rough[1]:
        raise InputError(
            f"the name of the clip {path} says {_show(named)}, and `size` says "
            f"{_show(stated.size)}. For raw video, `size` describes the file and does not scale "
            "it. Remove it, or rename the file."
        )
    return f"is named for {_show(named)}, but is read as {_show(stated.size)}, as `size` says."


def _doubts_of_content(path: Path, layout: RawLayout) -> list[str]:
    """In a real picture, each byte is much like the one in the row above."""
    sample, row = _sample(path, layout), _row_bytes(layout)
    wide = PIXEL_FORMATS[layout.pixel_format][3] == 2
    if depth := re.search("(10|12)le", layout.pixel_format.removeprefix("p010")):
        if max(sample[1::2], default=0) >> (int(depth[1]) - 8):
            return [f"has values too large for {layout.pixel_format}. Check `pixel_format`."]
    elif not wide and max(sample[1::2], default=0) < 4 and len(set(sample[::2])) > 16:
        return ["looks as if it had 10 bits. If so, add `pixel_format: yuv420p10le`."]
    rough = {
        width: _roughness(sample, width * row // layout.size[0])
        for width in (layout.size[0], *_WIDTHS)
    }
    best = min(rough, key=rough.__getitem__)
    if rough[best] < 0.6 * rough[layout.size[0]] < math.inf:
        return [f"looks {best} pixels wide, and not {layout.size[0]}. Check `size`."]
    return []


def _row_bytes(layout: RawLayout) -> int:
    packed = layout.pixel_format in ("uyvy422", "yuyv422")
    return layout.size[0] * (2 if packed else PIXEL_FORMATS[layout.pixel_format][3])


def _sample(path: Path, layout: RawLayout) -> bytes:
    """Luma from the middle of the first picture, clear of any black bar."""
    luma = _row_bytes(layout) * layout.size[1]
    count = min(luma, max(_SAMPLED, 4 * _row_bytes(layout)))
    with path.open("rb") as file:
        file.seek((luma - count) // 4 * 2)
        return file.read(count)


def _roughness(sample: bytes, row: int) -> float:
    if 2 * row > len(sample):
        return math.inf
    return sum(map(abs, map(operator.sub, sample, sample[row:]))) / (len(sample) - row)


def _show(size: tuple[int, int]) -> str:
    return f"{size[0]}x{size[1]}"
