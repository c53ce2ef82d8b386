"""Finds the mistakes in a user's class that would otherwise show only deep inside a node."""

import inspect
from pathlib import Path
from typing import Any

from node_agent.host.blame import place_of
from node_agent.traits import Option
from testbed.errors import InputError

_ONLY_FOR_USERS = ("after", "held", "recover", "now", "random", "inputs", "outputs")
"""The toolkit calls none of these, so a class is free to replace them."""


def check_class(scheme: type) -> None:
    """Raises InputError, with the file and line of each mistake."""
    stock = [each for each in scheme.__mro__[:-1] if each.__module__.startswith("node_agent.")]
    faults = []
    for name in dir(scheme):
        owner = next((each for each in scheme.__mro__ if name in vars(each)), object)
        private = name.startswith("_") and name != "__init__"
        if owner in stock or owner is object or private or name in _ONLY_FOR_USERS:
            continue
        usual = next((vars(each)[name] for each in stock if name in vars(each)), None)
        if fault := _fault(name, vars(owner)[name], usual):
            faults.append(f"scheme: {_place(owner, name)}: {fault}")
    if faults:
        raise InputError("\n".join(faults))


def _fault(name: str, own: Any, usual: Any) -> str | None:
    is_new_option = isinstance(own, Option) and not isinstance(usual, Option)
    if is_new_option and (name == "plan" or inspect.isroutine(usual)):
        return f"every scheme has a {name} of its own, which this option hides. Rename the option."
    if not (inspect.isfunction(own) and inspect.isfunction(usual)):
        return None
    is_lazy = inspect.iscoroutinefunction(own) or inspect.isgeneratorfunction(own)
    if is_lazy and (name == "start" or name.startswith("on_")):
        return f"{name} would never run. Remove async and yield, and wait with self.after."
    parameters = inspect.signature(usual).parameters.values()
    wanted = [
        each.name
        for each in parameters
        if each.default is each.empty and each.kind is each.POSITIONAL_OR_KEYWORD
    ]
    try:
        inspect.signature(own, follow_wrapped=False).bind(*wanted)
    except TypeError:
        more = " It must call super().__init__(plan)." if name == "__init__" else ""
        return f"{name} has the wrong arguments. Write def {name}({', '.join(wanted)}).{more}"
    return None


def _place(owner: type, name: str) -> str:
    if code := getattr(vars(owner)[name], "__code__", None):
        return place_of(Path(code.co_filename), code.co_firstlineno)
    try:
        lines, first = inspect.getsourcelines(owner)
    except (OSError, TypeError):  # typed at a prompt
        return owner.__name__
    names = [line.replace(":", "=").partition("=")[0].strip() for line in lines]
    offset = names.index(name) if name in names else 0
    return place_of(Path(inspect.getfile(owner)), first + offset)
