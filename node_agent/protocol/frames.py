"""Frames to and from bytes. docs/protocol.md draws each one."""

import math
import struct
from dataclasses import dataclass
from enum import IntEnum
from typing import NamedTuple

from node_agent.allocation.problem import PacketType, Rates
from node_agent.coding.subfield import field_of
from node_agent.exchanged import FrameError as FrameError
from node_agent.marks import record
from node_agent.protocol.sizes import (
    DATA_HEADER,
    ETHERNET_HEADER,
    ETHERTYPE,
    STREAM,
    UNCODED,
    coefficient_bytes,
)

VERSION = 1
TICKS = 10_000
"""Stamps a second. Their 32 bits last for 119 hours."""
STOPPED = 255
"""The round counter's infinity."""
MAX_RATE = 2.0**40
"""No link comes near this many frames a second, so a higher rate marks a damaged frame."""
SEQUENCES, COUNTS = 2**16, 2**8
"""Where the numbers of data frames, and of control frames, wrap."""
LOSS_STEPS = 250
"""A report's loss takes one byte, in which whole steps of 0.4% are exact."""
MIN_REPORTED_RATE, MAX_REPORTED_TIME = 1e-6, 60_000.0
"""Slower than any link that a scenario can ask for, and near the largest 16-bit float."""


class Kind(IntEnum):
    DATA = 1
    STATUS = 2
    OFFER = 3
    REQUEST = 4
    FEEDBACK = 5
    GOSSIP = 6


@record
class Data(NamedTuple):
    """`packet` has so many `coefficients`, each as a byte of GF(256), and then the payload. On the
    wire they take only the bits that their `field` needs.
    """

    packet_type: PacketType
    probing: bool
    sequence: int
    generation: int
    stamp: int
    coefficients: int
    packet: bytes
    field: int = 256

    @property
    def vector(self) -> bytes:
        """The coefficients alone."""
        return self.packet[: self.coefficients]


@dataclass(frozen=True)
class Offer:
    """Parent to child: the rounds done (l_k) and the parent's inflow (R_k)."""

    epoch: int
    rounds: int
    has: Rates
    note: bytes = b""


@dataclass(frozen=True)
class Request:
    """Child to parent: g_j, C_j, R̂, the link as measured, and the rates f to send at.

    A child is `ready` for the first round once all of its own children are.
    """

    epoch: int
    rounds: int
    ready: bool
    wants: int | None
    total_capacity: float
    capacity: float
    loss: float
    from_others: Rates
    rates: Rates
    note: bytes = b""


@record
@dataclass(frozen=True)
class Feedback:
    """Child to parent: what to send now, in the words of the scheme's forwarder."""

    body: bytes


@dataclass(frozen=True)
class Gossip:
    """Either way: link state and routes, in the words of `routes.spreading`."""

    body: bytes


RoutesMessage = Offer | Request | Gossip
Message = RoutesMessage | Feedback


@record
class Report(NamedTuple):
    """What the sender has measured of the direction that comes in to it (see `link.state`).

    `number` counts the sender's control frames, and `sequence` is that of the newest data frame.
    """

    number: int
    sequence: int
    rate: float
    loss: float
    delay: float
    jitter: float
    queueing: float
    restless: bool


@record
class Control(NamedTuple):
    """Any frame but data. The acks are the stamps of the newest messages received."""

    stamp: int
    rates_ack: int
    feedback_ack: int
    answer: bool
    deaf: bool
    message: Message | None
    report: Report | None = None


_TYPE_BYTES = ETHERTYPE.to_bytes(2, "big")
_FROM_PARENT = b"\xff" * 6 + b"\2\0\0\0\0\1" + _TYPE_BYTES
_FROM_CHILD = b"\xff" * 6 + b"\2\0\0\0\0\2" + _TYPE_BYTES
_DATA = struct.Struct("!BBBBHIIH")
_CONTROL = struct.Struct("!BBBIII")
_OFFER = struct.Struct("!IB")
_REQUEST = struct.Struct("!IB?Bfff")
_RATE = struct.Struct("!Bf")
_REPORT = struct.Struct("!BHfBeee")
_ANSWER, _DEAF, _REPORTED, _RESTLESS = 1, 2, 4, 8
NO_WISH = 255
FORMS = {0: 256, 1: 2, 2: 4, 4: 16, 14: STREAM, 15: UNCODED}
"""The field that the upper half of a data frame's flags stands for."""
_FORM_OF = {field: form for form, field in FORMS.items()}
_DATA_KIND = int(Kind.DATA)

