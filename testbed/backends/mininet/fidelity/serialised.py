"""What the machine's waits take from a serialised link that is full.

Such a link cannot make up for time in which it stood idle. The counters show that only behind a
long queue, and schemes keep theirs short, so it is estimated from the sender's waits.
"""

from collections.abc import Iterator, Mapping

from node_agent.host.lateness import Lateness
from testbed.backends.mininet.fidelity.checks import LIGHTER, NEARLY_FULL, SERIALISED_TOLERANCE
from testbed.backends.mininet.links.channel_meter import ChannelMeter
from testbed.backends.mininet.links.shaping import SERIALISED_LEAD
from testbed.backends.mininet.links.slowing import slowdown_of


def idle_time(lateness: Lateness, frame_time: float) -> float:
    """A wait holds up a frame only if one falls due in it, and only by what exceeds the lead."""
    short = lateness.weighted / (2 * frame_time + 4 * SERIALISED_LEAD)
    return short + lateness.behind * min(1.0, lateness.worst / (2 * frame_time))


def share_lost(meter: ChannelMeter, sender: Lateness, duration: float) -> float:
    """Of the link's time in the whole run. Where it was not nearly full, late frames found room."""
    if not duration:
        return 0.0
    lost = 0.0
    for spell in meter.spells:
        seconds = spell.seconds / slowdown_of(meter.channel)
        idle = min(1.0, idle_time(sender, seconds * meter.frame_size / spell.most) / duration)
        if (used := spell.sent / spell.most) and used + idle > NEARLY_FULL:
            lost += idle * seconds
    return lost / duration


def check_shares(lost: Mapping[str, float]) -> Iterator[str]:
    """`lost` is by the channel's label."""
    if lost and lost[label := max(lost, key=lost.__getitem__)] > SERIALISED_TOLERANCE:
        yield (
            f"the machine could not keep up: its waits may have left {label} idle for "
            f"{lost[label]:.1%} of the time, and that link is serialised and nearly full: {LIGHTER}"
        )
