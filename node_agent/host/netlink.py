"""Just enough of the kernel's routing netlink to read link states and queue counters."""

import os
import socket
import struct
from collections.abc import Iterator

_HEADER = struct.Struct("=IHHII")
_ATTRIBUTE = struct.Struct("=HH")
_DUMP_REQUEST = 0x301
_ERROR, _DONE = 2, 3
"""These are Linux's NLMSG_ERROR and NLMSG_DONE."""


def open_netlink(groups: int = 0) -> socket.socket:
    """A socket that stays in the network namespace where it was opened."""
    netlink = socket.socket(socket.AF_NETLINK, socket.SOCK_RAW, socket.NETLINK_ROUTE)
    netlink.bind((0, groups))
    return netlink


def dump(netlink: socket.socket, request: int, body: bytes) -> list[bytes]:
    """Ask for all the objects of a kind, and return the body of each answer."""
    netlink.send(_HEADER.pack(_HEADER.size + len(body), request, _DUMP_REQUEST, 0, 0) + body)
    answers: list[bytes] = []
    while True:
        for kind, answer in messages(netlink.recv(1 << 16)):
            if kind == _DONE:
                return answers
            if kind == _ERROR:
                (code,) = struct.unpack_from("=i", answer)
                raise OSError(-code, os.strerror(-code))
            answers.append(answer)


def messages(data: bytes) -> Iterator[tuple[int, bytes]]:
    """The type and body of each message in a datagram."""
    offset = 0
    while offset < len(data):
        length, kind, *_ = _HEADER.unpack_from(data, offset)
        yield kind, data[offset + _HEADER.size : offset + length]
        offset += (length + 3) & ~3


def attributes(data: bytes) -> dict[int, bytes]:
    found = {}
    offset = 0
    while offset < len(data):
        length, kind = _ATTRIBUTE.unpack_from(data, offset)
        found[kind & 0x3FFF] = data[offset + _ATTRIBUTE.size : offset + length]
        offset += (length + 3) & ~3
    return found
