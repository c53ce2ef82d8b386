"""`fec` with generations: the source sends a block's packets, and then repairs for the paths' loss.

It needs no feedback: a link carries its *quota* of every generation unasked. Children say what the
way to the viewers is like, and which generations these still lack (`calls`). That stops a quota
early, or brings more repairs once the viewers have had time to answer. With a fixed `repair` the
quota is all that is sent, and all of it is.
"""

import math
from dataclasses import dataclass
from random import Random
from typing import ClassVar

from node_agent.generations.playback import Playback
from node_agent.plan import NodePlan
from node_agent.protocol.frames import Data, FrameError
from node_agent.protocol.link.channel import MIN_RETRY
from node_agent.protocol.link.state import STALL
from node_agent.routes.negotiation import Negotiation
from node_agent.schemes.base import Choice, Forwarder, Prepared
from node_agent.schemes.demand.haste import is_hurried
from node_agent.schemes.fec.calls import Call, Calls, pack_calls, unpack_calls
from node_agent.schemes.fec.passing import Passing
from node_agent.schemes.wishes import Shares, own_generations
from node_agent.traits import number_of

CAUTION = 1.3
"""Standard deviations of loss that a quota makes up for, so that nine in ten are enough."""
MOST_LOSS = 0.99
WHOLE = 0.99
"""A share above this is all of a block, but for the rounding on the wire."""
UNHEARD = 0.1
"""An answer is given up once the loss of all its repeats is no likelier than a short quota."""


@dataclass
class _Progress:
    """What one link has carried of one session's generation."""

    sent: int = 0
    extra: float = 0.0
    """Packets beyond the quota that the viewers' calls have earned."""
    rests_until: float = math.inf
    """When the viewers will have answered, once all that is allowed has been sent."""


