"""Whether the links and the machine did what the scenario says. Each check yields its problems."""

import math
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from statistics import median
from typing import Any

from node_agent.host.lateness import GRACE, Lateness
from node_agent.host.sockets import SocketCounts
from testbed.backends.mininet.fidelity.waits import BUDGET
from testbed.backends.mininet.links.channel_meter import ChannelMeter, LossSample
from testbed.backends.mininet.links.wire import WireHealth
from testbed.scenario.link_model import transitions

FALSE_ALARMS = 1e-5
"""The most that the chance can be of a healthy run failing the test of loss, on any link."""
RATE_TOLERANCE = 0.03
"""The fraction by which a link may miss its rate, since counters are read a little apart."""
SERIALISED_TOLERANCE = 0.02
"""All that a serialised link may fall short by. It has no bucket that would make up for a stall."""
NEARLY_FULL = 0.9
"""Below this share of time in use, a frame that is late still finds room."""
HICCUP = 0.5
"""Seconds that the machine may stall in a run without failing it."""
LATE_SHARE = 0.02
"""The share of the run for which a process may be behind, on top of `HICCUP`."""
REACTION_SHARE = 0.05
"""The most that an agent's mean lateness may be of the time that a generation takes to pass."""
EXPOSED_SHARE = 0.01
"""The share that holds where lateness may have cost a generation or a datagram its deadline."""

ENOUGH_FRAMES = 100
"""With fewer frames than this, a mean lateness says too little to fail a run."""
LIGHTER = "lower the rates, use fewer nodes, or stop other work on this machine"
_TILTS = [0.001 * 1.25**step for step in range(44)]


@dataclass
class Outcomes:
    """What became of the run's generations."""

    blocks: bool
    decoded: Counter[str] = field(default_factory=Counter)
    total_delay: dict[str, float] = field(default_factory=lambda: defaultdict(float))
    overdue: int = 0
    datagrams: int = 0
    late_datagrams: int = 0
    latencies: Counter[str] = field(default_factory=Counter)
    """The histogram of the datagrams that were on time."""

    def note(self, node: str, record: dict[str, Any]) -> None:
        if record["event"] == "decoded":
            self.decoded[node] += 1
            self.total_delay[node] += record["delay"]
        elif record["event"] == "missed" and record["reason"] != "no-rate":
            self.overdue += 1
        elif record["event"] == "came":
            self.datagrams += sum(count for _, count in record["got"]) + record["late"]
            self.late_datagrams += record["late"]
            self.latencies.update(record["latencies"])


def allowed_behind(duration: float) -> float:
    return HICCUP + LATE_SHARE * duration


def check_loss(meters: Sequence[ChannelMeter]) -> Iterator[str]:
    """Tests each channel under each setting, and all those with the same setting together."""
    tests = []
    pools: dict[tuple[float, float | None], list[LossSample]] = {}
    for meter in meters:
        for setting, sample in meter.losses.items():
            if sample.frames:
                tests.append((meter.label, setting, [sample]))
                pools.setdefault(setting, []).append(sample)
    tests += [(f"{len(pool)} channels", key, pool) for key, pool in pools.items() if len(pool) > 1]
    for label, (loss, burst), samples in tests:
        if chance_of(samples, loss, burst) < FALSE_ALARMS / (2 * len(tests)):
            frames, lost = sum(s.frames for s in samples), sum(s.lost for s in samples)
            yield f"{label}: {lost / frames:.2%} of {frames} frames were lost, not {loss:.2%}"


def chance_of(samples: Sequence[LossSample], loss: float, burst: float | None) -> float:
    """An upper bound on the chance of a count of losses so far out, on its side of the mean.

    This is Chernoff's bound for the two-state chain. Unlike a normal interval it holds for few
    frames, rare losses and long bursts.
    """
    frames, lost = sum(s.frames for s in samples), sum(s.lost for s in samples)
    if loss in (0, 1):
        return float(lost == loss * frames)
    start, end = transitions(loss, burst)
    side = 1 if lost > loss * frames else -1
    exponents = [0.0]
    for tilt in _TILTS:
        weight = math.exp(side * tilt)
        # The largest eigenvalue of the transition matrix with each loss weighted, and the
        # spread of its eigenvector, which covers whichever state a sample began in.
        stay_good, stay_bad = 1 - start, (1 - end) * weight
        root = math.sqrt((stay_good - stay_bad) ** 2 + 4 * start * end * weight)
        growth = (stay_good + stay_bad + root) / 2
        if growth > max(stay_good, stay_bad):
            spread = abs(math.log(end / (growth - stay_bad)))
            exponents.append(frames * math.log(growth) + len(samples) * spread - side * tilt * lost)
    return math.exp(min(exponents))


def check_rate(meter: ChannelMeter) -> Iterator[str]:
    """A link may never exceed its rate, and has to reach it whenever frames are waiting."""
    for sample in meter.overall, meter.busy:
        if sample.sent > sample.most * (1 + RATE_TOLERANCE) + meter.frame_size:
            yield f"{meter.label}: it ran at {sample.sent / sample.most:.0%} of its rate"
            return
    busy = meter.busy
    share = 1 - RATE_TOLERANCE - HICCUP / max(busy.seconds, HICCUP)
    if meter.channel.serialisation and busy.seconds > HICCUP:
        share = 1 - SERIALISED_TOLERANCE
    if share > 0 and busy.sent < busy.least * share:
        yield (
            f"{meter.label}: with frames waiting, it reached only "
            f"{busy.sent / busy.least:.0%} of its rate: {LIGHTER}"
        )


