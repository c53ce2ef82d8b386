from random import Random

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from node_agent.coding.buffer import GenerationBuffer, Layout
from node_agent.coding.kernel import best_kernel
from node_agent.protocol.sizes import DATA_HEADER, content_capacity
from testbed.scenario import limits
from tests.coding.reference import both_kernels, combination, matrix, rank

BLOCKS = st.lists(st.integers(1, 4), min_size=1, max_size=3)
SEEDS = st.integers(0, 2**32)


class World:
    """Source packets built without the code under test, and mixtures of them made by galois."""

    def __init__(self, kernel, blocks, seed, payload=9):
        self.layout, self.random = Layout(blocks, payload, kernel), Random(seed)
        self.owners = [session for session, size in enumerate(blocks) for _ in range(size)]
        self.types = range(1, 1 << len(blocks))
        self.contents = [self.random.randbytes(size * payload - 4) for size in blocks]
        padded = b"".join(len(each).to_bytes(4, "big") + each for each in self.contents)
        self.originals = matrix([padded], len(padded)).reshape(-1, payload)

    def packet(self):
        # Few distinct coefficients make zero, repeated and dependent vectors common.
        packet_type, top = self.random.choice(self.types), self.random.choice([2, 256])
        vector = bytes(self.random.randrange(top) * (packet_type >> s & 1) for s in self.owners)
        return vector + combination(vector, self.originals)

    def holding(self, count):
        buffer, packets = GenerationBuffer(self.layout), [self.packet() for _ in range(count)]
        for packet in packets:
            buffer.add(packet)
        return buffer, packets

    def vectors(self, packets):
        return matrix(packets, self.layout.width)[:, : len(self.owners)]

    def outside(self, packet_type):
        return [column for column, s in enumerate(self.owners) if not packet_type >> s & 1]

    def rank_within(self, packets, packet_type):
        vectors = self.vectors(packets)
        return rank(vectors) - rank(vectors[:, self.outside(packet_type)])


@both_kernels
@settings(max_examples=30)
@given(BLOCKS, SEEDS)
def test_ranks_and_decoding_follow_galois_packet_by_packet(kernel, blocks, seed):
    world = World(kernel, blocks, seed)
    buffer, packets, before = GenerationBuffer(world.layout), [], 0
    for _ in range(sum(blocks) + 3):
        packets.append(world.packet())
        after = rank(world.vectors(packets))
        assert buffer.add(packets[-1]) == (after > before)
        before = after
        # One type at a time, so that the others have several packets to catch up with.
        packet_type = world.random.choice(world.types)
        assert buffer.rank(packet_type) == world.rank_within(packets, packet_type)
        session = world.random.randrange(len(blocks))
        solved = world.rank_within(packets, 1 << session) == blocks[session]
        assert buffer.decodes(session) == solved
        if solved:
            assert buffer.decode(session) == world.contents[session]


@both_kernels
@settings(max_examples=30)
@given(BLOCKS, st.integers(0, 12), SEEDS)
def test_recoded_packets_fill_the_span_within_their_type(kernel, blocks, count, seed):
    world = World(kernel, blocks, seed)
    buffer, packets = world.holding(count)
    for packet_type in world.types:
        within = world.rank_within(packets, packet_type)
        recoded = [buffer.recode(packet_type, world.random) for _ in range(within + 3)]
        if not within:
            assert recoded == [None] * 3
            continue
        vectors = world.vectors(recoded)
        assert not vectors[:, world.outside(packet_type)].any()
        assert rank(vectors) == within
        assert rank(world.vectors(packets + recoded)) == rank(world.vectors(packets))
        vector, payload = recoded[0][: sum(blocks)], recoded[0][sum(blocks) :]
        assert payload == combination(vector, world.originals)


@both_kernels
@settings(max_examples=30)
@given(BLOCKS, st.integers(0, 10), st.integers(0, 10), SEEDS)
def test_a_witness_shows_whether_a_type_holds_news(kernel, blocks, sent, held, seed):
    world = World(kernel, blocks, seed)
    (sender, _), (receiver, packets) = world.holding(sent), world.holding(held)
    witnesses = [receiver.witness(world.random) for _ in range(4)]
    known = world.vectors(packets)
    assert all(not any(combination(each, known.T)) for each in witnesses if held)
    for packet_type in world.types:
        offered = [sender.recode(packet_type, world.random) for _ in range(4)]
        together = world.vectors(packets + list(filter(None, offered)))
        helps = any(sender.can_help(packet_type, each) for each in witnesses)
        assert helps == (rank(together) > rank(known))


