"""Packet types as sets of sessions, held in the bits of an integer."""

from collections.abc import Iterable, Mapping

from node_agent.allocation.problem import PacketType, Rates

DUST = 1e-4
"""Packets/s up to which a rate is a solver's rounding error, and counts as none."""


def sessions_in(packet_type: PacketType) -> list[int]:
    sessions, session = [], 0
    while packet_type > 0:
        if packet_type & 1:
            sessions.append(session)
        packet_type, session = packet_type >> 1, session + 1
    return sessions


def least_mixed_first(types: Iterable[PacketType]) -> list[PacketType]:
    return sorted(types, key=lambda packet_type: (packet_type.bit_count(), packet_type))


def subtypes(packet_type: PacketType, containing: int = 0) -> list[PacketType]:
    """The types made only of this one's sessions (the paper's T_t) that hold all `containing`."""
    found = [containing]
    for session in sessions_in(packet_type & ~containing):
        found += [each | 1 << session for each in found]
    return least_mixed_first(each for each in found if each)


def producible(held: Iterable[PacketType], mixing: bool) -> list[PacketType]:
    """The types that a node can send, given those that it receives."""
    if not mixing:
        return sorted({each for each in held if each.bit_count() == 1})
    unions: set[PacketType] = set()
    for packet_type in held:
        unions |= {packet_type, *(packet_type | each for each in unions)}
    return least_mixed_first(unions)


def entangled(session: int, types: Iterable[PacketType]) -> PacketType:
    """The sessions that a chain of mixed types ties to this one. No other helps to decode it."""
    types = list(types)
    span, before = 1 << session, 0
    while span != before:
        before = span
        for packet_type in types:
            if packet_type & span:
                span |= packet_type
    return span


def without_dust(rates: Mapping[PacketType, float]) -> Rates:
    return {each: rates[each] for each in least_mixed_first(rates) if rates[each] > DUST}


def total(flows: Iterable[Mapping[PacketType, float]]) -> Rates:
    """The sum of several links' rates, type by type."""
    summed: Rates = {}
    for rates in flows:
        for packet_type, rate in rates.items():
            summed[packet_type] = summed.get(packet_type, 0.0) + rate
    return summed
