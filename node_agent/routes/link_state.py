"""Routes from link state, for any graph.

Each node tells of its wish and its output links (`watching`, `spreading`). Each source solves the
same flow program for all sessions (`planner`, `flow`), and sends its own session's table to every
node (`tables`, `lanes`). A node passes on only what is new to it, so no loop can last.
"""

import math
from collections.abc import Callable, Sequence

from node_agent.allocation.problem import Rates
from node_agent.events import ChangeNoticed, Event, NegotiationBegan, NegotiationEnded, RatesChanged
from node_agent.plan import NodePlan, Port
from node_agent.protocol.frames import FrameError, Gossip, RoutesMessage
from node_agent.routes import Routes
from node_agent.routes.drafting import Draft, Paths
from node_agent.routes.flow.network import Habits
from node_agent.routes.lanes import Lanes
from node_agent.routes.planner import Planner, pack_node, unpack_node
from node_agent.routes.spreading import (
    ARC,
    CALL,
    EVERYWHERE,
    LONGEST_BODY,
    NODE,
    TABLE,
    Spreader,
    StateRecord,
    unpack_batch,
)
from node_agent.routes.starving import least_useful
from node_agent.routes.tables import ALWAYS, RouteLane, RouteTable, pack_table, unpack_table
from node_agent.routes.watching import (
    SILENT,
    Sighting,
    Watch,
    lull_for,
    pack_sighting,
    unpack_sighting,
)

PARTS = 256
"""A table travels in up to so many records, each of which opens with their count less one."""


