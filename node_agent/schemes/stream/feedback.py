"""The feedback of the datagram schemes, to and from bytes. docs/protocol.md lays it out."""

import struct
from typing import NamedTuple

from node_agent.protocol.frames import FrameError
from node_agent.schemes.stream.items import MOST_OPEN

MARK = b"LV"
"""It opens the feedback, so that a capture can be read without knowing the scheme."""
STRIPES = 32
"""A datagram's stripe is its number modulo this."""
WHOLE = (1 << STRIPES) - 1

_RECEIPT = struct.Struct("!2sHIH")
_SUBSCRIPTION = struct.Struct("!BIBIeeB")
_LONGEST = 60_000.0


class Receipt(NamedTuple):
    """The child's state just after the data frame `sequence`.

    It needs no item below `first`, and knows of none from `end` on. `missing` has a bit for each
    item from `first`. With those that it marks, and the repairs that it holds, the child has all.
    """

    sequence: int
    first: int
    end: int
    missing: int

    def lacks(self, number: int) -> bool:
        return number >= self.end or (
            number >= self.first and bool(self.missing >> number - self.first & 1)
        )


class Subscription(NamedTuple):
    """The `stripes` of one session that the child asks of this parent, from number `start` on.

    All who need them through the child also get the sessions in `keys` by another way. Those
    viewers are `nearest` to `furthest` seconds, and at most `hops` links, beyond the child.
    """

    stripes: int
    keys: int
    start: int
    nearest: float
    furthest: float
    hops: int


Subscriptions = dict[int, Subscription]
"""Subscriptions by session."""


def pack_feedback(receipt: Receipt, subscriptions: Subscriptions) -> bytes:
    span = receipt.end - receipt.first
    body = _RECEIPT.pack(MARK, receipt.sequence, receipt.first % 2**32, span)
    body += receipt.missing.to_bytes(-(-span // 8), "little")
    for session, (*whole, nearest, furthest, hops) in subscriptions.items():
        times = min(nearest, _LONGEST), min(furthest, _LONGEST)
        body += _SUBSCRIPTION.pack(
            session, whole[0], whole[1], whole[2] % 2**32, *times, min(hops, 255)
        )
    return body


def unpack_feedback(body: bytes, sessions: int = 8) -> tuple[Receipt, Subscriptions]:
    """Raises FrameError."""
    try:
        mark, sequence, first, span = _RECEIPT.unpack_from(body)
        at = _RECEIPT.size - (-span // 8)
        entries = {s: Subscription(*rest) for s, *rest in _SUBSCRIPTION.iter_unpack(body[at:])}
    except struct.error:
        raise FrameError("malformed") from None
    missing = int.from_bytes(body[_RECEIPT.size : at], "little")
    sound = all(
        s < sessions and 0 <= e.nearest <= e.furthest <= _LONGEST for s, e in entries.items()
    )
    fits = at <= len(body) and span <= MOST_OPEN + 1 and not missing >> span
    if mark != MARK or not (sound and fits):
        raise FrameError("malformed")
    return Receipt(sequence, first, first + span, missing), entries
