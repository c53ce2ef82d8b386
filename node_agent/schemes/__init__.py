"""Schemes: how rates are chosen, and what is sent in each slot."""

import importlib
import inspect
import sys

from node_agent.schemes.base import Scheme

BUILT_IN = {
    "inter": "node_agent.schemes.published:Inter",
    "intra": "node_agent.schemes.published:Intra",
    "adaptive": "node_agent.schemes.adaptive:Adaptive",
    "arq": "node_agent.schemes.arq:Arq",
    "fec": "node_agent.schemes.fec:Fec",
    "window": "node_agent.schemes.window:Window",
}


def load_scheme(name: str) -> type[Scheme]:
    """A built-in scheme, or `package.module:Class`. Importing that module runs its code."""
    module, _, attribute = BUILT_IN.get(name, name).partition(":")
    # Under sudo, Python would leave a __pycache__ of root's beside the user's module.
    was_off = sys.dont_write_bytecode
    sys.dont_write_bytecode = was_off or name not in BUILT_IN
    try:
        scheme = getattr(importlib.import_module(module), attribute)
    except Exception as error:
        raise ValueError(f"cannot load {name}: {type(error).__name__}: {error}") from error
    finally:
        sys.dont_write_bytecode = was_off
    if not (inspect.isclass(scheme) and issubclass(scheme, Scheme)):
        raise ValueError(f"{name} is not a subclass of node_agent.schemes.base.Scheme")
    if inspect.isabstract(scheme) or not hasattr(scheme, "forwarder"):
        raise ValueError(f"{name} needs both an `allocate` method and a `forwarder`")
    return scheme
