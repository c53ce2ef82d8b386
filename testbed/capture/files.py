"""The records of a pcap or pcapng file, as far as it can be read."""

import logging
import struct
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

from scapy.error import Scapy_Exception
from scapy.utils import RawPcapNgReader, RawPcapReader

from testbed.errors import InputError

_ETHERNET, _PACKET_BLOCK = 1, 6
"""These are pcap's link type for Ethernet, and pcapng's enhanced packet block."""
_LONGEST = 262_144  # libpcap's own limit; Scapy would cut records at 65,535 bytes
_DAMAGE = (Scapy_Exception, EOFError, OSError, ValueError, MemoryError, struct.error, zlib.error)


class Record(NamedTuple):
    """`length` is that on the wire, which `frame` may have been cut short of."""

    nanoseconds: int | None
    interface: bytes | None
    ethernet: bool
    length: int
    frame: bytes


def read_records(path: Path, warnings: list[str]) -> Iterator[Record]:
    """Stops at damage, and says so in `warnings`."""
    # Scapy logs damage in its own words, which would say the same twice.
    logger = logging.getLogger("scapy.runtime")
    was_disabled, logger.disabled = logger.disabled, True
    try:
        with _open(path) as reader:
            yield from _records(reader, warnings)
    finally:
        logger.disabled = was_disabled


def _open(path: Path) -> RawPcapReader:
    if path.is_dir():
        found = sorted([*path.glob("*.pcap*"), *path.glob("pcap/*.pcap*")])
        cure = f"Name one capture, such as {found[0]}" if found else "`run --pcap` makes captures."
        raise InputError(f"{path}: is a folder. {cure}")
    if path.exists() and not path.is_file():
        raise InputError(f"{path}: is not a file. Save the capture to one first.")
    try:
        return RawPcapReader(str(path))
    except (FileNotFoundError, PermissionError, NotADirectoryError) as error:
        raise InputError(f"{path}: cannot be read ({error.strerror}). Check the path.") from None
    except _DAMAGE:
        raise InputError(
            f"{path}: is not a pcap or pcapng file. `run --pcap` puts them in the results' pcap/."
        ) from None


def _records(reader: RawPcapReader, warnings: list[str]) -> Iterator[Record]:
    count = 0
    try:
        while read := _next_record(reader):
            count += 1
            yield read
    except _DAMAGE:
        warnings.append(f"the file is damaged or cut short after frame {count}: the rest is unread")


def _next_record(reader: Any) -> Record | None:
    # Scapy raises the same EOFError at a clean end as at damage, so look for the end first.
    while ahead := reader.f.peek(4)[:4]:
        if not isinstance(reader, RawPcapNgReader):
            frame, about = reader._read_packet(size=_LONGEST)
            if len(frame) != about.caplen or about.caplen > about.wirelen:
                raise EOFError
            time = about.sec * 10**9 + about.usec * (1 if reader.nano else 1000)
            return Record(time, None, reader.linktype == _ETHERNET, about.wirelen, frame)
        if block := reader._read_block(size=_LONGEST):
            frame, about = block
            time = None
            if about.tshigh is not None:
                time = (about.tshigh << 32 | about.tslow) * 10**9 // about.tsresol
            return Record(time, about.ifname, about.linktype == _ETHERNET, about.wirelen, frame)
        if ahead == struct.pack(f"{reader.endian}I", _PACKET_BLOCK):
            raise EOFError  # Scapy passes over a frame whose interface it does not know
    return None
