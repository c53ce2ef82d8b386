"""A node's generations: their buffers and deadlines, and the paper's rule for skipping one."""

import math
from dataclasses import dataclass
from random import Random
from typing import SupportsInt

from node_agent.allocation.packet_types import sessions_in
from node_agent.coding.buffer import GenerationBuffer, Layout
from node_agent.content import Content
from node_agent.events import Event, GenerationDecoded, GenerationMissed
from node_agent.plan import NodePlan
from node_agent.protocol.sizes import UNCODED

UNFINISHED_FACTOR = 1.2
"""The paper's α: how much longer an undecoded generation is assumed to have needed."""
MARGIN_TO_BEGIN, MARGIN_TO_FINISH = 1.4, 0.7
"""While rates are restless, the time left has to be this many times what a generation needs at the
present rate. Giving up wastes what has come, so the margin shrinks as the generation fills."""
LIVE_SKIPS = 2
"""A viewer of a live stream tries again after skipping more generations than this in a row."""


@dataclass
class _Generation:
    buffer: GenerationBuffer | None = None
    held_back: GenerationBuffer | None = None
    first_packet: float | None = None
    began: float | None = None
    """Where the skipping rule starts its clock."""
    skipped: bool | None = None
    """It is None until the node has had to decide."""
    decoded: bool = False
    sampled: bool = True
    """Whether its time counts in the mean. It does not if the rates changed on its way."""


