"""Follows one channel's counters through a run, and accounts for each of its frames."""

import operator
from dataclasses import dataclass, field, replace
from typing import NamedTuple

from node_agent.host.sockets import SocketCounts
from node_agent.protocol.shortening import SMALLEST_FRAME
from testbed.backends.mininet.links.counters import QueueCounts
from testbed.backends.mininet.links.shaping import CONTROL_QUEUE, shaped_rate
from testbed.backends.mininet.links.slowing import bucket_of
from testbed.backends.mininet.links.wire import BurstCounts, LaneCounts
from testbed.results.log import ChannelCounts
from testbed.scenario.link_model import Channel, LinkState

_GOING_DOWN = 0.2
"""Seconds for which frames may go uncounted while the two ends of a link are taken down."""
_SPELL = 0.2
"""The fewest seconds over which a link's use is judged, however often a trace changes it."""


class CounterReading(NamedTuple):
    """A channel's counters, in the order that a frame meets them, read from `began` to `ended`."""

    began: float
    ended: float
    shaper: QueueCounts
    wire: LaneCounts
    receiver: QueueCounts

    @property
    def on_the_way(self) -> int:
        return self.shaper.waiting + self.wire.held


@dataclass
class LossSample:
    frames: int = 0
    lost: int = 0


@dataclass
class Tally:
    """How often something happened, and the sum of its chances at each occasion."""

    seen: float = 0.0
    expected: float = 0.0


@dataclass
class RateSample:
    """Bytes that were sent, the least and most that the set rate comes to, and the time taken."""

    sent: int = 0
    least: float = 0.0
    most: float = 0.0
    seconds: float = 0.0


