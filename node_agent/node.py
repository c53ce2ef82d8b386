"""One node. It does no I/O and reads no clock: frames and the time go in; frames, the next timer,
events and solver tasks come out. Mininet, the simulator and ns-3 all drive this object.

Call `frames_to_send` after any input, and again at `next_timer`.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from random import Random

from node_agent.allocation.problem import Allocation
from node_agent.coding.buffer import Layout
from node_agent.content import Content, seeded_content
from node_agent.events import ChangeNoticed, Counted, Event, PortCounts, RatesApplied
from node_agent.live_carriage import LiveCarriage
from node_agent.packet_maker import PacketMaker
from node_agent.plan import NodePlan, Port
from node_agent.protocol.checks import check_control, check_data, check_stream_data
from node_agent.protocol.frames import Control, Data, Feedback, FrameError, Request, parse
from node_agent.protocol.link.ends import ChildEnd, LinkEnd, ParentEnd
from node_agent.protocol.link.journal import Journal
from node_agent.protocol.negotiation import Negotiation
from node_agent.protocol.playback import Playback
from node_agent.protocol.sizes import data_frame_size
from node_agent.schemes import load_scheme
from node_agent.schemes.stream import StreamForwarder
from node_agent.sender import Sender
from node_agent.stream_sender import StreamSender
from node_agent.traffic_log import TrafficLog

Outgoing = list[tuple[int, bytes, bool]]
"""Frames, each with its port and whether it is control traffic."""


class Node:
    def __init__(self, plan: NodePlan, now: float, content: Content | None = None) -> None:
        """A source that is given no `content` sends seeded random bytes."""
        self._plan = plan
        self._now = now
        self._events: list[Event] = []
        self._random = Random(f"{plan.seed}/{plan.name}")
        blocks = [session.block_size for session in plan.sessions]
        self._layout = Layout(blocks, plan.payload, field=plan.field or 2, ragged=bool(plan.live))
        self._frame_size = data_frame_size(blocks, plan.payload, plan.field)
        scheme = load_scheme(plan.scheme)(plan)
        self._negotiation = Negotiation(plan, scheme, self._events, now)
        self._live = LiveCarriage(plan, self._events, content) if plan.live else None
        forwarder = (self._live and scheme.live_forwarder) or scheme.forwarder
        self._playback = Playback(
            plan,
            self._layout,
            self._live.generation_events if self._live else self._events,
            forwarder.timed_from_request,
            self._live.generation_content if self._live else content or seeded_content(plan),
        )
        self._forwarder = forwarder(plan, self._negotiation, self._playback, self._random)
        self._stream = self._forwarder if isinstance(self._forwarder, StreamForwarder) else None
        if self._live and plan.live:
            self._frame_size = plan.live.frame_size
            self._live.carry_by(self._stream)
        phase = self._random.random()
        self._inputs: dict[int, ChildEnd] = {}
        self._outputs: dict[int, ParentEnd] = {}
        for index, port in enumerate(plan.ports):
            end = (port, self._negotiation.neighbours[index].link, self._frame_size, now, phase)
            if port.to_parent:
                self._inputs[index] = ChildEnd(*end)
            else:
                self._outputs[index] = ParentEnd(*end)
        ends: dict[int, LinkEnd] = {**self._inputs, **self._outputs}
        self._ends = [ends[index] for index in sorted(ends)]
        self._pacers = [end.pacer for end in self._outputs.values()]
        self._journals = {
            index: Journal(plan.ports[index].neighbour, end.link, self._events)
            for index, end in self._inputs.items()
        }
        self._counts = [PortCounts() for _ in plan.ports]
        names = [port.neighbour for port in plan.ports]
        self._counts_by_name = dict(zip(names, self._counts, strict=True))
        self._traffic = TrafficLog(self._counts_by_name, self._events)
        maker = PacketMaker(plan, self._layout, self._playback, self._random)
        self._senders = {
            index: (StreamSender if self._stream else Sender)(
                index, end, self._forwarder, maker, self._layout, self._counts[index]
            )
            for index, end in self._outputs.items()
        }
        self._control_timers = [now for _ in plan.ports]
        self._expected: object = None
        self._raised_at = -1
        self._changed = True
        self._stopped = False

    def receive(self, port: int, frame: bytes, now: float) -> None:
        """Take a whole Ethernet frame. One that cannot be used is counted and dropped."""
        arrived, now = now, self._tick(now)
        try:
            parsed = parse(frame)
            if isinstance(parsed, Data):
                if self._stream:
                    check_stream_data(parsed, self._plan, port, now)
                else:
                    check_data(parsed, self._plan, self._layout, port, now)
                self._receive_data(port, parsed, arrived, now)
            else:
                check_control(parsed, self._plan, port, now)
                self._receive_control(port, parsed, len(frame), arrived, now)
        except FrameError as error:
            rejected = self._counts[port].rejected
            rejected[error.reason] = rejected.get(error.reason, 0) + 1

    def frames_to_send(self, now: float) -> Outgoing:
        now = self._tick(now)
        outgoing: Outgoing = []
        if self._stopped:
            return outgoing
        # Twice at most: servicing a channel may find its neighbour gone.
        while True:
            if self._changed:
                self._update(now)
            for port, timer in enumerate(self._control_timers):
                if timer <= now:
                    self._send_control(port, now, outgoing)
            if not self._changed:
                break
        for port, sender in self._senders.items():
            if sender.due <= now:
                for frame in sender.frames(now):
                    outgoing.append((port, frame, False))
        return outgoing

    def next_timer(self) -> float:
        if self._stopped:
            return math.inf
        timer = min(self._playback.next_timer, self._forwarder.next_update)
        for control_timer in self._control_timers:
            if control_timer < timer:
                timer = control_timer
        for pacer in self._pacers:
            if pacer.due < timer:
                timer = pacer.due
        return min(timer, self._live.next_timer) if self._live else timer

    def take_events(self) -> list[Event]:
        events = self._events[:]
        self._events.clear()
        return events

    def take_task(self) -> Callable[[], Allocation] | None:
        """A solve for the host to run away from the data path, and hand to `finish_task`."""
        return None if self._stopped else self._negotiation.take_task()

    def finish_task(self, result: Allocation, now: float) -> None:
        self._negotiation.finish_task(result, self._tick(now))
        self._changed = True

    def take_datagram(self, data: bytes, now: float) -> None:
        """Take a datagram from the program that feeds this live source."""
        if self._live:
            self._live.take_input(data, self._tick(now))
            self._changed = True

    def datagrams_to_hand_on(self) -> list[bytes]:
        """What a viewer with an output has for it, in order."""
        return self._live.audience.take_output() if self._live else []

    def start_workload(self, at: float) -> None:
        if not self._stream:
            self._playback.start(at)
        if self._live:
            self._live.start(at, self._now)
        self._traffic.start(at)

    def set_carrier(self, port: int, up: bool, now: float) -> None:
        now = self._tick(now)
        self._ends[port].channel.set_carrier(up, now)
        self._watch(port, now)

    def set_wants(self, session: int | None, now: float) -> None:
        self._negotiation.wants = session
        if self._live:
            self._live.audience.watch(session)
        self._renegotiate(self._tick(now))

    def prescribe(self, ports: Sequence[Port], now: float) -> None:
        """Take the links as they now are, with fixed rates, from a controller that knows all."""
        now = self._tick(now)
        for index, end in self._inputs.items():
            end.assume(ports[index].capacity, ports[index].loss)
            self._adopt_estimates(index, now)
        if not self._stopped:
            self._negotiation.prescribe(ports, now)
            self._changed = True

    def stop(self, now: float) -> None:
        """Send no more, but go on counting what arrives."""
        self._tick(now)
        self._stopped = True

    def report(self, now: float) -> None:
        self._traffic.close_span(now := self._tick(now))
        if self._live:
            self._live.report()
        self._events.append(Counted(now, self._counts_by_name))

    def _tick(self, now: float) -> float:
        """Move the clock, never backwards, and act on deadlines before anything else."""
        if now > self._now:
            self._now = now
        if self._now >= self._traffic.due:
            self._traffic.close_span(self._now)
        if self._live and self._now >= self._live.next_timer:
            self._live.advance(self._now)
            self._changed = True
        if self._now >= self._playback.next_timer:
            self._playback.advance(self._now)
            self._changed = True
        if self._now >= self._forwarder.next_update:
            self._changed = True
        return self._now

    def _receive_data(self, port: int, data: Data, arrived: float, now: float) -> None:
        counts, end = self._counts[port], self._inputs[port]
        counts.data_received += 1
        if end.channel.heard(now):
            self._watch(port, now)
        end.receive_data(data, arrived, now)
        self._control_timers[port] = min(self._control_timers[port], end.channel.next_timer())
        self._follow_input(port, now)
        if self._stream:
            counts.innovative += self._stream.take_frame(port, data, now)
            self._changed = True
            return
        innovative = self._playback.add(data.generation, data.packet, now)
        if self._live:
            self._live.unpack_decoded(now)
        counts.innovative += innovative
        if self._forwarder.arrived(port, data, innovative, now):
            self._changed = True

    def _receive_control(
        self, port: int, control: Control, size: int, arrived: float, now: float
    ) -> None:
        neighbour = self._negotiation.neighbours[port]
        before = neighbour.link.forward.restless
        message = self._ends[port].receive_control(control, size, arrived, now)
        self._changed |= neighbour.link.forward.restless != before
        self._watch(port, now)
        if port in self._inputs:
            self._follow_input(port, now)
        if isinstance(message, Feedback):
            self._forwarder.hear(port, message.body)
            self._changed = True
        elif message is not None and message not in (neighbour.offer, neighbour.request):
            rates = neighbour.request.rates if neighbour.request else {}
            self._negotiation.receive(port, message, now)
            self._changed = True
            if isinstance(message, Request) and message.rates != rates:
                self._events.append(RatesApplied(now, self._plan.ports[port].neighbour))
        self._counts[port].control_received += 1

    def _watch(self, port: int, now: float) -> None:
        """Have the channel serviced, and act if its neighbour has gone or come back."""
        self._control_timers[port] = now
        end, neighbour = self._ends[port], self._negotiation.neighbours[port]
        fault = end.channel.fault
        if neighbour.up == (fault is None) or self._stopped:
            return
        neighbour.up = fault is None
        end.forget()
        self._events.append(ChangeNoticed(now, self._plan.ports[port].neighbour, fault or "back"))
        self._renegotiate(now)

    def _follow_input(self, port: int, now: float) -> None:
        self._journals[port].note(now)
        if self._adopt_estimates(port, now):
            self._renegotiate(now)

    def _adopt_estimates(self, port: int, now: float) -> bool:
        """Hand an input link's capacity and loss to the negotiation. Says whether they are new."""
        neighbour, capacity = self._negotiation.neighbours[port], self._inputs[port].capacity
        loss = neighbour.link.forward.loss
        if capacity == neighbour.capacity and loss == neighbour.loss:
            return False
        name = self._plan.ports[port].neighbour
        if capacity != neighbour.capacity:
            self._events.append(ChangeNoticed(now, name, "rate", capacity))
        if loss != neighbour.loss:
            self._events.append(ChangeNoticed(now, name, "loss", loss))
        neighbour.capacity, neighbour.loss = capacity, loss
        return True

    def _renegotiate(self, now: float) -> None:
        if not self._stopped:
            self._negotiation.restart(now)
            self._changed = True

    def _update(self, now: float) -> None:
        """Carry a change through to playback, the neighbours and the pacers."""
        self._changed = False
        negotiation, forwarder = self._negotiation, self._forwarder
        restless = any(self._ends[port].link.forward.restless for port in negotiation.inflow)
        if (negotiation.wants, negotiation.prediction, restless) != self._expected:
            self._expected = (negotiation.wants, negotiation.prediction, restless)
            self._playback.expect(negotiation.wants, negotiation.prediction, now)
        if self._live:
            self._live.unpack_decoded(now)
        self._playback.follow(negotiation.live_delay() if restless else None)
        for port, message in negotiation.take_messages().items():
            self._ends[port].channel.publish(message, now)
            self._control_timers[port] = now
        self._raise_line_rates()
        forwarder.next_update = math.inf
        for port, (body, reliable) in forwarder.update(now).items():
            self._ends[port].channel.publish(Feedback(body), now, reliable)
            self._control_timers[port] = now
        for sender in self._senders.values():
            sender.pace(now)

    def _raise_line_rates(self) -> None:
        """Keep `line_rate` the top speed of each link for schemes that go by it."""
        plan, neighbours = self._forwarder.plan, self._negotiation.neighbours
        if self._negotiation.version != self._raised_at:
            self._raised_at = self._negotiation.version
            ports = tuple(
                replace(port, line_rate=each.capacity)
                if each.capacity > 1.001 * port.line_rate
                else port
                for port, each in zip(plan.ports, neighbours, strict=True)
            )
            self._forwarder.plan = replace(plan, ports=ports)

    def _send_control(self, port: int, now: float, outgoing: Outgoing) -> None:
        channel, counts = self._ends[port].channel, self._counts[port]
        for frame in channel.frames_to_send(now):
            outgoing.append((port, frame, True))
            counts.control_sent += 1
            counts.control_bytes += len(frame)
            if end := self._outputs.get(port):
                end.pacer.charge(len(frame) / self._frame_size)
        self._watch(port, now)
        self._control_timers[port] = channel.next_timer()
