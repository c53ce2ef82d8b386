"""The lines of events.jsonl. Each has an `event` that says which it is, and a `time`."""

from collections.abc import Iterable
from typing import Any, Literal, NotRequired, TypeVar, cast, get_args

from typing_extensions import TypedDict

from testbed.results.records.run import Centralized, ExecOutcome, RunBackend


class _Timed(TypedDict):
    time: float


class _OfNode(_Timed):
    node: str


class NegotiatingRecord(_OfNode):
    event: Literal["negotiating"]
    epoch: int


class NegotiatedRecord(_OfNode):
    event: Literal["negotiated"]
    epoch: int
    rounds: int
    settled: bool
    gap: float


class RatesRecord(_OfNode):
    event: Literal["rates"]
    inflow: dict[str, dict[str, float]]
    predicted_delay: float | None


class AppliedRecord(_OfNode):
    event: Literal["applied"]
    neighbour: str


class NoticedRecord(_OfNode):
    event: Literal["noticed"]
    neighbour: str
    change: str
    value: float | None


class MeasuredRecord(_OfNode):
    event: Literal["measured"]
    neighbour: str
    rate: float
    loss: float
    reverse_rate: float | None
    reverse_loss: float
    round_trip: float
    queueing: float


class DecodedRecord(_OfNode):
    event: Literal["decoded"]
    generation: int
    session: int
    delay: float
    digest: str


class MissedRecord(_OfNode):
    event: Literal["missed"]
    generation: int
    session: int
    reason: str


class TrafficRecord(_OfNode):
    event: Literal["traffic"]
    sent: dict[str, int]
    innovative: int


class ListeningRecord(_OfNode):
    event: Literal["listening"]


class MadeRecord(_OfNode):
    event: Literal["made"]
    first: int
    counts: dict[str, int]


class CameRecord(_OfNode):
    event: Literal["came"]
    session: int
    got: list[list[int]]
    size: int
    corrupt: int
    total: float
    worst: float
    latencies: dict[str, int]
    late: int


class PortTotals(TypedDict):
    data_sent: int
    data_received: int
    innovative: int
    control_sent: int
    control_received: int
    control_bytes: int
    data_bytes: NotRequired[int]
    filler: NotRequired[int]
    rejected: dict[str, int]


class CountedRecord(_OfNode):
    event: Literal["counted"]
    ports: dict[str, PortTotals]


class ScoredDatagrams(TypedDict):
    """`lost` has each run of misses: when its first and its last were made, and how many it has.

    `got` has the runs of the entry's source that came, each as a first number and a count.
    """

    due: int
    missed: int
    lost: list[list[float]]
    got: list[list[int]]


class ScoredGeneration(TypedDict):
    """`outcome` is decoded, corrupt, deadline, skipped, no-rate or dead.

    In a live stream an entry is a span of time, which may also be partial. It has `datagrams`, and
    with a clip the numbers of the pictures at which the screen was `frozen`.
    """

    source: str
    outcome: str
    psnr_y: float | None
    ssim: NotRequired[float | None]
    vmaf: NotRequired[float | None]
    delay: float | None
    latency: NotRequired[float | None]
    digest: str | None
    datagrams: NotRequired[ScoredDatagrams]
    frozen: NotRequired[list[int]]


Generations = list[ScoredGeneration | None]
"""An entry for each generation that fell due. It is None if the viewer wanted nothing then."""


class ScoredRecord(_OfNode):
    event: Literal["scored"]
    generations: Generations


class SureMisses(TypedDict):
    """How many of a viewer's items no scheme could have had on time, on average."""

    refused: int
    cut_off: int
    no_room: float


class SharedMisses(TypedDict):
    """Viewers who between them miss `excess` bytes more, each with the size of its items."""

    sizes: dict[str, float]
    excess: float


class AllowedRecord(_Timed):
    """The share `avoidable` was missed where the network had clear room and time."""

    event: Literal["allowed"]
    viewers: dict[str, SureMisses]
    shared: list[SharedMisses]
    avoidable: float


class ChangeRecord(_Timed):
    """It has a `link` and its `state`, or a `node` and either its `state` or what it `wants`.

    `name` is that of the link, if it has one.
    """

    event: Literal["change"]
    label: str
    link: NotRequired[list[str]]
    name: NotRequired[str]
    node: NotRequired[str]
    state: NotRequired[str]
    wants: NotRequired[str | None]


class ChannelsRecord(_Timed):
    event: Literal["channels"]
    link: list[str]
    name: NotRequired[str]
    forward: dict[str, int]
    reverse: dict[str, int]


class AirHeld(TypedDict):
    """What a node sent on a medium. `data` and `control` are its seconds of air in each span."""

    data_sent: int
    data_bytes: int
    control_sent: int
    control_bytes: int
    overflowed: int
    data: list[float]
    control: list[float]


class AirRecord(_Timed):
    """Air time is counted for `duration` from the workload's start, in spans of `span` seconds.

    `busy` has the seconds of each span in which anybody sent.
    """

    event: Literal["air"]
    medium: str
    duration: float
    span: float
    busy: list[float]
    nodes: dict[str, AirHeld]


class CarriedRecord(_Timed):
    """The `size` in bytes of all that programs put on each link, in the order of the summary."""

    event: Literal["carried"]
    size: list[int]


class HealthRecord(_Timed):
    event: Literal["health"]
    duration: float
    agents: dict[str, dict[str, float]]
    delay_line: dict[str, float] | None
    medium: NotRequired[dict[str, float]]
    latest_change: float
    slowdown_needed: NotRequired[float]
    stalled: NotRequired[float]
    """Seconds of a live stream that the machine's waits may have cost."""
    waited: NotRequired[float]
    """Seconds that they add to its latency, as a mean over the viewers."""


class ExecRecord(_Timed):
    """A program of `--exec` has ended. `number` is its place among them all."""

    event: Literal["exec"]
    number: int
    outcome: ExecOutcome


class JobRecord(_Timed):
    event: Literal["job"]
    backend: RunBackend
    seed: int
    centralized: Centralized | None


class EnvironmentRecord(_Timed):
    """`facts` are some keys of the summary's `environment`."""

    event: Literal["environment"]
    facts: dict[str, Any]


class TroubleRecord(_Timed):
    event: Literal["problem", "failed", "warning"]
    text: str


class MilestoneRecord(_Timed):
    event: Literal["start", "stop", "complete"]


NodeRecord = (
    NegotiatingRecord
    | NegotiatedRecord
    | RatesRecord
    | AppliedRecord
    | NoticedRecord
    | MeasuredRecord
    | DecodedRecord
    | MissedRecord
    | TrafficRecord
    | ListeningRecord
    | MadeRecord
    | CameRecord
    | CountedRecord
)
EventRecord = (
    NodeRecord
    | ScoredRecord
    | AllowedRecord
    | ChangeRecord
    | ChannelsRecord
    | AirRecord
    | CarriedRecord
    | HealthRecord
    | ExecRecord
    | JobRecord
    | EnvironmentRecord
    | TroubleRecord
    | MilestoneRecord
)

_Kind = TypeVar("_Kind", bound=EventRecord)


def names_of(kind: type) -> tuple[str, ...]:
    """The values that `event` has in records of this type."""
    return get_args(kind.__annotations__["event"])


def select(records: Iterable[EventRecord], kind: type[_Kind]) -> list[_Kind]:
    names = names_of(kind)
    return cast(list[_Kind], [record for record in records if record["event"] in names])
