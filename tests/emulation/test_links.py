"""Real links under a steady load. Medians and wide intervals keep these steady on a busy machine;
scripts/bench_links.py holds the links to their exact targets."""

import math
from dataclasses import asdict
from itertools import pairwise
from statistics import mean, median, quantiles

import pytest

from testbed.backends.mininet.doctor.link_tests import LinkTest, Step, frames_a_second, measure
from testbed.scenario.link_model import Channel
from tests.emulation.support import adds_up

pytestmark = pytest.mark.mininet

SECONDS = 10
FRAME = 1 / frames_a_second(1)


def link(pps, **settings):
    return Channel(pps * FRAME, **settings)


def outage(state, **settings):
    channel = link(200, **settings)
    steps = [Step(3, channel, state=state), Step(5, channel)]
    return LinkTest(channel, data=100, back=50, steps=steps)


TRIALS = {
    "8 kbit/s": LinkTest(Channel(8000), data=2),
    "10 pps": LinkTest(link(10), data=100),
    "full": LinkTest(link(100), data=200, control=10),
    "one-frame queue": LinkTest(link(50, queue=1), data=100),
    "idle": LinkTest(link(100)),
    "idle with a wire": LinkTest(link(100, delay=0.01)),
    "0.5%": LinkTest(link(2000, loss=0.005), data=1000),
    "0, 20%, 0": LinkTest(
        link(1000), data=300, steps=[Step(3, link(1000, loss=0.2)), Step(7, link(1000))]
    ),
    "one way": LinkTest(link(1000, loss=0.3), data=200, back=200),
    "bursts": LinkTest(link(2000, loss=0.1, burst=4), data=1000),
    "jitter": LinkTest(
        link(1000, delay=0.03, jitter=0.01), Channel(delay=0.005), data=200, back=50
    ),
    "delay appears": LinkTest(link(1000), data=50, steps=[Step(5, link(1000, delay=0.04))]),
    "slowed reverse": LinkTest(link(100), back=100, steps=[Step(5, link(100), link(20, queue=5))]),
    "rate change": LinkTest(
        link(50, loss=0.2, delay=0.05), data=100, steps=[Step(2, link(200, loss=0.2, delay=0.05))]
    ),
    "serialised": LinkTest(
        link(50, delay=0.01, serialisation=True),
        data=10,
        steps=[Step(5, link(20, delay=0.01, serialisation=True))],
    ),
    "down": outage("down"),
    "down with a wire": outage("down", delay=0.05),
    "blackhole": outage("blackhole"),
}


@pytest.fixture(scope="module")
def trials(slowdown):
    """A serialised link cannot make up for a stall, but loses less if its frames take long."""
    pps = 100 / slowdown
    full = LinkTest(link(pps, serialisation=True), data=2 * pps, control=pps / 10)
    return TRIALS | {"serialised and full": full}


@pytest.fixture(scope="module")
def measurement(trials):
    return measure(list(trials.values()), SECONDS)


@pytest.fixture
def outcomes(trials, measurement):
    return dict(zip(trials, measurement.outcomes, strict=True))


def lost_between(flow, first, last):
    return 1 - sum(first <= number < last for number in flow.numbers) / (last - first)


def sigmas(loss, frames):
    return 5 * math.sqrt(loss * (1 - loss) / frames)


def delays_between(flow, start, end):
    return [delay for sent, delay in zip(flow.sent, flow.delays, strict=True) if start < sent < end]


def assert_delayed(delays, expected):
    assert median(delays) == pytest.approx(expected, abs=0.001)


def typical_rate(flow, start, end):
    return median(flow.rate(second, second + 1) for second in range(start, end))


def test_healthy_links_raise_no_problem_and_account_for_every_frame(measurement, outcomes):
    assert measurement.problems == []
    for name, outcome in outcomes.items():
        assert adds_up(asdict(outcome.forward)) and adds_up(asdict(outcome.reverse)), name
        assert outcome.forward.delivered == len(outcome.data.numbers + outcome.control.numbers)
        assert outcome.reverse.delivered == len(outcome.back.numbers)


def test_8_kbit(outcomes):
    assert outcomes["8 kbit/s"].data.rate(1, SECONDS) == pytest.approx(8000, rel=0.03)
    assert outcomes["8 kbit/s"].forward.in_flight > 0


@pytest.fixture
def fast_link():
    return measure([LinkTest(Channel(1e8, queue=150), data=1.2 * frames_a_second(1e8))], 2)


def test_100_mbit(fast_link):
    flow = fast_link.outcomes[0].data
    assert fast_link.problems == []
    assert median(flow.rate(i / 10, (i + 1) / 10) for i in range(3, 20)) == pytest.approx(1e8, 0.02)


def test_a_slow_link_opens_with_two_frames_and_no_more(outcomes):
    times = outcomes["10 pps"].data.arrived
    assert sum(time < times[0] + 0.08 for time in times) <= 2
    assert 9 <= sum(time < times[0] + 0.95 for time in times) <= 11


