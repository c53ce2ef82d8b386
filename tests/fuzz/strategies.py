"""Frames of every kind, with any values that the wire can carry."""

from hypothesis import strategies as st

from node_agent.protocol.frames import (
    LOSS_STEPS,
    MAX_RATE,
    Control,
    Data,
    Feedback,
    Offer,
    Report,
    Request,
    pack_control,
    pack_data,
)

BYTE, SHORT, LONG = (st.integers(0, 2**bits - 1) for bits in (8, 16, 32))
RATE = st.floats(0, MAX_RATE, width=32, exclude_max=True)
RATES = st.dictionaries(st.integers(1, 255), RATE, max_size=4)
BYTES = st.binary(max_size=20)

DATA = st.builds(
    lambda header, vector, payload: Data(*header, len(vector), vector + payload),
    st.tuples(st.integers(1, 255), st.booleans(), SHORT, LONG, LONG),
    st.binary(min_size=1, max_size=20),
    st.binary(min_size=1, max_size=40),
)
MESSAGES = st.one_of(
    st.none(),
    st.builds(Offer, LONG, BYTE, RATES, BYTES),
    st.builds(
        Request,
        epoch=LONG,
        rounds=BYTE,
        ready=st.booleans(),
        wants=st.none() | st.integers(0, 7),
        total_capacity=RATE,
        capacity=RATE.filter(bool),
        loss=st.floats(0, 1, width=32),
        from_others=RATES,
        rates=RATES,
        note=BYTES,
    ),
    st.builds(Feedback, BYTES | st.binary(min_size=8, max_size=8)),
)
TIME = st.floats(0, 1000, width=16)
REPORTS = st.builds(
    Report,
    BYTE,
    SHORT,
    st.floats(2**-10, 2**30, width=32) | st.just(float("inf")),
    st.integers(0, LOSS_STEPS).map(lambda steps: steps / LOSS_STEPS),
    TIME,
    TIME,
    TIME,
    st.booleans(),
)
PARSED = DATA | st.builds(
    Control, LONG, LONG, LONG, st.booleans(), st.booleans(), MESSAGES, st.none() | REPORTS
)


def pack(parsed):
    if isinstance(parsed, Data):
        return pack_data(parsed)
    return pack_control(parsed, from_parent=isinstance(parsed.message, Offer))


def overwritten(frame, edits):
    changed = bytearray(frame)
    for place, value in edits:
        changed[place % len(changed)] = value
    return bytes(changed)


EDITS = st.lists(st.tuples(st.integers(12, 70), BYTE), min_size=1, max_size=3)
FRAMES = PARSED.map(pack)
DAMAGED = st.one_of(
    st.builds(overwritten, FRAMES, EDITS),
    st.builds(lambda frame, cut: frame[: cut % len(frame)], FRAMES, BYTE),
    st.builds(lambda frame, rest: frame[:16] + rest, FRAMES, st.binary(max_size=80)),
    st.binary(max_size=40),
)
