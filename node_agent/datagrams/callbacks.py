"""Carries a `DatagramScheme`: it calls the scheme's methods, and does what they ask for."""

import heapq
import math
import sys
import traceback
from collections import deque
from dataclasses import dataclass
from random import Random
from typing import Any

from node_agent.data_path import Made
from node_agent.datagrams.air.shared import SharedQueue
from node_agent.datagrams.forwarder import DatagramForwarder
from node_agent.datagrams.items import OWN_REPAIR, StreamFrame, item_width, read_frame
from node_agent.datagrams.links import InputLink, OutputLink
from node_agent.datagrams.messages import Told, pack_told, unpack_told
from node_agent.exchanged import Datagram, Repair
from node_agent.live.audience import Audience
from node_agent.live.datagrams import data_of, name_at
from node_agent.plan import NodePlan
from node_agent.protocol.frames import Data, FrameError
from node_agent.protocol.medium.hearers import Hearers
from node_agent.protocol.medium.user import AirUser
from node_agent.protocol.sizes import DATAGRAM_HEADER, ROOM
from node_agent.routes.link_state import LinkStateRoutes

SHORTEST_TIMER = 1e-4
"""Seconds. A timer that set itself again for the same instant would stop the clock."""


def _caller() -> tuple[str, int]:
    """The line of a user's code that is calling the toolkit."""
    frame = sys._getframe()
    while frame.f_back and str(frame.f_globals.get("__name__")).startswith("node_agent."):
        frame = frame.f_back
    return frame.f_code.co_filename, frame.f_lineno


def _fire(action: Any, arguments: tuple[object, ...], place: tuple[str, int]) -> None:
    """A traceback would not show who set the timer, so the error takes that along for `blame`."""
    try:
        action(*arguments)
    except Exception as error:
        vars(error)["timer_set_at"] = (*place, len(traceback.extract_tb(error.__traceback__)))
        error.add_note(f"The timer was set at {place[0]}:{place[1]}.")
        raise


@dataclass
class _Upstream:
    """What a parent has been told. The `unsent` messages are numbered from `first`."""

    unsent: list[bytes]
    first: int = 0
    count: int = 0
    told_at: float = -math.inf
    due: float = math.inf
    """Data is answered even with nothing to tell, so that a parent can see that it arrives."""


