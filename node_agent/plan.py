"""All that a node is told: its own links and wish, and the sessions' sizes and rates."""

import dataclasses
import json
from dataclasses import asdict, dataclass
from typing import Any, Literal

from node_agent.allocation.problem import Rates, Session


@dataclass(frozen=True)
class Port:
    """One link as it is at the start. The node has to measure any later change.

    `capacity` (b) is in data frames a second from parent to child, and `line_rate` is the most
    that it is known to have been: a forwarder's plan is kept up to date in that alone.
    `loss` (π) and `queue`, in data frames, are of the same direction. `burst` and `jitter` are the
    larger of the two directions'. A `reverse_capacity` of None is unshaped, and a `reverse_delay`
    of None is half the round trip.
    """

    neighbour: str
    to_parent: bool
    capacity: float
    line_rate: float
    loss: float = 0.0
    reverse_loss: float = 0.0
    burst: float = 1.0
    round_trip: float = 0.0
    jitter: float = 0.0
    fixed_rates: Rates | None = None
    """Innovative rates to ask of this parent in place of negotiated ones."""
    reverse_capacity: float | None = None
    reverse_delay: float | None = None
    queue: int = 100
    burst_time: float = 0.0
    """The mean seconds of a run of losses, if those last a time. `burst` is then a full link's."""
    number: int = 0
    """Its own in the whole network. Both ends of a link have the same."""
    peer: int = 0
    """The neighbour's `NodePlan.number`."""
    twin: int | None = None
    """Where data runs both ways, the port for the other way. The two share a wire."""
    alias: str | None = None
    """Such as `a→b (lte)`, where the node has more than one port to this neighbour."""
    medium: int | None = None
    """The `MediumPlan.number` of the medium that the link is on, or None for a wire."""

    @property
    def label(self) -> str:
        """What events and counts call it. No other port of the node has the same."""
        return self.alias or self.neighbour

    @classmethod
    def from_fields(cls, fields: dict[str, Any]) -> "Port":
        """Undo `asdict` and JSON, which turns packet types into text."""
        if (rates := fields["fixed_rates"]) is not None:
            fields = fields | {"fixed_rates": {int(each): rate for each, rate in rates.items()}}
        return cls(**fields)


@dataclass(frozen=True)
class MediumPlan:
    """A shared medium. A frame that is sent on any of its ports is heard at all their far ends.

    `rate` is in bits a second, and each frame also takes the air for `overhead` seconds.
    """

    number: int
    name: str
    rate: float
    overhead: float = 0.0

    def air_time(self, size: int) -> float:
        """The seconds for which a frame of so many bytes takes the air."""
        return 8 * size / self.rate + self.overhead


@dataclass(frozen=True)
class Timetable:
    """When generations open and fall due, in seconds from the start of the workload.

    A live generation holds what was made in one period. So it opens when that has ended, which is
    a `run_ahead` of -1, and falls due with its last datagram.
    """

    kind: Literal["video", "blocks", "live"]
    generations: int
    period: float
    first_deadline: float
    run_ahead: int = 0
    patient: bool = True
    """Whether a node finishes a generation that only a grandchild is still waiting for."""

    def deadline(self, generation: int) -> float:
        """The paper's T_i."""
        return self.first_deadline + generation * self.period

    def opens(self, generation: int) -> float:
        """The earliest time at which a node may ask for this generation."""
        return max(0, generation - self.run_ahead) * self.period

    @property
    def lead(self) -> float:
        """The seconds by which a generation may be fetched early."""
        return max(0, self.run_ahead) * self.period

    @property
    def end(self) -> float:
        return self.deadline(self.generations - 1)


@dataclass(frozen=True)
class LivePlan:
    """A datagram has at most `largest` bytes, and is due `latency` after it is made.

    `traffic` has each session's expected datagrams a second. A source makes them `evenly`, from the
    `clip` in its content, or takes them from its `input`.
    """

    duration: float
    latency: float
    largest: int
    frame_size: int
    traffic: tuple[float, ...]
    makes: Literal["evenly", "clip", "input"] | None = None
    fps: float = 30.0
    gop: int = 30
    has_output: bool = False
    in_order: bool = True
    """Whether a viewer holds a datagram back while an earlier one may still come."""
    by_size: bool = False
    """Whether a short datagram counts against the source's rate as the short frame that it is."""


@dataclass(frozen=True)
class NodePlan:
    """`source_of` and `wants` are indexes into `sessions`. A frame's port indexes `ports`."""

    name: str
    sessions: tuple[Session, ...]
    payload: int
    ports: tuple[Port, ...]
    timetable: Timetable
    source_of: int | None = None
    wants: int | None = None
    scheme: str = "inter"
    seed: int = 0
    content_file: str | None = None
    """A source's generations, for its host to read. Without it they are seeded random bytes."""
    field: int = 256
    """The size of the field that coefficients are drawn from, or 0 where nothing is coded.
    It is STREAM where blocks or stored video go as datagrams."""
    systematic: bool = False
    """Whether a source sends each packet plain before any combination of them."""
    live: LivePlan | None = None
    options: dict[str, Any] = dataclasses.field(default_factory=dict, hash=False)
    """The value of each of the scheme's options that the scenario or a subclass sets."""
    number: int = 0
    """The node's address in routes. Sources come first, in the order of their sessions."""
    media: tuple[MediumPlan, ...] = ()
    """Those that the node is on."""

    @property
    def wires(self) -> list[list[int]]:
        """The ports on each of the host's wires: two where data runs both ways, and else one."""
        return [
            [index] if port.twin is None else [index, port.twin]
            for index, port in enumerate(self.ports)
            if port.medium is None and (port.twin is None or port.twin > index)
        ]

    def ports_on(self, medium: int) -> list[int]:
        return [index for index, port in enumerate(self.ports) if port.medium == medium]

    def to_json(self) -> str:
        return json.dumps(asdict(self))

    @classmethod
    def from_json(cls, text: str) -> "NodePlan":
        fields = json.loads(text)
        fields["ports"] = tuple(map(Port.from_fields, fields["ports"]))
        fields["sessions"] = tuple(Session(**session) for session in fields["sessions"])
        fields["timetable"] = Timetable(**fields["timetable"])
        fields["media"] = tuple(MediumPlan(**medium) for medium in fields["media"])
        if live := fields["live"]:
            fields["live"] = LivePlan(**live | {"traffic": tuple(live["traffic"])})
        return cls(**fields)
