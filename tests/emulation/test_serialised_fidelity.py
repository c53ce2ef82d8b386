"""What the machine's waits take from a full serialised link, against a link that is stepped."""

from dataclasses import replace

import pytest

from testbed.backends.mininet.fidelity import checks, serialised
from testbed.backends.mininet.links.slowing import SlowedChannel
from tests.emulation.test_fidelity import CHANNEL, meter_of, reading
from tests.emulation.test_live_fidelity import DURATION, Stalls

SERIALISED = replace(CHANNEL, serialisation=True)
MANY_SHORT = Stalls(20, 0.003, 0.015)


def idle_share(stalls, pps):
    """Each frame may set out 2 ms before the wire is free, unless the machine has stalled."""
    free, frames = 0.0, 0
    while free < DURATION:
        free, frames = max(free, stalls.after(free - 0.002)) + 1 / pps, frames + 1
    return 1 - frames / pps / free


@pytest.mark.parametrize("pps", [20, 90, 400, 3000])
@pytest.mark.parametrize(
    "kind", [(0, 0, 0), (50, 0.001, 0.004), (20, 0.003, 0.015), (2, 0.02, 0.06)]
)
def test_the_estimate_is_near_the_time_that_a_full_link_stands_idle(kind, pps):
    stalls = Stalls(*kind)
    estimate = serialised.idle_time(stalls.lateness(max(pps, 500)), 1 / pps) / DURATION
    assert estimate / 3 - 0.01 < idle_share(stalls, pps) < 1.2 * estimate + 0.002


def idling(pps, full_for=DURATION, channel=SERIALISED, slowdown=1, readings=40):
    times = [DURATION * step / readings for step in range(1, readings + 1)]
    counts = (reading(slowdown * time, int(pps * min(time, full_for))) for time in times)
    return serialised.Idling.of(meter_of(*counts, channel=channel), MANY_SHORT.lateness(), DURATION)


def lost(*arguments, **options):
    return idling(*arguments, **options).lost / DURATION


def test_a_full_link_fails_though_no_queue_stood_and_no_wait_was_long():
    assert not MANY_SHORT.lateness().behind
    (problem,) = serialised.check_shares({"a→b": lost(95), "b→a": lost(5)})
    assert "a→b idle" in problem and checks.is_about_speed(problem)


def test_only_the_time_in_which_it_is_full_counts():
    assert lost(95, full_for=DURATION / 4) == pytest.approx(lost(95) / 4)
    assert lost(70) == lost(70, readings=2000) == lost(95, channel=CHANNEL) == 0
    assert not list(serialised.check_shares({"a→b": lost(95, full_for=1)}))


def test_a_slowed_link_is_judged_in_the_scenarios_time():
    slow = SlowedChannel(**vars(SERIALISED) | {"rate": SERIALISED.rate / 4}, slowdown=4)
    assert lost(95, channel=slow, slowdown=4) == pytest.approx(lost(95))


def test_generations_take_longer_on_a_link_that_rests_between_them():
    rests = idling(30)
    assert rests.lost == 0 and rests.sending == pytest.approx(0.3 * DURATION, rel=0.01)
    assert rests.stretch(rests.sending) == rests.stretch(1) == pytest.approx(lost(95), rel=0.01)
    assert rests.stretch(10 * rests.sending) == pytest.approx(rests.stretch(1) / 10)


def test_the_waits_of_a_sender_that_rests_fell_in_the_time_in_which_it_worked():
    assert idling(95, full_for=DURATION / 4).added == pytest.approx(idling(95).added, rel=0.01)
