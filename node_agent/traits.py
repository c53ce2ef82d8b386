"""What a scheme declares of itself, so that nothing else has to know it by name."""

import math
from dataclasses import dataclass, field, fields
from typing import Any, Generic, Literal, TypeVar

EVERY_WORKLOAD = ("video", "blocks", "live")

_Value = TypeVar("_Value")


@dataclass
class Option(Generic[_Value]):
    """A setting of a scheme, declared as a class attribute and read as `self.NAME`.

    It has the type of its `default`, unless it has a `unit`. Shares come as fractions, and times
    in seconds.
    """

    default: _Value
    unit: Literal["share", "time"] | None = None
    least: float = -math.inf
    most: float = math.inf
    choices: tuple[str, ...] = ()
    name: str = field(default="", init=False)

    def __get__(self, scheme: Any, owner: type | None = None) -> _Value:
        if scheme is None:
            return self  # type: ignore[return-value]
        if not self.name:  # a compiled class tells none, nor does an assignment after the class
            members = (each for kind in type(scheme).__mro__ for each in vars(kind).items())
            self.name = next(name for name, member in members if member is self)
        value: _Value = scheme.plan.options.get(self.name, self.default)
        return value

    def __set_name__(self, owner: type, name: str) -> None:
        self.name = name


def carries_datagrams(scheme: Any) -> bool:
    """Whether a scheme's class carries a live stream by its `live_forwarder`.

    That takes its routes from link state. So a subclass that changes the negotiation has its live
    streams go in generations, where the change counts.
    """
    if getattr(scheme, "live_forwarder", None) is None or not hasattr(scheme, "forwarder"):
        return getattr(scheme, "live_forwarder", None) is not None
    paired = ["forwarder"] if getattr(scheme, "pairs_forwarders", False) else []
    return _is_nearest(scheme, "live_forwarder", paired)


def stores_in_datagrams(scheme: Any) -> bool:
    """Whether it can carry blocks and stored video by its `stored_forwarder`.

    A subclass that replaces another forwarder or changes the negotiation cannot, since its change
    would not count.
    """
    if getattr(scheme, "stored_forwarder", None) is None:
        return False
    return _is_nearest(scheme, "stored_forwarder", ["forwarder", "live_forwarder"])


def _is_nearest(scheme: Any, name: str, rivals: list[str]) -> bool:
    names = [name, *rivals, "allocate", "note_for_parents", "note_for_children"]
    return name == next(each for kind in scheme.__mro__ for each in names if each in vars(kind))


@dataclass(frozen=True)
class Traits:
    """Most are the class attribute of the same name, which `Scheme` explains."""

    carries: tuple[str, ...] = EVERY_WORKLOAD
    mixing: bool = False
    codes: bool = True
    repairs: bool = True
    ignores: tuple[str, ...] = ()
    frame_header: int | None = None
    is_published: bool = False
    is_program: bool = False
    stores_in_datagrams: bool = False
    has_generations: bool = True
    """Whether it has a `forwarder`."""
    options: dict[str, Option[Any]] = field(default_factory=dict)

    @classmethod
    def of(cls, scheme: type) -> "Traits":
        declared: dict[str, Any] = {name: getattr(scheme, name, None) for name in dir(scheme)}
        options = {name: each for name, each in declared.items() if isinstance(each, Option)}
        if not (carries_datagrams(scheme) or declared.get("is_program")):
            declared["frame_header"] = None
        declared["stores_in_datagrams"] = stores_in_datagrams(scheme)
        declared["has_generations"] = hasattr(scheme, "forwarder")
        declared["options"] = options
        return cls(
            **{each.name: declared[each.name] for each in fields(cls) if each.name in declared}
        )


def number_of(scheme: object, name: str) -> float | None:
    """An option, or whatever a subclass has put in its place. Not every scheme has it."""
    value = getattr(scheme, name, None)
    return None if value is None else float(value)
