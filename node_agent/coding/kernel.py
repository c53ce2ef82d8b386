"""Linear combinations of rows of bytes: by ISA-L where it is installed, by numpy where not."""

import ctypes
import functools
import os
import struct
from typing import Any, ClassVar, cast

import numpy as np

from node_agent.coding.field import DIVIDE_BY, PRODUCT, Bytes
from node_agent.extensions import extension

# ISA-L expands a coefficient to 32 bytes, or from 2.31 on to 8 where the processor has GFNI.
# So tables are only ever made by ec_init_tables, and never looked into.
_TABLE_BYTES = 32
# Rows are padded and aligned to the widest vector. ISA-L goes byte by byte on anything shorter.
_VECTOR_BYTES = 64
_POINTER_BYTES = struct.calcsize("P")
_WORTH_TRIMMING = 96
"""In a larger matrix, it pays to look for rows and columns that a step would leave as they are."""
_IN_C: Any = extension("c_rows")


class Matrix:
    """Rows of `width` bytes, zero at first. This base class computes with numpy.

    Coefficients apply to the first rows, one each.
    """

    kernel: ClassVar[str] = "numpy"

    def __init__(self, height: int, width: int, scratch: int = 0) -> None:
        self._height, self._width = height, width
        self._stride = stride = _padded(width)
        self._bytes = bytearray(height * stride + scratch + _VECTOR_BYTES)
        # While this view lives the bytes cannot be resized, and so cannot move.
        self._anchor = ctypes.c_char.from_buffer(self._bytes)
        self._start = -ctypes.addressof(self._anchor) % _VECTOR_BYTES
        self._stop = self._start + height * stride
        self._array: Bytes | None = None

    @property
    def array(self) -> Bytes:
        if self._array is None:
            shape, strides = (self._height, self._width), (self._stride, 1)
            self._array = np.ndarray(shape, np.uint8, self._bytes, self._start, strides)
        return self._array

    def make_identity(self) -> None:
        """Turn a new square matrix into the identity."""
        self._bytes[self._start : self._stop : self._stride + 1] = b"\1" * self._height

    def put(self, index: int, row: bytes) -> None:
        start = self._start + index * self._stride
        self._bytes[start : start + self._width] = row

    def row(self, index: int) -> bytes:
        start = self._start + index * self._stride
        return bytes(self._bytes[start : start + self._width])

    def at(self, row: int, column: int) -> int:
        return self._bytes[self._start + row * self._stride + column]

    def pick(self, start: int, stop: int, columns: list[int]) -> bytes:
        """These columns of a range of rows, row after row."""
        return self.array[start:stop].take(columns, axis=1).tobytes()

    def combine(self, coefficients: bytes) -> bytes:
        """The sum of each row times its coefficient."""
        factors = np.frombuffer(coefficients, np.uint8)
        used = factors.nonzero()[0]
        terms = _products(factors[used, None], self.array[used])
        return np.bitwise_xor.reduce(terms, axis=0).tobytes()

    def combine_many(self, coefficients: bytes, count: int, skip: int) -> bytes:
        """`combine` for each `count` coefficients in turn, less each result's first bytes."""
        starts = range(0, len(coefficients), count)
        return b"".join([self.combine(coefficients[at : at + count])[skip:] for at in starts])

    def exchange(self, vector: bytes, columns: list[int]) -> int | None:
        """One step of inverting a square matrix in place.

        The pivot is the first of `columns` where `combine(vector)` is not zero. Multiples of that
        combination are added to the rows until it is the pivot's unit vector. Returns the pivot,
        or None, with nothing changed, if there is none.
        """
        result, array = bytearray(self.combine(vector)), self.array
        pivot = next((column for column in columns if result[column]), None)
        if pivot is not None:
            factors = array[:, pivot].tobytes().translate(DIVIDE_BY[result[pivot]])
            result[pivot] ^= 1
            multiples = PRODUCT[np.frombuffer(factors, np.uint8)]
            array ^= multiples.take(np.frombuffer(result, np.uint8), axis=1)
        return pivot

    def dot(self, vector: bytes, count: int) -> bytes:
        """The inner products of `vector` with the beginnings of the first `count` rows."""
        terms = _products(np.frombuffer(vector, np.uint8), self.array[:count, : len(vector)])
        return np.bitwise_xor.reduce(terms, axis=1).tobytes()

    def meets(self, vector: bytes, start: int, stop: int) -> bool:
        """Whether `dot` is other than zero for any of these rows."""
        return bool(self.dot(vector, stop)[start:].strip(b"\0"))


