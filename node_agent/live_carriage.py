"""Joins the ends of a live stream to a node's scheme: one by one, or a period to a generation."""

from node_agent.content import Content
from node_agent.events import Event, GenerationDecoded
from node_agent.live.datagrams import records_in
from node_agent.live.ends import LiveEnds
from node_agent.live.periods import Periods
from node_agent.plan import NodePlan
from node_agent.schemes.stream import StreamForwarder


class LiveCarriage(LiveEnds):
    def __init__(self, plan: NodePlan, events: list[Event], content: Content | None) -> None:
        super().__init__(plan, events, content)
        self._periods = None if plan.source_of is None else Periods(plan)
        self.generation_content = self._periods.content if self._periods else None
        self.generation_events: list[Event] = []
        """What becomes of generations is not logged, since it is datagrams that count."""

    def carry_by(self, stream: StreamForwarder | None) -> None:
        if stream:
            stream.audience, self.send = self.audience, stream.take_record
        elif periods := self._periods:
            self.send = lambda record, now: periods.add(record)

    def start(self, at: float, now: float) -> None:
        if self._periods:
            self._periods.start = at
        super().start(at, now)

    def unpack_decoded(self, now: float) -> None:
        for event in self.generation_events:
            for record in records_in(event.content) if isinstance(event, GenerationDecoded) else ():
                self.audience.take(record, now)
        self.generation_events.clear()
