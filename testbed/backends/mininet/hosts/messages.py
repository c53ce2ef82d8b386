"""What the processes of an emulation say to each other, apart from the agents."""

from typing import Any, Literal, TypedDict

from node_agent.host.messages import Failed, Ready, Start
from testbed.results.records.events import CarriedRecord, HealthRecord


class Signal(TypedDict):
    """`interrupt` is Ctrl-C at Mininet's prompt. `abort` asks for the counts so far."""

    kind: Literal["interrupt", "abort"]


class Began(TypedDict):
    """The nodes are made at `origin`. `facts` go into the summary's environment."""

    kind: Literal["began"]
    origin: float
    facts: dict[str, Any]


class NodeReported(TypedDict):
    kind: Literal["event"]
    node: str
    record: dict[str, Any]


class Changed(TypedDict):
    """The job's change with this `index` is being applied."""

    kind: Literal["changed"]
    time: float
    index: int


class Prompting(TypedDict):
    kind: Literal["prompt"]
    open: bool


class Stopping(TypedDict):
    kind: Literal["stop"]
    time: float


class LinkCounted(TypedDict):
    """The fields of the ChannelCounts of both directions of the link with this index."""

    kind: Literal["channels"]
    time: float
    link: int
    counts: list[dict[str, int]]


class Health(TypedDict):
    kind: Literal["health"]
    record: HealthRecord | CarriedRecord


class Problem(TypedDict):
    kind: Literal["problem"]
    time: float
    text: str


class Logged(TypedDict):
    """A line for `--verbose`."""

    kind: Literal["log"]
    text: str


class Returned(TypedDict):
    """The isolated function has returned this JSON value."""

    kind: Literal["returned"]
    value: Any


ToInside = Start | Signal
FromInside = (
    Began
    | NodeReported
    | Changed
    | Prompting
    | Stopping
    | LinkCounted
    | Health
    | Problem
    | Logged
    | Returned
    | Failed
)


class Ask(TypedDict):
    """Tells a capture to finish, or asks the delay line how it has kept up."""

    kind: Literal["ask"]


class Captured(TypedDict):
    """How many frames each file lacks."""

    kind: Literal["captured"]
    missed: dict[str, int]


class LineHealth(TypedDict):
    kind: Literal["line"]
    lateness: dict[str, Any]
    tardy: int
    overruns: int


FromHelper = Ready | Captured | LineHealth | Failed
