"""Joins the forwarder to the ends of blocks and stored video."""

from node_agent.data_path import Made
from node_agent.datagrams.path import DatagramPath
from node_agent.protocol.link.prober import EDGE, SHORTEST, Prober
from node_agent.stored.ends import StoredEnds
from node_agent.stored.forwarder import StoredForwarder


class StoredPath(DatagramPath):
    def __init__(self, forwarder: StoredForwarder, ends: StoredEnds) -> None:
        super().__init__(forwarder, ends)
        self._stored = forwarder

    def may_probe(self, port: int, made: Made, prober: Prober, now: float) -> bool:
        """Packets that wait make a probe which costs nothing, if others follow it."""
        has_enough = self._stored.waiting(port) >= prober.length + EDGE
        return has_enough or super().may_probe(port, made, prober, now)

    def _is_held_back(self, port: int, now: float) -> bool:
        """A queue that would make the shortest probe counts, though jitter calls for a longer."""
        return self._stored.waiting(port) >= SHORTEST + EDGE or super()._is_held_back(port, now)
