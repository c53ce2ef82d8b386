"""Nodes joined by scripted links, written apart from the simulator."""

import heapq
import itertools
import math

from node_agent.node import Node
from testbed.planning.plans import node_plans, peer_ports
from tests.node.shaper import Shaper


class Wiring:
    """`fate(sender, receiver, frame, now)` gives the delays of a frame's copies: none drops it.

    Before that, a frame from a parent waits for its link's rate.
    """

    def __init__(self, scenario, fate=lambda *_: [0.001], holds_tasks=()):
        self.plans = node_plans(scenario)
        self.nodes = {name: Node(plan, 0.0) for name, plan in self.plans.items()}
        self.fate = fate
        self.holds_tasks = set(holds_tasks)
        self.now = 0.0
        self.events = []
        self.sent = []
        self._ports = peer_ports(self.plans)
        self._shapers = {
            (link.parent, link.child): Shaper(scenario.pps(link.forward.rate))
            for link in scenario.links
        }
        self._frame_size = scenario.frame_size
        self._flying = []
        self._order = itertools.count()

    def start(self):
        for node in self.nodes.values():
            node.start_workload(self.now)

    def run(self, seconds):
        end = self.now + seconds
        for name in self.nodes:
            self._serve(name)
        while True:
            timer, name = min((node.next_timer(), name) for name, node in self.nodes.items())
            leaves, ends = min((each.next_departure(), k) for k, each in self._shapers.items())
            arrives = self._flying[0][0] if self._flying else math.inf
            if min(timer, leaves, arrives) > end:
                self.now = end
                return
            self.now = max(self.now, min(timer, leaves, arrives))
            if leaves <= self.now:
                for frame, _ in self._shapers[ends].departures(self.now):
                    self._launch(*ends, frame)
                continue
            if arrives <= self.now:
                _, _, sender, name, frame = heapq.heappop(self._flying)
                self.nodes[name].receive(self._ports[name, sender], frame, self.now)
            self._serve(name)

    def seen(self, event_name, node=None):
        return [e for who, e in self.events if e.name == event_name and node in (None, who)]

    def inflow(self, node):
        changes = self.seen("rates", node)
        return changes[-1].inflow if changes else {}

    def _serve(self, name):
        node = self.nodes[name]
        while name not in self.holds_tasks and (task := node.take_task()):
            node.finish_task(task(), self.now)
        for port, frame, control in node.frames_to_send(self.now):
            receiver = self.plans[name].ports[port].neighbour
            self.sent.append((self.now, name, receiver, frame))
            if shaper := self._shapers.get((name, receiver)):
                shaper.put(frame, len(frame) / self._frame_size if control else None)
            else:
                self._launch(name, receiver, frame)
        self.events += [(name, event) for event in node.take_events()]

    def _launch(self, sender, receiver, frame):
        for delay in self.fate(sender, receiver, frame, self.now):
            entry = (self.now + delay, next(self._order), sender, receiver, frame)
            heapq.heappush(self._flying, entry)