def check_sockets(name: str, ports: Sequence[SocketCounts]) -> Iterator[str]:
    if overruns := sum(port.overruns for port in ports):
        yield f"{name} could not read fast enough, and its sockets dropped {overruns} frames"
    if refused := sum(port.buffer_full for port in ports):
        yield (
            f"{name} dropped {refused} frames because its send buffer is smaller than the link's "
            "queue: run with sudo, raise net.core.wmem_max, or shorten the queue"
        )


def check_lateness(agents: dict[str, Lateness], duration: float) -> Iterator[str]:
    late = {name: each for name, each in agents.items() if each.behind > allowed_behind(duration)}
    if late:
        name = max(late, key=lambda name: late[name].behind)
        others = f", and {len(late) - 1} more agents were late too" if len(late) > 1 else ""
        yield f"{_ran_late(name, late[name], duration)}{others}: {LIGHTER}"


def check_reaction(
    name: str,
    lateness: Lateness,
    ports: Sequence[SocketCounts],
    block_size: int,
    duration: float,
    outcomes: Outcomes,
) -> Iterator[str]:
    """At high rates, lateness well within `GRACE` is enough to change delays and deadlines met."""
    span = generation_time(ports, block_size, duration)
    share = EXPOSED_SHARE if outcomes.overdue else REACTION_SHARE
    if lateness.mean > share * span:
        yield (
            f"the machine could not keep up: {name} was {lateness.mean * 1000:.2f} ms late on "
            f"average, where a generation passes in {span * 1000:.2f} ms: {LIGHTER}"
        )


def generation_time(ports: Sequence[SocketCounts], block_size: int, duration: float) -> float:
    """Seconds in which a generation passes a host, which is infinite if too little did to tell."""
    frames = _most_frames(ports)
    return block_size * duration / frames if frames >= ENOUGH_FRAMES and duration else math.inf


def waited_shares(
    waited: Mapping[str, float], ports: Sequence[SocketCounts], outcomes: Outcomes
) -> dict[str, float]:
    """The share of each viewer's mean delay that went in waiting for the machine.

    A video that misses no deadline is fetched ahead, so that its waits overlap.
    """
    if not (outcomes.blocks or outcomes.overdue) or _most_frames(ports) < ENOUGH_FRAMES:
        return {}
    return {
        name: waited[name] * outcomes.decoded[name] / total
        for name, total in outcomes.total_delay.items()
        if total
    }


def check_waits(shares: Mapping[str, float]) -> Iterator[str]:
    if shares and shares[name := max(shares, key=shares.__getitem__)] > BUDGET:
        yield (
            f"the machine could not keep up: waits for late agents add up to about "
            f"{min(1, shares[name]):.1%} of the mean delay at {name}: {LIGHTER}"
        )


def is_about_speed(problem: str) -> bool:
    return any(words in problem for words in (LIGHTER, "could not keep up", "not read fast enough"))


def with_cure(problems: Sequence[str], why_source: str, built: bool) -> list[str]:
    """The first problem of speed also says that the nodes did not run in their quick form."""
    cure = f"The nodes ran from the source, which is several times slower, as {why_source}"
    if not built:
        cure += ". Run `nc-testbed compile` first: that may be all the cure that it needs"
    first = next(filter(is_about_speed, problems))
    return [f"{each}. {cure}" if each is first else each for each in problems]


def check_wire(
    health: WireHealth | None, duration: float, name: str = "the delay line"
) -> Iterator[str]:
    if health is None:
        return
    lateness = health.lateness
    if health.overruns:
        yield f"{name} could not read fast enough, and dropped {health.overruns} frames"
    if lateness.behind > allowed_behind(duration):
        yield f"{_ran_late(name, lateness, duration)}: {LIGHTER}"
    elif lateness.count >= ENOUGH_FRAMES and health.tardy > lateness.count / 2:
        yield f"{name} held most frames over 1 ms too long: {LIGHTER}"


def check_changes(delays: Iterable[float]) -> Iterator[str]:
    """`delays` says how long after its time each change was made."""
    delays = sorted(delays)
    if delays and (delays[-1] > 2 * HICCUP or (len(delays) > 10 and median(delays) > 5 * GRACE)):
        yield f"events were applied up to {delays[-1]:.2f} s late: space them out, or {LIGHTER}"


def _most_frames(ports: Sequence[SocketCounts]) -> int:
    return max((max(port.offered, port.received) for port in ports), default=0)


def _ran_late(name: str, lateness: Lateness, duration: float) -> str:
    return (
        f"the machine could not keep up: {name} was over {GRACE * 1000:.0f} ms behind for "
        f"{lateness.behind:.1f} s of {duration:.1f} s (at worst {lateness.worst * 1000:.0f} ms)"
    )