STATUS_SIZE = ETHERNET_HEADER + _CONTROL.size
REPORT_SIZE = _REPORT.size


def stamp_of(time: float) -> int:
    return int(time * TICKS)


def on_the_wire(rates: Rates) -> Rates:
    """The rates as the other end will read them."""
    return _unpack_rates(_pack_rates(rates), 0)[0]


def pack_data(data: Data) -> bytes:
    packet, flags = data.packet, data.probing | _FORM_OF[data.field] << 4
    if data.field == UNCODED:
        packet = packet.index(1).to_bytes(2, "big") + packet[data.coefficients :]
    elif data.field not in (256, STREAM):
        packet = field_of(data.field).pack(data.vector) + packet[data.coefficients :]
    header = _DATA.pack(
        VERSION,
        _DATA_KIND,
        data.packet_type,
        flags,
        data.sequence,
        data.generation,
        data.stamp,
        data.coefficients,
    )
    return b"".join((_FROM_PARENT, header, packet))


def pack_control(control: Control, from_parent: bool) -> bytes:
    kind, body = _pack_message(control.message)
    flags = control.answer * _ANSWER | control.deaf * _DEAF
    if report := control.report:
        flags |= _REPORTED | report.restless * _RESTLESS
        body += _pack_report(report)
    header = _CONTROL.pack(
        VERSION, kind, flags, control.stamp, control.rates_ack, control.feedback_ack
    )
    return (_FROM_PARENT if from_parent else _FROM_CHILD) + header + body


def check_header(frame: bytes) -> None:
    """Raise FrameError unless the frame is of this protocol and version, and has a kind."""
    if len(frame) < ETHERNET_HEADER + 2:
        raise FrameError("truncated")
    if frame[12:ETHERNET_HEADER] != _TYPE_BYTES:
        raise FrameError("foreign")
    if frame[ETHERNET_HEADER] != VERSION:
        raise FrameError("version")


def parse(frame: bytes) -> Data | Control:
    """Read a whole Ethernet frame, or raise FrameError."""
    check_header(frame)
    try:
        if frame[ETHERNET_HEADER + 1] == _DATA_KIND:
            return _parse_data(frame)
        _, kind, flags, stamp, rates_ack, feedback_ack = _CONTROL.unpack_from(
            frame, ETHERNET_HEADER
        )
        body = frame[STATUS_SIZE:]
        message, end = _parse_message(kind, body)
        report = _unpack_report(body, end, bool(flags & _RESTLESS)) if flags & _REPORTED else None
    except (struct.error, IndexError):
        raise FrameError("truncated") from None
    answer, deaf = bool(flags & _ANSWER), bool(flags & _DEAF)
    return Control(stamp, rates_ack, feedback_ack, answer, deaf, message, report)


def _parse_data(frame: bytes) -> Data:
    _, _, sessions, flags, sequence, number, stamp, count = _DATA.unpack_from(
        frame, ETHERNET_HEADER
    )
    if (field := FORMS.get(flags >> 4)) is None:
        raise FrameError("malformed")
    packet = frame[ETHERNET_HEADER + DATA_HEADER :]
    data = Data(sessions, bool(flags & 15), sequence, number, stamp, count, packet, field)
    return data if field in (256, STREAM) else _expanded(data, field)


def _expanded(data: Data, field: int) -> Data:
    """Makes a byte of GF(256) of each coefficient."""
    count, size = data.coefficients, coefficient_bytes(data.coefficients, field)
    if len(data.packet) < size:
        raise FrameError("truncated")
    if field != UNCODED:
        vector = field_of(field).unpack(data.packet[:size], count)
    elif (number := int.from_bytes(data.packet[:size], "big")) < count:
        vector = (1 << 8 * number).to_bytes(count, "little")
    else:
        raise FrameError("malformed")
    packet = vector + data.packet[size:]
    return Data(
        data.packet_type,
        data.probing,
        data.sequence,
        data.generation,
        data.stamp,
        count,
        packet,
        field,
    )


