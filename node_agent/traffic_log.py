"""Writes what crossed a node's links into the event log, half a second at a time."""

import math
from collections.abc import Mapping

from node_agent.events import Event, PortCounts, TrafficCounted

SPAN = 0.5


class TrafficLog:
    """It sets no timer: counts change only while the node is awake, and it looks first."""

    def __init__(self, counts: Mapping[str, PortCounts], events: list[Event]) -> None:
        self._counts, self._events = counts, events
        self._logged = dict.fromkeys(counts, (0, 0))
        self.due = math.inf
        """The end of the present span."""

    def start(self, at: float) -> None:
        self.due = at + SPAN

    def close_span(self, now: float) -> None:
        """Log the present span, unless it was idle, and begin the one that holds `now`."""
        sent, innovative = {}, 0
        for name, counts in self._counts.items():
            before, self._logged[name] = self._logged[name], (counts.data_sent, counts.innovative)
            innovative += counts.innovative - before[1]
            if counts.data_sent > before[0]:
                sent[name] = counts.data_sent - before[0]
        if sent or innovative:
            self._events.append(TrafficCounted(self.due - SPAN, sent, innovative))
        if now >= self.due:
            self.due += SPAN * ((now - self.due) // SPAN + 1)
