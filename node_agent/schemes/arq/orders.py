"""`arq`'s feedback, to and from bytes. docs/protocol.md lays it out."""

import struct
from collections.abc import Sequence
from typing import NamedTuple

from node_agent.protocol.frames import FrameError
from node_agent.schemes.demand.needs import MAX_FEEDBACK, MAX_WEIGHT, MIN_WEIGHT

MARK = b"AQ"
"""It opens the feedback, so that a capture can be read without knowing the scheme."""

_HEADER = struct.Struct("!2sH")
_ENTRY = struct.Struct("!IBeB")


class Order(NamedTuple):
    """Packets of one session's block, as sets with a bit for each. `weight` counts the viewers that
    wait for them. The child relies on this parent for `wanted`, of which it needs `first` soonest.
    It lacks `spare` too, but has ordered those elsewhere.
    """

    weight: float
    first: int
    wanted: int
    spare: int


Orders = dict[tuple[int, int], Order]
"""Orders by generation and session, in that order."""


def pack_orders(sequence: int, orders: Orders) -> bytes:
    """`sequence` is that of the newest data frame which the orders take into account."""
    body = _HEADER.pack(MARK, sequence)
    for (generation, session), (weight, first, wanted, spare) in orders.items():
        size = -(-(wanted | spare).bit_length() // 8)
        entry = _ENTRY.pack(generation, session, min(max(weight, MIN_WEIGHT), MAX_WEIGHT), size)
        entry += wanted.to_bytes(size, "little") + (first | spare).to_bytes(size, "little")
        if len(body) + len(entry) > MAX_FEEDBACK:
            break
        body += entry
    return body


def unpack_orders(body: bytes, blocks: Sequence[int] | None = None) -> tuple[int, Orders]:
    """`blocks` has each session's block size, if that is known. Raises FrameError."""
    orders, at = {}, _HEADER.size
    try:
        mark, sequence = _HEADER.unpack_from(body)
        while at < len(body):
            generation, session, weight, size = _ENTRY.unpack_from(body, at)
            at += _ENTRY.size + 2 * size
            wanted, marked = (
                int.from_bytes(body[start : start + size], "little")
                for start in (at - 2 * size, at - size)
            )
            if not 0 < weight <= MAX_WEIGHT or (blocks and (wanted | marked) >> blocks[session]):
                raise FrameError("malformed")
            orders[generation, session] = Order(weight, marked & wanted, wanted, marked & ~wanted)
    except (struct.error, IndexError):
        raise FrameError("malformed") from None
    if mark != MARK or at > len(body):
        raise FrameError("malformed")
    return sequence, dict(sorted(orders.items()))


def numbers_in(packets: int) -> list[int]:
    return [number for number in range(packets.bit_length()) if packets >> number & 1]
