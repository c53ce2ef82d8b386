"""Progressive Gauss-Jordan elimination on coefficients alone. Payloads are never touched here."""

from node_agent.coding.kernel import Matrix


class Echelon:
    """Vectors of `size` bytes in reduced row echelon form, inverted in place.

    Row p has its pivot in column p. A pivot's column is known to hold a single 1, so it is used
    for the rows' recipes instead: how much they take of the vector that brought that pivot. A row
    with no pivot is a unit vector. One product with this matrix then reduces a new vector, and
    one update takes it in.
    """

    def __init__(self, size: int, kernel: type[Matrix]) -> None:
        self._size = size
        self._rows = kernel(size, size)
        self._rows.make_identity()
        self._pivots: list[int] = []
        self._free = list(range(size))
        self._free_mask = bytearray(b"\xff" * size)
        self._blockers: dict[tuple[int, int], tuple[int, int]] = {}
        """For a range of columns, a row and a free column that last kept it from being solved."""
        self._solved: set[tuple[int, int]] = set()

    def take_units(self, start: int, stop: int) -> None:
        """Take in the unit vectors of these columns, before any other. They change no row."""
        assert not self._pivots
        self._pivots += range(start, stop)
        del self._free[start:stop]
        self._free_mask[start:stop] = bytes(stop - start)

    def add(self, vector: bytes) -> bool:
        """Take in the vector if it is independent, and say whether it was."""
        pivot = self._rows.exchange(vector, self._free)
        if pivot is None:
            return False
        self._pivots.append(pivot)
        self._free.remove(pivot)
        self._free_mask[pivot] = 0
        return True

    def recipe(self, vector: bytes) -> bytes:
        """What a dependent vector takes of each vector taken in, in their order."""
        reduced = self._rows.combine(vector)
        return bytes([reduced[pivot] for pivot in self._pivots])

    def solves(self, start: int, stop: int) -> bool:
        """Whether the rows span the unit vectors of these columns."""
        key, mask = (start, stop), self._free_mask
        if key in self._solved:
            return True
        if mask.find(255, start, stop) >= 0:
            return False
        if (last := self._blockers.get(key)) and mask[last[1]] and self._rows.at(*last):
            return False
        free = int.from_bytes(mask, "little")
        for row in range(start, stop) if free else ():
            if rest := int.from_bytes(self._rows.row(row), "little") & free:
                # Pivots are taken from the left, so this column stays free for longest.
                self._blockers[key] = row, (rest.bit_length() - 1) // 8
                return False
        self._solved.add(key)
        return True

    def unit_recipes(self, start: int, stop: int) -> bytes:
        """The recipes of unit vectors that it `solves`, one after the other."""
        return self._rows.pick(start, stop, self._pivots)

    def orthogonal(self, noise: bytes) -> bytes:
        """A vector orthogonal to every row, uniform among those if `noise` is uniform."""
        chosen = int.from_bytes(noise, "little") & int.from_bytes(self._free_mask, "little")
        return self._rows.dot(chosen.to_bytes(self._size, "little"), self._size)