class Playback:
    """Generations from `oldest` up to, but not including, `horizon` are open."""

    def __init__(
        self,
        plan: NodePlan,
        layout: Layout,
        events: list[Event],
        timed_from_request: bool,
        content: Content | None = None,
        unfinished_factor: float | None = None,
    ) -> None:
        # A live stream is asked for once and for all, so its generations have no such moment.
        self._timed_from_request = timed_from_request and not plan.live
        self._plan, self._layout, self._events = plan, layout, events
        self.field = layout.field
        self._timetable = plan.timetable
        self._content = content
        self._unfinished_factor = unfinished_factor or UNFINISHED_FACTOR
        self._open: dict[int, _Generation] = {}
        self._random = Random(f"{plan.seed}/{plan.name}/inject")
        self._start = math.inf
        self._injects, self._last_release = False, -math.inf
        self._wants = plan.wants
        self._predicted: float | None = None
        self._combination = 0
        self._live: float | None = None
        self._samples = self._skips_running = 0
        self._estimate = 0.0
        self.oldest = self.horizon = 0
        self.next_timer = math.inf

    def start(self, at: float) -> None:
        self._start = self.next_timer = at

    def expect(self, wants: int | None, prediction: tuple[float, int] | None, now: float) -> None:
        """Take a new wish or prediction, and forget decoding times from before it.

        The prediction is a delay, and the combination of sessions that is decoded.
        """
        self._wants = wants
        self._predicted, self._combination = prediction or (None, 0)
        self._estimate, self._samples, self._skips_running = self._predicted or 0.0, 0, 0
        for number, generation in self._open.items():
            generation.skipped = None
            generation.sampled = generation.began is None
            self._try_decoding(number, generation, now)

    def follow(self, delay: float | None) -> None:
        """Judge by the delay at the rates of this moment, or with None by past decoding times.

        The paper's rule averages over the past, which says nothing while a link's rate keeps
        changing. Decisions are then made afresh each time, so that they follow the rate.
        """
        self._live = delay

    @property
    def viewing(self) -> bool:
        """Whether the node wants a session, and has rates from which it can be decoded."""
        return self._wants is not None and self._predicted is not None

    def deadline(self, number: int) -> float:
        return self._start + self._timetable.deadline(number)

    def advance(self, now: float) -> None:
        """Close the generations that are past their deadline, and open those that are due to."""
        timetable = self._timetable
        while self.oldest < timetable.generations and now >= self.deadline(self.oldest):
            if self.oldest in self._open:
                self._close(self.oldest, self._open.pop(self.oldest))
            self.oldest += 1
        self.horizon = max(self.horizon, self.oldest)
        while self.horizon < timetable.generations and now >= self._opens(self.horizon):
            self._open[self.horizon] = _Generation()
            self.horizon += 1
        self.next_timer = min(
            self.deadline(self.oldest) if self.oldest < timetable.generations else math.inf,
            self._opens(self.horizon) if self.horizon < timetable.generations else math.inf,
        )

    def buffer(self, number: SupportsInt) -> GenerationBuffer | None:
        """What the node holds of an open generation, if anything."""
        generation = self._open.get(int(number))
        if generation is None:
            return None
        if generation.buffer is None and self._content and not self._injects:
            generation.buffer = self._stored(int(number))
        return generation.buffer

    def inject(self, number: int, now: float, lead: int = 0) -> bool:
        """Let a source's rank in a generation grow from the first call on, in place of having it
        all at once. Returns whether more is to come.

        All generations together grow at U_s, and each may begin `lead` packets early.
        """
        generation, session = self._open.get(number), self._plan.source_of
        if generation is None or session is None or self._plan.live:
            return False  # a live source has kept to its rate already
        stream = self._plan.sessions[session]
        if generation.held_back is None:
            generation.buffer = GenerationBuffer(self._layout)
            generation.held_back, self._injects = self._stored(number), True
            self._last_release = max(self._last_release, now - lead / stream.rate)
        buffer, held = generation.buffer, generation.held_back
        assert buffer
        plain = self._plan.systematic or self._plan.field == UNCODED
        while (rank := len(buffer.vectors)) < stream.block_size:
            if (now - self._last_release) * stream.rate < 1 - 1e-6:
                return True
            packet = held.packet(rank) if plain else held.recode(1 << session, self._random)
            assert packet
            self._last_release += buffer.add(packet) / stream.rate
        return False

    def _stored(self, number: int) -> GenerationBuffer:
        assert self._content and self._plan.source_of is not None
        buffer = GenerationBuffer(self._layout)
        buffer.load(self._plan.source_of, self._content(number))
        return buffer

    def add(self, number: int, packet: bytes, now: float) -> bool:
        """Take in a packet, and say whether it was innovative. A late one is not."""
        generation = self._open.get(number)
        if generation is None:
            return False
        if generation.buffer is None:
            generation.buffer = GenerationBuffer(self._layout)
            generation.first_packet = now
            if not self._timed_from_request:
                generation.began = now
        if not generation.buffer.add(packet):
            return False
        self._try_decoding(number, generation, now)
        return True

    def pursues(self, number: int, now: float) -> bool:
        """Whether the node needs this open generation for itself. The first call may skip it."""
        generation = self._open[number]
        if generation.decoded or not self.viewing:
            return False
        if self._live is not None:
            # With nothing later to turn to, the newest is worth a try: it keeps the link measured.
            newest = number == self.horizon - 1
            generation.skipped = not newest and self._is_hopeless(number, self._live, now)
            generation.sampled = False
        elif generation.skipped is None:
            generation.skipped = self._should_skip(number, generation, now)
            self._skips_running = self._skips_running + 1 if generation.skipped else 0
            if self._timed_from_request and not generation.skipped and generation.began is None:
                generation.began = now
        return not generation.skipped

    def has_finished(self, number: int) -> bool:
        """Whether it has decoded this generation or decided to skip it."""
        generation = self._open.get(number)
        return generation is not None and (generation.decoded or bool(generation.skipped))

    def _should_skip(self, number: int, generation: _Generation, now: float) -> bool:
        # Skipping yields no sample, so a run of skips is cut short to try again.
        timetable, live = self._timetable, self._timetable.kind == "live"
        if timetable.kind == "blocks" or self._skips_running > (
            LIVE_SKIPS if live else timetable.run_ahead
        ):
            return False
        # Half of a live generation's datagrams are late half a period before its deadline.
        deadline = self.deadline(number) - live * timetable.period / 2
        if not generation.sampled:
            return self._estimate * self._share_missing(number) > deadline - now
        began = now if generation.began is None else generation.began
        return self._estimate > deadline - began

    def _is_hopeless(self, number: int, delay: float, now: float) -> bool:
        missing = self._share_missing(number)
        margin = MARGIN_TO_FINISH + (MARGIN_TO_BEGIN - MARGIN_TO_FINISH) * missing**4
        video = self._timetable.kind == "video"
        return video and margin * missing * delay > self.deadline(number) - now

    def _share_missing(self, number: int) -> float:
        buffer = self._open[number].buffer
        if buffer is None:
            return 1.0
        needed = sum(self._layout.block_sizes[each] for each in sessions_in(self._combination))
        return 1 - buffer.rank(self._combination) / needed

    def _opens(self, number: int) -> float:
        return self._start + self._timetable.opens(number)

    def _try_decoding(self, number: int, generation: _Generation, now: float) -> None:
        buffer, began = generation.buffer, generation.first_packet
        if generation.decoded or self._wants is None or buffer is None or began is None:
            return
        if buffer.decodes(self._wants):
            generation.decoded = True
            self._sample(generation, now)
            delay = now - (self._opens(number) if self._timetable.kind == "blocks" else began)
            content = buffer.decode(self._wants)
            self._events.append(GenerationDecoded(now, number, self._wants, delay, content))

    def _close(self, number: int, generation: _Generation) -> None:
        if generation.decoded or self._wants is None:
            return
        deadline = self.deadline(number)
        reason = "skipped" if generation.skipped else "deadline" if self.viewing else "no-rate"
        if reason == "deadline":
            self._sample(generation, deadline, self._unfinished_factor)
        self._events.append(GenerationMissed(deadline, number, self._wants, reason))

    def _sample(self, generation: _Generation, end: float, factor: float = 1.0) -> None:
        if generation.sampled and generation.began is not None:
            time = factor * (end - generation.began)
            self._samples += 1
            self._estimate += (time - self._estimate) / self._samples
