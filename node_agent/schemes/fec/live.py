"""`fec` with a live stream: a systematic Reed-Solomon code, from the source to each viewer.

Datagrams leave as they are made. A block of them is closed as late as its first one's deadline
allows, and its repairs follow. Relays pass both on and add nothing. Any K of a block's packets give
its K datagrams, since the repairs' coefficients form a Cauchy matrix.
"""

import math
from random import Random
from typing import Any

from node_agent.coding.field import DIVIDE_BY
from node_agent.coding.mixing import Mixer
from node_agent.coding.redundancy import MOST_REPAIRS, repairs_needed
from node_agent.coding.span import VectorSpan, plus, unit
from node_agent.datagrams.callbacks import CallbackForwarder
from node_agent.datagrams.links import InputLink
from node_agent.exchanged import Datagram, FrameError, Repair
from node_agent.live.audience import Audience
from node_agent.live.datagrams import data_of
from node_agent.plan import NodePlan
from node_agent.protocol.link.state import STALL
from node_agent.protocol.sizes import DATAGRAM_HEADER
from node_agent.routes.drafting import Paths
from node_agent.routes.flow.network import Habits
from node_agent.routes.link_state import LinkStateRoutes
from node_agent.schemes.datagram import DatagramScheme
from node_agent.traits import number_of

LONGEST_BLOCK = 256 - MOST_REPAIRS
"""Each packet of a block needs an element of GF(256) of its own."""
HEADER = 2
"""A repair opens with its number's place in the block, and the block's length."""


def coefficients(index: int, length: int) -> bytes:
    return bytes(DIVIDE_BY[(LONGEST_BLOCK + index) ^ place][1] for place in range(length))


class BlockCode(DatagramScheme):
    def __init__(self, plan: NodePlan, repair: float | None, block: int, aim: float) -> None:
        super().__init__(plan)
        assert plan.live
        self._live, self._repair, self._aim = plan.live, repair, aim
        self._longest = min(block, max(1, int(MOST_REPAIRS / max(repair or 0.0, 1.0))))
        self._size = DATAGRAM_HEADER + plan.live.largest
        self._mixer = Mixer(self._size)
        self._block: list[Datagram] = []
        self._credit = 0.0
        """The part of a repair that earlier blocks were still due."""
        self._repairs: dict[tuple[int, int, int], dict[int, bytes]] = {}
        """By a block's session, first number and length: the repairs that have come."""
        self._recovered: set[tuple[int, int]] = set()

    def on_made(self, datagram: Datagram) -> None:
        if self._block and datagram.number != self._block[-1].number + 1:
            self._close(self._block[0].number)
        self.forward(datagram)
        self._block.append(datagram)
        if len(self._block) == self._longest:
            self._close(self._block[0].number)
        elif len(self._block) == 1:
            left = datagram.made + self._time_to_fill(datagram.session) - self.now
            self.after(max(0.0, left), self._close, datagram.number)

    def on_datagram(self, datagram: Datagram, link: InputLink | None) -> None:
        key = datagram.session, datagram.number
        if link is None:  # a viewer that relays keeps what it decodes to itself
            self._recovered.add(key)
            self.after(2 * self._live.latency, self._recovered.discard, key)
            return
        self.forward(datagram)
        for block in self._repairs:
            if block[0] == key[0] and 0 <= key[1] - block[1] < block[2]:
                self._decode(block)

    def on_copy(self, datagram: Datagram, link: InputLink) -> None:
        if (key := (datagram.session, datagram.number)) in self._recovered:
            self._recovered.remove(key)
            self.forward(datagram)

    def on_repair(self, repair: Repair, link: InputLink) -> None:
        place, length = repair.body[0], repair.body[1]
        if not place < length <= LONGEST_BLOCK or repair.label >= MOST_REPAIRS:
            raise FrameError("malformed")
        block = repair.session, repair.number - place, length
        if block not in self._repairs:
            self._repairs[block] = {}
            self.after(self._live.latency, self._repairs.pop, block)
        if repair.label not in self._repairs[block]:
            self._repairs[block][repair.label] = repair.body[HEADER : HEADER + self._size]
            self.forward(repair)
            self._decode(block)

    def _share(self, session: int, length: int, paths: Paths) -> float:
        """Repairs for each datagram of a block. By default no more than the paths have room for."""
        if self._repair is not None:
            return self._repair
        needed = repairs_needed(length, paths.loss, paths.burst, self._aim) / length
        return min(needed, max(0.0, paths.rate / self._live.traffic[session] - 1))

    def _time_to_fill(self, session: int) -> float:
        """What the paths leave of the latency is shared between a block and its repairs."""
        if (paths := self._carrier.routes.paths) is None:
            return 0.0
        traffic, time = self._live.traffic[session], self._live.latency - paths.furthest - STALL / 4
        length = min(max(1, math.ceil(time * traffic)), self._longest)
        repairs = self._share(session, length, paths) * traffic
        return time / (1 + repairs / max(paths.rate - traffic, repairs, 1e-9))

    def _close(self, first: int) -> None:
        block = self._block
        if not block or block[0].number != first:
            return
        self._block, session, length = [], block[0].session, len(block)
        if paths := self._carrier.routes.paths:
            self._credit += length * self._share(session, length, paths)
        count = int(self._credit + 1e-6)
        self._credit -= count
        records = [each.record for each in block]
        for index in range(min(count, MOST_REPAIRS)):
            # The numbers go round the block, so that repairs take all its routes.
            place = index % length
            body = self._mixer.combine(records, coefficients(index, length))
            self.forward(Repair(session, first + place, index, bytes([place, length]) + body))

    def _decode(self, block: tuple[int, int, int]) -> None:
        session, first, length = block
        if session != self._carrier.routes.wants:
            return
        held = [self.held(session, first + place) for place in range(length)]
        lost = [place for place, each in enumerate(held) if each is None]
        repairs = list(self._repairs[block].items())[: len(lost)]
        if not lost or len(repairs) < len(lost):
            return
        # Each repair is its part of the lost datagrams, and a rest that the known ones cancel.
        span, rests = VectorSpan(len(lost)), []
        for index, _ in repairs:
            own = coefficients(index, length)
            span.add(bytes([own[place] for place in lost]))
            rests.append(bytes([own[place] for place, each in enumerate(held) if each]))
        bodies = [each.record for each in held if each] + [body for _, body in repairs]
        for at in range(len(lost)):
            recipe, known = span.recipe(unit(at, len(lost))), bytes(length - len(lost))
            assert recipe  # every square part of a Cauchy matrix is regular
            for rest, factor in zip(rests, recipe, strict=True):
                known = plus(known, rest, factor)
            record = self._mixer.combine(bodies, known + recipe)
            if data_of(record) is None:
                raise FrameError("malformed")
            self.recover(record)


class BlockForwarder(CallbackForwarder):
    def __init__(
        self,
        plan: NodePlan,
        scheme: Any,
        routes: LinkStateRoutes,
        audience: Audience,
        random: Random,
    ) -> None:
        repair = number_of(scheme, "repair")
        code = BlockCode(plan, repair, int(scheme.block), float(scheme.residual_loss))
        routes.habits = Habits(overhead=1 + (repair or 0.0))
        super().__init__(plan, code, routes, audience, random)
