"""Works out from a scenario what each node is told."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path

from node_agent.allocation.problem import Rates
from node_agent.plan import LivePlan, NodePlan, Port
from node_agent.protocol.sizes import DATAGRAM_HEADER, LENGTH_PREFIX, STREAM
from testbed.planning.own_schemes import check_scheme
from testbed.scenario.model import Scenario
from testbed.scenario.options import parse_option


def node_plans(
    scenario: Scenario,
    seed: int = 0,
    content: Mapping[str, Path] | None = None,
    fixed_rates: Sequence[Rates] | None = None,
) -> dict[str, NodePlan]:
    """`content` is by source, and `fixed_rates` in the order of the arcs.

    A plan holds the network as it is at the start, and nothing of what happens later.
    """
    scenario = check_scheme(scenario)
    ports = ports_of(scenario, fixed_rates)
    wishes = {node.name: node.wants for node in scenario.peers}
    coding, declared = scenario.used_coding, scenario.traits.options
    texts = scenario.options.get(scenario.scheme, {})
    options = {name: parse_option(declared[name], text) for name, text in texts.items()}
    sessions, timetable = scenario.sessions, scenario.workload.timetable
    return {
        host: NodePlan(
            host,
            sessions,
            scenario.payload + (DATAGRAM_HEADER + LENGTH_PREFIX if scenario.live else 0),
            ports[host],
            timetable,
            source_of=scenario.session_of(host),
            wants=scenario.session_of(wishes.get(host)),
            scheme=scenario.scheme,
            seed=seed,
            content_file=str(content[host]) if content and host in content else None,
            field=coding.field if scenario.live or scenario.negotiates else STREAM,
            systematic=coding.systematic,
            live=_live_plan(scenario, host),
            options=options,
            number=number,
            media=tuple(scenario.medium_plan(each) for each, on in scenario.radios if on == host),
        )
        for number, host in enumerate(scenario.hosts)
    }


def _live_plan(scenario: Scenario, host: str) -> LivePlan | None:
    if (live := scenario.live) is None:
        return None
    plan = LivePlan(
        live.duration,
        live.latency,
        scenario.payload,
        scenario.frame_size,
        tuple(map(scenario.expected_traffic, scenario.sources)),
        fps=live.fps,
        gop=live.gop,
        has_output=any(node.output for node in scenario.peers if node.name == host),
    )
    if (tunnel := scenario.tunnel) and host in tunnel.between:
        in_order = scenario.traits.repairs if tunnel.in_order is None else tunnel.in_order
        return replace(plan, makes="input", has_output=True, in_order=in_order, by_size=True)
    for source in (each for each in scenario.sources if each.name == host):
        plan = replace(
            plan, makes="input" if source.input else "clip" if source.video else "evenly"
        )
    return plan


def ports_of(
    scenario: Scenario, fixed_rates: Sequence[Rates] | None = None
) -> dict[str, tuple[Port, ...]]:
    """Each host's ends of the arcs, in their order in the scenario."""
    ports: dict[str, list[Port]] = {host: [] for host in scenario.hosts}
    numbers = {host: number for number, host in enumerate(ports)}
    for index, arc in enumerate(scenario.arcs):
        link = arc.way
        forward, reverse = link.forward, link.reverse
        burst_time = max(forward.burst_time, reverse.burst_time)
        burst = max(forward.burst_frames or 1.0, reverse.burst_frames or 1.0)
        for host, neighbour in ((link.parent, link.child), (link.child, link.parent)):
            to_parent = host == link.child
            label = arc.at_child if to_parent else arc.at_parent
            twin = len(ports[host]) + (-1 if arc.backward else 1)
            port = Port(
                neighbour,
                to_parent,
                capacity=scenario.pps(forward.rate),
                line_rate=scenario.pps(forward.rate),
                loss=forward.loss,
                reverse_loss=reverse.loss,
                burst=max(burst, burst_time * scenario.pps(forward.rate)),
                round_trip=forward.delay + reverse.delay,
                jitter=max(forward.jitter, reverse.jitter),
                fixed_rates=fixed_rates[index] if fixed_rates is not None and to_parent else None,
                reverse_capacity=None if reverse.rate is None else scenario.pps(reverse.rate),
                reverse_delay=reverse.delay,
                queue=forward.queue,
                burst_time=burst_time,
                number=index,
                peer=numbers[neighbour],
                twin=twin if link.both_ways else None,
                alias=None if label == neighbour else label,
                medium=link.medium,
            )
            ports[host].append(port)
    return {host: tuple(each) for host, each in ports.items()}


def far_ports(plans: Mapping[str, NodePlan]) -> dict[tuple[str, int], tuple[str, int]]:
    """For each host and port, the host and the port at the other end of its arc."""
    ends = {
        (port.number, port.to_parent): (host, index)
        for host, plan in plans.items()
        for index, port in enumerate(plan.ports)
    }
    return {end: ends[number, not to_parent] for (number, to_parent), end in ends.items()}


def peer_ports(plans: Mapping[str, NodePlan]) -> dict[tuple[str, str], int]:
    """Each host's ports, by their labels."""
    return {
        (host, port.label): index
        for host, plan in plans.items()
        for index, port in enumerate(plan.ports)
    }
