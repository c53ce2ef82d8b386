"""Puts a live source's datagrams into generations, for the schemes that need those."""

from node_agent.live.datagrams import TICKS, name_at
from node_agent.plan import NodePlan
from node_agent.protocol.sizes import content_capacity


class Periods:
    def __init__(self, plan: NodePlan) -> None:
        assert plan.source_of is not None
        self._timetable = plan.timetable
        self._capacity = content_capacity(plan.sessions[plan.source_of].block_size, plan.payload)
        self._generations: dict[int, bytearray] = {}
        self._newest = 0
        self.start = 0.0

    def add(self, record: bytes) -> None:
        """A record that does not fit its own period's generation goes into the next."""
        timetable, age = self._timetable, name_at(record).made + 1 / TICKS - self.start
        own = int(age / timetable.period)
        number = max(self._newest, own)
        number += len(self._generations.get(number, b"")) + len(record) > self._capacity
        if timetable.opens(number) > timetable.deadline(own):
            return  # it would be late before it left
        if number not in self._generations:
            self._generations = {
                each: held
                for each, held in self._generations.items()
                if timetable.deadline(each) > age
            }
        self._newest = number
        self._generations.setdefault(number, bytearray()).extend(record)

    def content(self, number: int) -> bytes:
        return bytes(self._generations.get(number, b""))
