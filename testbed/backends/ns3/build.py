"""Compiles links.cc on first use, and keeps the program in the cache folder."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

from testbed.backends.ns3.installation import VARIABLE, Installation, find, flags
from testbed.errors import RunError
from testbed.video import cache

SOURCE = Path(__file__).with_name("links.cc")
_RELEASE = "ns3/version-defines.h"
_CURE = (
    "On Debian or Ubuntu: sudo apt-get install g++ libns3-dev. "
    f"For a build of your own, set {VARIABLE} to its folder."
)


def library() -> str | None:
    """Return a name that changes whenever the ns-3 in use does, or None if there is no ns-3."""
    found = find()
    return _stamp(found) if found else None


def program() -> Path:
    """Raises RunError, with the cure, if it cannot be built."""
    if (found := find()) is None:
        raise RunError(f"--engine ns3 needs ns-3, and its libraries were not found. {_CURE}")
    compiler = flags("CXX") or ["g++"]
    arguments = ["-std=c++20", "-O1", *flags("CXXFLAGS")]
    arguments += [f"-I{found.headers}"] if found.headers else []
    linking = [*flags("LDFLAGS"), *map(str, found.libraries)]
    # The program has to find these same libraries when it starts, whatever LD_LIBRARY_PATH says.
    linking += ["-Xlinker", "-rpath", "-Xlinker", str(found.libraries[0].parent)]
    linking += ["-Wl,--disable-new-dtags"] if sys.platform == "linux" else []
    name = cache.key(SOURCE.read_bytes(), _stamp(found), compiler, arguments, linking)
    for path in cache.places(name, "ns3"):
        if os.access(path, os.X_OK):
            return path
    if not shutil.which(compiler[0], path=_search_path()):
        raise RunError(f"--engine ns3 needs a C++ compiler, and there is no {compiler[0]}. {_CURE}")
    print("Building the ns-3 engine, once", file=sys.stderr)

    def build(path: Path) -> None:
        _name_release(found, path.parent)
        _compile(
            [*compiler, *arguments, f"-I{path.parent}", str(SOURCE), *linking, "-o", str(path)]
        )

    return cache.place(name, build, "ns3")


def _name_release(found: Installation, folder: Path) -> None:
    """Write the header that gives the release, which most builds from source lack.

    The compiler would otherwise take that of the system's ns-3, and the summary would name it.
    """
    if found.headers and not (found.headers / _RELEASE).exists():
        release = re.match(r"libns3\.(\d+)", found.libraries[0].name)
        (folder / "ns3").mkdir()
        text = f"#define NS3_VERSION_MINOR {release[1]}\n" if release else ""
        (folder / _RELEASE).write_text(text)


def _stamp(found: Installation) -> str:
    facts = [(str(path.resolve()), path.stat()) for path in found.libraries]
    return cache.key([(path, each.st_size, each.st_mtime_ns) for path, each in facts])


def _search_path() -> str:
    """The compiler looks here for the assembler and the linker."""
    return os.pathsep.join(filter(None, [os.environ.get("PATH"), os.defpath]))


def _compile(command: list[str]) -> None:
    done = subprocess.run(
        command,
        stdin=subprocess.DEVNULL,
        capture_output=True,
        text=True,
        errors="replace",
        env={**os.environ, "LC_ALL": "C", "PATH": _search_path()},
    )
    if done.returncode:
        lines = done.stderr.splitlines() or [f"exit status {done.returncode}"]
        faults = re.compile("error:|cannot find|not found|undefined reference")
        first = next(filter(faults.search, lines), lines[0])
        raise RunError(f"--engine ns3 needs ns-3, and building on it failed: {first}. {_CURE}")
