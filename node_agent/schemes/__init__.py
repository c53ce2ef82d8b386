"""Schemes: how rates are chosen, and what is sent in each slot."""

import importlib
import inspect
import sys
from typing import Any

from node_agent.programs import Program
from node_agent.schemes.base import Scheme

BUILT_IN = {
    "inter": "node_agent.schemes.published:Inter",
    "intra": "node_agent.schemes.published:Intra",
    "adaptive": "node_agent.schemes.adaptive:Adaptive",
    "arq": "node_agent.schemes.arq:Arq",
    "fec": "node_agent.schemes.fec:Fec",
}
"""The schemes that carry every kind of workload."""
LIVE_ONLY = {
    "window": "node_agent.schemes.window:Window",
    "srt": "node_agent.programs.srt:Srt",
    "srt-fec": "node_agent.programs.srt:SrtWithFec",
    "rist": "node_agent.programs.rist:Rist",
}


def load_scheme(name: str) -> type[Scheme]:
    """A built-in scheme, or `package.module:Class`. Importing that module runs its code."""
    scheme = load_class(name)
    if not (inspect.isclass(scheme) and issubclass(scheme, Scheme)):
        raise ValueError(f"{name} is not a subclass of node_agent.schemes.base.Scheme")
    if inspect.isabstract(scheme) or not hasattr(scheme, "forwarder"):
        raise ValueError(f"{name} needs both an `allocate` method and a `forwarder`")
    return scheme


def load_program(name: str) -> Program | None:
    """The program that a scheme's name stands for, or None if the toolkit carries the stream."""
    found = None if name in BUILT_IN else load_class(name)
    if not (inspect.isclass(found) and issubclass(found, Program)):
        return None
    if inspect.isabstract(found) or not hasattr(found, "commands"):
        raise ValueError(f"{name} needs `commands`, and both a `sender` and a `receiver` method")
    return found()


def load_class(name: str) -> Any:
    module, _, attribute = (BUILT_IN | LIVE_ONLY).get(name, name).partition(":")
    # Under sudo, Python would leave a __pycache__ of root's beside the user's module.
    was_off = sys.dont_write_bytecode
    sys.dont_write_bytecode = was_off or ":" in name
    try:
        return getattr(importlib.import_module(module), attribute)
    except Exception as error:
        raise ValueError(f"cannot load {name}: {type(error).__name__}: {error}") from error
    finally:
        sys.dont_write_bytecode = was_off
