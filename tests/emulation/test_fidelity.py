"""The checks, on made-up counters: each passes a healthy run and fails a faulty one."""

from dataclasses import asdict
from random import Random

import numpy as np
import pytest
from scipy.stats import binom

from node_agent.host.lateness import Lateness
from node_agent.host.sockets import SocketCounts
from testbed.backends.mininet.fidelity import checks, live, waits
from testbed.backends.mininet.hosts.names import safe_names
from testbed.backends.mininet.links.channel_meter import ChannelMeter, CounterReading, LossSample
from testbed.backends.mininet.links.counters import QueueCounts
from testbed.backends.mininet.links.wire import LaneCounts, WireHealth
from testbed.scenario.link_model import Channel
from testbed.scenario.loading import parse
from tests.emulation.support import adds_up, chain

SIZE = 1000
CHANNEL = Channel(rate=100 * 8 * SIZE, loss=0.05)


def reading(time, sent=0, waiting=0, overflowed=0, arrived=None, dropped=0):
    shaper = QueueCounts(sent, sent * SIZE, waiting, waiting * SIZE, overflowed)
    receiver = QueueCounts(frames=sent if arrived is None else arrived, drops=dropped)
    return CounterReading(time, time, shaper, LaneCounts(), receiver)


def meter_of(*readings, channel=CHANNEL):
    meter = ChannelMeter("a→b", SIZE, channel, reading(0))
    for each in readings:
        meter.sample(each)
    return meter


def account(meter, offered, received, killed=False, **sender):
    own = SocketCounts(offered, **sender), SocketCounts(received=received)
    counts, faults = meter.account(*own, killed=killed)
    assert adds_up(asdict(counts))
    return counts, faults


def test_frames_that_add_up():
    counts, faults = account(meter_of(reading(10, 900, overflowed=100, dropped=45)), 1000, 855)
    assert (counts.overflowed, counts.lost, counts.delivered, faults) == (100, 45, 855, [])


@pytest.mark.parametrize(
    ("last", "offered", "received", "words"),
    [
        (reading(10, 900, arrived=899), 900, 899, "1 of 900 frames are unaccounted for"),
        (reading(10, 900), 903, 900, "3 of 903 frames are unaccounted for"),
        (reading(10, 900), 898, 900, "2 frames that no agent sent"),
        (reading(10, 900), 900, 899, "the kernel delivered 900 frames, the agent read 899"),
    ],
)
def test_one_stray_frame_is_a_fault(last, offered, received, words):
    (fault,) = account(meter_of(last), offered, received)[1]
    assert words in fault


def test_frames_for_a_killed_agent_are_unheard():
    counts, faults = account(meter_of(reading(10, 900)), 900, 600, killed=True)
    assert (counts.unheard, faults) == (300, [])


def test_a_link_that_went_down_may_lose_its_queues_but_no_more():
    meter = meter_of(reading(5, 400, waiting=80))
    meter.changed(reading(5, 400), "down", CHANNEL)
    counts, faults = account(meter, 980, 400, link_down=500)
    assert (counts.failed, faults) == (580, [])
    assert account(meter, 5000, 400, link_down=500)[1]


def test_a_blackhole_is_not_taken_for_loss():
    meter = meter_of(reading(5, 400, dropped=20))
    meter.changed(reading(5, 400, dropped=20), "blackhole", CHANNEL)
    meter.sample(reading(9, 800, dropped=420))
    counts, _ = account(meter, 800, 380)
    assert (counts.lost, counts.failed) == (20, 400)
    assert not list(checks.check_loss([meter]))