class FecForwarder(Forwarder):
    prompt: ClassVar[bool] = True
    timed_from_request: ClassVar[bool] = True

    def __init__(
        self, plan: NodePlan, negotiation: Negotiation, playback: Playback, random: Random
    ) -> None:
        super().__init__(plan, negotiation, playback, random)
        self._shares = Shares(plan, negotiation, self.parents)
        self._repair = number_of(negotiation.scheme, "repair")
        self._calls: dict[int, Calls] = {port: {} for port in self.children}
        whole = {s: (-1, self._own_call(s)) for s in range(len(plan.sessions))}
        self._standing = dict.fromkeys(self.children, whole)
        """Each child's last call for each session, which holds for all later generations too."""
        self._plain: dict[int, dict[int, list[int]]] = {}
        """By generation and port, the source packets that have been sent as they are."""
        self._progress: dict[tuple[int, int, int], _Progress] = {}
        self._backlogs: dict[tuple[int, int], Passing] = {}
        self._told: dict[int, bytes] = {}
        self._now = 0.0

    def hear(self, port: int, feedback: bytes) -> None:
        calls = unpack_calls(feedback)
        if any(session >= len(self.plan.sessions) for _, session in calls):
            raise FrameError("malformed")
        self._calls[port] = calls
        if calls or self._repair is None:
            self._standing[port] = {s: (number, call) for (number, s), call in calls.items()}

    def arrived(self, port: int, data: Data, innovative: bool, now: float) -> object:
        if self.children and self.playback.buffer(data.generation):
            key = data.generation, data.packet_type.bit_length() - 1
            if key not in self._backlogs:
                self._backlogs[key] = Passing(self.children, self.plan.sessions[key[1]].block_size)
            self._backlogs[key].add(port, data)
        return True

    def update(self, now: float) -> dict[int, tuple[bytes, bool]]:
        oldest, self._now = self.playback.oldest, now
        self._progress = {key: each for key, each in self._progress.items() if key[0] >= oldest}
        self._backlogs = {key: each for key, each in self._backlogs.items() if key[0] >= oldest}
        self._plain = {key: each for key, each in self._plain.items() if key >= oldest}
        self._send_more(now)
        wanted, feedback = self._wanted(now), {}
        for port, shares in self._shares.planned().items():
            calls = {
                key: call._replace(
                    weight=call.weight * shares[key[1]], share=call.share * shares[key[1]]
                )
                for key, call in wanted.items()
                if shares[key[1]]
            }
            offer = self.negotiation.neighbours[port].offer
            is_early = port not in self._told and not (offer and offer.rounds)
            if not is_early and (body := pack_calls(calls)) != self._told.get(port):
                self._told[port], feedback[port] = body, (body, True)
        return feedback

    def rate(self, port: int) -> float:
        return min(self.top_rate(port), self.negotiation.neighbours[port].link.forward.rate)

    def top_rate(self, port: int) -> float:
        ready = self._ready(port)
        if self.plan.source_of is None:
            return math.inf if ready else 0.0
        return max((self._source_rate(port, *each) for each in ready.items()), default=0.0)

    def choose(self, port: int, now: float) -> Choice | Prepared | None:
        if not (calls := self._ready(port)):
            return None
        key = min(calls, key=lambda key: self._rank(port, key, calls[key]))
        progress, call = self._progress.setdefault((*key, port), _Progress()), calls[key]
        if self.plan.source_of is None:
            progress.sent += 1
            return Prepared(key[0], self._backlogs[key].take(port))
        is_partial = self.playback.inject(key[0], now, lead=1)
        buffer = self.playback.buffer(key[0])
        if buffer is None or (is_partial and progress.sent >= len(buffer.vectors)):
            return None
        progress.sent += 1
        if progress.sent == 1:
            self.next_update = now  # for the rate of the rest
        if self._left(port, key, call) <= 0 and self._repair is None:
            progress.rests_until = now + call.reach
            self.next_update = min(self.next_update, progress.rests_until)
        row = self._plain_row(key[0], port, len(buffer.vectors), call.share)
        packet = buffer.recode(1 << key[1], self.random) if row is None else buffer.packet(row)
        return Prepared(key[0], packet) if packet else None

    def _plain_row(self, generation: int, port: int, released: int, share: float) -> int | None:
        """Links whose paths meet again divide the source packets. Any other carries them all."""
        sent = self._plain.setdefault(generation, {})
        own = sent.setdefault(port, [])
        taken = {row for each in ([own] if share > WHOLE else sent.values()) for row in each}
        row = next((each for each in range(released) if each not in taken), None)
        own += [] if row is None else [row]
        return row

    def _send_more(self, now: float) -> None:
        """A call that outlasts a quota earns a deviation's worth more, and then twice as much."""
        for (generation, session, port), progress in self._progress.items():
            if now < progress.rests_until:
                self.next_update = min(self.next_update, progress.rests_until)
            elif call := self._calls[port].get((generation, session)):
                quota = self._across(port, call).quota
                progress.extra += max(progress.extra, self._deviation(session, quota), 1.0)
                progress.rests_until = math.inf

    def _source_rate(self, port: int, key: tuple[int, int], call: Call) -> float:
        """The first packet waits only to be made. The rest leave as fast as they are of use."""
        return call.rate if (*key, port) in self._progress else self.plan.sessions[key[1]].rate

    def _called(self, port: int, end: int) -> Calls:
        """What a child wants of the generations before `end`, as it looks from this node."""
        calls, child = {}, self.negotiation.neighbours[port]
        below = child.request.note[0] if child.request and child.request.note else -1
        for session, (last, standing) in self._standing[port].items():
            for generation in range(self.playback.oldest, end) if below >> session & 1 else ():
                is_implied = generation > last or self._repair is not None
                implied = standing if is_implied else None
                if call := self._calls[port].get((generation, session), implied):
                    calls[generation, session] = self._across(port, call)
        return calls

    def _ready(self, port: int) -> Calls:
        """The calls for which there is a packet to send."""
        return {
            key: call
            for key, call in self._called(port, self.playback.horizon).items()
            if self._has_one(port, key, call)
        }

    def _has_one(self, port: int, key: tuple[int, int], call: Call) -> bool:
        if key[1] != self.plan.source_of:
            return key in self._backlogs and self._backlogs[key].has_one_for(port)
        return self._left(port, key, call) > 0

    def _left(self, port: int, key: tuple[int, int], call: Call) -> float:
        """Shares are rough, so they hold only while there is time to be asked for more."""
        progress, block = self._progress.get((*key, port)), self.plan.sessions[key[1]].block_size
        sent, extra = (progress.sent, progress.extra) if progress else (0, 0.0)
        share = 1.0 if call.share > WHOLE else call.share
        if self._repair is not None:
            return block * (1 + self._repair) * share - sent - 1e-6
        time_left = self.playback.deadline(key[0]) - self._now - call.reach
        link = self.negotiation.neighbours[port].link
        share = 1.0 if extra or is_hurried(self.plan.timetable, time_left, link) else share
        quota = call.quota + CAUTION * self._deviation(key[1], call.quota)
        return quota * share + extra - sent - 1e-6

    def _rank(self, port: int, key: tuple[int, int], call: Call) -> tuple[float, ...]:
        """The lowest goes first: the earliest generation, and there the most viewers a packet."""
        progress = self._progress.get((*key, port), _Progress())
        return key[0], max(1.0, call.quota * call.share - progress.sent) / call.weight

    def _deviation(self, session: int, quota: float) -> float:
        """That of the packets that have to be sent until a block's worth has come."""
        survival = min(1.0, self.plan.sessions[session].block_size / quota)
        return math.sqrt(quota * (1 - survival) / survival)

    def _own_call(self, session: int) -> Call:
        stream = self.plan.sessions[session]
        return Call(1.0, stream.rate, float(stream.block_size), 0.0, 1.0)

    def _across(self, port: int, call: Call) -> Call:
        """A child's call as it looks from this end of the link."""
        child, link = self.plan.ports[port], self.negotiation.neighbours[port]
        survival = 1 - min(link.loss, MOST_LOSS)
        round_trip = max(child.round_trip, round(link.link.round_trip, 1))
        unheard = min(max(link.link.reverse.loss, UNHEARD), 0.9999)
        repeats = int(math.log(UNHEARD) / math.log(unheard) - 1e-6)
        answer = round_trip + 2 / link.capacity + repeats * (round_trip + MIN_RETRY) + STALL / 4
        rate, quota = call.rate / survival, call.quota / survival
        return Call(call.weight, rate, quota, call.reach + answer, call.share)

    def _wanted(self, now: float) -> Calls:
        """A relay that has decoded still calls for its children, since it may not code for them."""
        parts: dict[tuple[int, int], list[tuple[Call, float]]] = {}
        end = min(self.playback.horizon + 1, self.plan.timetable.generations)
        for port in self.children if self.parents else ():
            child = self.negotiation.neighbours[port]
            for key, call in self._called(port, end).items() if child.up else ():
                parts.setdefault(key, []).append((call, child.capacity))
        if (wants := self.negotiation.wants) is not None:
            # A source sends a block unasked, and an early call would only have an older quota.
            for generation in own_generations(self.playback, self.plan.timetable, now, blocks=1):
                parts.setdefault((generation, wants), []).append((self._own_call(wants), math.inf))
        return {key: _joined(parts[key]) for key in sorted(parts)}


def _joined(parts: list[tuple[Call, float]]) -> Call:
    """One call for several, each of which comes with the capacity of its link."""
    calls = [call for call, _ in parts]
    passable = sum(min(call.rate, capacity) for call, capacity in parts)
    return Call(
        sum(call.weight for call in calls),
        min(passable, max(call.rate for call in calls)),
        max(call.quota for call in calls),
        max(call.reach for call in calls),
        min(1.0, sum(call.share for call in calls)),
    )
