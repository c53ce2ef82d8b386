from itertools import pairwise

import pytest

from node_agent.protocol.frames import Feedback, Offer, parse
from tests.link.support import FRAME, Pair


def carrying(way, since=0.0):
    return [time for time, frame in way.control if time >= since and parse(frame).message]


@pytest.mark.parametrize("seed", range(5))
def test_a_reliable_message_crosses_a_bad_link_and_is_then_left_alone(seed):
    pair = Pair(loss=0.5, seed=seed).run(1)
    pair.parent.channel.publish(Offer(1, 2, {1: 3.0}), pair.now)
    pair.run(5)
    assert {message.rounds for _, message in pair.delivered} == {2}
    assert not carrying(pair.forward, since=4) and not pair.faults


def test_an_unreliable_message_is_sent_once():
    pair = Pair().run(1)
    pair.reverse.loss = 1.0
    pair.child.channel.publish(Feedback(b"once"), pair.now, reliable=False)
    assert len(carrying(pair.run(0.8).reverse)) == 1


def test_repeats_wait_for_the_measured_round_trip():
    pair = Pair(delay=0.005)
    pair.forward.delay = pair.reverse.delay = 0.15
    pair.run(4).child.channel.publish(Feedback(b"far"), pair.now)
    assert len(carrying(pair.run(2).reverse)) == 1


def test_repeats_back_off_while_nothing_is_acknowledged():
    pair = Pair(delay=0).run(1, offered=50)
    pair.reverse.loss = 1.0
    pair.child.channel.publish(Feedback(b"unheard"), pair.now)
    gaps = [b - a for a, b in pairwise(carrying(pair.run(6).reverse))]
    assert gaps[0] < 0.03 and gaps[-1] == pytest.approx(1.0) and len(gaps) < 20


def flood(pair, seconds):
    """Publishes the time, a hundred times a second."""
    for _ in range(round(100 * seconds)):
        body = round(1000 * pair.now).to_bytes(100)
        pair.child.channel.publish(Feedback(body), pair.now, reliable=False)
        pair.run(0.01)


def ages(pair, seconds):
    recent = [each for each in pair.delivered if each[0] > pair.now - seconds]
    return [time - int.from_bytes(message.body) / 1000 for time, message in recent]


@pytest.mark.parametrize("known", [True, False], ids=["from the start", "after a change"])
@pytest.mark.parametrize("wire", [False, True])
def test_only_the_newest_state_goes_up_a_thin_reverse_path(known, wire):
    thin = 24_000 / 8 / FRAME
    pair = Pair(back=thin if known else None, wire=wire).run(1)
    pair.reverse.rate = thin
    flood(pair, 20)
    fresh = sorted(ages(pair, 15))
    assert fresh[len(fresh) // 2] < 0.1 and fresh[-1] < 0.4
    assert len(fresh) > 15 * 0.5 * 3000 / 145 and not pair.faults


def test_a_reverse_path_that_has_widened_is_used():
    pair = Pair(back=1.0).run(1)
    pair.reverse.rate = 100.0
    flood(pair, 12)
    assert len(ages(pair, 2)) > 190


@pytest.mark.parametrize("delay", [0, 0.05])
def test_silence_is_noticed_at_both_ends_and_so_is_its_end(delay):
    pair = Pair(delay=delay).run(1, offered=50)
    pair.forward.loss = 1.0
    assert not pair.run(0.9).faults
    pair.run(0.4 + 8 * delay)
    assert (pair.child.channel.fault, pair.parent.channel.fault) == ("silence", "deaf")
    pair.forward.loss = 0.0
    pair.run(0.7)
    assert (pair.child.channel.fault, pair.parent.channel.fault) == (None, None)


@pytest.mark.parametrize("seed", range(3))
def test_a_link_of_one_to_four_frames_a_second_is_slow_and_not_silent(seed):
    pair = Pair(150, loss=0.02, seed=seed).run(2, offered=150)
    for rate in [4, 1, 2, 1, 1, 3, 1, 4, 2, 1] * 3:
        pair.forward.rate = rate
        pair.run(1)
    assert not pair.faults and pair.parent.link.forward.rate <= 4.2