@pytest.mark.parametrize(("frames", "loss"), [(30, 0.3), (2000, 0.005), (5000, 0.05), (800, 0.5)])
def test_the_bound_is_above_the_binomial_tail_and_close_to_it(frames, loss):
    for lost in range(0, frames + 1, max(1, frames // 300)):
        above = lost > frames * loss
        tail = binom.sf(lost - 1, frames, loss) if above else binom.cdf(lost, frames, loss)
        if tail > 1e-9:
            assert tail <= checks.chance_of([LossSample(frames, lost)], loss, None) <= 40 * tail


def test_the_bound_holds_for_burst_loss():
    frames, loss, burst = 400, 0.05, 8
    start, end = loss / (burst * (1 - loss)), 1 / burst
    # The exact distribution of the count, from the good state and from the bad.
    for first in 0, 1:
        good, bad = np.zeros(frames + 1), np.zeros(frames + 1)
        (good, bad)[first][0] = 1
        for _ in range(frames):
            good, bad = good * (1 - start) + bad * end, np.roll(good * start + bad * (1 - end), 1)
        for lost in range(21, 250, 7):
            tail = (good + bad)[lost:].sum()
            assert tail <= checks.chance_of([LossSample(frames, lost)], loss, burst) <= 200 * tail


def test_many_healthy_links_raise_no_alarm():
    random = np.random.default_rng(1)
    for _ in range(5):
        meters = [meter_of(reading(40, 3000, dropped=k)) for k in random.binomial(3000, 0.05, 500)]
        assert not list(checks.check_loss(meters))


@pytest.mark.parametrize(("loss", "dropped"), [(0.05, 0), (0.05, 300), (0.0, 1)])
def test_loss_that_is_not_as_set(loss, dropped):
    meter = meter_of(reading(40, 3000, dropped=dropped), channel=Channel(1e6, loss))
    (problem,) = checks.check_loss([meter])
    assert f"not {loss:.2%}" in problem


def test_a_small_bias_on_every_link_shows_in_their_sum():
    (problem,) = checks.check_loss([meter_of(reading(9, 1000, dropped=60)) for _ in range(50)])
    assert problem.startswith("50 channels: 6.00%")


@pytest.mark.parametrize(
    ("pps", "waiting", "words"),
    [(100, 90, None), (40, 0, None), (80, 90, "only 80%"), (110, 0, "at 110%")],
)
def test_rate(pps, waiting, words):
    meter = meter_of(*(reading(i / 2, pps * i // 2, waiting) for i in range(1, 41)))
    problems = list(checks.check_rate(meter))
    assert [words in each for each in problems] == ([True] if words else [])


@pytest.mark.parametrize(("pps", "serialised", "fails"), [(99, 1, 0), (97, 1, 1), (97, 0, 0)])
def test_a_serialised_link_is_held_to_two_percent_with_its_stalls(pps, serialised, fails):
    readings = (reading(i / 2, pps * i // 2, 90) for i in range(1, 21))
    meter = meter_of(*readings, channel=Channel(CHANNEL.rate, serialisation=bool(serialised)))
    assert list(map(checks.is_about_speed, checks.check_rate(meter))) == [True] * fails


def test_a_link_that_is_sped_up_may_first_pay_for_its_last_slow_frame():
    meter = meter_of(channel=Channel(rate=8 * SIZE))
    meter.sample(reading(0.1, 2, 90))
    meter.changed(reading(0.1, 2, 90), "up", CHANNEL)
    for step in range(1, 9):
        meter.sample(reading(0.1 + step / 2, 2 + max(0, 50 * step - 90), 90))
    assert meter.busy.seconds > 3 and not list(checks.check_rate(meter))


def lateness_of(waits):
    lateness = Lateness()
    for due, late in waits:
        lateness.record(due, due + late)
    return lateness


def video(*reasons):
    outcomes = checks.Outcomes(blocks=False)
    for reason in reasons:
        outcomes.note("v", {"event": "missed", "reason": reason})
    return outcomes


def test_one_stall_is_forgiven_however_many_frames_waited_in_it():
    stall = [(1 + i / 1000, 0.3 - i / 1000) for i in range(300)]
    lateness = lateness_of([(i / 1000, 0.0001) for i in range(1000)] + stall)
    assert lateness.behind == pytest.approx(0.3)
    assert not list(checks.check_lateness({"n": lateness}, 3))
    assert not list(checks.check_reaction("n", lateness, [SocketCounts(1000)], 20, 3, video()))


def test_sustained_lateness_is_not():
    random = Random(1)
    late = lateness_of((i / 5, random.uniform(0.03, 0.08)) for i in range(200))
    (problem,) = checks.check_lateness({"prompt": Lateness(), "slow": late}, 40)
    assert "slow was over 20 ms behind" in problem


@pytest.mark.parametrize(("pps", "problems"), [(100, 0), (10000, 1)])
def test_half_a_millisecond_matters_only_at_high_rates(pps, problems):
    lateness = lateness_of((i, 0.0005) for i in range(10))
    found = checks.check_reaction("n", lateness, [SocketCounts(10 * pps)], 20, 10, video())
    assert len(list(found)) == problems


@pytest.mark.parametrize(("reason", "problems"), [("no-rate", 0), ("deadline", 1), ("skipped", 1)])
def test_slight_lateness_counts_once_it_may_have_cost_a_generation(reason, problems):
    lateness = lateness_of((i, 0.0001) for i in range(10))
    found = checks.check_reaction("n", lateness, [SocketCounts(70_000)], 20, 10, video(reason))
    assert len(list(found)) == problems


@pytest.mark.parametrize(("late", "problems"), [(0.0004, 0), (0.0005, 1)])
def test_waits_that_are_each_slight_are_added_up(late, problems):
    """Each agent is late by under 1% of the delay."""
    outcomes = checks.Outcomes(blocks=True)
    outcomes.note("v", {"event": "decoded", "delay": 0.1})
    waited = waits.time_waited(parse(chain(1)), dict.fromkeys("srv", late), 0.0)
    found = checks.check_waits(checks.waited_shares(waited, [SocketCounts(100)], outcomes))
    assert ["6.0% of the mean delay at v" in each for each in found] == [True] * problems


def test_a_viewer_waits_only_for_the_hosts_and_links_on_its_way():
    fork = chain(1).replace("r: {},", "r: {}, u: {wants: s},") + "  - {from: s, to: u, rate: 9 pps}"
    waited = waits.time_waited(parse(fork), {"s": 1, "r": 10, "v": 100, "u": 1000}, 0.5)
    assert (waited["v"], waited["u"]) == (4 * 111 + 2, 4 * 1001 + 1)


def test_sockets_the_wire_and_the_timetable():
    assert not list(checks.check_sockets("n", [SocketCounts(9, queue_full=3, link_down=2)]))
    assert len(list(checks.check_sockets("n", [SocketCounts(overruns=1, buffer_full=1)]))) == 2
    assert not list(checks.check_wire(WireHealth(Lateness(1000), 30, 0), 10))
    for sick in (Lateness(1000), 600, 0), (Lateness(1000), 0, 1), (Lateness(behind=2), 0, 0):
        assert list(checks.check_wire(WireHealth(*sick), 10))
    assert not list(checks.check_changes([0.004] * 20 + [0.3]))
    assert list(checks.check_changes([0.2] * 20)) and list(checks.check_changes([1.5]))


def test_safe_names_are_readable_and_distinct():
    names = ["n4", "Zürich", "zurich", "a/../b; $(x)", "東京", "大阪", "-rf"]
    assert safe_names(names) == ["n4", "Zurich", "zurich_2", "a_b_x", "node", "node_2", "rf"]


@pytest.mark.parametrize(
    ("stall", "count", "late", "fails"),
    [
        (0.03, 1, 20, True),
        (0.03, 1, 5, False),
        (0.01, 1, 500, False),
        (0.01, 20, 500, True),
        (0.01, 20, 5, False),
    ],
)
def test_a_programs_late_datagrams_are_not_held_against_it_after_a_stall(stall, count, late, fails):
    outcomes = checks.Outcomes(blocks=False)
    outcomes.note(
        "v", {"event": "came", "got": [[0, 400], [500, 500]], "late": late, "latencies": {}}
    )
    found = live.check_programs(
        [lateness_of((at / 4, stall) for at in range(count))], 0.006, outcomes, 5
    )
    assert list(map(checks.is_about_speed, found)) == [True] * fails
