"""Finds the compiled form of a module, where that is sure to do what the source would."""

import functools
import importlib
import importlib.util
import json
import os
import sys
from pathlib import Path
from typing import Any

from node_agent.schemes import SCHEMES, load_class
from testbed.compiling import fingerprints, twins
from testbed.compiling.copying import PACKAGE, copy_name, source_digest
from testbed.errors import RunError
from testbed.video.cache import cache_folder

SWITCH = "NC_TESTBED_COMPILED"
"""With 0 the source is always run. With 1 it is an error if there is no build of it."""
_SIZES = "sizes.json"


def shelves() -> list[Path]:
    """Where builds are kept: with the Python environment, for all its users, or in the cache."""
    own = [Path(sys.prefix, "nc-testbed-compiled")] if sys.prefix != sys.base_prefix else []
    return [*own, cache_folder() / "compiled"]


def find_build() -> Path | None:
    digest = source_digest()
    return next(filter(_is_whole, (each / digest for each in shelves())), None)


def write_sizes(build: Path) -> None:
    files = [build / fingerprints.FILE, *(build / PACKAGE).glob("*.*")]
    sizes = {each.relative_to(build).as_posix(): each.stat().st_size for each in files}
    (build / _SIZES).write_text(json.dumps(sizes), encoding="utf-8")


def _is_whole(build: Path) -> bool:
    """A library that a full disk or a power cut has left short would crash Python."""
    try:
        sizes = json.loads((build / _SIZES).read_bytes())
        return all((build / name).stat().st_size == size for name, size in sizes.items())
    except (OSError, ValueError):
        return False


def why_source(scheme: str) -> str | None:
    """Why this scheme runs from the source, or None if it runs compiled."""
    if os.environ.get(SWITCH) == "0":
        return f"{SWITCH} is 0"
    if (build := _chosen_build()) is None:
        if os.environ.get(SWITCH) == "1":
            cure = "Run `nc-testbed compile`."
            raise RunError(f"{SWITCH} is 1, and this source has no build. {cure}")
        return "it has not been compiled"
    load(build)
    own = None if scheme in SCHEMES else load_class(scheme)  # its module may patch ours
    if changed := patched():
        return f"{changed[0]} has been patched"
    return twins.obstacle(own) if own and not hasattr(own, "is_program") else None


def is_compiled(scheme: str) -> bool:
    return why_source(scheme) is None


def fastest(module: str, scheme: str) -> Any:
    """The module of this name, in the form in which this scheme is to run."""
    return in_form(module, is_compiled(scheme))


def in_form(module: str, compiled: bool) -> Any:
    return importlib.import_module(copy_name(module) if compiled else module)


def patched() -> list[str]:
    """What this program has changed in the source's modules. Only a build can tell."""
    build = _chosen_build()
    return list(fingerprints.patches(_pristine(build))) if build else []


@functools.cache
def _chosen_build() -> Path | None:
    """A process keeps to the source that it has imported, whatever is edited meanwhile."""
    return find_build()


def forget_search() -> None:
    if PACKAGE not in sys.modules:
        _chosen_build.cache_clear()


@functools.cache
def _pristine(build: Path) -> dict[str, dict[str, str]]:
    try:
        prints: dict[str, dict[str, str]] = json.loads((build / fingerprints.FILE).read_bytes())
    except (OSError, ValueError) as error:
        raise _damaged(build, error) from error
    return prints


@functools.cache
def load(build: Path) -> None:
    spec = importlib.util.spec_from_file_location(PACKAGE, build / PACKAGE / "__init__.py")
    assert spec
    sys.modules[PACKAGE] = importlib.util.module_from_spec(spec)
    try:
        in_form("testbed.backends.simulator", compiled=True)
    except (ImportError, OSError) as error:
        raise _damaged(build, error) from error
    in_form("node_agent.schemes", compiled=True).adopt = twins.adopt


def _damaged(build: Path, error: Exception) -> RunError:
    return RunError(f"the build in {build} is damaged ({error}). Delete that folder.")
