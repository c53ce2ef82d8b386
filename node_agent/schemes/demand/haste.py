"""How much a generation is worth hurrying, which both ends of a link work out alike."""

from node_agent.plan import Timetable
from node_agent.protocol.link.state import LinkState

LULL = 0.15
"""The longest that a child sits on news, as a share of the time between video generations."""
LONGEST_LULL = 0.15
"""The longest lull in seconds, whatever the workload."""


def lull(timetable: Timetable) -> float:
    return min(LULL * timetable.period, LONGEST_LULL)


def is_hurried(timetable: Timetable, time_left: float, link: LinkState) -> bool:
    """A block is timed, so it always is. A video generation only has to meet its deadline, and
    can wait for feedback until that is about as near as the next generation's would then be.
    """
    return timetable.kind == "blocks" or time_left < timetable.period + 2 * link.round_trip
