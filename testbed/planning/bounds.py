"""The least delay that any scheme could give a viewer, from max-flow."""

from testbed.scenario.graph import Flows
from testbed.scenario.model import Scenario


def cut_bounds(scenario: Scenario) -> dict[str, float | None]:
    """Seconds for each viewer's block if it had the network to itself; None if it has no path."""
    goodput = {(link.parent, link.child): scenario.goodput(link) for link in scenario.links}
    bounds: dict[str, float | None] = {node.name: None for node in scenario.nodes if node.wants}
    for source, session in zip(scenario.sources, scenario.sessions, strict=True):
        flows = Flows(goodput, source.name)
        for node in scenario.nodes:
            if node.wants == source.name and (rate := flows.to(node.name, session.rate)):
                bounds[node.name] = session.block_size / rate
    return bounds
