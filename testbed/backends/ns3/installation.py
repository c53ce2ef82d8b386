"""Finds ns-3's headers and libraries, whose names may hold its release and its build profile.

Debian 12 has libns3-core.so, Ubuntu 22.04 has libns3.35-core.so, and a build from source has a
name such as libns3.40-core-default.so.
"""

import os
import re
import shlex
import shutil
import subprocess
from dataclasses import dataclass
from pathlib import Path

from testbed.errors import RunError

VARIABLE = "NC_TESTBED_NS3"
_MODULES = ("point-to-point", "network", "core")
_CORE = re.compile(r"lib(ns3[\w.-]*?)-core(-\w+|)\.(so|dylib)")
_PROFILES = ("-optimized", "-release", "", "-default", "-relwithdebinfo", "-debug")
"""The fastest comes first."""
_PREFIXES = (Path("/usr/local"), Path("/usr"), Path("/opt/homebrew"))


@dataclass(frozen=True)
class Installation:
    """`headers` holds the folder ns3, and is None where the compiler has been told where it is."""

    libraries: tuple[Path, ...]
    headers: Path | None


def find() -> Installation | None:
    """Look where the user has pointed, then ask pkg-config, and then try the usual places."""
    if named := os.environ.get(VARIABLE):
        top = Path(os.path.expanduser(named)).absolute()  # noqa: PTH111 - Path's raises with no home
        found = _under(top / "build") or _under(top)
        if found is None or found.headers is None:
            lack = "no headers (ns3/simulator.h)" if found else "no libns3*-core*.so in lib/"
            raise RunError(
                f"{VARIABLE} is {named}, which has {lack}. Name the folder in which ns-3 was "
                "built, or the prefix under which it was installed."
            )
        return found
    pointed = re.findall(r"(?:^|\0)-L\0?([^\0]+)", "\0".join(flags("LDFLAGS")))
    pointed += filter(None, os.environ.get("LIBRARY_PATH", "").split(os.pathsep))
    for folder in (Path(each).absolute() for each in pointed):
        if found := _in(folder, folder.parent / "include", folder.parent):
            return found
    return _by_pkg_config() or next(filter(None, map(_under, _PREFIXES)), None)


def flags(variable: str) -> list[str]:
    try:
        return shlex.split(os.environ.get(variable, ""))
    except ValueError as error:
        raise RunError(f"{variable} cannot be split into words: {error}") from error


def _by_pkg_config() -> Installation | None:
    """Take only the folders. Debian's flags name libraries that its package does not install."""
    for name in re.findall(r"^(?:lib)?ns3\S*-core\S*", _pkg_config("--list-all"), re.MULTILINE):
        libraries, headers = (
            Path(_pkg_config(f"--variable={folder}", name).strip('"\n'))
            for folder in ("libdir", "includedir")
        )
        if libraries.is_absolute() and (found := _in(libraries, headers)):
            return found
    return None


def _pkg_config(*arguments: str) -> str:
    if not (program := shutil.which("pkg-config")):
        return ""
    done = subprocess.run([program, *arguments], stdin=subprocess.DEVNULL, capture_output=True)
    return os.fsdecode(done.stdout)


def _under(prefix: Path) -> Installation | None:
    folders = [prefix / "lib", prefix / "lib64", *sorted(prefix.glob("lib/*-linux-*"))]
    # Builds by waf, up to release 3.35, keep their headers in the build folder itself.
    return next(filter(None, (_in(each, prefix / "include", prefix) for each in folders)), None)


def _in(folder: Path, *includes: Path) -> Installation | None:
    cores = [m for path in folder.glob("libns3*") if (m := _CORE.fullmatch(path.name))]
    if not cores:
        return None
    if len(releases := sorted({core[1] for core in cores})) > 1:
        raise RunError(
            f"{folder} holds several releases of ns-3 ({', '.join(releases)}). Remove all but "
            f"one, or set {VARIABLE} to the folder of one."
        )
    release, profile, suffix = min(
        (core.groups() for core in cores),
        key=lambda parts: ([*_PROFILES, parts[1]].index(parts[1]), parts),
    )
    libraries = tuple(folder / f"lib{release}-{module}{profile}.{suffix}" for module in _MODULES)
    if missing := [path for path in libraries if not path.is_file()]:
        raise RunError(
            f"there is no {missing[0]}. Build ns-3 with the modules {', '.join(_MODULES)}."
        )
    places = [place for each in includes for place in (each / release, each)]
    headers = next((each for each in places if (each / "ns3/simulator.h").is_file()), None)
    return Installation(libraries, headers)