class IsalMatrix(Matrix):
    kernel: ClassVar[str] = "isa-l"

    def __init__(self, height: int, width: int) -> None:
        # Scratch space is the matrix's own, so that simulations in threads cannot meet.
        super().__init__(height, width, scratch=_padded(width) + height * _TABLE_BYTES)
        library = load_isal()
        assert library is not None
        self._expand = library.ec_init_tables
        self._encode = library.ec_encode_data
        self._update = library.ec_encode_data_update
        address, stride, stop = ctypes.addressof(self._anchor), self._stride, self._stop
        self._rows = _pointers(address + self._start, height, stride)
        self._result = memoryview(self._bytes)[stop : stop + width]
        self._result_address = ctypes.byref(self._anchor, stop)
        self._result_pointer = struct.pack("P", address + stop)
        self._tables = ctypes.byref(self._anchor, stop + stride)
        self._transposed: IsalMatrix | None = None
        self._rows_transposed = 0
        self._address = address + self._start
        self._shifted = {0: self._rows}
        """Pointers into the rows, by the column at which they start."""

    def put(self, index: int, row: bytes) -> None:
        self._rows_transposed = min(self._rows_transposed, index)
        super().put(index, row)

    def combine(self, coefficients: bytes) -> bytes:
        count = len(coefficients)
        if not 0 < count <= self._height:
            raise self._misfit(count)
        self._expand(count, 1, coefficients, self._tables)
        self._encode(self._stride, count, 1, self._tables, self._rows, self._result_pointer)
        return self._result.tobytes()

    def combine_many(self, coefficients: bytes, count: int, skip: int) -> bytes:
        if not 0 < count <= self._height:
            raise self._misfit(count)
        left_out = skip - skip % _VECTOR_BYTES
        outputs, stride = len(coefficients) // count, self._stride - left_out
        result = Matrix(outputs, stride, scratch=count * outputs * _TABLE_BYTES)
        tables = ctypes.byref(result._anchor, result._stop)
        pointers = _pointers(ctypes.addressof(result._anchor) + result._start, outputs, stride)
        self._expand(count, outputs, coefficients, tables)
        self._encode(stride, count, outputs, tables, self._from_column(left_out), pointers)
        view, starts = memoryview(result._bytes), range(result._start, result._stop, stride)
        return b"".join([view[at + skip - left_out : at + self._width - left_out] for at in starts])

    def exchange(self, vector: bytes, columns: list[int]) -> int | None:
        # Runs for every packet received, and calls cost more than the arithmetic: so, one piece.
        count, stride, tables, result = len(vector), self._stride, self._tables, self._result
        if count != self._height:
            raise self._misfit(count)
        self._rows_transposed = 0
        if count > _WORTH_TRIMMING:
            return self._exchange_trimmed(vector, columns)
        self._expand(count, 1, vector, tables)
        self._encode(stride, count, 1, tables, self._rows, self._result_pointer)
        for pivot in columns:
            if lead := result[pivot]:
                result[pivot] = lead ^ 1
                column = bytes(self._bytes[self._start + pivot : self._stop : stride])
                self._expand(1, count, column.translate(DIVIDE_BY[lead]), tables)
                self._update(stride, 1, count, 0, tables, self._result_address, self._rows)
                return pivot
        return None

    def dot(self, vector: bytes, count: int) -> bytes:
        # ISA-L has no inner product, but a combination of the columns is the same.
        size, columns = len(vector), self._transposed
        if columns is None or columns._height != size:
            columns = self._transposed = IsalMatrix(size, self._height)
            self._rows_transposed = 0
        if (done := self._rows_transposed) < count:
            columns.array[:, done:count] = self.array[done:count, :size].T
            self._rows_transposed = count
        return columns._combine_trimmed(vector)[:count]

    def _combine_trimmed(self, coefficients: bytes) -> bytes:
        first, stop = _span(coefficients)
        rows = self._rows[first * _POINTER_BYTES :]
        self._expand(stop - first, 1, coefficients[first:stop], self._tables)
        self._encode(self._stride, stop - first, 1, self._tables, rows, self._result_pointer)
        return self._result.tobytes()

    def _exchange_trimmed(self, vector: bytes, columns: list[int]) -> int | None:
        """A packet of one session touches only that session's rows and columns."""
        result = self._combine_trimmed(vector)
        left, right = _span(result)
        for pivot in columns:
            if pivot >= left and (lead := result[pivot]):
                self._result[pivot] = lead ^ 1
                column = bytes(self._bytes[self._start + pivot : self._stop : self._stride])
                first, stop = _span(column)
                left -= left % _VECTOR_BYTES
                rows = self._from_column(left)[first * _POINTER_BYTES :]
                source, count = ctypes.byref(self._anchor, self._stop + left), stop - first
                self._expand(1, count, column[first:stop].translate(DIVIDE_BY[lead]), self._tables)
                self._update(_padded(right) - left, 1, count, 0, self._tables, source, rows)
                return pivot
        return None

    def _from_column(self, column: int) -> bytes:
        if column not in self._shifted:
            self._shifted[column] = _pointers(self._address + column, self._height, self._stride)
        return self._shifted[column]

    def _misfit(self, count: int) -> ValueError:
        return ValueError(f"{count} coefficients for {self._height} rows")


