"""Whether the hosts and the media kept up with each other, and agree on every frame."""

from collections.abc import Collection, Iterator, Mapping, Sequence

from node_agent.host.lateness import Lateness
from node_agent.host.sockets import SocketCounts
from testbed.backends.mininet.fidelity.checks import LIGHTER, NEARLY_FULL, check_wire
from testbed.backends.mininet.links.ether import Books
from testbed.backends.mininet.links.wire import WireHealth
from testbed.scenario.model import Scenario

MISSED_AIR = 0.03
"""The share of the time that a host may leave unused by being late, where air time is short."""


def audit_media(
    scenario: Scenario,
    books: Books,
    sockets: Sequence[SocketCounts | None],
    killed: Collection[str],
    duration: float,
) -> Iterator[str]:
    """`sockets` has the agent's counts for each radio, unless it died without giving them."""
    idle: list[dict[str, float]] = [{} for _ in scenario.media]
    radios = zip(scenario.radios, sockets, books["took"], books["gave"], strict=True)
    for (medium, host), own, took, gave in radios:
        if own is None:
            continue
        where = f"{host} on {scenario.media[medium].name}"
        if own.offered != took and not books["overruns"]:
            yield f"{where}: the agent sent {own.offered} frames, and the medium took {took}"
        stray = gave - own.received - own.overruns
        if stray < 0 or (stray > 0 and host not in killed):
            yield f"{where}: the medium delivered {gave} frames, the agent read {own.received}"
        idle[medium][host] = own.idle_microseconds / 1e6
    health = WireHealth(Lateness(**books["lateness"]), books["tardy"], books["overruns"])
    yield from check_wire(health, duration, "the medium")
    for record, seconds in zip(books["air"], idle, strict=True):
        if record["duration"] and seconds:
            shares = {host: each / record["duration"] for host, each in seconds.items()}
            yield from _check_turns(
                record["medium"], sum(record["busy"]) / record["duration"], shares
            )


def _check_turns(medium: str, busy: float, missed: Mapping[str, float]) -> Iterator[str]:
    host = max(missed, key=missed.__getitem__)
    if missed[host] > MISSED_AIR and busy + missed[host] > NEARLY_FULL:
        yield (
            f"the machine could not keep up: {host} was too late for its turns on {medium} for "
            f"{missed[host]:.1%} of the time, and the air was nearly full: {LIGHTER}"
        )
