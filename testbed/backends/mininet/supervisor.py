"""The inside of an emulation: builds the network, runs the agents, and keeps to the timetable.

It has no threads, so that it can fork. It tells the caller what to log, and is told when the
workload starts, since only the log knows when the negotiation has ended.
"""

import math
import selectors
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import asdict
from functools import partial

from mininet.net import VERSION

from node_agent.host.lateness import Lateness
from node_agent.host.sockets import IP
from node_agent.protocol.sizes import ETHERTYPE
from testbed.backends.mininet.agenda import Agenda
from testbed.backends.mininet.agents import Agents
from testbed.backends.mininet.fidelity import checks
from testbed.backends.mininet.fidelity.frame_audit import audit
from testbed.backends.mininet.fidelity.media_audit import audit_media
from testbed.backends.mininet.fidelity.timing import Timing
from testbed.backends.mininet.hosts.isolation import Caller
from testbed.backends.mininet.hosts.launcher import Launcher
from testbed.backends.mininet.hosts.messages import packed
from testbed.backends.mininet.hosts.processes import PATIENCE
from testbed.backends.mininet.hosts.routing import Routing
from testbed.backends.mininet.hosts.tunnel import congestion_control
from testbed.backends.mininet.links.capture import Capture, start_captures
from testbed.backends.mininet.links.ether import Books
from testbed.backends.mininet.links.live import Links
from testbed.backends.mininet.links.media import Media
from testbed.backends.mininet.links.slowing import slowed
from testbed.backends.mininet.steering.prompt import Prompt
from testbed.backends.mininet.supervisor_job import SupervisorJob
from testbed.backends.mininet.watcher import Watcher
from testbed.compiling.loading import find_build, is_compiled, why_source
from testbed.errors import RunError
from testbed.results.verbose import send_log_to
from testbed.scenario.model import Change, LinkChange, NodeChange


class _Aborted(Exception):
    """The caller wants the counts so far."""


def supervise(caller: Caller, job: SupervisorJob) -> None:
    if job.verbose:
        send_log_to(lambda text: caller.send({"kind": "log", "text": text}))
    _Supervisor(caller, job).run()


