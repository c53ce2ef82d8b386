"""Puts a user's class on the compiled node.

The class derives from the source's. Its *twin* derives from it in turn, and has the compiled bases
between it and the source's. So the user's methods run as they are, with their own module's state,
and `super()` leads from them into compiled code.

Compiled classes check types, and keep their attributes apart from the source's. Code that reaches
past the documented interface could therefore behave otherwise, and is run from the source.
"""

import dis
import functools
import importlib
import itertools
import sys
import types
from abc import ABCMeta
from collections.abc import Callable, Iterator
from typing import Any

from node_agent.exchanged import Prepared
from testbed.compiling.copying import PACKAGE, copy_name, modules

_REFLECTIVE = {"type", "__class__", "__dict__", "vars", "setattr", "delattr", "deepcopy", "eval"}
_REFLECTIVE |= {"exec", "import_module", "_replace", "_asdict", "dumps"}
_REFLECTIVE |= {"weakref", "WeakKeyDictionary", "WeakValueDictionary", "WeakSet"}
_HOOKS = {"__init_subclass__", "__slots__", "__new__"}
_HOOKS |= {"__getattr__", "__getattribute__", "__setattr__"}
_MAY_BE_SET = {"next_update"}
_MOST_ENTRIES = 100
"""A table of functions is short. A longer container holds data, and is not searched further."""
_DESCRIPTORS = (property, staticmethod, classmethod, functools.cached_property)


def _choice(choice: Any) -> Any:
    if isinstance(choice, Prepared):
        return Prepared(int(choice.generation), bytes(choice.packet))
    return choice if choice is None else tuple(map(int, choice))


_RESULTS: dict[str, Callable[[Any], Any]] = {
    "note_for_parents": bytes,
    "note_for_children": bytes,
    "hear": lambda result: None,
    "update": lambda told: {int(at): (bytes(b), bool(sure)) for at, (b, sure) in told.items()},
    "choose": _choice,
}
"""What the source takes as it comes has to have its exact type in a build."""
_SETTINGS: dict[str, Callable[[Any], Any]] = {
    **dict.fromkeys(("mixing", "codes", "prompt", "timed_from_request"), bool),
    "listening_rounds": lambda rounds: int(min(rounds, 2**30)),
}


def compiled(source: type) -> type:
    found: type = getattr(importlib.import_module(copy_name(source.__module__)), source.__name__)
    return found


def adopt(own: type) -> type:
    """The class that stands for this one on the compiled node."""
    if own.__module__.startswith(PACKAGE) or (base := _built_in_base(own)) is None:
        return own
    if own is base:
        return compiled(own)
    bridge = _bridge(base)
    members: dict[str, Any] = {"__module__": PACKAGE, "__qualname__": own.__qualname__}
    for name in filter(lambda name: hasattr(base, name), _own_members(own)):
        if name in _RESULTS:
            members[name] = _converted(own, name)
        elif name in _SETTINGS:
            members[name] = _SETTINGS[name](getattr(own, name))
    return ABCMeta(own.__name__, (own, bridge), members)


@functools.cache
def _bridge(base: type) -> type:
    return ABCMeta(base.__name__, (compiled(base), base), {"__module__": PACKAGE})


def _converted(own: type, name: str) -> Callable[..., Any]:
    method, convert = getattr(own, name), _RESULTS[name]
    return lambda *arguments: convert(method(*arguments))


def _built_in_base(own: type) -> type | None:
    return next((each for each in own.__mro__ if each.__module__ in modules()), None)


def _own_members(own: type) -> dict[str, Any]:
    classes = [each for each in own.__mro__[:-1] if each.__module__ not in (*modules(), "abc")]
    return {name: value for each in reversed(classes) for name, value in vars(each).items()}


def obstacle(scheme: type) -> str | None:
    """Why this class of a user's has to run from the source, if it has to."""
    inspection = _Inspection()
    return next(inspection.of_class(scheme), None) or next(inspection.of_stores(), None)


