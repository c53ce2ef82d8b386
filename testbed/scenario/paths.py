"""Finds the files that a scenario names."""

import os
from collections.abc import Callable
from pathlib import Path

from testbed.scenario.overrides import is_override
from testbed.scenario.parsing.faults import Place


def is_file(path: Path) -> bool:
    try:
        return path.is_file()
    except OSError:
        return False


def locate(
    written: str, place: Place, folder: Path, exists: Callable[[Path], bool] = is_file
) -> Path:
    """A path that a scenario names. One that was typed after --set starts where the user is."""
    folders = [Path.cwd(), folder] if is_override(place) else [folder]
    spellings = [written, written.replace("\\", "/")]
    if written.startswith("~/"):
        spellings = [os.path.expanduser(written)]  # noqa: PTH111 - Path's raises with no home
    # The locale may lack a letter of a name that is stored in UTF-8.
    spellings += [os.fsdecode(each.encode("utf-8", "surrogateescape")) for each in spellings]
    candidates = [(base / spelling).absolute() for base in folders for spelling in spellings]
    return next((path.resolve() for path in candidates if exists(path)), candidates[0])