def test_twice_the_capacity_overflows_and_control_jumps_the_queue(outcomes):
    full = outcomes["full"]
    control_share = 10 * 100 * 8
    assert typical_rate(full.data, 1, SECONDS) == pytest.approx(100 * FRAME - control_share, 0.01)
    assert full.forward.overflowed > 800
    assert median(delays_between(full.data, 2, SECONDS)) == pytest.approx(1, abs=0.03)
    assert len(full.control.numbers) >= 10 * SECONDS - 5
    assert full.control.median_delay < 0.011


def test_a_serialised_frame_takes_its_length_at_the_rate_of_the_moment(outcomes):
    flow = outcomes["serialised"].data
    assert_delayed(delays_between(flow, 0, 4.9), 0.01 + 1 / 50)
    assert_delayed(delays_between(flow, 5.5, SECONDS), 0.01 + 1 / 20)


def test_a_full_serialised_link_keeps_its_rate_and_control_waits_for_one_frame(outcomes, slowdown):
    full = outcomes["serialised and full"]
    rate = typical_rate(full.data, 1, SECONDS)
    assert rate * slowdown == pytest.approx(100 * FRAME - 10 * 100 * 8, 0.02)
    assert full.control.median_delay < 0.013 * slowdown


def test_a_queue_of_one_frame(outcomes):
    short = outcomes["one-frame queue"]
    assert typical_rate(short.data, 1, SECONDS) == pytest.approx(50 * FRAME, rel=0.01)
    assert short.data.median_delay < 0.021


@pytest.mark.parametrize("name", ["idle", "idle with a wire"])
def test_an_idle_link_carries_no_foreign_frames(outcomes, name):
    assert outcomes[name].forward.offered == outcomes[name].reverse.offered == 0


def test_a_loss_of_half_a_percent(outcomes):
    counts = outcomes["0.5%"].forward
    assert counts.lost / counts.offered == pytest.approx(0.005, abs=sigmas(0.005, counts.offered))


def test_loss_comes_and_goes(outcomes):
    flow = outcomes["0, 20%, 0"].data
    assert lost_between(flow, 0, 890) == lost_between(flow, 2250, 2850) == 0
    assert lost_between(flow, 1050, 2050) == pytest.approx(0.2, abs=sigmas(0.2, 1000))


def test_loss_one_way_leaves_the_other_alone(outcomes):
    outcome = outcomes["one way"]
    assert lost_between(outcome.data, 0, 1900) == pytest.approx(0.3, abs=sigmas(0.3, 1900))
    assert outcome.reverse.delivered == outcome.reverse.offered > 1900


def test_burst_loss(outcomes):
    flow = outcomes["bursts"].data
    runs = [after - before - 1 for before, after in pairwise(flow.numbers) if after > before + 1]
    assert lost_between(flow, 0, 9500) == pytest.approx(0.1, abs=0.04)
    assert mean(runs) == pytest.approx(4, abs=1.1)


def test_delay_and_jitter(outcomes):
    outcome = outcomes["jitter"]
    assert quantiles(outcome.data.delays) == pytest.approx([0.025, 0.03, 0.035], abs=0.002)
    assert min(outcome.data.delays) > 0.0199
    assert_delayed(outcome.back.delays, 0.005)
    assert outcome.back.numbers == sorted(outcome.back.numbers)


def test_delay_can_be_added_live(outcomes):
    flow = outcomes["delay appears"].data
    assert median(delays_between(flow, 0, 5)) < 0.001
    assert_delayed(delays_between(flow, 5.5, SECONDS), 0.04)


def test_an_unshaped_reverse_can_be_given_a_rate_and_a_queue(outcomes):
    flow = outcomes["slowed reverse"].back
    assert lost_between(flow, 0, 490) == 0
    assert typical_rate(flow, 6, SECONDS) == pytest.approx(20 * FRAME, rel=0.01)
    assert median(delays_between(flow, 6, SECONDS)) == pytest.approx(0.25, abs=0.02)


def test_a_rate_change_keeps_queued_frames_loss_and_delay(outcomes):
    outcome = outcomes["rate change"]
    flow = outcome.data
    assert max(flow.delays) > 0.9
    assert lost_between(flow, 100, 190) < 0.2 + sigmas(0.2, 90)
    assert lost_between(flow, 300, 950) == pytest.approx(0.2, abs=sigmas(0.2, 650))
    assert_delayed(delays_between(flow, 5, SECONDS), 0.05)
    assert outcome.forward.failed == 0


@pytest.mark.parametrize("name", ["down", "down with a wire", "blackhole"])
def test_an_outage_swallows_frames_both_ways_and_then_ends(outcomes, name):
    outcome = outcomes[name]
    for flow, counts, pace in (
        (outcome.data, outcome.forward, 100),
        (outcome.back, outcome.reverse, 50),
    ):
        assert not [time for time in flow.sent if 3.5 < time < 4.9]
        assert lost_between(flow, 0, 2 * pace) == lost_between(flow, 6 * pace, 9 * pace) == 0
        assert counts.failed == pytest.approx(2 * pace, abs=pace / 2)
        assert counts.lost == 0
