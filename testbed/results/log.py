"""The event log: all that happened in a run, and the only thing that its summary is made from."""

import json
from collections.abc import Callable, Iterable
from dataclasses import asdict, dataclass
from typing import Any, TextIO

from testbed.errors import RunError
from testbed.scenario.model import Change, Link, LinkChange, NodeChange, Scenario

Record = dict[str, Any]


@dataclass
class ChannelCounts:
    """Where the frames of one direction of a link went, data and control together.

    `offered` is the sum of the others. `lost` is the link's set loss; `failed` went into a link
    that was down or a blackhole; `unheard` reached a host whose agent was dead or overrun; and
    `in_flight` were still on their way at the end.
    """

    offered: int = 0
    overflowed: int = 0
    lost: int = 0
    failed: int = 0
    unheard: int = 0
    in_flight: int = 0
    delivered: int = 0


class EventLog:
    """Takes times on the backend's clock, and keeps them as seconds from the workload's start."""

    def __init__(
        self,
        scenario: Scenario,
        file: TextIO | None = None,
        watch: Callable[[Record], None] | None = None,
    ) -> None:
        self.records: list[Record] = []
        self._scenario = scenario
        self._file = file
        self._watch = watch
        self._start: float | None = None
        self._negotiating = set(scenario.hosts)
        self._epochs: dict[str, int] = {}

    @property
    def negotiated(self) -> bool:
        """Whether every node has ended the newest epoch that it or a neighbour knows of."""
        return not self._negotiating and all(
            self._epochs[link.parent] == self._epochs[link.child] for link in self._scenario.links
        )

    def node_event(self, node: str, record: Record) -> None:
        """Add what `node_agent.host.event_records.to_record` made."""
        if record["event"] == "negotiating":
            self._negotiating.add(node)
        elif record["event"] == "negotiated":
            self._negotiating.discard(node)
            self._epochs[node] = record["epoch"]
        self._add({"node": node, **record})

    def note(self, time: float, event: str, **fields: Any) -> None:
        """Add an event of the backend's own."""
        self._add({"event": event, "time": time, **fields})

    def start(self, time: float) -> None:
        """Fix the start of the workload, which may lie a little ahead."""
        self._start = time
        for record in self.records:
            record["time"] = round(record["time"] - time, 6)
        self._write(self.records)
        self.note(time, "start")

    def changed(self, time: float, change: Change) -> None:
        """Say that a change has just been applied."""
        if isinstance(change, LinkChange):
            if not change.traced:
                link = self._scenario.links[change.link]
                ends = [link.parent, link.child]
                self.note(time, "change", label=change.label, link=ends, state=change.state)
        elif isinstance(change, NodeChange):
            state = "up" if change.up else "down"
            self.note(time, "change", label=change.label, node=change.node, state=state)
        else:
            self.note(time, "change", label=change.label, node=change.node, wants=change.wants)

    def channels(
        self, time: float, link: Link, forward: ChannelCounts, reverse: ChannelCounts
    ) -> None:
        ends = [link.parent, link.child]
        self.note(time, "channels", link=ends, forward=asdict(forward), reverse=asdict(reverse))

    def environment(self, time: float, **facts: Any) -> None:
        """Add to the summary's `environment`."""
        self.note(time, "environment", facts=facts)

    def problem(self, time: float, text: str) -> None:
        """Say why the run's numbers cannot be trusted. This makes `fidelity.ok` false."""
        self.note(time, "problem", text=text)

    def conclude(self, event: str, **fields: Any) -> None:
        """Add an event that comes after the backend's clock has stopped."""
        last = self.records[-1]["time"] if self.records else 0.0
        self.note(last + (self._start or 0.0), event, **fields)

    def finish(self) -> None:
        """Write what is still held back because the workload never started."""
        if self._start is None:
            self._write(self.records)

    def _add(self, record: Record) -> None:
        self.records.append(record)
        if self._start is not None:
            record["time"] = round(record["time"] - self._start, 6)
            self._write([record])
        if self._watch:
            self._watch(record)

    def _write(self, records: Iterable[Record]) -> None:
        if self._file is None:
            return
        try:
            self._file.writelines(json.dumps(record) + "\n" for record in records)
            self._file.flush()
        except OSError as error:
            name, self._file = self._file.name, None
            raise RunError(f"cannot write {name}: {error.strerror}") from error
