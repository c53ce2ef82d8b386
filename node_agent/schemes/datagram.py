"""The interface of a live scheme that works datagram by datagram (see docs/own-schemes.md)."""

from collections.abc import Iterable
from random import Random
from typing import Any, ClassVar

from node_agent.datagrams.callbacks import CallbackForwarder
from node_agent.datagrams.forwarder import DatagramForwarder
from node_agent.datagrams.links import InputLink, OutputLink, as_bytes
from node_agent.exchanged import Datagram, Repair
from node_agent.protocol.sizes import stream_header
from node_agent.schemes.base import Routed
from node_agent.traits import Option

__all__ = ["Datagram", "DatagramScheme", "Option", "Repair", "xor"]


def xor(parts: Iterable[Any]) -> bytes:
    """The sum of byte strings, bit by bit. Shorter ones count as padded with zeros."""
    total = length = 0
    for part in map(as_bytes, parts):
        total, length = total ^ int.from_bytes(part, "little"), max(length, len(part))
    return total.to_bytes(length, "little")


class DatagramScheme(Routed):
    """Each node makes one instance. A viewer gets each datagram the moment that its node has it."""

    ignores: ClassVar[tuple[str, ...]] = ("coding", "workload.schedule")
    frame_header: ClassVar[int | None] = stream_header(mixing=False)
    live_forwarder: ClassVar[type[DatagramForwarder] | None] = CallbackForwarder

    _carrier: CallbackForwarder

    def start(self) -> None:
        """The node has started, or started again. Set up any state here."""

    def on_made(self, datagram: Datagram) -> None:
        """This node is a source, and has made a datagram."""
        self.forward(datagram)

    def on_datagram(self, datagram: Datagram, link: InputLink | None) -> None:
        """A datagram is new to this node. It came by the link, or with None from `recover`."""
        self.forward(datagram)

    def on_copy(self, datagram: Datagram, link: InputLink) -> None:
        """A datagram has come that the node holds already."""

    def on_repair(self, repair: Repair, link: InputLink) -> None:
        self.forward(repair)

    def on_feedback(self, message: bytes, link: OutputLink) -> None:
        """The node at the far end of this link has called `tell`."""

    @property
    def now(self) -> float:
        return self._carrier.now

    @property
    def random(self) -> Random:
        return self._carrier.random

    @property
    def inputs(self) -> list[InputLink]:
        return list(self._carrier.inputs.values())

    @property
    def outputs(self) -> list[OutputLink]:
        return list(self._carrier.outputs.values())

    def route(self, packet: Any) -> Iterable[OutputLink]:
        """The links that take this datagram or repair towards its viewers."""
        session, number = int(packet.session), int(packet.number)
        return [each for each in self._carrier.outputs.values() if each.is_route(session, number)]

    def forward(self, packet: Any) -> Any:
        """A replacement may return what it likes."""
        for link in self.route(packet):
            link.send(packet)

    def held(self, session: Any, number: Any) -> Datagram | None:
        """A datagram that the node has had within twice the latency."""
        return self._carrier.held.get((session, number))

    def recover(self, record: Any) -> None:
        """Take the record of a datagram that the scheme has worked out."""
        self._carrier.recover(as_bytes(record))

    def after(self, seconds: Any, action: Any, *arguments: object) -> None:
        self._carrier.after(seconds, action, arguments)

    def attach(self, carrier: CallbackForwarder) -> None:
        self._carrier = carrier