def _pack_report(report: Report) -> bytes:
    rate = max(report.rate, MIN_REPORTED_RATE) if report.rate < MAX_RATE / 2 else math.inf
    delay, jitter = min(report.delay, MAX_REPORTED_TIME), min(report.jitter, MAX_REPORTED_TIME)
    queueing = min(report.queueing, MAX_REPORTED_TIME)
    loss = round(report.loss * LOSS_STEPS)
    return _REPORT.pack(
        report.number % COUNTS, report.sequence, rate, loss, delay, jitter, queueing
    )


def _unpack_report(body: bytes, at: int, restless: bool) -> Report:
    number, sequence, rate, loss, delay, jitter, queueing = _REPORT.unpack_from(body, at)
    times_fit = all(0 <= time <= MAX_REPORTED_TIME for time in (delay, jitter, queueing))
    if not (times_fit and rate >= MIN_REPORTED_RATE / 2 and loss <= LOSS_STEPS):
        raise FrameError("malformed")
    rate = rate if rate < MAX_RATE / 2 else math.inf
    return Report(number, sequence, rate, loss / LOSS_STEPS, delay, jitter, queueing, restless)


def _pack_message(message: Message | None) -> tuple[Kind, bytes]:
    if message is None:
        return Kind.STATUS, b""
    if isinstance(message, Feedback):
        return Kind.FEEDBACK, _pack_bytes(message.body)
    if isinstance(message, Gossip):
        return Kind.GOSSIP, _pack_bytes(message.body)
    if isinstance(message, Offer):
        fixed = _OFFER.pack(message.epoch, message.rounds)
        return Kind.OFFER, fixed + _pack_rates(message.has) + _pack_bytes(message.note)
    fixed = _REQUEST.pack(
        message.epoch,
        message.rounds,
        message.ready,
        NO_WISH if message.wants is None else message.wants,
        message.total_capacity,
        message.capacity,
        message.loss,
    )
    rates = _pack_rates(message.from_others) + _pack_rates(message.rates)
    return Kind.REQUEST, fixed + rates + _pack_bytes(message.note)


def _parse_message(kind: int, body: bytes) -> tuple[Message | None, int]:
    """The message, and where it ends."""
    if kind == Kind.STATUS:
        return None, 0
    if kind in (Kind.FEEDBACK, Kind.GOSSIP):
        content, at = _unpack_bytes(body, 0)
        return Feedback(content) if kind == Kind.FEEDBACK else Gossip(content), at
    if kind == Kind.OFFER:
        epoch, rounds = _OFFER.unpack_from(body)
        has, at = _unpack_rates(body, _OFFER.size)
        note, at = _unpack_bytes(body, at)
        return Offer(epoch, rounds, has, note), at
    if kind != Kind.REQUEST:
        raise FrameError("malformed")
    epoch, rounds, ready, wants, total, capacity, loss = _REQUEST.unpack_from(body)
    if not (0 <= total < MAX_RATE and 0 < capacity < MAX_RATE and 0 <= loss <= 1):
        raise FrameError("malformed")
    from_others, at = _unpack_rates(body, _REQUEST.size)
    rates, at = _unpack_rates(body, at)
    wish = None if wants == NO_WISH else wants
    note, at = _unpack_bytes(body, at)
    return Request(epoch, rounds, ready, wish, total, capacity, loss, from_others, rates, note), at


def _pack_rates(rates: Rates) -> bytes:
    return bytes([len(rates)]) + b"".join(_RATE.pack(*item) for item in sorted(rates.items()))


def _unpack_rates(body: bytes, at: int) -> tuple[Rates, int]:
    end = at + 1 + body[at] * _RATE.size
    rates = dict(_RATE.unpack_from(body, start) for start in range(at + 1, end, _RATE.size))
    if 0 in rates or not all(0 <= rate < MAX_RATE for rate in rates.values()):
        raise FrameError("malformed")
    return rates, end


def _pack_bytes(data: bytes) -> bytes:
    return len(data).to_bytes(2, "big") + data


def _unpack_bytes(body: bytes, at: int) -> tuple[bytes, int]:
    (length,) = struct.unpack_from("!H", body, at)
    if len(body) < at + 2 + length:
        raise FrameError("truncated")
    return body[at + 2 : at + 2 + length], at + 2 + length
