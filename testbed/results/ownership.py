"""What a command makes under sudo goes to the user who called sudo, and nothing else does."""

import contextlib
import os
import stat
import sys
from collections.abc import Collection, Iterable, Iterator
from pathlib import Path

from testbed.results.interruptions import uninterrupted

Identity = tuple[int, int, int | None]


def caller() -> tuple[int, int] | None:
    """Return the user and group that called sudo, or None if this is not under sudo."""
    user, group = os.environ.get("SUDO_UID", ""), os.environ.get("SUDO_GID", "")
    if sys.platform != "win32" and os.geteuid() == 0 and user.isdecimal() and group.isdecimal():
        return int(user), int(group)
    return None


def give_file(descriptor: int) -> None:
    """Give the caller an open file that this command has made."""
    if owner := caller():
        with contextlib.suppress(OSError):  # a shared folder may have no owners
            os.fchown(descriptor, *owner)


def make_folder(folder: Path) -> bool:
    """Make a folder and its parents for the caller. Return False if its name is taken.

    Whoever owns a folder can empty it, so even kill -9 leaves nothing that needs root to remove.
    """
    if folder.parent != folder and not os.path.lexists(folder.parent):
        make_folder(folder.parent)
    if os.path.lexists(folder):
        return False
    try:
        folder.mkdir()
    except FileExistsError:
        return False
    _give(folder)
    return True


@contextlib.contextmanager
def handing_over(folder: Path, names: Collection[str]) -> Iterator[None]:
    """Give the caller whatever comes to be under these names, however the block ends."""
    earlier = {_identity(facts) for _, _, facts in _entries(folder, names)}
    try:
        yield
    finally:
        give_new(folder, names, earlier)


def give_new(folder: Path, names: Iterable[str], earlier: Collection[Identity] = ()) -> None:
    """Give the caller root's files and folders under these names, less the `earlier` ones."""
    with uninterrupted():
        for parent, name, facts in _entries(folder, names):
            # A file with a second name was linked here from somewhere else.
            is_plain = stat.S_ISREG(facts.st_mode) and facts.st_nlink == 1
            is_new = facts.st_uid == 0 and _identity(facts) not in earlier
            if is_new and (is_plain or stat.S_ISDIR(facts.st_mode)):
                _give(name, parent)


def _entries(
    folder: Path, names: Iterable[str]
) -> Iterator[tuple[int | None, Path, os.stat_result]]:
    """Yield each entry with its open parent folder, through no link. Without sudo, yield none."""
    for top in (folder / name for name in names if caller()):
        with contextlib.suppress(OSError):
            yield None, top, top.lstat()
            if top.is_dir() and not top.is_symlink():
                for _, folders, files, parent in os.fwalk(top):
                    for name in folders + files:
                        with contextlib.suppress(OSError):
                            yield parent, Path(name), os.lstat(name, dir_fd=parent)


def _identity(facts: os.stat_result) -> Identity:
    # A new file may get the number of one that it has replaced.
    return facts.st_dev, facts.st_ino, None if stat.S_ISDIR(facts.st_mode) else facts.st_mtime_ns


def _give(path: Path, parent: int | None = None) -> None:
    if owner := caller():
        with contextlib.suppress(OSError):  # gone, or a shared folder that has no owners
            os.chown(path, *owner, dir_fd=parent, follow_symlinks=False)
