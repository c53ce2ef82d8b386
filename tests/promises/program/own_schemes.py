"""Schemes of a user, written from docs/schemes.md of commit 8153226. See ../README.md."""

import struct
from collections import defaultdict
from dataclasses import replace

from node_agent.allocation.problem import Allocation, Child, LocalProblem, Parent, Session
from node_agent.protocol.frames import FrameError
from node_agent.schemes.base import Forwarder, Notes, Scheme, next_in_turn
from node_agent.schemes.published import Inter, Intra, PacedForwarder

SEEN = defaultdict(dict)
"""What the schemes were told, by topic and node. Only a simulation shares it with its caller."""

PORT_FIELDS = ("neighbour", "to_parent", "capacity", "line_rate", "loss", "reverse_loss")
PORT_FIELDS += ("burst", "round_trip", "jitter", "fixed_rates")
PLAN_FIELDS = ("name", "payload", "source_of", "wants", "scheme", "content_file")
TIMETABLE_FIELDS = ("kind", "generations", "period", "first_deadline", "run_ahead", "patient")
NUMBER = struct.Struct("!I")


def pick(thing, names):
    return {name: getattr(thing, name) for name in names}


class Selfish(Inter):
    """The manual's own example."""

    def allocate(self, problem, notes, present):
        return super().allocate(replace(problem, children=()), notes, present)


class Flood(Forwarder):
    """Sends at the line rate until the child says that it has all that it was to get."""

    prompt = True
    timed_from_request = True

    def __init__(self, plan, negotiation, playback, random):
        super().__init__(plan, negotiation, playback, random)
        self.asked, self.told = dict.fromkeys(self.children, 0), None
        self.credits = {port: {} for port in self.children}
        timetable = self.plan.timetable
        SEEN["plan"][plan.name] = {
            **pick(plan, PLAN_FIELDS),
            "sessions": [[each.block_size, each.rate] for each in plan.sessions],
            "ports": [pick(port, PORT_FIELDS) for port in plan.ports],
            "timetable": pick(timetable, TIMETABLE_FIELDS),
            "times": [timetable.opens(1), timetable.deadline(1), timetable.end],
            "parents": self.parents,
            "children": self.children,
        }

    def hear(self, port, feedback):
        if len(feedback) != NUMBER.size:
            raise FrameError("malformed")
        (self.asked[port],) = NUMBER.unpack(feedback)

    def received(self, port, innovative):
        if innovative:
            SEEN["fed by"].setdefault(self.plan.name, {})[self.plan.ports[port].neighbour] = True
        return innovative

    def update(self, now):
        number = self.playback.oldest
        while number < self.playback.horizon and self.is_done(number, now):
            number += 1
        if number == self.told:
            return {}
        self.told = number
        return dict.fromkeys(self.parents, (NUMBER.pack(number), True))

    def is_done(self, number, now):
        playback, buffer = self.playback, self.playback.buffer(number)
        if playback.pursues(number, now) or not buffer:
            return False
        types = {each for rates in self.negotiation.inflow.values() for each in rates}
        for index, session in enumerate(self.plan.sessions):
            if 1 << index in types and buffer.rank(1 << index) < session.block_size:
                return False
        if playback.viewing and number == 0:
            neighbours = self.negotiation.neighbours
            SEEN["at the first block"][self.plan.name] = {
                "wants": self.negotiation.wants,
                "prediction": self.negotiation.prediction,
                "inflow": self.negotiation.inflow,
                "negotiated": self.negotiation.version > 0,
                "links": [pick(each, ("capacity", "loss", "goodput", "up")) for each in neighbours],
                "offers": [neighbours[port].offer.has for port in self.parents],
                "finished": playback.has_finished(number),
                "decodes": buffer.decodes(self.negotiation.wants),
                "in time": now < playback.deadline(number),
            }
        return True

    def rates(self, port):
        child = self.negotiation.neighbours[port]
        return child.request.rates if child.up and child.request else {}

    def due(self, port):
        return max(self.asked[port], self.playback.oldest)

    def rate(self, port):
        busy = self.rates(port) and self.playback.buffer(self.due(port))
        return self.plan.ports[port].line_rate if busy else 0.0

    def choose(self, port, now):
        if not (rates := self.rates(port)):
            return None
        if self.random.random() < 0.5:
            return self.due(port), self.random.choice(sorted(rates))
        return self.due(port), next_in_turn(rates, self.credits[port])


class EvenShares(Scheme):
    """Splits each link evenly between the sessions that are wanted at or below the node."""

    mixing = False
    listening_rounds = 3
    forwarder = Flood

    def note_for_parents(self, wants, from_children):
        wishes = set(b"".join(from_children))
        return bytes(sorted(wishes if wants is None else wishes | {wants}))

    def note_for_children(self, problem, notes):
        SEEN["notes"][self.plan.name] = [
            [each.decode() for each in notes.from_parents],
            [list(each) for each in notes.from_children],
        ]
        return f"from {self.plan.name}".encode()

    def allocate(self, problem, notes, present):
        assert isinstance(problem, LocalProblem) and isinstance(notes, Notes)
        assert all(isinstance(each, Session) for each in problem.sessions)
        assert all(isinstance(each, Parent) for each in problem.parents)
        assert all(isinstance(each, Child) for each in problem.children)
        assert present is None or len(present) == len(problem.parents)
        SEEN["problem"][self.plan.name] = {
            **pick(problem, ("wants", "mixing")),
            "parents": [pick(each, ("goodput", "has")) for each in problem.parents],
            "children": [
                pick(each, ("goodput", "wants", "from_others")) for each in problem.children
            ],
        }
        wanted = [1 << each for each in self.note_for_parents(problem.wants, notes.from_children)]
        inflow = []
        for parent in problem.parents:
            types = [each for each in wanted if each in parent.has]
            inflow.append({t: min(parent.has[t], parent.goodput / len(types)) for t in types})
        return Allocation(inflow=tuple(inflow), mean_delay=None, gap=0.0)


class Hesitant(PacedForwarder):
    """Leaves every other slot empty."""

    slots = 0

    def choose(self, port, now):
        self.slots += 1
        return super().choose(port, now) if self.slots % 2 else None


class HalfSpeed(Intra):
    forwarder = Hesitant
