"""A medium's frames to and from bytes. docs/protocol.md draws each one.

All of a node's frames are numbered in one sequence, and any of them can ask hearers for an answer.
"""

import struct
from enum import IntEnum
from typing import NamedTuple

from node_agent.marks import record
from node_agent.protocol.frames import LOSS_STEPS, SEQUENCES, VERSION, FrameError, check_header
from node_agent.protocol.medium.numbers import pack_nodes, unpack_nodes
from node_agent.protocol.shortening import LEAST_SAVING, SMALLEST_FRAME
from node_agent.protocol.sizes import DATAGRAM_NAME, ETHERTYPE

MOST_ECHOES, LONGEST_RECEIPT, MOST_LISTED = 64, 480, 200
"""These keep answers and rosters within 1,200 bytes, whichever nodes they ask."""
SHORT_ANSWER = 56
"""Bytes in an answer about one session, which is about the same as in a question."""


class AirKind(IntEnum):
    BROADCAST = 7
    ANSWER = 8
    LETTER = 9
    ROSTER = 10


@record
class Cargo(NamedTuple):
    """Data for the nodes that it is `meant` for, with a bit for each. The `label` says what the
    `body` is, in the data path's words. Zeros at the body's end do not travel.
    """

    meant: int
    label: bytes
    body: bytes


@record
class Echo(NamedTuple):
    """What the sender has heard of a `node`: its frames up to `sequence` but for a share `loss`,
    and the `letter` with this number.
    """

    node: int
    sequence: int
    loss: float
    letter: int


@record
class AirAnswer(NamedTuple):
    """The `receipt` is the data path's. Without `echoes` there is none, and the frame only asks."""

    echoes: list[Echo]
    receipt: bytes


@record
class Letter(NamedTuple):
    """For one node: the routes' gossip, which has a `number` and is acknowledged, or else a
    scheme's feedback, which has 0.
    """

    to: int
    number: int
    body: bytes


@record
class Roster(NamedTuple):
    """For each of the sender's `links`, the exchanges that it loses, in `LOSS_STEPS`. The nodes
    whose rosters are `wanted` send theirs.
    """

    wanted: int
    links: dict[int, int]


AirContent = Cargo | AirAnswer | Letter | Roster


@record
class AirFrame(NamedTuple):
    """`asked` has a bit for each node that has to answer, and `full` one for each session of which
    the sender has enough waiting.
    """

    sender: int
    sequence: int
    stamp: int
    full: int
    asked: int
    content: AirContent


_TYPE_BYTES = ETHERTYPE.to_bytes(2, "big")
_ADDRESSES = b"\xff" * 6 + b"\2\0\0"
_START = struct.Struct("!9sHB2sBBHIB")
_SIZES, _ECHO, _LETTER = struct.Struct("!BH"), struct.Struct("!HHBB"), struct.Struct("!HBH")
_LINK = struct.Struct("!HB")
ON_AIR = 3
"""The last byte of the source address, which on a wire is 1 or 2."""


def pack_air(frame: AirFrame, full_size: int) -> bytes:
    """Data takes no less than a wire's `full_size`, unless it is short by a wire's rule too."""
    content = frame.content
    if isinstance(content, Cargo):
        kind, body = AirKind.BROADCAST, content.body.rstrip(b"\0")
        sizes = _SIZES.pack(len(content.label), len(body))
        parts = [pack_nodes(content.meant), sizes, content.label, body]
    elif isinstance(content, AirAnswer):
        kind, parts = AirKind.ANSWER, [_SIZES.pack(len(content.echoes), len(content.receipt))]
        for echo in content.echoes:
            loss = round(echo.loss * LOSS_STEPS)
            parts.append(_ECHO.pack(echo.node, echo.sequence % SEQUENCES, loss, echo.letter))
        parts.append(content.receipt)
    elif isinstance(content, Roster):
        kind, parts = AirKind.ROSTER, [pack_nodes(content.wanted), bytes([len(content.links)])]
        parts += [_LINK.pack(node, loss) for node, loss in content.links.items()]
    else:
        kind = AirKind.LETTER
        parts = [_LETTER.pack(content.to, content.number, len(content.body)), content.body]
    address = _ADDRESSES, frame.sender, ON_AIR, _TYPE_BYTES
    start = _START.pack(
        *address, VERSION, kind, frame.sequence % SEQUENCES, frame.stamp, frame.full
    )
    packed = b"".join([start, pack_nodes(frame.asked), *parts])
    if not isinstance(content, Cargo):
        return packed
    is_short = len(packed) + LEAST_SAVING <= full_size
    return packed.ljust(SMALLEST_FRAME if is_short else full_size, b"\0")


def parse_air(frame: bytes, length: int = 0) -> AirFrame:
    """Read an Ethernet frame, or raise FrameError. Data that had this `length` may have been cut
    short by a capture.
    """
    check_header(frame)
    try:
        _, sender, _, _, _, kind, sequence, stamp, full = _START.unpack_from(frame)
        asked, at = unpack_nodes(frame, _START.size)
        return AirFrame(sender, sequence, stamp, full, asked, _content(kind, frame, at, length))
    except struct.error:
        raise FrameError("truncated") from None


def _content(kind: int, frame: bytes, at: int, length: int) -> AirContent:
    if kind == AirKind.BROADCAST:
        meant, at = unpack_nodes(frame, at)
        label, body = _SIZES.unpack_from(frame, at)
        at += _SIZES.size
        if length > len(frame) >= at + label + DATAGRAM_NAME:
            frame = frame.ljust(length, b"\0")
        return Cargo(meant, _part(frame, at, label), _part(frame, at + label, body))
    if kind == AirKind.LETTER:
        to, number, size = _LETTER.unpack_from(frame, at)
        return Letter(to, number, _part(frame, at + _LETTER.size, size))
    if kind == AirKind.ROSTER:
        wanted, at = unpack_nodes(frame, at)
        links = _part(frame, at + 1, _part(frame, at, 1)[0] * _LINK.size)
        return Roster(wanted, dict(_LINK.iter_unpack(links)))
    if kind != AirKind.ANSWER:
        raise FrameError("malformed")
    count, size = _SIZES.unpack_from(frame, at)
    at, echoes = at + _SIZES.size, []
    for _ in range(count):
        node, sequence, loss, letter = _ECHO.unpack_from(frame, at)
        if loss > LOSS_STEPS:
            raise FrameError("malformed")
        echoes.append(Echo(node, sequence, loss / LOSS_STEPS, letter))
        at += _ECHO.size
    return AirAnswer(echoes, _part(frame, at, size))


def _part(frame: bytes, at: int, size: int) -> bytes:
    if at + size > len(frame):
        raise FrameError("truncated")
    return frame[at : at + size]