@dataclass
class ChannelMeter:
    """Is given a reading just before and just after each change, and others in between."""

    label: str
    frame_size: int
    channel: Channel
    last: CounterReading
    state: LinkState = "up"
    losses: dict[tuple[float, float | None], LossSample] = field(default_factory=dict)
    """The counts are kept apart by the loss and the burst length that were set."""
    bursts_began: Tally = field(default_factory=Tally)
    bursts_ended: Tally = field(default_factory=Tally)
    """These two are of bursts that last a time, where the share lost depends on when frames go."""
    overall: RateSample = field(default_factory=RateSample)
    busy: RateSample = field(default_factory=RateSample)
    """This covers only the times at which frames are known to have been waiting."""
    spells: list[RateSample] = field(default_factory=list)
    """The use of a serialised channel, one stretch of time after another."""
    _dropped: ChannelCounts = field(default_factory=ChannelCounts)
    _was_busy: bool = False
    _in_debt_until: float = 0.0
    _may_vanish: float = 0.0
    _frozen_with: int | None = None

    def __post_init__(self) -> None:
        self._allow_burst()

    def sample(self, reading: CounterReading) -> None:
        """Take a reading. Nothing has been changed since the last."""
        if self.state != "blackhole":
            self._sample_loss(reading)
        self._sample_rate(reading)
        self._advance(reading, self.state == "blackhole", shaped_rate(self.channel))

    def changed(self, reading: CounterReading, state: LinkState, channel: Channel) -> None:
        """Take the reading after a change. Frames since the last met either setting."""
        if state == "down" and self.state != "down":
            self._may_vanish += self._most_on_the_way(reading)
        fastest = max(shaped_rate(channel), shaped_rate(self.channel))
        self._advance(reading, "blackhole" in (state, self.state), fastest)
        old, self.channel, self._was_busy = self.channel, channel, False
        if channel.rate != old.rate or state != self.state:
            self._allow_burst()
            # A frame that left at the old rate is paid for at the old rate.
            paid = reading.ended + 8 * self.frame_size / shaped_rate(old)
            self._in_debt_until = max(self._in_debt_until, paid)
        self.state = state

    def freeze(self, reading: CounterReading) -> None:
        """Take the last reading before the receiver is closed to frames still on their way."""
        self.sample(reading)
        self._frozen_with = reading.on_the_way

    def close(self, reading: CounterReading) -> None:
        """Take the last reading of all."""
        if self._frozen_with is None:
            self.sample(reading)
        else:
            self._dropped.in_flight = reading.receiver.drops - self.last.receiver.drops
            self._dropped.lost += reading.wire.lost - self.last.wire.lost
            self.last = reading

    def account(
        self, sender: SocketCounts | None, receiver: SocketCounts | None, *, killed: bool
    ) -> tuple[ChannelCounts, list[str]]:
        """The counts, and where they fail to add up.

        An agent's counts are None if it died without giving them. `killed` says that the
        receiver was away for a time.
        """
        shaper, wire, ingress = self.last.shaper, self.last.wire, self.last.receiver
        counts = replace(self._dropped, overflowed=shaper.drops)
        accepted = shaper.frames + shaper.waiting
        counts.offered = accepted + shaper.drops
        faults = []

        vanished = 0
        if sender is not None:
            counts.overflowed += sender.buffer_full
            counts.failed += sender.link_down
            vanished = sender.offered - sender.buffer_full - sender.link_down - counts.offered
            counts.offered = sender.offered
            if vanished < 0:
                faults.append(f"it carried {-vanished} frames that no agent sent")
                counts.offered, vanished = counts.offered - vanished, 0

        missing = accepted - wire.lost - ingress.frames
        still_coming = max(0, min(missing, self._frozen_with or 0))
        counts.in_flight += still_coming
        vanished += missing - still_coming
        # The kernel counts neither the queues that it empties when a link goes down, nor frames
        # sent as it does so.
        counts.failed += vanished
        if not 0 <= vanished <= self._may_vanish:
            faults.append(f"{abs(vanished)} of {counts.offered} frames are unaccounted for")

        passed = ingress.frames - ingress.drops
        counts.delivered = 0 if receiver is None else receiver.received
        counts.unheard = passed - counts.delivered
        if receiver is not None:
            stray = counts.unheard - receiver.overruns
            if stray < 0 or (stray > 0 and not killed):
                faults.append(
                    f"the kernel delivered {passed} frames, the agent read {receiver.received}"
                )
        return counts, faults

    def _advance(self, reading: CounterReading, swallowed: bool, rate: float) -> None:
        drops = reading.receiver.drops - self.last.receiver.drops
        if swallowed:
            self._dropped.failed += drops
        else:
            self._dropped.lost += drops
        self._dropped.lost += reading.wire.lost - self.last.wire.lost
        self.overall.sent += reading.shaper.bytes - self.last.shaper.bytes
        self.overall.most += rate / 8 * (reading.ended - self.last.began)
        self.last = reading

    def _sample_loss(self, reading: CounterReading) -> None:
        channel, last = self.channel, self.last
        if channel.burst_time:
            self._sample_bursts(reading)
            return
        sample = self.losses.setdefault((channel.loss, channel.burst_frames), LossSample())
        if channel.burst is None:
            sample.frames += reading.receiver.frames - last.receiver.frames
        else:
            sample.frames += reading.wire.entered - last.wire.entered
        sample.lost += reading.receiver.drops - last.receiver.drops
        sample.lost += reading.wire.lost - last.wire.lost

    def _sample_bursts(self, reading: CounterReading) -> None:
        loss, last = self.channel.loss, self.last
        new = BurstCounts(*map(operator.sub, reading.wire.bursts, last.wire.bursts))
        self.bursts_began.seen += new.began
        self.bursts_began.expected += new.draws_after_passing * loss
        self.bursts_ended.seen += new.ended
        self.bursts_ended.expected += new.draws_after_loss * (1 - loss)
        # The receiver must lose nothing on top.
        sample = self.losses.setdefault((0.0, None), LossSample())
        sample.frames += reading.receiver.frames - last.receiver.frames
        sample.lost += reading.receiver.drops - last.receiver.drops

    def _sample_rate(self, reading: CounterReading) -> None:
        sent = reading.shaper.bytes - self.last.shaper.bytes
        if self.channel.serialisation and self.channel.rate:
            self._extend_spell(sent, reading.ended - self.last.ended)
        # If less has left than was waiting, the queue cannot have run dry in between.
        busy = self.state != "down" and sent < self.last.shaper.waiting_bytes
        if busy:
            speed = shaped_rate(self.channel) / 8
            self.busy.sent += sent
            self.busy.least += speed * max(
                0.0, reading.began - max(self.last.ended, self._in_debt_until)
            )
            self.busy.most += speed * (reading.ended - self.last.began)
            self.busy.seconds += reading.began - self.last.began
            if not self._was_busy:
                self.busy.least -= self.frame_size
                self.busy.most += bucket_of(self.channel, 8 * speed, self.frame_size)
        self._was_busy = busy

    def _extend_spell(self, sent: int, seconds: float) -> None:
        if not self.spells or self.spells[-1].seconds > _SPELL:
            self.spells.append(RateSample())
        spell = self.spells[-1]
        spell.sent += sent
        spell.most += shaped_rate(self.channel) / 8 * seconds
        spell.seconds += seconds

    def _allow_burst(self) -> None:
        self.overall.most += bucket_of(self.channel, shaped_rate(self.channel), self.frame_size)

    def _most_on_the_way(self, reading: CounterReading) -> float:
        channel = self.channel
        seconds = channel.delay + channel.jitter + _GOING_DOWN + reading.ended - self.last.began
        sending = 0.0 if channel.rate is None else seconds * channel.rate / 8 / SMALLEST_FRAME
        return channel.queue + CONTROL_QUEUE + self.last.wire.held + sending
