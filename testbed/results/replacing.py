"""Replacing and removing files, either wholly or not at all."""

import contextlib
import errno
import os
import shutil
import stat
import sys
import uuid
from collections.abc import Iterable, Iterator
from pathlib import Path

from testbed.errors import InputError
from testbed.results.interruptions import uninterrupted
from testbed.results.ownership import give_file


def replace_whole(path: Path, content: bytes, like: os.stat_result | None = None) -> None:
    """Put a file in place in one step. It is the caller's, or has the owner and mode of `like`."""
    draft = _hidden_beside(path)
    with uninterrupted():
        try:
            with draft.open("xb") as file:
                if like is None:
                    give_file(file.fileno())
                elif sys.platform != "win32":
                    with contextlib.suppress(OSError):
                        os.fchmod(file.fileno(), like.st_mode & 0o777)
                        os.fchown(file.fileno(), like.st_uid, like.st_gid)
                file.write(content)
            draft.replace(path)
        except OSError as error:
            raise OSError(error.errno, error.strerror, str(path)) from error
        finally:
            with contextlib.suppress(OSError):
                draft.unlink()


def write_chosen(path: Path, content: bytes, overwrite: bool = True) -> None:
    """Write a file that the user has named. It may be a link, a pipe or a device."""
    if not overwrite and os.path.lexists(path):
        raise InputError(f"{path}: exists. Choose another name, or add --overwrite.")
    try:
        target = Path(os.path.realpath(path))
        if not path.exists():
            replace_whole(target, content)
        elif _is_replaceable(path, target):
            replace_whole(target, content, like=target.stat())
        else:
            path.write_bytes(content)
    except OSError as error:
        raise InputError(f"{path}: cannot be written ({error.strerror}). Check the path.") from None


def _is_replaceable(path: Path, target: Path) -> bool:
    # /dev/stdout leads to whatever file the shell has open.
    is_stream = path.is_symlink() and path.parts[1:2] in (("dev",), ("proc",))
    may_write = os.access(target, os.W_OK) and os.access(target.parent, os.W_OK)
    return target.is_file() and may_write and not is_stream and not os.path.ismount(target)


def remove_all(paths: Iterable[Path]) -> None:
    """Remove these files and folders, or raise OSError and leave every one as it was.

    Each entry is first renamed where it lies. That takes the same rights as removing it, and can
    be undone.
    """
    renamed: list[tuple[Path, Path]] = []
    tops = []
    with uninterrupted():
        try:
            for top in paths:
                for path in _deepest_first(top):
                    hidden = _hide(path)
                    renamed.append((hidden, path))
                tops.append(hidden)
        except BaseException:
            for hidden, path in reversed(renamed):
                hidden.rename(path)
            raise
        for top in tops:
            if _is_folder(top):
                shutil.rmtree(top)
            else:
                top.unlink()


def _hide(path: Path) -> Path:
    try:
        return path.rename(_hidden_beside(path))
    except OSError as error:
        # A container can remove a folder of its image, but not rename it.
        if error.errno != errno.EXDEV:
            raise
        return path


def _deepest_first(path: Path) -> Iterator[Path]:
    if _is_folder(path):
        for inner in sorted(path.iterdir()):
            yield from _deepest_first(inner)
    yield path


def _is_folder(path: Path) -> bool:
    return stat.S_ISDIR(path.lstat().st_mode)


def _hidden_beside(path: Path) -> Path:
    return path.with_name(f".nc-testbed-{uuid.uuid4().hex[:12]}")
