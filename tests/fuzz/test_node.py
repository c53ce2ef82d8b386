import gc
import tracemalloc
from dataclasses import replace
from random import Random

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from node_agent.host.content_file import open_content
from node_agent.protocol.frames import (
    MAX_RATE,
    TICKS,
    Control,
    Data,
    Feedback,
    Gossip,
    Kind,
    Offer,
    Report,
    parse,
    stamp_of,
)
from node_agent.protocol.sizes import UNCODED
from tests.fuzz.network import (
    CHANNELS,
    LINKS,
    PERIOD,
    RATE,
    SCHEMES,
    START,
    Network,
    plan,
    watchdog,
)
from tests.fuzz.strategies import overwritten, pack

DOWN, UP = ("relay", "viewer"), ("viewer", "relay")
SOURCE_DOWN, SOURCE_UP = ("s1", "relay"), ("relay", "s1")
HOUR = 3600 * TICKS
MOST_BELIEVED = 10 * 2 * RATE
"""A false report of a faster link is believed up to ten times all sources' rates."""
WILD_RATES = [0.0, 1e-45, 1e-6, 1e-3, 1.0, RATE, 1e4, 0.99 * MAX_RATE]

every_scheme = pytest.mark.parametrize("scheme", SCHEMES)


def changed(frame, **fields):
    return pack(parse(frame)._replace(**fields))


def with_message(frame, now, **fields):
    """The frame's message with other values, stamped so that it counts as the newest."""
    control = parse(frame)
    message = replace(control.message, **fields)
    return pack(control._replace(stamp=stamp_of(now) + 20, message=message))


def unusable_frames(network):
    down, up, now = network.latest[SOURCE_DOWN], network.latest[SOURCE_UP], network.now
    data, offer, request = down[Kind.DATA], down[Kind.OFFER], up[Kind.REQUEST]
    for channel, frames in ((SOURCE_DOWN, down), (SOURCE_UP, up)):
        for frame in frames.values():
            for length in (0, 13, 15, 20, len(frame) - 1):
                yield channel, frame[:length], "truncated"
            yield channel, frame[:12] + b"\x86\xdd" + frame[14:], "foreign"
            yield channel, overwritten(frame, [(14, 2)]), "version"
            yield channel, overwritten(frame, [(15, 7)]), "malformed"
            yield channel, changed(frame, stamp=HOUR), "future"
    yield SOURCE_UP, data, "misdirected"
    yield SOURCE_UP, offer, "misdirected"
    yield SOURCE_DOWN, request, "misdirected"
    yield SOURCE_DOWN, up[Kind.FEEDBACK], "misdirected"
    yield SOURCE_DOWN, changed(data, generation=900), "future"
    yield SOURCE_DOWN, changed(data, generation=2**32 - 1), "future"
    yield SOURCE_DOWN, changed(offer, rates_ack=HOUR), "future"
    yield SOURCE_DOWN, with_message(offer, now, epoch=HOUR), "future"
    yield SOURCE_DOWN, data + b"\0", "malformed"
    yield SOURCE_DOWN, changed(data, packet_type=0), "malformed"
    yield SOURCE_DOWN, changed(data, packet_type=4), "malformed"
    yield SOURCE_DOWN, changed(data, coefficients=4), "malformed"
    yield SOURCE_DOWN, with_message(offer, now, has={4: 1.0}), "malformed"
    yield SOURCE_UP, with_message(request, now, wants=2), "malformed"
    yield SOURCE_UP, with_message(request, now, loss=float("nan")), "malformed"
    yield SOURCE_UP, with_message(request, now, rates={1: float("inf")}), "malformed"


@every_scheme
def test_unusable_frames_are_counted_and_change_nothing(scheme):
    calm, troubled = [], []
    Network(scheme, tap=lambda *sent: calm.append(sent)).run(1.23).run(2)
    network = Network(scheme, tap=lambda *sent: troubled.append(sent)).run(1.23)
    for channel, frame, reason in list(unusable_frames(network)):
        expected = dict(network.counts(channel).rejected)
        expected[reason] = expected.get(reason, 0) + 1
        network.inject(channel, frame)
        assert network.counts(channel).rejected == expected, frame[:60].hex()
    network.run(2)
    assert network.decoded["viewer"]
    assert troubled == calm


@every_scheme
def test_feedback_that_the_scheme_cannot_read_is_counted(scheme):
    network = Network(scheme).run(1.23)
    feedback = network.latest[SOURCE_UP][Kind.FEEDBACK]
    network.inject(SOURCE_UP, with_message(feedback, network.now, body=b"crooked"))
    assert network.counts(SOURCE_UP).rejected == {"malformed": 1}


def wild_rates(random):
    return {each: random.choice(WILD_RATES) for each in (1, 2, 3) if random.random() < 0.6}


