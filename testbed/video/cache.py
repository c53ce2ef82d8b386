"""Files that are costly to make and safe to lose. Runs side by side may share them."""

import atexit
import contextlib
import functools
import hashlib
import os
import shutil
import sys
import tempfile
import zlib
from collections.abc import Callable
from pathlib import Path

from testbed.errors import RunError

_CHECKSUM_SIZE = 4


def key(*parts: object) -> str:
    """A file name for whatever depends on these values alone."""
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:32]


def cache_folder() -> Path:
    """The cache of whoever runs this process. It need not exist yet."""
    base = user_folder("XDG_CACHE_HOME", ".cache")
    return base / "nc-testbed" if base else _spare_folder()


def user_folder(variable: str, name: str) -> Path | None:
    """Return the folder in this variable, or `name` in the home folder, or None with no home."""
    folder = Path(os.environ.get(variable, ""))
    if not folder.is_absolute():
        folder = Path(os.path.expanduser("~"), name)  # noqa: PTH111 - Path's raises with no home
    if sys.platform != "win32" and os.geteuid() == 0 and _owner(folder) != 0:
        # sudo kept the caller's environment, and root's files do not belong in that home.
        folder = Path(os.path.expanduser("~root"), name)  # noqa: PTH111
    return folder if folder.is_absolute() else None


def is_writable(folder: Path) -> bool:
    """Say whether files can be made in this folder, once it has been made itself."""
    nearest = _nearest(folder)
    return os.path.isdir(nearest) and os.access(nearest, os.W_OK | os.X_OK)  # noqa: PTH112


def read(name: str) -> bytes | None:
    """What `write` stored, or None if it is missing or damaged."""
    for path in places(name):
        with contextlib.suppress(OSError):
            stored = path.read_bytes()
            content = stored[:-_CHECKSUM_SIZE]
            if content and stored[-_CHECKSUM_SIZE:] == _checksum(content):
                return content
    return None


def write(name: str, content: bytes) -> None:
    """Store bytes if there is room anywhere. The caller can always make them again."""
    with contextlib.suppress(RunError):
        place(name, lambda path: path.write_bytes(content + _checksum(content)))


def place(name: str, fill: Callable[[Path], object], shelf: str = "video") -> Path:
    """Have `fill` write a file, which appears under `name` whole or not at all."""
    try:
        return _place(cache_folder() / shelf, name, fill)
    except OSError:
        try:
            return _place(_spare_folder(), name, fill)
        except OSError as error:
            raise RunError(
                f"cannot store files in the cache ({shelf}) or in a temporary folder: "
                f"{error.strerror}. Free some space, or set XDG_CACHE_HOME."
            ) from error


def _place(folder: Path, name: str, fill: Callable[[Path], object]) -> Path:
    folder.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=folder, prefix="partial-") as scratch:
        fill(Path(scratch, name))
        return Path(scratch, name).replace(folder / name)


def places(name: str, shelf: str = "video") -> list[Path]:
    """List where `place` may have put a file."""
    folders = [_spare_folder()] if _spare_folder.cache_info().currsize else []
    with contextlib.suppress(OSError):
        folders.insert(0, cache_folder() / shelf)
    return [folder / name for folder in folders]


@functools.cache
def _spare_folder() -> Path:
    """Stands in for a cache that cannot be written, until this process ends."""
    folder = tempfile.mkdtemp(prefix="nc-testbed-cache-")
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    return Path(folder)


def _owner(path: Path) -> int:
    return _nearest(path).stat().st_uid if path.is_absolute() else 0


def _nearest(path: Path) -> Path:
    """Return the path, or the nearest folder above it that exists."""
    return next(each for each in (path, *path.parents) if os.path.exists(each))  # noqa: PTH110


def _checksum(content: bytes) -> bytes:
    return zlib.crc32(content).to_bytes(_CHECKSUM_SIZE)
