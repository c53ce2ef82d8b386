"""The feedback under a `DatagramScheme`: what the scheme tells its parent, which may be nothing.

The link layer keeps only the newest feedback. So messages are numbered, and stay in it until it
has left. docs/protocol.md lays out the bytes.
"""

import struct
from typing import NamedTuple

from node_agent.protocol.frames import FrameError

MARK = b"DG"
MOST_TOLD = 255
"""Bytes in one message."""

_HEAD = struct.Struct("!2sIB")


class Told(NamedTuple):
    """The `messages` are numbered from `first`."""

    first: int
    messages: list[bytes]


def pack_told(told: Told, count: int) -> bytes:
    """`count` tells it from an equal one before it."""
    head = _HEAD.pack(MARK, told.first % 2**32, count % 256)
    return head + b"".join(bytes([len(each)]) + each for each in told.messages)


def unpack_told(body: bytes) -> Told:
    """Raises FrameError."""
    if len(body) < _HEAD.size or not body.startswith(MARK):
        raise FrameError("malformed")
    at, messages = _HEAD.size, []
    while at < len(body):
        messages.append(body[at + 1 : at + 1 + body[at]])
        at += 1 + body[at]
    if at > len(body):
        raise FrameError("truncated")
    return Told(_HEAD.unpack_from(body)[1], messages)
