"""Sizes on the wire, apart from the frames so that a scenario can be checked without them."""

from collections.abc import Iterable

ETHERTYPE = 0x88B5
ETHERNET_HEADER = 14
DATA_HEADER = 16
"""The fixed part of a data frame's header. The coefficients follow."""
LENGTH_PREFIX = 4
"""A generation opens with the length of its content, so that padding can be told from zeros."""
FIELDS = (2, 4, 16, 256)
UNCODED = 0
"""Stands for the size of the field where there is none, and every packet is a source packet."""


def coefficient_bytes(count: int, field: int) -> int:
    """Without coding, a frame has the packet's number in place of coefficients."""
    return 2 if field == UNCODED else -(-count * (field.bit_length() - 1) // 8)


def data_frame_size(block_sizes: Iterable[int], payload: int, field: int = 256) -> int:
    """Bytes in a whole Ethernet frame of data. Every data frame of a run has this size."""
    return ETHERNET_HEADER + DATA_HEADER + coefficient_bytes(sum(block_sizes), field) + payload


def content_capacity(block_size: int, payload: int) -> int:
    """The most bytes of content that one generation holds."""
    return block_size * payload - LENGTH_PREFIX