class LinkStateRoutes(Routes):
    def __init__(self, plan: NodePlan, events: list[Event], now: float) -> None:
        super().__init__(plan)
        assert plan.live
        self._plan, self._events, self._traffic = plan, events, plan.live.traffic
        ports, latency, least = plan.ports, plan.live.latency, max(least_useful(plan))
        self.habits = Habits()
        """The data path sets this."""
        self.inputs = [index for index, port in enumerate(ports) if port.to_parent]
        self.outputs = [index for index, port in enumerate(ports) if not port.to_parent]
        for port, neighbour in zip(ports, self.neighbours, strict=True):
            link = neighbour.link
            link.latency, link.least_useful, link.sizes_repairs = latency, least, True
            link.outlasts_silence = True
            link.check_starved = link.is_useless if port.to_parent else None
        arcs = {ports[index].number: index for index in self.outputs}
        self._failed: set[int] = set()
        self._latency = latency
        self.lanes = [self._new_lanes(each, arcs) for each in range(len(plan.sessions))]
        self.changed: dict[int, float] = {}
        """The sessions that have new legs, for the datagrams that were made from a time on. The
        data path empties it."""
        size, self.lull = plan.live.frame_size, lull_for(latency, min(self._traffic))
        self._watches = {
            index: Watch(plan, ports[index], self.neighbours[index], self.lull, size, now)
            for index in self.outputs
        }
        self._spreader = Spreader([i for i in range(len(ports)) if self._gossips(i)], now)
        self._planner: Planner | None = None
        if plan.source_of is not None:
            self._planner = self._new_planner(plan.source_of)
            self._spreader.issue(CALL, plan.number, EVERYWHERE, b"", now)
        self._inflow: list[dict[int, float]] = [{} for _ in plan.sessions]
        self._runs: dict[int, list[tuple[RouteLane, float]]] = {}
        self._told_wish = self.wants
        self._has_told_all, self._is_busy = False, True
        events.append(NegotiationBegan(now, 0))
        self._task: Callable[[], Draft] | None = None
        self._has_news, self.due = True, now
        self._versions: dict[tuple[int, int], int] = {}
        """The newest that has been read of each node and arc, by whichever way it came."""
        if self._planner:
            self._tell_all(plan.number, now)

    @property
    def paths(self) -> Paths | None:
        """Those of this source's session."""
        return self._planner.draft.paths if self._planner and self._planner.draft else None

    def made(self, number: int, time: float) -> None:
        """This source has made a datagram."""
        if self._planner:
            self._planner.made(number, time)

    def sent(self, port: int, now: float) -> None:
        """A data frame has left, which the child has to answer."""
        watch = self._watches[port]
        watch.sent(now)
        self.due = min(self.due, watch.due)

    def restart(self, now: float) -> None:
        for watch in self._watches.values():
            watch.due = now
        self._has_news = True

    def prescribe(self, ports: Sequence[Port], now: float) -> None:
        raise NotImplementedError("only negotiated rates have a centralised optimum")

    def receive(self, port: int, message: RoutesMessage, now: float) -> bool:
        if not isinstance(message, Gossip):
            raise FrameError("malformed")
        self._has_news = True
        for each in list(self._spreader.receive(port, unpack_batch(message.body))):
            self._take(each, now)
        if self._spreader.has_restarted and not self._has_told_all:
            self._has_told_all = True
            # The ways back to the sources may lead through its old self.
            self._tell_all(EVERYWHERE, now)
        return True

    def heard(self, port: int, delivered: bool, now: float) -> bool:
        if watch := self._watches.get(port):
            watch.heard(now)
            self.due = min(self.due, watch.due)
        self._has_news |= delivered and self._spreader.delivered(port)
        return self._has_news or self.due <= now

    def take_messages(self, now: float) -> dict[int, RoutesMessage]:
        if not self._has_news and now < self.due:
            return {}
        self._has_news = False
        if self.wants != self._told_wish:
            self._tell_wish(EVERYWHERE, now)
        for port, watch in self._watches.items():
            before = watch.told.arc.doubt
            if watch.due <= now and watch.review(now):
                if before < watch.told.arc.doubt == SILENT:
                    self._events.append(ChangeNoticed(now, self._plan.ports[port].label, "quiet"))
                self._tell_arc(watch, EVERYWHERE, now)
        self.due = min([watch.due for watch in self._watches.values()], default=math.inf)
        if planner := self._planner:
            self._task = self._task or planner.take_task(self.habits, now)
            self.due = self.due if planner.is_solving else min(self.due, planner.due)
        silent = [port for port, each in enumerate(self.neighbours) if each.worth_trying]
        messages: dict[int, RoutesMessage] = dict(self._spreader.take_batches(silent))
        self._log_progress(now)
        return messages

    def take_task(self) -> Callable[[], Draft] | None:
        task, self._task = self._task, None
        return task

    def finish_task(self, result: Draft, now: float) -> None:
        assert self._planner and self._plan.source_of is not None
        self._has_news, session = True, self._plan.source_of
        if table := self._planner.finish_task(result, now):
            table = table._replace(tag=(self.lanes[session].newest.tag + 1) % 256)
            body, room = pack_table(table), LONGEST_BODY - 1
            parts = [body[at : at + room] for at in range(0, len(body), room)]
            subject = session * PARTS
            opening = bytes([len(parts) - 1]) + parts[0]
            first = self._spreader.issue(TABLE, subject, EVERYWHERE, opening, now)
            for index, part in enumerate(parts[1:], 1):
                self._spreader.take(first._replace(subject=subject + index, body=b"\0" + part))
            self._install(session, unpack_table(body), now)

    def _new_lanes(self, session: int, arcs: dict[int, int]) -> Lanes:
        return Lanes(self._plan.number, arcs, self._failed)

    def _new_planner(self, session: int) -> Planner:
        return Planner(session, self._traffic, self._latency)

    def _runs_a_second(self, session: int, table: RouteTable) -> list[tuple[RouteLane, float]]:
        each = self._traffic[session] / max(1, sum(lane.turns * lane.width for lane in table.lanes))
        return [(lane, each * lane.turns) for lane in table.lanes]

    def _gossips(self, index: int) -> bool:
        """Twins share a wire, so one of them is enough."""
        port = self._plan.ports[index]
        is_second = port.twin is not None and self._plan.ports[port.twin].number < port.number
        return not (is_second or self.neighbours[index].link.is_one_way)

    def _tell_all(self, towards: int, now: float) -> None:
        self._tell_wish(towards, now)
        for watch in self._watches.values():
            self._tell_arc(watch, towards, now)

    def _tell_wish(self, towards: int, now: float) -> None:
        self._told_wish = self.wants if towards == EVERYWHERE else self._told_wish
        self._tell(NODE, self._plan.number, towards, pack_node(self.wants, len(self.outputs)), now)

    def _tell_arc(self, watch: Watch, towards: int, now: float) -> None:
        self._tell(ARC, watch.told.arc.number, towards, pack_sighting(watch.told), now)

    def _tell(self, sort: int, subject: int, towards: int, body: bytes, now: float) -> None:
        """A source reads its own records as others do, so that all solve the same problem."""
        self._take(self._spreader.issue(sort, subject, towards, body, now), now)

    def _take(self, new: StateRecord, now: float) -> None:
        planner, about = self._planner, (new.sort, new.subject)
        if new.towards not in (EVERYWHERE, self._plan.number):
            return
        if new.version <= self._versions.get(about, 0):
            return
        self._versions[about] = new.version
        if new.sort == TABLE:
            self._take_part(new.subject // PARTS, new.version, now)
        elif new.sort == CALL and new.subject != self._plan.number:
            self._tell_all(new.subject, now)
        elif planner and new.sort == NODE:
            planner.see_node(new.subject, unpack_node(new.body), now)
        elif new.sort == ARC:
            seen = unpack_sighting(new.subject, new.body)
            self._note_failure(seen)
            if planner:
                planner.see_arc(seen, now)
                if not seen.up and planner.has_gaps:  # an answer to the call may have been cut off
                    self._spreader.issue(CALL, self._plan.number, EVERYWHERE, b"", now)

    def _note_failure(self, seen: Sighting) -> None:
        """Detours are taken at once, and reach back over what the arc may have lost."""
        if (not seen.up or seen.arc.doubt > SILENT / 2) == (seen.arc.number in self._failed):
            return
        self._failed ^= {seen.arc.number}
        for session, lanes in enumerate(self.lanes):
            if (slack := lanes.follow_failures()) is not None:
                since = seen.since - (self._latency - slack)
                self.changed[session] = min(since, self.changed.get(session, since))

    def _take_part(self, session: int, version: int, now: float) -> None:
        records = self._spreader.records
        first = records.get((TABLE, session * PARTS, EVERYWHERE))
        if session >= len(self.lanes) or not (first and first.body):
            return
        parts = [
            records.get((TABLE, first.subject + index, EVERYWHERE))
            for index in range(first.body[0] + 1)
        ]
        if all(each and each.version == version for each in parts):
            table = unpack_table(b"".join(each.body[1:] for each in parts if each))
            self._install(session, table, now)
            if self._planner and session != self._plan.source_of:
                self._planner.see_accord(table.accord, now)

    def _install(self, session: int, table: RouteTable, now: float) -> None:
        self.lanes[session].install(table)
        self.changed[session] = -math.inf
        self._runs[session] = self._runs_a_second(session, table)
        self._note_demands()
        ports = {self._plan.ports[index].number: index for index in self.inputs}
        rates: dict[int, float] = {}
        for lane, runs in self._runs[session]:
            for leg in (
                leg
                for leg in lane.legs
                if leg.link in ports and leg.firm and leg.stands_by == ALWAYS
            ):
                port = ports[leg.link]
                rates[port] = rates.get(port, 0.0) + runs * leg.firm.bit_count()
        if rates != self._inflow[session]:
            self._inflow[session] = rates
            inflow: dict[str, Rates] = {}
            for number, by_port in enumerate(self._inflow):
                for port, rate in by_port.items():
                    inflow.setdefault(self._plan.ports[port].label, {})[1 << number] = rate
            self._events.append(RatesChanged(now, inflow, None))

    def _note_demands(self) -> None:
        """Tell each output what a live stream asks of it, so that measuring it does no harm."""
        for index in self.outputs:
            link, number = self.neighbours[index].link, self._plan.ports[index].number
            uses = [
                (lane.slack, runs * (leg.firm | leg.spare).bit_count())
                for each in self._runs.values()
                for lane, runs in each
                for leg in lane.legs
                if leg.link == number and leg.stands_by == ALWAYS and link.latency
            ]
            link.slack = min([slack for slack, _ in uses], default=math.inf)
            link.offered = sum([rate for _, rate in uses], 0.0)

    def _log_progress(self, now: float) -> None:
        """The routes have settled once no node has anything to pass on or to solve."""
        planner = self._planner
        waiting = [self.neighbours[port] for port in self._spreader.waiting()]
        is_busy = any(each.up and not each.link.is_parked for each in waiting)
        is_busy |= planner is not None and (planner.is_solving or planner.due < math.inf)
        if is_busy != self._is_busy:
            ended = NegotiationEnded(now, 0, 0, True, 0.0)
            self._events.append(NegotiationBegan(now, 0) if is_busy else ended)
        self._is_busy = is_busy
