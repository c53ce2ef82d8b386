"""Finds the compiled form of a module, where that is sure to do what the source would."""

import functools
import importlib
import importlib.util
import os
import sys
from collections.abc import Iterator
from pathlib import Path
from types import FunctionType, ModuleType
from typing import Any

from testbed.compiling.copying import PACKAGE, copy_name, modules, source_digest
from testbed.errors import RunError
from testbed.video.cache import cache_folder

SWITCH = "NC_TESTBED_COMPILED"
"""With 0 the source is always run. With 1 it is an error if there is no build of it."""
_PLAIN, _CODE = {bool, int, float, str, bytes}, (FunctionType, type)


def shelves() -> list[Path]:
    """Where builds are kept: with the Python environment, for all its users, or in the cache."""
    own = [Path(sys.prefix, "nc-testbed-compiled")] if sys.prefix != sys.base_prefix else []
    return [*own, cache_folder() / "compiled"]


def find_build() -> Path | None:
    digest = source_digest()
    return next((each / digest for each in shelves() if os.path.isdir(each / digest)), None)  # noqa: PTH112


def is_compiled(scheme: str) -> bool:
    """A user's scheme is made of the source's classes, and so needs the source's node."""
    return ":" not in scheme and os.environ.get(SWITCH) != "0" and _load() and not any(_patches())


def fastest(module: str, scheme: str) -> Any:
    """The module of this name, in the form in which this scheme is to run."""
    return importlib.import_module(copy_name(module) if is_compiled(scheme) else module)


@functools.cache
def _load() -> bool:
    if (build := find_build()) is None:
        if os.environ.get(SWITCH) == "1":
            raise RunError(
                f"{SWITCH} is 1, and this source has no build. Run `nc-testbed compile`."
            )
        return False
    spec = importlib.util.spec_from_file_location(PACKAGE, build / PACKAGE / "__init__.py")
    assert spec
    sys.modules[PACKAGE] = importlib.util.module_from_spec(spec)
    try:
        importlib.import_module(copy_name("testbed.backends.simulator"))
    except (ImportError, OSError) as error:
        raise RunError(f"the build in {build} is damaged ({error}). Delete that folder.") from error
    return True


def _patches() -> Iterator[str]:
    """What a program has replaced in the source's modules, of which a build would know nothing."""
    for name in modules().keys() & sys.modules.keys():
        if name.endswith(("__main__", ".agent", ".sockets")):
            continue  # they run in other processes, and on Linux alone
        source, copy = sys.modules[name], importlib.import_module(copy_name(name))
        yield from _differences(source, copy)
        for key, value in vars(source).items():
            if isinstance(value, type) and value.__module__ == name:
                yield from _differences(value, getattr(copy, key, None))


def _differences(source: ModuleType | type, copy: object) -> Iterator[str]:
    for key, value in vars(source).items():
        if type(value) in _PLAIN and not key.startswith("__"):
            if type(built := getattr(copy, key, None)) in _PLAIN and built != value:
                yield key
        elif isinstance(value, _CODE) and not key.startswith("_abc"):
            home = str(value.__module__)
            is_own = home.startswith(("node_agent.", "testbed.", "namedtuple_"))
            if not is_own and home not in _GENERATED and value is not getattr(copy, key, None):
                yield key


_GENERATED = ("collections", "dataclasses", "typing", "enum", "abc", "builtins")
"""The modules that write methods into classes."""