class CallbackForwarder(DatagramForwarder):
    def __init__(
        self,
        plan: NodePlan,
        scheme: Any,
        routes: LinkStateRoutes,
        audience: Audience,
        random: Random,
    ) -> None:
        super().__init__(plan, scheme, routes, audience, random)
        assert plan.live
        self._scheme, self.random, self.now = scheme, random, 0.0
        self._keep, self._size = 2 * plan.live.latency, DATAGRAM_HEADER + plan.live.largest
        self.inputs = {
            port: InputLink(plan.ports[port].label, routes.neighbours[port])
            for port in routes.inputs
        }
        self.outputs = {port: OutputLink(port, routes, plan) for port in routes.outputs}
        self._lull = routes.lull
        self.held: dict[tuple[int, int], Datagram] = {}
        self._arrivals: deque[tuple[float, int, int]] = deque()
        self._upstream = {port: _Upstream([]) for port in self.inputs}
        self._heard = dict.fromkeys(self.outputs, (0, 0))
        """The numbers of the first and the next message, in each child's last feedback."""
        self._timers: list[tuple[float, int, Any, tuple[object, ...], tuple[str, int]]] = []
        self._timers_set = 0
        self._recovered: deque[Datagram] = deque()
        self._started = False
        scheme.attach(self)

    def after(self, seconds: Any, action: Any, arguments: tuple[object, ...]) -> None:
        if isinstance(seconds, str) or not (seconds >= 0 and callable(action)):
            raise ValueError("after takes a time of 0 or more seconds, and a function")
        self._timers_set += 1
        time = self.now + max(float(seconds), SHORTEST_TIMER)
        heapq.heappush(self._timers, (time, self._timers_set, action, arguments, _caller()))

    def recover(self, record: bytes) -> None:
        """The scheme hears of it once its present call has returned, so that calls never nest."""
        if len(record) < DATAGRAM_HEADER or data_of(record) is None:
            raise ValueError("recover was given bytes that are not the record of a datagram")
        if datagram := self._hold(record):
            self._recovered.append(datagram)

    def take_record(self, record: bytes, now: float) -> None:
        self._enter(now)
        if datagram := self._hold(record):
            self._scheme.on_made(datagram)

    def take_frame(self, port: int, data: Data, now: float) -> bool:
        frame, upstream = read_frame(data), self._upstream[port]
        upstream.due = min(upstream.due, upstream.told_at + self._lull)
        return self._take(frame, self.inputs[port], now)

    def join(self, hearers: Hearers, ports: list[int]) -> AirUser:
        """What is heard against the direction of a link is not for the scheme."""
        live, plan = self.plan.live, self.plan
        assert live
        inputs = {plan.ports[port].peer: self.inputs[port] for port in ports if port in self.inputs}

        def take(sender: int, frame: StreamFrame, now: float) -> bool:
            if frame.sessions >> len(plan.sessions):
                raise FrameError("malformed")
            return sender in inputs and self._take(frame, inputs[sender], now)

        way = min([each.towards for each in hearers.by_number.values()], key=lambda way: way.delay)
        queue = SharedQueue(plan.number, way, live.latency, item_width(live), take)
        for port in self.outputs.keys() & ports:
            self.outputs[port].shared = queue
        return queue

    def _take(self, frame: StreamFrame, link: InputLink, now: float) -> bool:
        session = frame.sessions.bit_length() - 1
        self._enter(now)
        if frame.covers == OWN_REPAIR:
            before = len(self._recovered)
            self._scheme.on_repair(Repair(session, frame.last, frame.key, frame.body), link)
            return len(self._recovered) > before
        name = name_at(frame.body)
        if frame.covers or name.session != session or data_of(frame.body) is None:
            raise FrameError("malformed")
        if datagram := self._hold(frame.body):
            self._scheme.on_datagram(datagram, link)
        else:
            self._scheme.on_copy(self.held[session, name.number], link)
        return datagram is not None

    def hear(self, port: int, feedback: bytes, now: float) -> None:
        told, link = unpack_told(feedback), self.outputs[port]
        first, following = self._heard[port]
        # Numbers fall only when the child has restarted.
        known = max(0, following - told.first) if told.first >= first else 0
        self._heard[port] = told.first, told.first + len(told.messages)
        self._enter(now)
        for message in told.messages[known:]:
            self._scheme.on_feedback(message, link)

    def update(self, now: float) -> dict[int, tuple[bytes, bool]]:
        self._enter(now)
        timers = self._timers
        while self._recovered or (timers and timers[0][0] <= now):
            if self._recovered:
                self._scheme.on_datagram(self._recovered.popleft(), None)
            else:
                _, _, action, arguments, place = heapq.heappop(timers)
                _fire(action, arguments, place)
        feedback = self._feedback(now)
        self.routes.changed.clear()
        self.next_update = min([each.due for each in self._upstream.values()], default=math.inf)
        if timers:
            self.next_update = min(self.next_update, timers[0][0])
        return feedback

    def feedback_sent(self, port: int) -> None:
        upstream = self._upstream[port]
        upstream.first, upstream.unsent = upstream.first + len(upstream.unsent), []

    def is_busy(self, port: int) -> bool:
        return self.outputs[port].waiting > 0

    def next_frame(self, port: int, now: float) -> Made | None:
        return self.outputs[port].take(now)

    def dropped_at(self, port: int) -> float:
        return self.outputs[port].dropped_at

    def _enter(self, now: float) -> None:
        """Bring all that the scheme can see up to this time."""
        self.now = now
        for link in self.outputs.values():
            link.now = now
        while self._arrivals and self._arrivals[0][0] < now - self._keep:
            _, session, number = self._arrivals.popleft()
            del self.held[session, number]
        if not self._started:
            self._started = True
            self._scheme.start()

    def _hold(self, record: bytes) -> Datagram | None:
        """Keep a datagram and hand it on, unless it is held already."""
        name = name_at(record)
        if (name.session, name.number) in self.held:
            return None
        record = record[: self._size].ljust(self._size, b"\0")
        datagram = Datagram(name.session, name.number, name.made, record)
        self.held[name.session, name.number] = datagram
        self._arrivals.append((self.now, name.session, name.number))
        self.audience.take(record, self.now)
        return datagram

    def _feedback(self, now: float) -> dict[int, tuple[bytes, bool]]:
        feedback = {}
        for port, upstream in self._upstream.items():
            link = self.inputs[port]
            if upstream.due <= now or link.untold:
                upstream.unsent, link.untold = upstream.unsent + link.untold, []
                size = sum(1 + len(each) for each in upstream.unsent)
                while size > ROOM:  # the way back is too slow, and loses the oldest
                    size -= 1 + len(upstream.unsent.pop(0))
                    upstream.first += 1
                upstream.count, upstream.told_at, upstream.due = upstream.count + 1, now, math.inf
                told = Told(upstream.first, upstream.unsent)
                feedback[port] = pack_told(told, upstream.count), False
        return feedback
