"""The C kernel beside the numpy one, which tests/coding holds to galois."""

import os
from random import Random

import pytest

from node_agent.coding.kernel import Matrix, load_isal
from testbed.compiling.loading import SWITCH, fastest, find_build

pytestmark = pytest.mark.skipif(
    not load_isal() or (find_build() is None and os.environ.get(SWITCH) != "1"),
    reason="it needs ISA-L and a build: run `nc-testbed compile`",
)


@pytest.fixture(params=["", "isa-l"], ids=["the fastest sums", "ISA-L's sums"])
def kernel(request, monkeypatch):
    monkeypatch.setenv(SWITCH, "1")
    monkeypatch.setenv("NC_TESTBED_KERNEL", request.param)
    made = fastest("node_agent.coding.kernel", "inter").best_kernel()
    assert made.kernel == "c"
    return made


def patchy(random, size):
    """Bytes with long stretches of zeros, which the kernel passes over."""
    parts = []
    while sum(map(len, parts)) < size:
        length = random.choice([1, 7, 64, 200, size])
        parts.append(random.choice([bytes, random.randbytes])(length))
    return b"".join(parts)[:size]


def assert_alike(pair, method, *arguments):
    ours, theirs = (getattr(each, method)(*arguments) for each in pair)
    assert ours == theirs, method
    return ours


@pytest.mark.parametrize("width", [1, 63, 64, 65, 700, 4096, 4097, 9000])
def test_sums_of_rows(kernel, width):
    random = Random(width)
    for height in (1, 4, 7, 23):
        pair = kernel(height, width), Matrix(height, width)
        for _ in range(2 * height):
            assert_alike(pair, "put", random.randrange(height), patchy(random, width))
            count, vector = random.randint(1, height), patchy(random, random.randint(1, width))
            assert_alike(pair, "combine", patchy(random, count))
            skip = random.randrange(width)
            assert_alike(pair, "combine_many", patchy(random, 3 * count), count, skip)
            assert_alike(pair, "dot", vector, count)
            assert_alike(pair, "meets", vector, random.randint(0, count), count)
            assert_alike(pair, "at", count - 1, skip)
            assert_alike(pair, "pick", count // 2, count, [skip, 0, width - 1])
            assert_alike(pair, "row", random.randrange(height))


@pytest.mark.parametrize("size", [1, 20, 64, 65, 200])
def test_elimination(kernel, size):
    random, free = Random(size), list(range(size))
    pair = kernel(size, size), Matrix(size, size)
    assert_alike(pair, "make_identity")
    while free:
        if (pivot := assert_alike(pair, "exchange", patchy(random, size), free)) is not None:
            free.remove(pivot)
    assert_alike(pair, "pick", 0, size, list(range(size)))


@pytest.mark.parametrize(
    "call",
    [
        ("put", 3, bytes(10)),
        ("put", -1, bytes(10)),
        ("put", 0, bytes(11)),
        ("row", 3),
        ("at", 0, 10),
        ("pick", 0, 4, [0]),
        ("pick", 0, 3, [10]),
        ("combine", bytes(4)),
        ("combine_many", bytes(4), 4, 0),
        ("combine_many", bytes(3), 3, 10),
        ("exchange", bytes(3), [10]),
        ("dot", bytes(11), 3),
        ("meets", bytes(10), 0, 4),
        ("make_identity",),
    ],
)
def test_nothing_outside_the_matrix_is_touched(kernel, call):
    with pytest.raises(ValueError, match="is not between"):
        getattr(kernel(3, 10), call[0])(*call[1:])