class _Inspection:
    """Follows a class to all of the user's code that it names."""

    def __init__(self) -> None:
        self._seen: set[int] = set()
        self._own_names = set(_MAY_BE_SET)
        self._stored: dict[str, str] = {}
        """Each attribute that is set, with a function that sets it."""

    def of_stores(self) -> Iterator[str]:
        """Call it last. A compiled object has no room for an attribute of the user's."""
        for name in sorted(self._stored.keys() - self._own_names):
            yield f"{self._stored[name]} sets {name} on an object that may be the toolkit's"

    def of_class(self, own: type) -> Iterator[str]:
        base, members = _built_in_base(own), _own_members(own)
        inner: set[str] = set()
        self._own_names |= members.keys()
        if base:
            if not _is_extensible(own, base):
                yield f"{own.__name__} has bases that a build cannot stand in for"
                return
            built = compiled(base)
            slots = {name for name in dir(built) if _is_slot(getattr(built, name, None))}
            private = {name for name in dir(built) if name.startswith("_") and name[1] != "_"}
            inner = (slots - _MAY_BE_SET) | private
            taken = {*_HOOKS, *slots, *private} - {"_abc_impl"}
            yield from (f"{own.__name__} defines {name}" for name in taken & members.keys())
        for name, value in members.items():
            if name in (*_RESULTS, *_SETTINGS) and isinstance(value, _DESCRIPTORS) and base:
                yield f"{own.__name__}.{name} is no plain method or value"
            elif not (name.endswith("forwarder") and getattr(value, "__module__", 0) in modules()):
                yield from self._of_value(value, set(), inner)

    def _of_value(self, value: Any, names: set[str], inner: set[str]) -> Iterator[str]:
        """`names` are those that the code uses in which the value was met."""
        if isinstance(value, types.ModuleType):
            if value.__name__.partition(".")[0] == "node_agent":
                yield f"it uses the module {value.__name__}"
            elif _is_users(value.__name__) and self._is_new(value, names):
                for name in names & vars(value).keys():
                    yield from self._of_value(vars(value)[name], names, inner)
        elif not self._is_new(value, inner):
            return
        elif isinstance(value, type):
            if value.__module__ in modules():
                yield f"it uses the class {value.__name__} by name"
            elif _is_users(value.__module__) or _built_in_base(value):
                yield from self.of_class(value)
        elif isinstance(value, types.FunctionType) and _is_users(_home(value)):
            yield from self._of_function(value, inner)
        else:
            for part in _parts(value):
                yield from self._of_value(part, names, inner)

    def _of_function(self, function: types.FunctionType, inner: set[str]) -> Iterator[str]:
        steps = [step for code in _codes(function.__code__) for step in dis.get_instructions(code)]
        names = {step.argval for step in steps if step.opcode in dis.hasname}
        stored = {step.argval for step in steps if step.opname in ("STORE_ATTR", "DELETE_ATTR")}
        self._stored |= dict.fromkeys(stored, function.__qualname__)
        self._own_names |= {b.argval for a, b in itertools.pairwise(steps) if _sets_own(a, b)}
        barred = names & _REFLECTIVE | stored & inner | {n for n in names & inner if n[0] == "_"}
        barred |= {name for name in names if name.startswith("node_agent")}
        yield from (f"{function.__qualname__} uses {name}" for name in sorted(barred))
        reached = [function.__globals__[name] for name in names & function.__globals__.keys()]
        for cell in function.__closure__ or ():
            reached += [cell.cell_contents] if cell != types.CellType() else []
        for value in [*reached, *(function.__defaults__ or ())]:
            yield from self._of_value(value, names, inner)

    def _is_new(self, value: object, context: set[str]) -> bool:
        key = hash((id(value), frozenset(context)))
        return not (key in self._seen or self._seen.add(key))  # type: ignore[func-returns-value]


def _is_extensible(own: type, base: type) -> bool:
    """Whether all of the user's classes come before one line of extensible built-in ones."""
    tail = own.__mro__[own.__mro__.index(base) :]
    marked = any(vars(each).get("_is_extensible") for each in tail)
    return marked and type(own) is ABCMeta and tail == base.__mro__


def _sets_own(before: dis.Instruction, step: dis.Instruction) -> bool:
    """From Python 3.13 on, one instruction may load two variables."""
    loaded = before.argval[-1:] if isinstance(before.argval, tuple) else (before.argval,)
    return step.opname == "STORE_ATTR" and loaded == ("self",)


def _is_slot(member: object) -> bool:
    return isinstance(member, types.GetSetDescriptorType) and not member.__name__.startswith("__")


def _is_users(module: str) -> bool:
    top = module.partition(".")[0]
    return (
        top not in (*sys.stdlib_module_names, "node_agent", "numpy", "scipy") or top == "__main__"
    )


def _codes(code: types.CodeType) -> Iterator[types.CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, types.CodeType):
            yield from _codes(constant)


def _home(function: types.FunctionType) -> str:
    """The module of its code, which `functools.wraps` does not hide."""
    return str(function.__globals__.get("__name__"))


def _parts(value: object) -> list[object]:
    """The class of an object of the user's, or what a property or a wrapper would call."""
    if _is_users(type(value).__module__):
        return [type(value)]
    if isinstance(value, dict | list | tuple):
        return list(value.values() if isinstance(value, dict) else value)[:_MOST_ENTRIES]
    keys = ("fget", "fset", "func", "__func__", "__wrapped__")
    return [getattr(value, key) for key in keys if hasattr(value, key)]