def wild_message(message, now, random):
    if isinstance(message, Gossip):  # its check would stop any change
        return message if random.random() < 0.5 else Gossip(overwritten(message.body, [(9, 0x7B)]))
    if isinstance(message, Feedback):
        body = message.body * random.choice([1, 1, 2, 50])
        edits = [(random.randrange(99), random.choice([0, 1, 3, 0x7B, 255])) for _ in range(2)]
        return Feedback(overwritten(body, edits) if body else body)
    fields = {
        "epoch": stamp_of(now + random.choice([0, 0, 1.9])),
        "rounds": random.choice([0, 1, 20, 254, 255]),
        "note": random.randbytes(random.choice([0, 1, 9, 18, 1000])),
    }
    if isinstance(message, Offer):
        fields["has"] = wild_rates(random)
    else:
        fields |= {name: wild_rates(random) for name in ("from_others", "rates")}
        fields |= {name: random.choice(WILD_RATES) for name in ("total_capacity", "capacity")}
        fields["loss"] = random.choice([0, 0.5, 0.9999999, 1])
        fields["wants"] = random.choice([None, 0, 1])
        fields["ready"] = random.random() < 0.8
    return replace(message, **{k: v for k, v in fields.items() if random.random() < 0.6})


def wild_report(report, random):
    if random.random() < 0.5:
        return report
    numbers = (
        random.randrange(256),
        random.choice([0, 20, 65_535, report.sequence if report else 1]),
    )
    times = [random.choice([0, 0.001, 0.5, 60_000]) for _ in range(3)]
    loss = random.choice([0, 0.5, 1])
    return Report(*numbers, random.choice(WILD_RATES), loss, *times, random.random() < 0.5)


def mutated(frame, now, random):
    """Mostly a frame that passes the checks, since those reach furthest."""
    if random.random() < 0.2:
        return overwritten(frame, [(random.randrange(14, 70), random.randrange(256))])
    parsed = parse(frame)
    stamp = max(0, stamp_of(now + random.choice([0.002, 0.002, 0.002, 1.9, -1])))
    if isinstance(parsed, Data):
        vector = bytes(random.choice([0, 0, 1, 200]) for _ in range(parsed.coefficients))
        sequence = parsed.sequence + random.choice([-3, 0, 1, 900, 40_000])
        generation = max(0, parsed.generation + random.randint(-2, 3))
        header = (random.randint(1, 3), random.random() < 0.3, sequence % 65_536, generation, stamp)
        if parsed.field == UNCODED:
            vector = (1 << 8 * random.randrange(len(vector))).to_bytes(len(vector))
        packet = vector + parsed.packet[len(vector) :]
        return pack(Data(*header, len(vector), packet, parsed.field))
    acks = [random.choice([ack, 0, stamp]) for ack in parsed[1:3]]
    message = parsed.message and wild_message(parsed.message, now, random)
    flags = random.random() < 0.5, random.random() < 0.1
    return pack(Control(stamp, *acks, *flags, message, wild_report(parsed.report, random)))


def pester(network, random, count, channels=CHANNELS):
    for _ in range(count):
        channel = random.choice(channels)
        frame = random.choice(list(network.latest[channel].values()))
        network.inject(channel, mutated(frame, network.now, random))
        network.run(random.choice([0, 0.002, 0.02, 0.1]))


def assert_no_flood(network, injected, rate):
    for link in LINKS:
        assert network.sent[link, False] <= rate * network.now + 12
    # A new epoch takes at most 20 rounds, and a frame's repeats come at most every 20 ms.
    for channel in CHANNELS:
        assert network.sent[channel, True] <= 120 * network.now + 22 * (1 + injected)


def assert_streams_again(network, scheme):
    """Frames are not authenticated, so a false message holds until the next true one."""
    network.run(2.1).renegotiate()
    network.run(5)
    for name, source in (("relay", "s1"), ("viewer", "s2")):
        last = network.decoded[name][-1]
        assert last.generation >= (network.now - START) / PERIOD - 2, f"{name} has stalled"
        assert last.content == open_content(plan(source, scheme, 1))(last.generation)


def survives(scheme, seed, count, channels):
    with watchdog(10):
        network = Network(scheme).run(1.23)
        pester(network, Random(seed), count, channels)
        assert_no_flood(network, count, MOST_BELIEVED)
        assert_streams_again(network, scheme)
    assert_no_flood(network, count, MOST_BELIEVED)


TROUBLE = {
    "seed": st.integers(0, 2**32),
    "count": st.integers(1, 40),
    "channels": st.lists(st.sampled_from(CHANNELS), min_size=1, unique=True),
}


@every_scheme
@settings(max_examples=30)
@given(**TROUBLE)
def test_a_streaming_node_survives_mutated_frames(scheme, seed, count, channels):
    survives(scheme, seed, count, channels)