@both_kernels
def test_asking_about_a_witness_changes_no_later_answer(kernel):
    layout, random = Layout([3, 3], 8, kernel), Random(0)
    source, asked, receiver = (GenerationBuffer(layout) for _ in range(3))
    source.load(0, b"one")
    source.load(1, b"two")
    packets = [source.recode(each, random) for each in (1, 1, 3, 2, 2, 3)]
    for packet in packets[:3]:
        receiver.add(packet)
    witness, answers = receiver.witness(random), set()
    for count, packet in enumerate(packets, 1):
        asked.add(packet)
        fresh = GenerationBuffer(layout)
        assert all(map(fresh.add, packets[:count]))
        for packet_type in (1, 2, 3):
            answers.add(answer := asked.can_help(packet_type, witness))
            assert answer == fresh.can_help(packet_type, witness)
    assert answers == {False, True}


@both_kernels
def test_a_witness_misses_news_once_in_256_times(kernel):
    world = World(kernel, [3, 2], 0)
    sender, receiver = GenerationBuffer(world.layout), GenerationBuffer(world.layout)
    sender.load(0, b"news")
    while receiver.rank(1) < 2:
        receiver.add(sender.recode(1, world.random))
    misses = sum(not sender.can_help(1, receiver.witness(world.random)) for _ in range(12_800))
    assert 28 <= misses <= 75  # the binomial's 99.9% interval around 50


@both_kernels
def test_a_session_is_decoded_from_mixed_packets_and_side_information(kernel):
    layout, random = Layout([20, 20, 20], 1500, kernel), Random(0)
    relay, viewer = GenerationBuffer(layout), GenerationBuffer(layout)
    wanted = random.randbytes(29_000)
    relay.load(0, wanted)
    relay.load(2, random.randbytes(25_000))
    for packet_type in (0b101, 0b100):
        assert not viewer.decodes(0)
        target = viewer.rank(0b111) + 20
        while viewer.rank(0b111) < target:
            viewer.add(relay.recode(packet_type, random))
    assert viewer.decode(0) == wanted
    with pytest.raises(ValueError, match="cannot be decoded yet"):
        viewer.decode(1)


@both_kernels
def test_zero_repeated_and_dependent_vectors_change_nothing(kernel):
    world = World(kernel, [3], 0)
    first, second, third = (
        vector + combination(vector, world.originals)
        for vector in (b"\0\5\7", b"\2\3\0", b"\0\0\x09")
    )
    dependent = combination(b"\x53\xca", matrix([first, second], world.layout.width))
    buffer, zero = GenerationBuffer(world.layout), bytes(3) + b"not zeros"
    arrivals = [zero, first, first, second, dependent, zero, third, third]
    assert np.flatnonzero([buffer.add(packet) for packet in arrivals]).tolist() == [1, 3, 6]
    assert buffer.decode(0) == world.contents[0]


def through_a_relay(layout, session, content):
    source, relay, viewer = (GenerationBuffer(layout) for _ in range(3))
    source.load(session, content)
    random = Random(0)
    for _ in range(layout.block_sizes[session] + 5):
        relay.add(source.recode(1 << session, random))
        viewer.add(relay.recode(1 << session, random) or bytes(layout.width))
    return viewer.decode(session)


@both_kernels
@pytest.mark.parametrize("length", [0, 1, 69, 1495, 1496, 1497, 1499, 1500, 1501, 4496])
@pytest.mark.parametrize("zeros", [0, 1, 2000])
def test_content_keeps_its_length_and_trailing_zeros(kernel, length, zeros):
    content = (b"\xa7" * max(0, length - zeros)).ljust(length, b"\0")
    assert through_a_relay(Layout([2, 3], 1500, kernel), 1, content) == content


@both_kernels
def test_what_does_not_fit_is_refused(kernel):
    buffer = GenerationBuffer(Layout([3], 1500, kernel))
    with pytest.raises(ValueError, match="4497 bytes do not fit"):
        buffer.load(0, bytes(4497))
    with pytest.raises(ValueError, match="1503 bytes, not 1502"):
        buffer.add(bytes(1502))


@pytest.mark.parametrize(
    ("blocks", "payload"),
    [
        ([1], 8),
        ([4, *[limits.BLOCK] * 4], 8),
        ([3], limits.MTU - DATA_HEADER - 3),
        pytest.param(
            [4, *[limits.BLOCK] * 4],
            limits.MTU - DATA_HEADER - limits.BLOCK_SUM,
            marks=pytest.mark.slow,
        ),
    ],
)
def test_the_smallest_and_largest_sizes_allowed(blocks, payload):
    layout, random = Layout(blocks, payload, best_kernel()), Random(0)
    contents = [random.randbytes(content_capacity(size, payload)) for size in blocks]
    source, viewer = GenerationBuffer(layout), GenerationBuffer(layout)
    for session, content in enumerate(contents):
        source.load(session, content)
    for _ in range(sum(blocks) + 3):
        viewer.add(source.recode(layout.all_sessions, random))
    assert [viewer.decode(session) for session in range(len(blocks))] == contents
    assert viewer.rank(1) == blocks[0]
    assert not source.can_help(layout.all_sessions, viewer.witness(random))
