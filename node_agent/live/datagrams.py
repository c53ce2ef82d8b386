"""A datagram as it travels under every scheme: a *record* of its name, length, check and bytes."""

import struct
import zlib
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from node_agent.protocol.sizes import DATAGRAM_HEADER, DATAGRAM_NAME

TICKS = 10_000
"""Stamps a second, as in frames."""

_NAME, _SHAPE, _COUNT = struct.Struct("!BII"), struct.Struct("!HH"), struct.Struct("!H")


class DatagramName(NamedTuple):
    """A session numbers its datagrams in the order in which they are made, at `stamp`."""

    session: int
    number: int
    stamp: int

    @property
    def made(self) -> float:
        return self.stamp / TICKS


def pack_record(name: DatagramName, data: bytes) -> bytes:
    head = _NAME.pack(*name)
    return b"".join((head, _SHAPE.pack(len(data), _check(head, data)), data))


def name_at(record: bytes, at: int = 0) -> DatagramName:
    return DatagramName._make(_NAME.unpack_from(record, at))


def data_of(record: bytes) -> bytes | None:
    """The datagram, less any padding. It is None if the record has been damaged on its way."""
    length, check = _SHAPE.unpack_from(record, DATAGRAM_NAME)
    data = record[DATAGRAM_HEADER : DATAGRAM_HEADER + length]
    return data if len(data) == length and check == _check(record[:DATAGRAM_NAME], data) else None


def records_in(generation: bytes) -> Iterator[bytes]:
    """The records that stand end to end in a generation."""
    at = 0
    while at + DATAGRAM_HEADER <= len(generation):
        end = at + DATAGRAM_HEADER + _SHAPE.unpack_from(generation, at + DATAGRAM_NAME)[0]
        yield generation[at:end]
        at = end


def pack_pictures(pictures: Sequence[Sequence[bytes]]) -> bytes:
    """A part of a clip as a source's content: the datagrams of each picture in turn."""
    return b"".join(
        _COUNT.pack(len(datagrams)) + b"".join(_COUNT.pack(len(each)) + each for each in datagrams)
        for datagrams in pictures
    )


def unpack_pictures(content: bytes) -> list[list[bytes]]:
    pictures, at = [], 0
    while at < len(content):
        (count,), datagrams = _COUNT.unpack_from(content, at), []
        at += _COUNT.size
        for _ in range(count):
            start = at + _COUNT.size
            at = start + _COUNT.unpack_from(content, at)[0]
            datagrams.append(content[start:at])
        pictures.append(datagrams)
    return pictures


def _check(head: bytes, data: bytes) -> int:
    return zlib.crc32(data, zlib.crc32(head)) & 0xFFFF
