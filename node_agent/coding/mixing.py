"""Combinations of byte strings that lie in no matrix, as those of a sliding window do not."""

import hashlib
from collections.abc import Sequence

from node_agent.coding.field import PRODUCT
from node_agent.coding.kernel import best_kernel

MOST_TERMS = 256
TIMES = [row.tobytes() for row in PRODUCT]
"""`TIMES[a][b]` is their product."""

_NO_ZERO = bytes([1, *range(1, 256)])


def drawn_coefficients(last: int, key: int, count: int) -> bytes:
    """The coefficients of a repair, which its receiver works out from the frame's header."""
    seed = last.to_bytes(4, "big") + key.to_bytes(2, "big")
    return hashlib.shake_128(seed).digest(count).translate(_NO_ZERO)


class Mixer:
    def __init__(self, width: int) -> None:
        self._scratch = best_kernel()(MOST_TERMS + 1, width)

    def combine(self, rows: Sequence[bytes], coefficients: bytes) -> bytes:
        """The sum of each row times its coefficient."""
        total, scratch = b"", self._scratch
        for start in range(0, len(rows), MOST_TERMS):
            part = rows[start : start + MOST_TERMS]
            for index, row in enumerate([*part, total] if total else part):
                scratch.put(index, row)
            total = scratch.combine(coefficients[start : start + MOST_TERMS] + b"\1" * bool(total))
        return total
