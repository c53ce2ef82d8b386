"""Sizes on the wire, apart from the frames so that a scenario can be checked without them."""

from collections.abc import Iterable

ETHERTYPE = 0x88B5
ETHERNET_HEADER = 14
DATA_HEADER = 16
"""The fixed part of a data frame's header. The coefficients follow."""
LENGTH_PREFIX = 4
"""A generation opens with the length of its content, so that padding can be told from zeros."""
ROOM = 1000
"""Bytes of messages in one control frame, which keep it within the smallest MTU that a run has."""
FIELDS = (2, 4, 16, 256)
UNCODED = 0
"""Stands for the size of the field where there is none, and every packet is a source packet."""
STREAM = 1
"""Stands for it in the frames of a scheme that sends live datagrams one by one."""


def coefficient_bytes(count: int, field: int) -> int:
    """Without coding, a frame has the packet's number in place of coefficients."""
    return 2 if field == UNCODED else -(-count * (field.bit_length() - 1) // 8)


def data_frame_size(block_sizes: Iterable[int], payload: int, field: int = 256) -> int:
    """Bytes in a whole Ethernet frame of data. Only a live stream's may be shorter."""
    return ETHERNET_HEADER + DATA_HEADER + coefficient_bytes(sum(block_sizes), field) + payload


DATAGRAM_NAME, DATAGRAM_HEADER = 9, 13
"""A live datagram travels behind its session, number and stamp, and then its length and check."""
STREAM_HEADER = 4
"""What a frame of a datagram scheme has in place of coefficients."""
PROGRAM_HEADERS = 44
"""IP, UDP and SRT, or about as much for RIST."""


def stream_header(mixing: bool) -> int:
    """Bytes beside the datagram, under a scheme that sends them one by one. A mixture names two."""
    return ETHERNET_HEADER + DATA_HEADER + STREAM_HEADER + DATAGRAM_HEADER + DATAGRAM_NAME * mixing


def content_capacity(block_size: int, payload: int) -> int:
    """The most bytes of content that one generation holds."""
    return block_size * payload - LENGTH_PREFIX
