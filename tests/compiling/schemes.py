"""Users' schemes, written in ways that the source accepts."""

import math
import weakref
from dataclasses import replace

import numpy as np

from node_agent.allocation.problem import Allocation
from node_agent.coding.buffer import GenerationBuffer
from node_agent.schemes import adaptive
from node_agent.schemes.adaptive import MIXING_GAIN, Adaptive
from node_agent.schemes.arq import Arq
from node_agent.schemes.base import Prepared
from node_agent.schemes.datagram import DatagramScheme
from node_agent.schemes.demand import DemandForwarder
from node_agent.schemes.published import Inter, PacedForwarder
from node_agent.schemes.window import Window


class EmptyForwarder(DemandForwarder):
    pass


class Empty(Adaptive):
    forwarder = EmptyForwarder


class EmptyWindow(Window):
    pass


class EmptyArq(Arq):
    pass


class LooseForwarder(PacedForwarder):
    """Its values are of other types than the annotations say."""

    prompt = 1

    def received(self, port, innovative):
        return [] if not innovative else "yes"

    def rate(self, port):
        return np.float32(super().rate(port))

    def update(self, now):
        return {np.int64(p): [bytearray(body), 1] for p, (body, _) in super().update(now).items()}

    def choose(self, port, now):
        choice = super().choose(port, now)
        buffer = choice and self.playback.buffer(np.int64(choice[0]))
        if not buffer or not (rank := buffer.rank(np.int64(choice[1]))):
            return choice and list(choice)
        drawn = np.frombuffer(self.playback.field.draw(self.random, np.int64(rank)), np.uint8)
        return Prepared(np.int64(choice[0]), bytearray(buffer.combine(drawn, np.int8(choice[1]))))


class Loose(Inter):
    forwarder = LooseForwarder
    listening_rounds = math.inf
    mixing = 1

    def allocate(self, problem, notes, present):
        found = super(Loose, self).allocate(  # noqa: UP008
            replace(problem, children=list(problem.children)), notes, present
        )
        return Allocation([{np.int64(t): r for t, r in each.items()} for each in found.inflow])

    def note_for_parents(self, wants, from_children):
        return bytearray(b"hello")


class OldStyleForwarder(PacedForwarder):
    def __init__(self, *parts):
        PacedForwarder.__init__(self, *parts)


class PryingForwarder(PacedForwarder):
    def _due(self, output):
        return max(output.requested, self.playback.oldest)


class ReplacingForwarder(PacedForwarder):
    def update(self, now):
        self.parents = tuple(self.parents)
        return super().update(now)


def is_buffer(thing):
    return isinstance(thing, GenerationBuffer)


class TestingForwarder(PacedForwarder):
    def choose(self, port, now):
        choice = super().choose(port, now)
        return choice if choice and is_buffer(self.playback.buffer(choice[0])) else None


OldStyle, Prying, Replacing, Testing = (
    type(Inter)(each.__name__[:-9], (Inter,), {"forwarder": each, "__module__": __name__})
    for each in (OldStyleForwarder, PryingForwarder, ReplacingForwarder, TestingForwarder)
)


class Patching(Adaptive):
    def __init__(self, plan):
        super().__init__(plan)
        adaptive.MAX_CUT_LINKS = adaptive.MAX_CUT_LINKS


class Mutating(Adaptive):
    def __init__(self, plan):
        super().__init__(plan)
        MIXING_GAIN["blocks"] = 0.9


class Tally:
    def __init__(self):
        self.count = 0


class LooseDatagrams(DatagramScheme):
    def start(self):
        self.tallies = {link: Tally() for link in self.outputs}

    def route(self, packet):
        yield from super().route(packet)

    def forward(self, packet):
        for link in self.route(packet):
            self.tallies[link].count += 1
        return [link.send(packet) for link in self.route(packet)]


class Routing(DatagramScheme):
    def route(self, packet):
        return tuple(super().route(packet))


class Tagging(DatagramScheme):
    def start(self):
        for link in self.outputs:
            link.count = 0


class Weak(DatagramScheme):
    def start(self):
        self.links = weakref.WeakSet(self.outputs)


class TaggingUnseen(Tagging):
    count = 0
