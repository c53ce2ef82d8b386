"""The data path of `window`, and of `arq` with a live workload: datagrams go one by one.

It has two layers. The upper one routes: children subscribe to stripes of a session (`subscribing`),
and a node passes each datagram on the moment that it has it, mixed with another where that was
negotiated (`outbox`). The lower one makes each link nearly lossless within the time that is left
(`sending`, `receiving`). The two schemes differ in how the lower layer does that, and in mixing.
"""

import functools
import math
import operator
from dataclasses import dataclass
from random import Random
from typing import Any, ClassVar

from node_agent.coding.mixing import Mixer
from node_agent.live.audience import Audience
from node_agent.plan import NodePlan
from node_agent.protocol.frames import SEQUENCES, Data
from node_agent.protocol.negotiation import Negotiation
from node_agent.protocol.playback import Playback
from node_agent.schemes.base import Forwarder
from node_agent.schemes.stream.feedback import (
    WHOLE,
    Subscription,
    Subscriptions,
    pack_feedback,
    unpack_feedback,
)
from node_agent.schemes.stream.holding import Holdings
from node_agent.schemes.stream.items import Items, StreamFrame, read_frame
from node_agent.schemes.stream.outbox import Outbox
from node_agent.schemes.stream.receiving import HopReceiver
from node_agent.schemes.stream.sending import HopSender
from node_agent.schemes.stream.subscribing import Subscriber

LONGEST_LULL = 0.05
"""Seconds that a child sits on a receipt while it lacks nothing, or a quarter of the latency."""
REMINDER = 0.01
"""Seconds between receipts while it lacks something and frames come, since one may be lost."""


@dataclass
class _Inlet:
    hop: HopReceiver
    told: Any = None
    told_at: float = -math.inf
    due: float = math.inf


class StreamForwarder(Forwarder):
    prompt: ClassVar[bool] = True
    mixing: ClassVar[bool]
    hop_sender: ClassVar[type[HopSender]]
    audience: Audience
    """The node sets it."""

    def __init__(
        self, plan: NodePlan, negotiation: Negotiation, playback: Playback, random: Random
    ) -> None:
        super().__init__(plan, negotiation, playback, random)
        assert plan.live
        latency, self._items = plan.live.latency, Items(plan.live, self.mixing)
        mixer, self._lull = Mixer(self._items.width), min(LONGEST_LULL, latency / 4)
        self._holdings = Holdings(self._items, latency)
        self._subscriber = Subscriber(plan, negotiation, self.parents)
        self._inlets = {port: _Inlet(HopReceiver(mixer)) for port in self.parents}
        self._outboxes = {}
        for port in self.children:
            child = negotiation.neighbours[port]
            hop = self.hop_sender(child.link, mixer, self._items.width, self._lull)
            self._outboxes[port] = Outbox(child, hop, self._items, latency)
        self._busy: set[int] = set()

    def take_record(self, record: bytes, now: float) -> None:
        """Take a datagram that this node has made."""
        self._spread(self._items.of_record(record), now)

    def take_frame(self, port: int, data: Data, now: float) -> bool:
        """Take a parent's frame, and say whether it was innovative. Raises FrameError."""
        inlet, frame = self._inlets[port], read_frame(data)
        short = inlet.hop.short
        items = inlet.hop.take(frame, data.stamp)
        wait = self._lull if not inlet.hop.short else inlet.told_at + REMINDER - now
        inlet.due = min(inlet.due, now if inlet.hop.short > short else now + wait)
        if not frame.covers:
            self._subscriber.heard(port, frame.sessions, now)
        for item in items or ():
            self._spread(item, now)
        return items is not None

    def hear(self, port: int, feedback: bytes) -> None:
        receipt, subscriptions = unpack_feedback(feedback, len(self.plan.sessions))
        self._outboxes[port].hop.hear(receipt)
        self._outboxes[port].subscribe(subscriptions, self._holdings.plain.items())

    def update(self, now: float) -> dict[int, tuple[bytes, bool]]:
        feedback, due = {}, math.inf
        asked = self._subscriber.subscriptions(self._needs(), now) if self._inlets else {}
        for port, subscriptions in asked.items():
            inlet, link = self._inlets[port], self.negotiation.neighbours[port].link
            told = {session: each[:2] for session, each in subscriptions.items()}
            if (is_new := told != inlet.told) or inlet.due <= now:
                inlet.told, inlet.told_at, inlet.due = told, now, math.inf
                receipt = inlet.hop.receipt(link.sequence % SEQUENCES)
                feedback[port] = pack_feedback(receipt, subscriptions), is_new
            due = min(due, inlet.due)
        self.next_update = min(due, self._subscriber.next_check)
        for port in self._outboxes:
            self._look_at(port, now)
        return feedback

    def rate(self, port: int) -> float:
        return self.negotiation.neighbours[port].link.forward.rate * (port in self._busy)

    def top_rate(self, port: int) -> float:
        return math.inf if port in self._busy else 0.0

    def choose(self, port: int, now: float) -> None:
        """There are no generations to choose from: the node asks `next_frame` instead."""

    def next_frame(self, port: int, now: float) -> StreamFrame | None:
        if (frame := self._outboxes[port].choose(now)) is None:
            self._look_at(port, now)
        return frame

    def is_overloaded(self, port: int, now: float) -> bool:
        """Whether the link has lately left datagrams unsent."""
        return now < self._outboxes[port].dropped_at + 1

    def _look_at(self, port: int, now: float) -> None:
        if (due := self._outboxes[port].due(now)) <= now:
            self._busy.add(port)
        else:
            self._busy.discard(port)
            self.next_update = min(self.next_update, due)

    def _spread(self, item: bytes, now: float) -> None:
        for names, new in self._holdings.take(item, now):
            if any(name.session >= len(self.plan.sessions) for name in names):
                continue
            if len(names) == 1:
                self.audience.take(new, now)
            elif any(self._subscriber.keys >> name.session & 1 for name in names):
                continue  # its key is on the way, and then its parts go on plain
            for outbox in self._outboxes.values():
                outbox.offer(names, new)

    def _needs(self) -> Subscriptions:
        """The children's subscriptions as they look from here, and the node's own wish."""
        parts: dict[int, list[Subscription]] = {}
        for outbox in self._outboxes.values():
            delay = outbox.child.link.forward.delay
            for session, (*rest, near, far, hops) in outbox.subscriptions.items():
                if outbox.child.up:
                    seen = Subscription(
                        rest[0], rest[1], rest[2], near + delay, far + delay, hops + 1
                    )
                    parts.setdefault(session, []).append(seen)
        if (wants := self.negotiation.wants) is not None:
            parts.setdefault(wants, []).append(
                Subscription(WHOLE, 0, self.audience.awaited, 0, 0, 0)
            )
        return {session: _joined(each) for session, each in parts.items()}


def _joined(parts: list[Subscription]) -> Subscription:
    if len(parts) == 1:
        return parts[0]
    stripes, keys, starts, nearest, furthest, hops = zip(*parts, strict=True)
    either, both = functools.reduce(operator.or_, stripes), functools.reduce(operator.and_, keys)
    return Subscription(either, both, min(starts), min(nearest), max(furthest), max(hops))
