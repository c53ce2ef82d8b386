"""What the machine's waits take from a serialised link.

Such a link cannot make up for time in which it stood idle. The counters show that only behind a
long queue, and schemes keep theirs short, so it is estimated from the sender's waits.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

from node_agent.host.lateness import Lateness
from testbed.backends.mininet.fidelity.checks import LIGHTER, NEARLY_FULL, SERIALISED_TOLERANCE
from testbed.backends.mininet.links.channel_meter import ChannelMeter
from testbed.backends.mininet.links.shaping import SERIALISED_LEAD
from testbed.backends.mininet.links.slowing import slowdown_of


def idle_time(lateness: Lateness, frame_time: float) -> float:
    """A wait holds up a frame only if one falls due in it, and only by what exceeds the lead."""
    short = lateness.weighted / (2 * frame_time + 4 * SERIALISED_LEAD)
    return short + lateness.behind * min(1.0, lateness.worst / (2 * frame_time))


@dataclass
class Idling:
    """Seconds of one channel in a whole run."""

    sending: float = 0.0
    added: float = 0.0
    """What the waits added to its `sending`."""
    lost: float = 0.0
    """What they took while it was nearly full. At other times, late frames found room."""

    @classmethod
    def of(cls, meter: ChannelMeter, sender: Lateness, duration: float) -> "Idling":
        found, squares = cls(), 0.0
        for spell in (each for each in meter.spells if each.sent and duration):
            seconds, used = spell.seconds / slowdown_of(meter.channel), spell.sent / spell.most
            idle = min(1.0, idle_time(sender, seconds * meter.frame_size / spell.most) / duration)
            found.sending += used * seconds
            found.added += idle * used * seconds
            squares += used**2 * seconds
            if used + idle > NEARLY_FULL:
                found.lost += idle * seconds
        if squares:
            # A sender that rests meets no waits, so they all fell in the time in which it worked.
            working = found.sending**2 / squares
            found.added *= duration / working
        return found

    def stretch(self, total_delay: float) -> float:
        """The share that it adds to a viewer's delay, since a generation fills it for a while."""
        return self.added / max(self.sending, total_delay)


def check_shares(lost: Mapping[str, float]) -> Iterator[str]:
    """`lost` is by the channel's label."""
    if lost and lost[label := max(lost, key=lost.__getitem__)] > SERIALISED_TOLERANCE:
        yield (
            f"the machine could not keep up: its waits may have left {label} idle for "
            f"{lost[label]:.1%} of the time, and that link is serialised and nearly full: {LIGHTER}"
        )
