"""A clip that is a row of numbered images, named by their folder or by a pattern like %04d.png."""

import os
import re
from collections import defaultdict
from itertools import pairwise
from pathlib import Path

from testbed.errors import InputError

_NUMBER = re.compile(r"%0?[0-9]{0,2}d|\*")
_IMAGE = re.compile(r"(?i)(.*?)([0-9]{1,18})([^0-9]*\.(?:png|jpe?g|bmp|tiff?|p[pg]m|webp|dpx|sgi))")


def is_sequence(path: Path) -> bool:
    """A file whose own name has such signs is no pattern."""
    if os.path.exists(path):  # noqa: PTH110 - Path's raises for a name that is too long
        return path.is_dir()
    return len(_NUMBER.findall(path.name)) == 1 and os.path.isdir(path.parent)  # noqa: PTH112


def images_of(path: Path) -> tuple[Path, ...]:
    """The images in the order of their numbers, of which none may be missing."""
    folder, pattern = path, _IMAGE
    if not path.is_dir():
        before, after = map(re.escape, _NUMBER.split(path.name))
        # A star may stand for a stem too, as in *.png.
        stem = ".*?" if "*" in path.name else ""
        folder, pattern = path.parent, re.compile(f"({before}{stem})([0-9]{{1,18}})({after})")
    rows: dict[str, list[tuple[int, Path]]] = defaultdict(list)
    try:
        for file in folder.iterdir():
            match = pattern.fullmatch(file.name)
            if match and not file.name.startswith(".") and file.is_file():
                rows[f"{match[1]}%d{match[3]}"].append((int(match[2]), file))
    except OSError as error:
        raise InputError(f"cannot read the clip {path}: {error.strerror}.") from None
    if not rows:
        raise InputError(
            f"the clip {path} is not a file, and names no numbered images. "
            "Give a video file, or a pattern like frames/%04d.png."
        )
    if len(rows) > 1:
        first, second, *_ = sorted(rows)
        raise InputError(
            f"the clip {path} has several rows of images, such as {first} and {second}. "
            f"Name one, as in {folder / first}."
        )
    images = sorted(*rows.values())
    for (number, file), (following, other) in pairwise(images):
        if following != number + 1:
            raise InputError(
                f"in the clip {path}, {file.name} is followed by {other.name}. "
                "Number the images without gaps or repeats."
            )
    return tuple(file for _, file in images)
