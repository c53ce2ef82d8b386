import math
from statistics import fmean

import pytest

from node_agent.protocol.link.pacer import Pacer
from node_agent.protocol.link.prober import Prober
from tests.link.support import Pair, state_of


def slots(pacer, count, late=0.0):
    times = []
    for _ in range(count):
        times.append(max([pacer.due, late, *times]))
        pacer.take_slot(times[-1])
    return times


def paced(rate, capacity=100.0):
    pacer = Pacer(state_of(capacity))
    pacer.set_rate(rate, 0.0, 0.0)
    return pacer


@pytest.mark.parametrize(("rate", "gap"), [(20, 0.05), (100, 0.01), (math.inf, 0.01)])
def test_slots_keep_to_the_lower_of_the_schemes_rate_and_the_links(rate, gap):
    assert slots(paced(rate), 50) == pytest.approx([gap * n for n in range(50)])


def test_a_control_frame_pushes_the_slots_of_a_full_link_back():
    pacer = paced(100)
    slots(pacer, 1)
    pacer.charge(0.5)
    assert slots(pacer, 2) == pytest.approx([0.015, 0.025])


def test_a_late_sender_makes_up_for_20_ms_and_no_more():
    assert slots(paced(1000, 1000), 30, late=5.0).count(5.0) in (20, 21)


def test_an_idle_link_has_no_slot_and_starts_at_its_phase():
    pacer = paced(0)
    assert pacer.idle and pacer.due == math.inf
    pacer.set_rate(20, 3.0, 0.5)
    assert pacer.due == pytest.approx(3.025)


@pytest.mark.parametrize("wire", [False, True])
@pytest.mark.parametrize(("before", "after"), [(160, 28), (300, 5), (50, 45)])
@pytest.mark.parametrize("delay", [0.0, 0.02, 0.1])
def test_a_queue_is_no_longer_than_a_round_trip_makes_it_and_then_drains(
    wire, before, after, delay
):
    pair = Pair(before, delay, wire=wire).run(2, math.inf)
    pair.forward.rate = after
    unavoidable = before * (2 * delay + 0.05) + 10
    pair.run(4 + unavoidable / after)
    assert max(pair.waits(100)) * after <= unavoidable
    waits = pair.run(7).waits(3)
    assert max(waits) * after < 1.5
    assert len(waits) >= 0.93 * 3 * after


def test_a_link_that_changes_every_second_is_kept_full_with_a_short_queue():
    pair, rates = Pair(60).run(1, math.inf), [30, 80, 45, 120, 60, 25, 50, 90, 40, 70] * 2
    for rate in rates:
        pair.forward.rate = rate
        pair.run(1)
    waits = pair.waits(len(rates))
    assert len(waits) > 0.9 * sum(rates) and fmean(waits) < 0.06


def test_frames_that_vanished_do_not_stall_the_sender():
    pair = Pair().run(1, math.inf)
    pair.forward.loss = 1.0
    pair.run(0.6).forward.loss = 0.0
    assert len(pair.run(2).waits(1)) >= 98


def due_prober(rate=50.0):
    prober = Prober(state_of(rate), queue=100)
    assert not prober.is_due(rate, 0.0)
    return prober


def test_only_a_link_that_holds_its_sender_back_is_probed():
    assert due_prober().is_due(50, 2.0) and not due_prober().is_due(20, 2.0)


@pytest.mark.parametrize("decoded", [False, True])
def test_a_probe_uses_the_middle_of_a_decoded_generation_or_else_idle_time(decoded):
    prober, fitting = due_prober(), []
    for sent in range(20):
        now = 2 + sent / 50
        fitting += [sent] * prober.fits(7, decoded, 40, 20, now)
        prober.note_frame(7, now)
    assert fitting == list(range(2, 15)) * decoded
    assert 2.5 < prober.idle_time() < 3.5
    prober.note_probe(3.5)
    assert prober.idle_time() == math.inf


def test_a_probe_fits_the_queue_and_outlasts_the_burst_of_a_fast_link():
    assert Prober(state_of(50), queue=1).length == 3
    assert Prober(state_of(1000), queue=100).length > 20 + 2


def test_the_queue_meant_for_a_collapsed_link_is_not_sent_at_its_old_rate():
    link = state_of(100.0)
    pacer = Pacer(link)
    pacer.set_rate(math.inf, 0.0, 0.0)
    slots(pacer, 1)
    link.forward.rate, link.forward.restless = 0.001, True
    pacer.hear(0, 0.1, 0.1)
    link.forward.rate = 100.0
    pacer.hear(40_000, 0.2, 0.2)  # a restarted child reports on no frame that is known
    assert slots(pacer, 100, late=0.2).count(0.2) < 10
