"""The modules that are written in C. Only a compiled build has them."""

from importlib import import_module
from typing import Any


def extension(name: str) -> Any:
    """A build is one flat package, with these beside this module. The source gets None."""
    try:
        return import_module(f"{__name__.partition('.')[0]}.{name}")
    except ModuleNotFoundError:
        return None