ABSURD_REQUEST = bytes.fromhex(
    "ffffffffffff 020000000002 88b5 01 04"  # a request
    "00 00003020 00000028 00003020"  # flags, stamp and acknowledgements
    "0000300c 00 01 00"  # a new epoch at 1.23 s, round 0, ready, wants s1
    "41f00000 3a83126f 3f000000"  # 30 packets/s in all, 0.001 on this link, half of them lost
    "02 01 537d70a4 02 3a83126f"  # from other parents, 1.09e12 of s1 and 0.001 of s2
    "01 01 41f00000 0001 02"  # 30 of s1 from this one, and the note of `adaptive`
)


def test_a_child_that_claims_an_absurd_inflow_does_not_stop_the_solver():
    """Believed in full, this frame makes the relay's linear program unbounded."""
    request = parse(ABSURD_REQUEST).message
    assert request.from_others[1] > 1e12
    with watchdog(10):
        network = Network("adaptive").run(1.23)
        network.inject(UP, ABSURD_REQUEST)
        assert network.counts(UP).rejected == {}
        assert parse(network.latest[DOWN][Kind.OFFER]).message.epoch == request.epoch
        assert_streams_again(network, "adaptive")
    assert_no_flood(network, 1, MOST_BELIEVED)


def test_one_report_of_a_trickle_with_absurd_jitter_does_not_fill_the_link_with_padding():
    network = Network("inter").run(1.23)
    stamp, report = stamp_of(1.232), Report(131, 8, 0.001, 0.0, 0.5, 60_000.0, 0.0, True)
    network.inject(SOURCE_UP, pack(Control(stamp, stamp, stamp, True, False, None, report)))
    assert_no_flood(network, 1, MOST_BELIEVED)
    assert_streams_again(network, "inter")


@pytest.mark.slow
@every_scheme
@settings(max_examples=1000)
@given(**TROUBLE)
def test_a_streaming_node_survives_many_more(scheme, seed, count, channels):
    survives(scheme, seed, count, channels)


@every_scheme
@pytest.mark.parametrize(
    "fields",
    [
        {"rates": {2: 0.99 * MAX_RATE}},  # of a session that this source does not have
        {"rates": {1: 0.99 * MAX_RATE}, "capacity": 0.99 * MAX_RATE},
        {"rates": {1: 1e-45}},
        {"capacity": 1e-45},
        {"loss": 1.0},
    ],
    ids=["absent session", "huge rate", "tiny rate", "tiny capacity", "total loss"],
)
def test_an_extreme_request(scheme, fields):
    with watchdog(10):
        network = Network(scheme).run(1.23)
        request = network.latest[SOURCE_UP][Kind.REQUEST]
        network.inject(SOURCE_UP, with_message(request, network.now, **fields))
        assert_streams_again(network, scheme)
    assert_no_flood(network, 1, RATE)


def growth(warm_up, work):
    """Bytes that the nodes hold after `work`, beyond those after `warm_up`."""
    held, only_nodes = [], [tracemalloc.Filter(True, "*/node_agent/*")]
    tracemalloc.start()
    try:
        for step in (warm_up, work):
            step()
            gc.collect()
            traces = tracemalloc.take_snapshot().filter_traces(only_nodes).traces
            held.append(sum(each.size for each in traces))
    finally:
        tracemalloc.stop()
    return held[1] - held[0]


@pytest.mark.parametrize("scheme", SCHEMES)
@pytest.mark.slow
def test_mutated_frames_do_not_grow_memory(scheme):
    network, random = Network(scheme).run(1.23), Random(0)

    def trouble(count):
        pester(network, random, count)
        # Open buffers vary by 100 kB with the moment, so measure at one point of a calm period.
        network.run(2.1).renegotiate()
        network.run(3 - network.now % PERIOD)

    assert growth(lambda: trouble(300), lambda: trouble(600)) < 100_000


def test_a_probe_without_end_does_not_grow_memory():
    network = Network("inter").run(1.23)
    data = network.latest[DOWN][Kind.DATA]

    def probe(sequences):
        for sequence in sequences:
            network.inject(DOWN, changed(data, probing=True, sequence=sequence))

    assert growth(lambda: probe(range(1100)), lambda: probe(range(1100, 3100))) < 20_000


@every_scheme
def test_late_packets_never_spoil_a_later_generation(scheme):
    sent, random = [], Random(0)
    network = Network(scheme, 300, tap=lambda _, *where: sent.append(where)).run(START)
    contents = {
        name: open_content(plan(source, scheme, 1))
        for name, source in (("relay", "s1"), ("viewer", "s2"))
    }
    for generation in range(300):
        network.run(PERIOD)
        for name, content in contents.items():
            decoded = {event.generation: event.content for event in network.decoded[name]}
            assert decoded[generation] == content(generation)
        for channel, frame in random.choices(sent, k=5) + random.choices(sent[-100:], k=5):
            if frame[15] == Kind.DATA:
                network.inject(channel, frame)