class _Supervisor:
    def __init__(self, caller: Caller, job: SupervisorJob) -> None:
        scenario = job.scenario
        self._caller = caller
        self._job = job
        self._selector = selectors.DefaultSelector()
        self._selector.register(caller, selectors.EVENT_READ, self._hear_caller)
        links = [slowed(link, job.slowdown) for link in scenario.links]
        changes = [slowed(c, job.slowdown) for c in job.changes if isinstance(c, LinkChange)]
        self._links = Links(
            scenario.hosts, links, changes, scenario.frame_size, job.seed, wire_all=job.cli
        )
        network = self._links.network
        self._media = Media(network, scenario, job.seed) if scenario.media else None
        self._books: Books | None = None
        self._routing = None if job.legs is None else Routing(network, scenario, job.legs)
        self._agents = Agents(network.hosts, job, self._selector, caller)
        self._agenda = Agenda(scenario, job.seed)
        self._watcher: Watcher | None = None
        if job.watch:
            self._watcher = Watcher(
                self._links, self._media, self._agents, self._agenda, caller, job.slowdown
            )
        self._bytes_before = [0] * len(scenario.arcs)
        self._captures: list[Capture] = []
        self._prompt: Prompt | None = None
        self._launcher: Launcher | None = None
        self._origin = 0.0
        self._start: float | None = None
        self._change_delays: list[float] = []
        self._collecting = False

    def run(self) -> None:
        self._begin()
        try:
            self._serve(until=lambda: self._start is not None)
            self._run_workload()
        except _Aborted:
            self._collect(complete=False)
        except RunError:
            with suppress(RunError):
                self._collect(complete=False)
            raise
        else:
            self._collect(complete=True)
            if self._watcher:
                self._watcher.glance(self._agenda.end)
            self._serve(until=lambda: not (self._prompt and self._prompt.is_open))

    def _now(self) -> float:
        return (time.monotonic() - self._origin) / self._job.slowdown

    def _begin(self) -> None:
        job, media, protocol = self._job, self._media, IP if self._routing else ETHERTYPE
        self._captures = start_captures(
            job.scenario, job.pcap, self._links, media, job.folder / "pcap", protocol
        )
        for capture in self._captures:
            self._selector.register(capture.child, selectors.EVENT_READ, capture.raise_failure)
        self._agents.launch()
        self._origin = self._agents.begin()
        if media:
            media.begin(self._origin, job.slowdown)
            self._selector.register(media.child, selectors.EVENT_READ, media.raise_failure)
        facts = {
            "shaping": self._links.shaping,
            "versions": {"mininet": VERSION},
            "compiled": is_compiled(self._job.scenario.scheme),
        }
        if self._job.scenario.tunnel:
            facts["tcp_default"] = congestion_control()
        self._caller.send({"kind": "began", "origin": self._origin, "facts": facts})

    def _serve(self, until: Callable[[], bool] = bool, deadline: float = math.inf) -> bool:
        """Pass messages on until something holds, and say whether it did by the deadline."""
        while not until():
            left = deadline - self._now()
            for key, _ in self._selector.select(min(max(left, 0.0) * self._job.slowdown, 60.0)):
                key.data()
            if left <= 0:
                return until()
        return True

    def _hear_caller(self) -> None:
        self._caller.read()
        while self._caller.unread:
            message = self._caller.unread.popleft()
            if message["kind"] == "start":
                self._start = message["at"]
            elif message["kind"] == "interrupt" and self._prompt:
                self._prompt.interrupt()
            elif message["kind"] == "abort" and not self._collecting:
                raise _Aborted

    def _run_workload(self) -> None:
        assert self._start is not None
        self._agents.start_workload(self._start)
        if self._media:
            self._media.start_workload(self._start)
        if self._job.commands:
            hosts, at = self._links.network.hosts, self._origin + self._start * self._job.slowdown
            self._launcher = Launcher(hosts, self._job, at, self._selector, self._caller)
        if self._routing:
            self._sample()
            self._bytes_before = self._bytes_carried()
        start, job, agenda = self._start, self._job, self._agenda
        if job.cli:
            self._prompt = Prompt(
                job, self._links, agenda, self._workload_time, self._selector, self._caller
            )
        # Reading counters takes about 1% of a core, whatever the size of the network.
        interval = max(0.25, 0.005 * len(self._links.meters)) / job.slowdown
        next_sample, watcher = 0.0, self._watcher
        while True:
            at = agenda.next_at
            wake = min(at, next_sample, watcher.due if watcher else math.inf)
            if self._serve(partial(agenda.has_before, at), start + wake):
                continue  # an event has been typed
            if wake == at and not agenda:
                return
            if wake == at:
                self._take_event(start + at)
            elif wake == next_sample:
                self._sample()
                next_sample = self._workload_time() + interval
            elif watcher:
                watcher.act(self._workload_time())

    def _workload_time(self) -> float:
        assert self._start is not None
        return self._now() - self._start

    def _take_event(self, due: float) -> None:
        event, change = self._agenda.take()
        if self._prompt:
            self._prompt.note(event, change)
        if change:
            # Stamped before it is made, so that no node notices it before it has happened.
            self._caller.send({"kind": "changed", "time": self._now(), "change": packed(change)})
            self._apply(change)
            for name, ports in self._job.prescriptions.get(len(self._change_delays), {}).items():
                self._agents.prescribe(name, ports)
            self._change_delays.append(self._now() - due)
        if self._prompt:
            self._prompt.applied(event)

    def _sample(self) -> None:
        self._links.sample(self._links.meters)
        if self._links.wire:
            self._links.wire.health()
        if self._media and self._watcher:
            self._media.look()

    def _apply(self, change: Change) -> None:
        agents = self._agents
        if self._media:
            self._media.change(change, self._now())
        if isinstance(change, LinkChange):
            self._links.change(slowed(change, self._job.slowdown))
            if self._routing and change.state != "down":
                self._routing.restore(change.link)
        elif not isinstance(change, NodeChange):
            agents.set_wants(change.node, self._job.scenario.session_of(change.wants))
        elif change.up:
            self._await(lambda: {change.node} & agents.alive.keys())
            agents.revive(change.node)
        else:
            agents.kill(change.node)
        if self._routing and isinstance(change, NodeChange):
            self._routing.set_forwarding(change.node, change.up)

    def _bytes_carried(self) -> list[int]:
        """A way has the bytes of its own channel, and of one back that carries no data."""
        meters, sizes = self._links.meters, []
        for index, pair in self._links.directions.items():
            own = [meters[way].last.shaper.bytes for way in pair]
            sizes += own if self._job.scenario.links[index].both_ways else [sum(own)]
        return sizes

    def _await(self, outstanding: Callable[[], set[str]]) -> None:
        if not self._serve(lambda: not outstanding(), self._now() + PATIENCE / self._job.slowdown):
            names = ", ".join(sorted(outstanding()))
            raise RunError(f"the agent of {names} has not answered for {PATIENCE:.0f} s")

    def _collect(self, *, complete: bool) -> None:
        self._collecting = True
        for capture in self._captures:
            self._selector.unregister(capture.child)
        agents, links, media = self._agents, self._links, self._media
        if media:
            self._selector.unregister(media.child)
        duration = 0.0 if self._start is None else max(0.0, self._now() - self._start)
        self._caller.send({"kind": "stop", "time": self._now()})
        if launcher := self._launcher:
            launcher.stop()
        agents.tell_all({"kind": "stop"})
        self._await(lambda: agents.sending)
        if complete:
            links.drain(self._job.slowdown)
            if media:
                media.drain(self._job.slowdown)
        self._books = media.close() if media else None
        links.freeze()
        agents.tell_all({"kind": "finish"})
        self._await(lambda: set(agents.alive))
        self._serve(until=lambda: not (launcher and launcher.running))

        sockets = {name: totals.ports for name, totals in agents.totals.items()}
        counts, problems = audit(links, sockets, agents.killed, duration, raw=not self._routing)
        problems += self._audit_media(duration)
        timing = Timing(
            self._job.scenario,
            agents,
            links.meters,
            wire.lateness if (wire := links.wire and links.wire.health()) else None,
            Lateness(**self._books["lateness"]) if self._books else None,
            self._change_delays,
            duration,
        )
        problems += timing.problems()
        now = self._now()
        for link, pair in links.directions.items():
            both = [asdict(counts[direction]) for direction in pair]
            self._caller.send({"kind": "channels", "time": now, "link": link, "counts": both})
        if self._routing:
            pairs = zip(self._bytes_carried(), self._bytes_before, strict=True)
            size = [after - before for after, before in pairs]
            self._caller.send(
                {"kind": "health", "record": {"event": "carried", "time": now, "size": size}}
            )
        health = timing.health(now)
        if any(map(checks.is_about_speed, problems)):
            health["slowdown_needed"] = self._job.slowdown * timing.shortfall(self._job.slowdown)
            if not self._routing and (reason := why_source(self._job.scenario.scheme)):
                problems = checks.with_cure(problems, reason, built=bool(find_build()))
        self._caller.send({"kind": "health", "record": health})
        for capture in self._captures:
            problems += capture.finish()
        self._caller.send_all({"kind": "problem", "time": now, "text": text} for text in problems)

    def _audit_media(self, duration: float) -> list[str]:
        """It also hands the media's counts to the caller."""
        if not (self._media and (books := self._books)):
            return []
        scenario, totals, now = self._job.scenario, self._agents.totals, self._now()
        for index, link in enumerate(scenario.links):
            if link.medium is not None:
                both = [books["channels"][str(2 * index + back)] for back in (0, 1)]
                self._caller.send({"kind": "channels", "time": now, "link": index, "counts": both})
        self._caller.send_all({"kind": "air", "record": each} for each in books["air"])
        sockets = [
            totals[host].ports[end.port] if host in totals else None
            for (_, host), end in self._media.ends.items()
        ]
        return list(audit_media(scenario, books, sockets, self._agents.killed, duration))