class CompiledMatrix(Matrix):
    """Has its rows in c_rows.c, since a call through ctypes costs more than a small sum does."""

    kernel: ClassVar[str] = "c"

    def __init__(self, height: int, width: int) -> None:
        self._in_c: Any = _IN_C.Rows(height, width)

    def make_identity(self) -> None:
        self._in_c.make_identity()

    def put(self, index: int, row: bytes) -> None:
        self._in_c.put(index, row)

    def row(self, index: int) -> bytes:
        return cast(bytes, self._in_c.row(index))

    def at(self, row: int, column: int) -> int:
        return cast(int, self._in_c.at(row, column))

    def pick(self, start: int, stop: int, columns: list[int]) -> bytes:
        return cast(bytes, self._in_c.pick(start, stop, columns))

    def combine(self, coefficients: bytes) -> bytes:
        return cast(bytes, self._in_c.combine(coefficients))

    def combine_many(self, coefficients: bytes, count: int, skip: int) -> bytes:
        return cast(bytes, self._in_c.combine_many(coefficients, count, skip))

    def exchange(self, vector: bytes, columns: list[int]) -> int | None:
        return cast(int | None, self._in_c.exchange(vector, columns))

    def dot(self, vector: bytes, count: int) -> bytes:
        return cast(bytes, self._in_c.dot(vector, count))

    def meets(self, vector: bytes, start: int, stop: int) -> bool:
        return cast(bool, self._in_c.meets(vector, start, stop))


def _padded(width: int) -> int:
    return width + -width % _VECTOR_BYTES


def _products(factors: Bytes, values: Bytes) -> Bytes:
    return PRODUCT.take(factors.astype(np.uint16) << 8 | values)


def _span(vector: bytes) -> tuple[int, int]:
    """Where the part that is not zero starts and stops. It has at least one byte."""
    stop = len(vector.rstrip(b"\0"))
    return (len(vector) - len(vector.lstrip(b"\0")), stop) if stop else (0, 1)


def _pointers(first: int, count: int, stride: int) -> bytes:
    """A C array of addresses. ctypes passes bytes faster than its own arrays."""
    return struct.pack(f"{count}P", *range(first, first + count * stride, stride))


@functools.cache
def load_isal() -> ctypes.PyDLL | None:
    for name in ("libisal.so.2", "libisal.2.dylib"):
        try:
            # PyDLL keeps the GIL: handing it to the solver's thread would stall the data path.
            library = ctypes.PyDLL(name)
        except OSError:
            continue
        for function in (library.ec_init_tables, library.ec_encode_data):
            function.restype = None
        library.ec_encode_data_update.restype = None
        return library
    return None


def best_kernel() -> type[Matrix]:
    """The fastest there is. NC_TESTBED_KERNEL can hold it to `numpy`, or to `isa-l`'s sums."""
    wanted, library = os.environ.get("NC_TESTBED_KERNEL"), load_isal()
    if wanted == "numpy" or library is None:
        return Matrix
    if _IN_C is None:
        return IsalMatrix
    _set_up_in_c(library, wanted != "isa-l")
    return CompiledMatrix


@functools.lru_cache(maxsize=1)
def _set_up_in_c(library: ctypes.PyDLL, may_use_gfni: bool) -> None:
    """Every node asks for the kernel, and the C module needs telling only when this changes."""
    functions = library.ec_init_tables, library.ec_encode_data, library.ec_encode_data_update
    addresses = [ctypes.cast(each, ctypes.c_void_p).value for each in functions]
    _IN_C.set_up(PRODUCT.tobytes(), *addresses, may_use_gfni)
