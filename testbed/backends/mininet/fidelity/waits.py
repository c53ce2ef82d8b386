"""How much of a viewer's delay is the machine's doing.

A generation waits for each agent on its way, and for each more than once: for the timer that opens
it, for the request, for its last frame, and for that frame's slot. The request and the last frame
also wait for the delay line, on each link. These waits follow one another, so they add up.
A live stream is not asked for, and waits once at each.
"""

from collections.abc import Mapping

from testbed.scenario.graph import shortest_times
from testbed.scenario.model import Scenario

WAITS_AT_A_HOST = 4
WAITS_ON_A_LINK = 2
BUDGET = 0.05
"""The most that their sum may be of a viewer's mean delay."""


def time_waited(scenario: Scenario, hosts: Mapping[str, float], wire: float) -> dict[str, float]:
    """Seconds for each node, from the mean lateness of each host and of the delay line.

    A generation takes the quickest way, and may have to be unmixed with that of any source.
    """
    at_a_host, on_a_link = (1, 1) if scenario.live else (WAITS_AT_A_HOST, WAITS_ON_A_LINK)
    steps = {arc.ends: at_a_host * hosts[arc.child] + on_a_link * wire for arc in scenario.arcs}
    waited: dict[str, float] = {}
    for source in scenario.sources:
        first = at_a_host * hosts[source.name]
        for name, rest in shortest_times(steps, source.name).items():
            waited[name] = max(waited.get(name, 0.0), first + rest)
    return waited
